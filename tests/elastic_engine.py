"""An engine with a known constitutive equation and thermal noise. It is also a user's plugin file.

Its conformations follow the equation by the classical Runge-Kutta method, in matrix form, which
shares nothing with the product's integrators.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from hmmflow import Block, Plan

EYE = np.eye(3)
SHEAR = np.outer(EYE[0], EYE[1])
DEVIATORS = np.array(
    [np.outer(EYE[i], EYE[j]) + np.outer(EYE[j], EYE[i]) for i, j in ((0, 1), (0, 2), (1, 2))]
    + [np.diag([1.0, -1, 0]), np.diag([1, 1, -2]) / np.sqrt(3)]
)


def relaxation(model, parameter, c):
    """R(c) and s(c) of (mode, 3, 3) conformations."""
    s, trace = c - EYE, np.trace(c, axis1=1, axis2=2)[:, None, None]
    if model == "giesekus":
        return s + parameter * s @ s, s
    if model == "ptt":
        return (1 + parameter * (trace - 3)) * s, s
    if model == "exponential-ptt":
        return np.exp(parameter * (trace - 3)) * s, s
    if model == "fene-p":
        s = (parameter - 3) / (parameter - trace) * c - EYE
        return s, s
    # Outside the fitted families: Rolie-Poly, whose stretch relaxes faster than its orientation.
    return s + 2 * parameter * (1 - np.sqrt(3 / trace)) * (c + s / np.sqrt(trace / 3)), s


@dataclass
class ElasticEngine:
    model: str = "giesekus"
    parameter: float = 0.3
    slip: float = 0.0
    modes: tuple = ((3.0, 4.0), (1.0, 0.5))
    """Each one's viscosity and relaxation time."""
    solvent: float = 0.6
    volume: float = 4000.0
    block_time: float = 0.25
    relax_blocks: int = 80
    sample_blocks: int = 80
    deformations: tuple = ("planar", "uniaxial", "history")
    seconds_per_block: float = 0.0

    def plan(self, rate):
        return Plan(
            block_time=self.block_time,
            relax_blocks=self.relax_blocks,
            sample_blocks=self.sample_blocks,
            particle_steps=1000,
            time_step=self.block_time,
            volume=self.volume,
            thermal_energy=1.0,
        )

    def start(self, rate, random):
        count = len(self.modes)
        return {"c": np.tile(EYE, (count, 1, 1)), "noise": random.normal(size=(count, 5))}

    def advance(self, state, rate, random):
        return self.deform(state, rate, rate * SHEAR, random)

    def deform(self, state, rate, gradient, random):
        time.sleep(self.seconds_per_block)
        c, stress = self.mean_stress(state["c"], gradient)
        last, noise = self.fluctuations(state["noise"], 1, random)
        return {"c": c, "noise": last}, Block(stress=stress + noise[0], temperature=1.0)

    def mean_stress(self, c, gradient):
        """The conformations a block later, and the block's mean stress."""
        if not gradient.any() and (c == EYE).all():
            return c, -5 * EYE
        viscosities, times = np.transpose(self.modes)[..., None, None]
        steps = int(self.block_time * max(1 / times.min(), 3 * np.abs(gradient).max())) + 1
        steps *= 1 + int(12 * np.abs(gradient).max()) * (self.model == "fene-p")  # it is stiff
        step, mean = self.block_time / steps, self.solvent * (gradient + gradient.T) - 5 * EYE
        felt, viscosities = (
            gradient - self.slip * (gradient + gradient.T) / 2,
            viscosities / (1 - self.slip),
        )
        for _ in range(steps):
            slope, change = 0.0, 0.0
            for share, weight in ((0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6)):
                trial = c + share * step * slope
                relaxing, spring = relaxation(self.model, self.parameter, trial)
                slope = felt @ trial + trial @ felt.T - relaxing / times
                change = change + weight * step * slope
                mean = mean + weight / steps * (viscosities / times * spring).sum(axis=0)
            c = c + change
        return c, mean

    def fluctuations(self, before, blocks, random):
        """Each mode's Ornstein-Uhlenbeck process at the end, and the exact (block, 3, 3) means."""
        total = random.normal(size=(5, blocks)) * np.sqrt(2 * self.solvent / self.block_time)
        last = []
        for (viscosity, decay), start in zip(self.modes, before, strict=True):
            ratio, (first, second) = self.block_time / decay, random.normal(size=(2, 5, blocks))
            kept = np.exp(-ratio)
            kick = np.sqrt(1 - kept**2)
            ends, _ = lfilter([kick], [1, -kept], first, zi=kept * start[:, None])
            shared = (1 - kept) ** 2 / ratio / kick
            own = np.sqrt((2 * ratio - 3 + 4 * kept - kept**2) / ratio**2 - shared**2)
            means = (1 - kept) / ratio * np.column_stack([start, ends[:, :-1]])
            total += np.sqrt(viscosity / decay) * (means + shared * first + own * second)
            last.append(ends[:, -1])
        pressure = np.multiply.outer(10 * random.normal(size=blocks), EYE)
        return np.array(last), (
            np.tensordot(total, DEVIATORS, (0, 0)) + pressure
        ) / self.volume**0.5
