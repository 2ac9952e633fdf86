"""An engine with a known PTT fluid whose times and moduli shift with the state. It is a plugin too.

Its viscosities go as a and its times as b = a/(ρT), as for entropic springs. The equation of state
and the conductivity are those of `state_engine`.
"""

from dataclasses import dataclass, replace

import numpy as np

from tests import state_engine
from tests.elastic_engine import EYE, ElasticEngine

VISCOSITY, TIME, SOLVENT, EPSILON = 3.0, 3.0, 0.6, 0.2


def shifts(temperature, density):
    factor = np.exp(1.2 * (1 / temperature - 1) + 4 * (density**2 - 1))
    return factor, factor / (density * temperature)


def viscosity(rate, temperature, density):
    """The mode's stress τ solves τ (1 + 2 ε (λτ/η)²) = η γ̇."""
    factor, time = shifts(temperature, density)
    root = np.sqrt(6 * EPSILON) * TIME * time * np.maximum(rate, 1e-12)
    return factor * (SOLVENT + VISCOSITY * 2 * np.sinh(np.arcsinh(1.5 * root) / 3) / root)


@dataclass
class HeatedMelt(ElasticEngine):
    model: str = "ptt"
    parameter: float = EPSILON
    modes: tuple = ((VISCOSITY, TIME),)
    solvent: float = SOLVENT
    deformations: tuple = ()
    temperature: float = 1.0
    density: float = 1.0
    stiffening: float = 0.0
    """With this, ε changes with the temperature, which no shift can follow."""

    def at_state(self, temperature, density):
        factor, time = map(float, shifts(temperature, density))
        return replace(
            self,
            parameter=EPSILON * temperature**self.stiffening,
            modes=((factor * VISCOSITY, time * TIME),),
            solvent=factor * SOLVENT,
            volume=self.volume / density,
            temperature=temperature,
            density=density,
        )

    def plan(self, rate):
        return replace(super().plan(rate), thermal_energy=self.temperature)

    def mean_stress(self, c, gradient):
        c, stress = super().mean_stress(c, gradient)
        return c, stress + (5 - state_engine.pressure(self.temperature, self.density)) * EYE

    def fluctuations(self, before, blocks, random):
        last, noise = super().fluctuations(before, blocks, random)
        return last, noise * np.sqrt(self.temperature)

    def thermal_series(self, blocks, random):
        """The energy (block,) and the heat flux (block, 1, 3)."""
        at, noise = (self.temperature, self.density), random.normal(size=(blocks, 4))
        variance = 2 * at[0] ** 2 * state_engine.conductivity(*at) / (self.volume * self.block_time)
        return state_engine.energy(*at) + 0.003 * noise[:, 0], noise[:, None, 1:] * np.sqrt(
            variance
        )

    def advance(self, state, rate, random):
        state, block = super().advance(state, rate, random)
        (energy,), (flux,) = self.thermal_series(1, random)
        heat_flux = None if rate else flux
        return state, replace(
            block, temperature=self.temperature, energy=energy, heat_flux=heat_flux
        )
