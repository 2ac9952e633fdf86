"""A stress law that was fitted to samples or to a table."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.fit.ensemble import Member, Points
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.spline import Grid, Spline
from hmmflow.records import Array, Record, Variable

End: TypeAlias = Literal["data", "strings", "peak", "failure"]
"""Why a law ends: there are no data above it, or the next sample was ordered, had a lower stress,
or failed."""

LOWEST_INDEX = 0.01
"""The least d log τ / d log γ̇ of a fitted law. A flow needs a stress that rises."""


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
    best_fit: Member
    """Form, degree and regularisation of the most probable series."""
    singular_values: tuple[float, ...] = ()
    """Of the principal stresses' POD, with rows weighted by their errors. A table has none."""
    projection_error: float | None = None
    end: End = "data"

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
        variables = {
            "log_viscosity": Variable(("spline",), self.log_viscosity.coefficients),
            "log_modes": Variable(("spline", "mode"), self.log_modes.coefficients),
            "isotropic": Variable(("spline",), self.isotropic.coefficients),
            "point_rate": Variable(("point",), self.points.rates),
            "point_viscosity": Variable(("point",), self.points.values),
            "point_viscosity_error": Variable(("point",), self.points.errors),
        }
        return Record(attributes, variables)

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
            best_fit=Member(**attributes["best_fit"]),
            singular_values=tuple(attributes["singular_values"]),
            projection_error=attributes["projection_error"],
            end=attributes["end"],
        )


def viscosity_splines(grid: Grid, mean: Array, covariance: Array) -> tuple[Spline, Spline]:
    """log η and its error modes, from their mean and covariance at the grid's nodes.

    The curve is bent where its stress would not rise, and the band widens by as much.
    """
    rising = Spline(grid, grid.bound_slope(grid.interpolate(mean), LOWEST_INDEX - 1))
    bend = rising(grid.nodes) - mean
    return rising, _mode_spline(grid, covariance + np.outer(bend, bend))


def _mode_spline(grid: Grid, covariance: Array) -> Spline:
    """The fewest modes that carry 99% of the variance at every one of the grid's nodes."""
    error = np.sqrt(np.diag(covariance))
    variances, vectors = np.linalg.eigh(covariance / np.outer(error, error))
    modes = (vectors * np.sqrt(variances.clip(0)))[:, ::-1]
    count = int(np.argmax(np.cumsum(modes**2, axis=1).min(axis=0) >= 0.99)) + 1
    kept = modes[:, :count] / np.linalg.norm(modes[:, :count], axis=1, keepdims=True)
    return Spline(grid, grid.interpolate(error[:, None] * kept))
