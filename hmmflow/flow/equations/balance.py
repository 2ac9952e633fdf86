"""What one balance law provides, and the flow at which it is evaluated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from hmmflow.flow.equations.assembly import CellBlocks
from hmmflow.flow.equations.law import ConstantViscosity, Law, StressTangent
from hmmflow.flow.equations.operators import Forcing, Motion, Operators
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

    def fluid(self, law: Law) -> Law:
        return ConstantViscosity(self.viscosity) if self.viscosity else law


class Linearisation(NamedTuple):
    """A point, with what the balances need of it at the quadrature points."""

    point: LinearisationPoint
    forcing: Forcing
    motion: Motion
    tangent: StressTangent


class Balance(ABC):
    """The rows A(x) = f that are tested with one field's basis, (C, components, polynomials)."""

    field: ClassVar[str]

    def __init__(self, operators: Operators) -> None:
        self.operators, self.space = operators, operators.space

    @staticmethod
    @abstractmethod
    def field_shape(dimension: int, degree: int) -> tuple[int, int]:
        """The field's number of components and its degree, for a velocity of this degree."""

    @abstractmethod
    def residual(self, at: Linearisation, history: Array) -> Array:
        """f − A(x). `history` is what earlier time steps add to f."""

    @abstractmethod
    def derivative(self, at: Linearisation, change: Array, moved: Motion) -> Array:
        """The change of A with a change of the unknowns (C, block), whose motion is `moved`."""

    @abstractmethod
    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        """Add the same derivative, less its mass matrix, to these rows of some cells' blocks."""

    def mass_coefficient(self, at: Linearisation) -> float:
        """The multiple of the field's mass matrix that `add_blocks` leaves out."""
        return 0.0

    @abstractmethod
    def pivot_sizes(self, diagonal: Array) -> Array:
        """(C, rows or 1): the pivots to expect, given the diagonal blocks (C, block, block)."""
