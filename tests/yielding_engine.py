"""An engine with a known flow curve, whose stress relaxes by strain, or also by time.

Shear loads it elastically, with an overshoot, and plastic events make its stress fluctuate over a
strain of about 0.1. At rest each replica keeps the random stress that it starts with.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from hmmflow import Block, Plan

YIELD_STRAIN = 0.1
_SHEARS = [np.outer(*np.eye(3)[[i, j]]) for i, j in ((0, 1), (0, 2), (1, 2))]
BASIS = np.array(
    [*(each + each.T for each in _SHEARS), np.diag([1, -1, 0]), np.diag([1, 1, -2]) / math.sqrt(3)]
)
CURVES = {
    "glass": lambda rate: 0.5 + 2.8 * rate**0.45,
    "bingham": lambda rate: 0.5 + 8 * rate,
    "casson": lambda rate: (math.sqrt(0.5) + 1.7 * rate**0.5) ** 2,
    "two-powers": lambda rate: 0.5 + 1.2 * rate**0.35 + 5 * rate,
    "power-law": lambda rate: 2.4 * rate**0.2,
    "carreau": lambda rate: 600 * rate * (1 + (1000 * rate) ** 2) ** -0.4,
    "cross": lambda rate: 400 * rate / (1 + (600 * rate) ** 0.8),
    "eyring": lambda rate: 0.25 * np.arcsinh(2000 * rate),
    "quick-carreau": lambda rate: 40 * rate * (1 + (40 * rate) ** 2) ** -0.42,
}
"""The first four have a yield stress of 0.5. The others thin strongly, and have none."""
TIMES = {"carreau": 1000.0, "cross": 600.0, "eyring": 2000.0, "quick-carreau": 40.0}
"""The time in which the stress relaxes at rest. That of the others never does."""


@dataclass(frozen=True)
class YieldingEngine:
    curve: str = "glass"
    noise: float = 0.1
    """The standard deviation of the slow stress."""
    thermal_noise: float = 0.03
    block_time: float = 10.0
    relax_blocks: int = 2
    sample_blocks: int = 12
    holds_stress: bool = True
    """If not, it has only thermal noise at rest, as an engine without particles may."""
    temperature: float = 1.0
    density: float = 1.0

    def stress(self, rate):
        return self.temperature**-1.5 * self.density**4 * CURVES[self.curve](rate)

    def at_state(self, temperature, density):
        return replace(self, temperature=temperature, density=density)

    def plan(self, rate):
        time = TIMES.get(self.curve, 1e3)
        return Plan(
            block_time=self.block_time,
            relax_blocks=self.relax_blocks,
            sample_blocks=self.sample_blocks,
            particle_steps=round(50_000 * self.block_time),
            time_step=0.01,
            # What makes Green-Kubo give a liquid's viscosity at rest.
            volume=CURVES[self.curve](1e-9) / 1e-9 / time / self.noise**2
            if self.curve in TIMES
            else 500.0,
            thermal_energy=self.temperature,
        )

    def start(self, rate, random):
        return {"slow": random.normal(size=5), "time": np.zeros(1)}

    def advance(self, state, rate, random):
        state, series = self.run(state, rate, random, 1)
        return state, Block(**{name: values[0] for name, values in series.items()})

    def run(self, state, rate, random, blocks):
        """Many blocks at once: the state after them, and `Block` field name -> (block, ...)."""
        pace = abs(rate) / YIELD_STRAIN + 1 / TIMES.get(self.curve, math.inf)
        memory = math.exp(-pace * self.block_time)
        kicks = math.sqrt(1 - memory**2) * random.normal(size=(5, blocks))
        slow, _ = lfilter([1.0], [1.0, -memory], kicks, zi=memory * state["slow"][:, None])
        parts = self.noise * slow * (bool(rate) or self.holds_stress)
        parts = parts + self.thermal_noise * random.normal(size=(5, blocks))
        aged = pace * (state["time"] + self.block_time * (np.arange(blocks) + 0.5))
        parts[0] += np.sign(rate) * self.stress(abs(rate)) * (1 + (aged - 1) * np.exp(-aged))
        pressure = 5 * self.temperature**0.5 * self.density**5
        series = {
            "stress": np.tensordot(parts, BASIS, axes=(0, 0)) - pressure * np.eye(3),
            "temperature": np.full(blocks, self.temperature),
        }
        return {"slow": slow[:, -1], "time": state["time"] + blocks * self.block_time}, series


def make(**options):
    return YieldingEngine(**options)
