"""A fluid with a yield stress as the equations take it: very viscous where it would be rigid.

The viscosity is read at √(γ̇² + ε²), which is Bercovier and Engelman's regularisation. Below its
yield stress the fluid then creeps at rates of about ε, and the error of a flow is about ε over its
mean shear rate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hmmflow.conditions import Region
from hmmflow.flow.equations.law import Law, least_rate_of, states_of, yield_stress_of
from hmmflow.records import Array
from hmmflow.states import StateDependence


@dataclass(frozen=True, eq=False)
class CreepingLaw:
    rigid: Law
    """The law itself."""
    creep_rate: float
    """ε"""

    @property
    def region(self) -> Region:
        return self.rigid.region

    @property
    def error_count(self) -> int:
        return self.rigid.error_count

    @property
    def states(self) -> StateDependence | None:
        return states_of(self.rigid)

    @property
    def yield_stress(self) -> float:
        return yield_stress_of(self.rigid)

    @property
    def least_rate(self) -> float:
        return least_rate_of(self.rigid)

    def viscosity(self, rate: Array) -> Array:
        return self.rigid.viscosity(np.hypot(rate, self.creep_rate))

    def tangent(self, rate: Array) -> Array:
        size = np.hypot(rate, self.creep_rate)
        creeping, flowing = (self.creep_rate / size) ** 2, (rate / size) ** 2
        return creeping * self.rigid.viscosity(size) + flowing * self.rigid.tangent(size)

    def normal_stress(self, rate: Array) -> Array:
        return self.rigid.normal_stress(rate)

    def viscosity_modes(self, rate: Array) -> Array:
        return self.rigid.viscosity_modes(np.hypot(rate, self.creep_rate))

    def perturbed(self, z: Array) -> CreepingLaw:
        return replace(self, rigid=self.rigid.perturbed(z))


def creeping(law: Law, creep_rate: float) -> Law:
    """The law with this ε in place of any that it has. One without a yield stress is unchanged."""
    rigid = law.rigid if isinstance(law, CreepingLaw) else law
    return CreepingLaw(rigid, creep_rate) if creep_rate and yield_stress_of(rigid) else rigid


def creep_rate_of(law: Law) -> float:
    return law.creep_rate if isinstance(law, CreepingLaw) else 0.0
