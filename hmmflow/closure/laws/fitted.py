"""A stress law that was fitted to samples or to a table."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.spline import Grid, Spline
from hmmflow.records import Array, Record, Variable
from hmmflow.states import StateDependence

End: TypeAlias = Literal["data", "strings", "peak", "failure"]
"""Why a law ends: there are no data above it, or the next sample was ordered, had a lower stress,
or failed."""
_OPTIONAL = {"least_rate": 0.0, "yield_stress": 0.0, "yield_probability": None}
"""Attributes that a record has only if they differ from these."""


@dataclass(frozen=True, eq=False)
class Points:
    """Values with standard errors, at ascending rates from zero up."""

    rates: Array
    values: Array
    errors: Array


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """What sets one Chebyshev fit apart from the others that are averaged."""

    joint: bool
    knee: float
    degree: int
    size_penalty: float
    slope_penalty: float
    scatter: float
    """Noise beyond the points' stated errors."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedLaw(StressLaw):
    """A law with a band and a range, and what a report tells about its fit."""

    kind: ClassVar[str] = "fitted"

    valid_rate: float
    log_viscosity: Spline
    log_modes: Spline
    """The independent errors of log η."""
    isotropic: Spline
    points: Points
    """The viscosities that were fitted; at rate 0, the Green-Kubo value."""
    best_fit: Hyperparameters
    """Form, degree and regularisation of the most probable series."""
    singular_values: tuple[float, ...] = ()
    """The POD of the principal stresses, weighted by their errors, gives these. A table has
    none."""
    projection_error: float | None = None
    end: End = "data"
    least_rate: float = 0.0
    yield_stress: float = 0.0
    yield_probability: float | None = None
    """How probable a yield stress is. Only a fluid whose stress does not relax at rest has this."""
    states: StateDependence | None = None

    @property
    def rates(self) -> tuple[float, ...]:
        """The rates whose samples were fitted, ascending."""
        return tuple(self.points.rates.tolist())

    def viscosity(self, rate: ArrayLike) -> Array:
        return np.exp(self.log_viscosity(rate))

    def tangent(self, rate: ArrayLike) -> Array:
        return self.viscosity(rate) * (1 + self.log_viscosity.log_slope(rate))

    def viscosity_modes(self, rate: ArrayLike) -> Array:
        return self.viscosity(rate)[..., None] * self.log_modes(rate)

    def normal_stress(self, rate: ArrayLike) -> Array:
        return self.isotropic(rate) - self.isotropic(0.0)

    def perturbed(self, z: Array) -> FittedLaw:
        moved = self.log_viscosity.coefficients + self.log_modes.coefficients @ z
        states = self.states and self.states.perturbed(z)
        law = replace(self, log_viscosity=Spline(self.log_viscosity.grid, moved), states=states)
        if self.yield_stress:
            return replace(law, yield_stress=self.yield_stress * math.exp(self.log_modes(0.0) @ z))
        return law

    def through(self, logs: Array, log_modes: Array) -> FittedLaw:
        """Another curve, with these values of log η and of its errors at the grid's nodes."""
        grid = self.log_viscosity.grid
        return replace(self, log_viscosity=grid.spline(logs), log_modes=grid.spline(log_modes))

    def to_record(self) -> Record:
        attributes = {
            "kind": self.kind,
            "valid_rate": self.valid_rate,
            "rate_scale": self.log_viscosity.grid.scale,
            "best_fit": asdict(self.best_fit),
            "singular_values": list(self.singular_values),
            "projection_error": self.projection_error,
            "end": self.end,
        }
        attributes |= {n: x for n, usual in _OPTIONAL.items() if (x := getattr(self, n)) != usual}
        variables = {
            "log_viscosity": Variable(("spline",), self.log_viscosity.coefficients),
            "log_modes": Variable(("spline", "mode"), self.log_modes.coefficients),
            "isotropic": Variable(("spline",), self.isotropic.coefficients),
            "point_rate": Variable(("point",), self.points.rates),
            "point_viscosity": Variable(("point",), self.points.values),
            "point_viscosity_error": Variable(("point",), self.points.errors),
        }
        return self._with_states(Record(attributes, variables))

    @classmethod
    def from_record(cls, record: Record) -> FittedLaw:
        attributes = record.attributes
        cells = len(record["log_viscosity"]) - 3
        grid = Grid(attributes["rate_scale"], attributes["valid_rate"], cells)
        return cls(
            valid_rate=grid.top,
            log_viscosity=Spline(grid, record["log_viscosity"]),
            log_modes=Spline(grid, record["log_modes"]),
            isotropic=Spline(grid, record["isotropic"]),
            points=Points(
                record["point_rate"], record["point_viscosity"], record["point_viscosity_error"]
            ),
            best_fit=Hyperparameters(**attributes["best_fit"]),
            singular_values=tuple(attributes["singular_values"]),
            projection_error=attributes["projection_error"],
            end=attributes["end"],
            **{name: attributes.get(name, usual) for name, usual in _OPTIONAL.items()},
        )
