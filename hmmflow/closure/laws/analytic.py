"""Stress laws that are given by a formula."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.base import StressLaw
from hmmflow.records import Array, Record
from hmmflow.states import StateDependence


@dataclass(frozen=True)
class AnalyticLaw(StressLaw):
    """A law whose fields are the parameters of its formula."""

    kind: ClassVar[str]

    states: StateDependence | None = field(default=None, kw_only=True)

    def to_record(self) -> Record:
        own = {each.name: getattr(self, each.name) for each in fields(self) if not each.kw_only}
        return self._with_states(Record({"kind": self.kind, **own}))

    @classmethod
    def from_record(cls, record: Record) -> AnalyticLaw:
        return cls(**{name: value for name, value in record.attributes.items() if name != "kind"})


@dataclass(frozen=True)
class NewtonianLaw(AnalyticLaw):
    """η = η₀."""

    kind = "newtonian"
    rest_viscosity: float

    def viscosity(self, rate: ArrayLike) -> Array:
        return np.full(np.shape(rate), float(self.rest_viscosity))

    def tangent(self, rate: ArrayLike) -> Array:
        return self.viscosity(rate)


@dataclass(frozen=True)
class OstwaldLaw(AnalyticLaw):
    """η = K (γ̇² + ε²)^((n − 1)/2): the Ostwald-de Waele power law, level below the rate ε."""

    kind = "power-law"
    consistency: float
    index: float
    plateau_rate: float = 1e-6

    def viscosity(self, rate: ArrayLike) -> Array:
        square = np.square(rate, dtype=float) + self.plateau_rate**2
        return self.consistency * square ** ((self.index - 1) / 2)

    def tangent(self, rate: ArrayLike) -> Array:
        square = np.square(rate, dtype=float)
        local_index = 1 + (self.index - 1) * square / (square + self.plateau_rate**2)
        return self.viscosity(rate) * local_index


@dataclass(frozen=True)
class CarreauLaw(AnalyticLaw):
    """η = η∞ + (η₀ − η∞) (1 + (λγ̇)²)^((n − 1)/2)."""

    kind = "carreau"
    rest_viscosity: float
    infinite_viscosity: float
    relaxation_time: float
    index: float

    def viscosity(self, rate: ArrayLike) -> Array:
        square = self.relaxation_time**2 * np.square(rate, dtype=float)
        return self._between_plateaus((1 + square) ** ((self.index - 1) / 2))

    def tangent(self, rate: ArrayLike) -> Array:
        square = self.relaxation_time**2 * np.square(rate, dtype=float)
        share = (1 + square) ** ((self.index - 3) / 2) * (1 + self.index * square)
        return self._between_plateaus(share)

    def _between_plateaus(self, share: Array) -> Array:
        return self.infinite_viscosity + (self.rest_viscosity - self.infinite_viscosity) * share


@dataclass(frozen=True)
class HerschelBulkleyLaw(AnalyticLaw):
    """η = τ_y/s + K sⁿ⁻¹ with s = √(γ̇² + ε²): Bercovier and Engelman's regularisation."""

    kind = "herschel-bulkley"
    yield_stress: float
    consistency: float
    index: float
    creep_rate: float

    def viscosity(self, rate: ArrayLike) -> Array:
        size = np.hypot(rate, self.creep_rate)
        return self.yield_stress / size + self.consistency * size ** (self.index - 1)

    def tangent(self, rate: ArrayLike) -> Array:
        size = np.hypot(rate, self.creep_rate)
        creeping = (self.creep_rate / size) ** 2
        viscous = self.consistency * size ** (self.index - 1)
        return self.yield_stress / size * creeping + viscous * (
            1 + (self.index - 1) * (1 - creeping)
        )
