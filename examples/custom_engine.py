"""Your own simulator as a hmmflow engine: Brownian dynamics of a dilute polymer solution.

Run it with `hmmflow run custom_engine.toml`. `hmmflow init custom_engine` writes both files.

Each polymer is a FENE-P dumbbell: two beads, joined by a spring that stiffens as the mean square
length of all springs nears its limit. Lengths are in units of the spring's thermal length, and
time in units of its relaxation time, so that a spring Q follows

    dQ = (κ Q - f Q / 2) dt + dW,    f = 1 / (1 - <Q²> / b),

where κ is the velocity gradient. The polymers add n k_B T (f <QQ> - I) to the stress.
"""

import math
from dataclasses import dataclass

import numpy as np

from hmmflow import Block, Plan, SampleError

BLOCK_TIME = 2.0


@dataclass(frozen=True)
class Dumbbells:
    solvent_viscosity: float = 0.1
    modulus: float = 1.0
    """n k_B T"""
    extensibility: float = 20.0
    """b: the square of the spring's greatest length."""
    count: int = 500

    def plan(self, rate):
        steps = math.ceil(80 + 10 * abs(rate))
        return Plan(
            block_time=BLOCK_TIME,
            relax_blocks=4,
            sample_blocks=16,
            particle_steps=self.count * steps,
            time_step=BLOCK_TIME / steps,
            volume=self.count / self.modulus,
            thermal_energy=1.0,
        )

    def start(self, rate, random):
        spread = math.sqrt(self.extensibility / (self.extensibility + 3))
        return {"springs": spread * random.standard_normal((self.count, 3))}

    def advance(self, state, rate, random):
        # All that carries over is in `state`, and all chance comes from `random`.
        springs, step = state["springs"], self.plan(rate).time_step
        stresses = []
        for _ in range(round(BLOCK_TIME / step)):  # Heun's method
            kick = math.sqrt(step) * random.standard_normal(springs.shape)
            drift = self._drift(springs, rate)
            trial = springs + step * drift + kick
            springs = springs + step * (drift + self._drift(trial, rate)) / 2 + kick
            tension = self._stiffness(springs) * springs.T @ springs / self.count
            stresses.append(self.modulus * (tension - np.eye(3)))
        stress = np.mean(stresses, axis=0)
        stress[[0, 1], [1, 0]] += self.solvent_viscosity * rate
        # No `fine_stress`: Green-Kubo would miss the solvent, whose stress does not fluctuate here.
        return {"springs": springs}, Block(stress=stress, temperature=1.0)

    def _drift(self, springs, rate):
        drift = -self._stiffness(springs) / 2 * springs
        drift[:, 0] += rate * springs[:, 1]  # axis 0 is the flow, and axis 1 the gradient
        return drift

    def _stiffness(self, springs):
        slack = 1 - np.vdot(springs, springs) / (self.count * self.extensibility)
        if slack <= 0:
            raise SampleError("The springs are overstretched. Lower closure.max_rate.")
        return 1 / slack
