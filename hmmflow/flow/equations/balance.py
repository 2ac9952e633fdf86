"""What one balance law provides, the flow at which it is evaluated, and the blocks it fills."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.elastic_stress import ElasticStress
from hmmflow.flow.equations.law import Law, StressTangent
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.operators import HOOP, FluidMotion, Forcing, Operators
from hmmflow.flow.linear.base import ModeBlocks
from hmmflow.flow.problem import Problem
from hmmflow.records import Array


class LinearisationPoint(NamedTuple):
    """All that a Jacobian depends on, but for the law."""

    unknowns: Array
    inertia: float
    """The coefficient of the convective term."""
    shift: float = 0.0
    """The coefficient of the mass matrix, from an implicit time derivative."""
    time: float = 0.0
    ramp: float = 1.0
    viscosity: float = 0.0
    """If positive, a constant that stands in for the law."""
    dual_stress: Array | None = None
    """(C, s, points): the stress as the primal-dual method's own unknown; see `StressTangent`."""
    elasticity: float = 1.0
    """Multiplies the law's relaxation times."""
    is_rough: bool = False
    """Whether the Jacobian or its factors may be in single precision, which halves their cost."""
    coupling: float = 1.0
    """The share of the warming and of the pressure that the law feels."""


class Linearisation(NamedTuple):
    """A point, with what the balances need of it at the quadrature points."""

    point: LinearisationPoint
    forcing: Forcing
    motion: FluidMotion
    tangent: StressTangent
    elastic: ElasticStress | None
    """None for a fluid without memory."""
    fluid: Law
    """What gives the viscous stress at the strain's points."""
    state: LocalState | None
    """None unless the temperature or the pressure matters."""


class CellBlocks:
    """Some cells, with the strain that each of their own and their neighbours' unknowns causes.

    The balances add to two views. `blocks` (cells, 1 + F, block, block) holds the derivatives of
    these cells' equations by their own unknowns and by each neighbour's. A neighbour's test
    functions have a lifted strain here too, so `outgoing` (2, cells, F, d × n, block) holds what
    each side adds to the neighbour's momentum: by the neighbour's unknowns, and by this cell's.
    `outgoing_heat` does the same for its energy. `beyond` (cells, n, T) is the neighbours' basis at
    the facet points. The blocks span the velocity, the pressure and the temperature. Each mode of a
    fluid with memory has its own, in `modes`.
    """

    def __init__(
        self,
        operators: Operators,
        cells: slice,
        blocks: Array,
        outgoing: Array,
        beyond: Array,
        modes: Sequence[ModeBlocks] = (),
    ) -> None:
        self.modes = modes
        """Of all cells."""
        self.cells, self.blocks, self.beyond = cells, blocks, beyond
        self.outgoing, self.outgoing_heat = np.split(
            outgoing, [operators.space.slices["velocity"].stop], axis=3
        )
        self.changes: Sequence[Changes] = ()
        """If the state matters: those by the cells' own unknowns, and by their neighbours'."""
        self.values = operators.space.values[cells]
        self.gradients = operators.space.gradients_in(cells)
        count, polynomials, dimension, _ = self.gradients.shape
        table = operators.strain_map
        own = np.zeros((count, dimension, polynomials, len(table), operators.weights.shape[1]))
        for row, i, j in np.argwhere(table):
            own[:, i, :, row, operators.cell_points] = table[row, i, j] * self.gradients[:, :, j]
        if (inverse_radii := operators.rule.inverse_radii) is not None:
            hoop = math.sqrt(2) * self.values * inverse_radii[cells, None]
            own[:, 1, :, HOOP, operators.cell_points] = hoop
        traces = self.values[:, None, :, None, operators.facets]
        matrices = [lift.matrix[cells].swapaxes(1, 2)[:, :, None] for lift in operators.lifts]
        for lift, matrix in zip(operators.lifts, matrices, strict=True):
            own[..., lift.points] -= matrix * traces
        self.own_strain = own.reshape(count, -1, *own.shape[3:])
        """(cells, d × n, s, points)"""
        other = matrices[0] * beyond[:, None, :, None]
        self.other_strain = other.reshape(count, -1, *other.shape[3:])
        """(cells, d × n, s, T)"""

    def by_side(self, table: Array) -> Array:
        """(cells, rows, ..., T) as (cells, F, rows, rest)."""
        split = table.reshape(*table.shape[:-1], self.outgoing.shape[2], -1)
        return np.moveaxis(split, -2, 1).reshape(len(table), split.shape[-2], table.shape[1], -1)


class Balance(ABC):
    """The rows A(x) = f that are tested with one field's basis, (C, components, polynomials)."""

    name: ClassVar[str]
    """Its field's."""

    @classmethod
    @abstractmethod
    def field(cls, problem: Problem) -> FieldType | None:
        """None if this problem has no such balance."""

    def __init__(self, operators: Operators) -> None:
        self.operators, self.space = operators, operators.space

    @abstractmethod
    def residual(self, at: Linearisation, history: Array) -> Array:
        """f − A(x). With ρ₀ Re ∂x/∂t = shift × x − history, for all fields (C, block)."""

    @abstractmethod
    def derivative(self, at: Linearisation, change: Array, moved: FluidMotion) -> Array:
        """The change of A with a change of the unknowns (C, block), whose motion is `moved`."""

    @abstractmethod
    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        """Add what the state and the modes make of that derivative, to some cells' blocks."""

    def add_force(self, at: Linearisation, momentum: Array) -> None:
        """Add this field's part of the momentum's f − A(x), if `Momentum` leaves it out."""
        return

    def add_force_change(
        self, at: Linearisation, change: Array, moved: FluidMotion, momentum: Array
    ) -> None:
        """Likewise for the momentum's `derivative`."""
        return

    def mass_coefficient(self, at: Linearisation) -> float:
        """The multiple of the field's mass matrix that `add_blocks` leaves out."""
        return 0.0

    @abstractmethod
    def pivot_sizes(self, diagonal: Array) -> Array:
        """(C, rows or 1): the pivots to expect, given the diagonal blocks (C, block, block)."""
