"""An engine with a known law over rate, temperature and density, under thermal noise.

Its viscosity is not of the fitted form: it has a second plateau, and an index that drifts.
"""

from dataclasses import dataclass, replace

import numpy as np

from hmmflow import Block, Plan

SLICES, PARTICLES = 8, 1000


def viscosity(rate, temperature, density):
    rest = 2.0 * np.exp(1.2 * (1 / temperature - 1) + 4 * (density**2 - 1))
    time, index = 0.6 * rest**0.8, 0.6 + 0.15 * np.log(temperature)
    return rest * (0.1 + 0.9 * (1 + np.square(time * rate)) ** ((index - 1) / 2))


def pressure(temperature, density):
    return density * temperature * (1 + 2 * density**3) + 3 * density**5


def conductivity(temperature, density):
    return 6.0 * temperature**0.4 * density**2.5


def energy(temperature, density):
    """Of the same free energy as the pressure."""
    return 1.5 * temperature + 0.75 * density**4


@dataclass(frozen=True)
class StateEngine:
    temperature: float = 1.0
    density: float = 1.0
    freezes_above: float = np.inf
    boils_below: float = 0.0

    def at_state(self, temperature, density):
        return replace(self, temperature=temperature, density=density)

    def plan(self, rate):
        return Plan(
            block_time=2.0,
            relax_blocks=2,
            sample_blocks=20,
            particle_steps=200 * PARTICLES,
            time_step=0.01,
            volume=PARTICLES / self.density,
            thermal_energy=self.temperature,
        )

    def start(self, rate, random):
        return {"blocks": np.array(0)}

    def advance(self, state, rate, random):
        at, plan = (self.temperature, self.density), self.plan(rate)
        weight = 2 * self.temperature * SLICES / (plan.volume * plan.block_time)
        eta = viscosity(rate, *at)
        noise = random.normal(size=(SLICES, 2, 2)) * np.sqrt(weight * eta / 2)
        stress = noise + noise.mT - pressure(*at) * np.eye(2) + eta * rate * (1 - np.eye(2))
        flux = random.normal(size=(SLICES, 2)) * np.sqrt(
            weight * self.temperature * conductivity(*at)
        )
        return {"blocks": state["blocks"] + 1}, Block(
            stress=stress.mean(axis=0),
            temperature=self.temperature,
            energy=energy(*at) + 0.003 * random.normal(),
            fine_stress=None if rate else stress,
            heat_flux=None if rate else flux,
            overlap=float(self.density > self.freezes_above),
            void=0.1 * (self.density < self.boils_below),
        )


def make(**options):
    return StateEngine(**options)
