"""What the flow needs of a fluid, and the stress at the quadrature points.

A symmetric tensor is stored as a vector of s components, scaled so that the strain rate's length
is the shear rate: e = (√2 S_xx, √2 S_yy, 2 S_xy) in 2D, with γ̇ = √(2 S:S) = |e|. The stress
vector is then η e, and its product with another strain vector is the work of the tensors.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hmmflow.conditions import Region
from hmmflow.flow.cores import CHUNK_NUMBERS, by_chunks
from hmmflow.flow.problem import Memory
from hmmflow.records import Array
from hmmflow.states import StateDependence, ViscousLaw

LEAST_TANGENT = 1e-6
"""The least dτ/dγ̇ over η. It keeps the Jacobian regular where the stress has a plateau, and does
not change the solution. It is a choice by judgement: a larger one would slow Newton's method."""


class Law(ViscousLaw, Protocol):
    """A fluid in steady shear, with its errors. The functions below read its optional parts."""

    @property
    def region(self) -> Region:
        """Outside this region the law is extrapolated."""

    @property
    def error_count(self) -> int:
        """The number of its independent errors."""

    def viscosity_modes(self, rate: Array) -> Array:
        """Return the errors M (..., k) of η, whose covariance is M Mᵀ."""

    def perturbed(self, z: Array) -> Law:
        """Return the law moved by z (`error_count`,) standard errors along its errors."""


class RelaxationMode(Protocol):
    """A relaxation mode: Dc/Dt = L c + c Lᵀ − 2 ξ sym(S c) − R(c)/λ, with the stress (η/λ) s(c)."""

    @property
    def slip(self) -> float:
        """The slip parameter ξ of the Gordon-Schowalter derivative."""

    @property
    def viscosity(self) -> float: ...

    @property
    def relaxation_time(self) -> float: ...

    def relaxation(self, strain: Array) -> Array:
        """Return the principal values (3, ...) of R from those of c − I, which may be complex."""

    def stress(self, strain: Array) -> Array:
        """Return the principal values (3, ...) of s from those of c − I."""


def modes_of(law: Law) -> Sequence[RelaxationMode]:
    """Return the relaxation modes. A law without memory has none."""
    return getattr(law, "modes", ())


def states_of(law: Law) -> StateDependence | None:
    """Return the dependence on temperature and pressure, or None if the law has none."""
    return getattr(law, "states", None)


def yield_stress_of(law: Law) -> float:
    """Return the stress that remains as the rate goes to zero, which is 0 for a liquid."""
    return getattr(law, "yield_stress", 0.0)


def least_rate_of(law: Law) -> float:
    """Return the rate below which the law is extrapolated, which is 0 for most."""
    return getattr(law, "least_rate", 0.0)


def solvent_of(law: Law) -> Law:
    """Return the part of a law that has no memory."""
    return getattr(law, "solvent", law) or ConstantViscosity(0.0)


def polymer_viscosity(law: Law) -> float:
    """Return the sum of the modes' zero-shear viscosities."""
    return sum(mode.viscosity for mode in modes_of(law))


def longest_time(law: Law) -> float:
    return max((mode.relaxation_time for mode in modes_of(law)), default=0.0)


def memory_of(law: Law) -> Memory:
    """Count the modes, and find whether their relaxation R changes c_zz in a plane flow."""
    in_plane = np.array([0.3, -0.1, 0.0])
    return Memory(len(modes_of(law)), any(each.relaxation(in_plane)[2] for each in modes_of(law)))


def rate_at_stress(law: Law, stress: float) -> float:
    """Find the rate at which the fluid carries this shear stress, to about a per cent."""
    if stress == 0:
        return 0.0
    rates = np.logspace(-30, 30, 1201)
    with np.errstate(all="ignore"):
        logs = np.log(law.viscosity(rates) * rates)
    return math.exp(np.interp(math.log(stress), logs, np.log(rates)))


@cache
def strain_map(dimension: int, axisymmetric: bool = False) -> Array:
    """(s, d, d): takes a velocity gradient ∂u_i/∂x_j to its strain vector.

    An axisymmetric flow has a third diagonal row, for the hoop strain u_y/y. It is left empty.
    """
    pairs = list(itertools.combinations(range(dimension), 2))
    table = np.zeros((dimension + len(pairs), dimension, dimension))
    for axis in range(dimension):
        table[axis, axis, axis] = math.sqrt(2)
    for row, (i, j) in enumerate(pairs, dimension):
        table[row, i, j] = table[row, j, i] = 1
    return np.insert(table, dimension, 0.0, axis=0) if axisymmetric else table


def dot(first: Array, second: Array) -> Array:
    """(C, points): the scalar product of two vector fields (C, components, points)."""
    return _pointwise(partial(np.einsum, "csp,csp->cp"), first, second)


def scaled(factors: Array, vectors: Array) -> Array:
    """A vector field (C, components, points) times a scalar one (C, points)."""
    return _pointwise(np.multiply, vectors, factors[:, None])


def _pointwise(function: Callable[..., Any], *fields: Array) -> Any:
    """Apply a function on all cores to fields whose first axis is that of the cells."""
    count, numbers = len(fields[0]), fields[0][:1].size
    if count * numbers <= CHUNK_NUMBERS:
        return function(*fields)
    return by_chunks(lambda cells: function(*(each[cells] for each in fields)), count, 3 * numbers)


def of_rates(law: ViscousLaw, name: Literal["viscosity", "tangent"], rate: Array) -> Array:
    """Evaluate that method at rates (C, points), on all cores if the law is the same at all."""
    function = getattr(law, name)
    return function(rate) if getattr(law, "is_local", False) else _pointwise(function, rate)


def magnitude(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


class StressTangent(NamedTuple):
    """The change of the stress with the strain: δτ = η δe + excess (direction · δe)."""

    viscosity: Array
    """(C, points)"""
    direction: Array
    """(C, s, points): e/|e|, or zero at rest."""
    excess: Array
    """(C, s, points): (dτ/dγ̇ − η) e/|e| for the exact tangent."""

    @classmethod
    def of(cls, law: ViscousLaw, strain: Array, dual_stress: Array | None = None) -> StressTangent:
        """The exact tangent, or its primal-dual form if the last iteration's stress is given.

        Where a thinning fluid's strain is far above what the dual stress needs, the exact
        tangent overshoots through zero. The primal-dual form falls back on the secant there, and
        becomes the tangent as the two stresses meet.
        """
        rate = magnitude(strain)
        viscosity, tangent = of_rates(law, "viscosity", rate), of_rates(law, "tangent", rate)
        duals = () if dual_stress is None else (dual_stress,)
        parts = _pointwise(_directions, strain, rate, viscosity, tangent, *duals)
        return cls(viscosity, *parts)

    def __call__(self, strain: Array) -> Array:
        return _pointwise(_stress_change, strain, *self)


def _directions(
    strain: Array, rate: Array, viscosity: Array, tangent: Array, dual_stress: Array | None = None
) -> tuple[Array, Array]:
    difference = (np.maximum(tangent, LEAST_TANGENT * viscosity) - viscosity)[:, None]
    divisor = np.where(rate > 0, rate, np.inf)
    direction = dual_direction = strain / divisor[:, None]
    if dual_stress is not None:
        limit = np.maximum(viscosity * divisor, magnitude(dual_stress))
        dual_direction = np.where(difference < 0, dual_stress / limit[:, None], direction)
    return direction, difference * dual_direction


def _stress_change(strain: Array, viscosity: Array, direction: Array, excess: Array) -> Array:
    return viscosity[:, None] * strain + excess * dot(direction, strain)[:, None]


@dataclass(frozen=True)
class ConstantViscosity:
    """An exactly known Newtonian fluid."""

    value: float
    region = Region()
    error_count = 0

    def viscosity(self, rate: Array) -> Array:
        return np.full(rate.shape, self.value)

    tangent = viscosity

    def normal_stress(self, rate: Array) -> Array:
        return np.zeros(rate.shape)

    def viscosity_modes(self, rate: Array) -> Array:
        return np.zeros((*rate.shape, 0))

    def perturbed(self, z: Array) -> ConstantViscosity:
        return self


@dataclass(frozen=True, eq=False)
class ViscousPart:
    """The viscous part of a law with memory, at the strain's points (C, points).

    In the cells it is the solvent's. The layer that stands for a Navier wall is in steady shear.
    """

    law: Law
    slipping: NDArray[np.bool_]
    is_local = True

    def viscosity(self, rate: Array) -> Array:
        return self._evaluate("viscosity", rate)

    def tangent(self, rate: Array) -> Array:
        return self._evaluate("tangent", rate)

    def normal_stress(self, rate: Array) -> Array:
        return self.law.normal_stress(rate)

    def _evaluate(self, name: str, rate: Array) -> Array:
        values: Array = getattr(solvent_of(self.law), name)(rate)
        if self.slipping.any():
            values[self.slipping] = getattr(self.law, name)(rate[self.slipping])
        return values
