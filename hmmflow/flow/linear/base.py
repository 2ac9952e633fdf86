"""What a linear solver is given, and what it returns. Vectors are arrays (C, block)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


class Skeleton(NamedTuple):
    """The mesh, as a multigrid cycle sees it. A cell has V vertices and n polynomials."""

    vertices: Indices
    """(C, V). A cell with fewer repeats its last one, with no function."""
    places: Array
    """(C, V, d)"""
    hats: Array
    """(C, V, n): each vertex's continuous function, projected on the cell's polynomials."""
    stiffness: Array
    """(C, V, V): the Laplacian of those functions, `hourglass` included."""
    hourglass: Array
    """(C, V, V): its stand-in for the patterns that the projection loses."""
    twins: Indices
    """(C, F): the other side of each side, numbered cell × F + side."""
    volumes: Array
    couplings: Array
    """(C, F): each side's area, over the cell's thickness across it."""
    jumps: tuple[Array, Array]
    """(C, F, q, q) each: the pressure's functions times their own, and times the neighbour's,
    integrated over each inner side."""


class BlockMatrix(NamedTuple):
    """A matrix with a dense block for each cell and for each of its neighbours."""

    blocks: Array
    """(C, 1 + F, block, block): the diagonal block first. A solver may overwrite them."""
    scale: Array
    """(C, block): multiplies rows and columns, to free the pivots of units and of the viscosity."""
    neighbours: Indices
    """(C, F)"""
    centres: Array
    """(C, d)"""
    sizes: tuple[int, ...]
    """The polynomials of each component in a block: the velocity's, the pressure's, any others."""
    skeleton: Callable[[], Skeleton]
    is_flow: bool = True
    """False for a mode's own block, which has neither velocity nor pressure."""
    viscosity: float = 0.0
    """That of its mode."""
    is_rough: bool = False
    """Whether its inverse need only be good enough to precondition it."""


class ModeBlocks(NamedTuple):
    """A relaxation mode's part of a Jacobian, laid out as in `BlockMatrix`."""

    own: Array
    """(C, 1 + F, mode's, mode's)"""
    by_flow: Array
    """(C, 1 + F, mode's, the first of the flow's): the velocity's, or all if its state matters."""
    on_flow: Array
    """(C, 1 + F, the same of the flow's, mode's)"""


class Inverse(Protocol):
    scale: Array
    """(C, block): as in `BlockMatrix`."""
    is_iterative: bool
    """If so, it is cheap to make and dear to use, and not worth keeping for another matrix."""

    def precondition(self, right_side: Array) -> Array:
        """As `approximate`, or else one step of the iteration that it is."""

    def approximate(self, right_side: Array) -> Array:
        """Close to `solve`, for a Krylov iteration or for Newton's method to improve on."""

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """x with A x = right_side, or with Aᵀ x = right_side."""


class LinearSolver(Protocol):
    """Serves the matrices of one mesh and space."""

    is_iterative: bool

    def invert(self, matrix: BlockMatrix) -> Inverse:
        """Do the work that all right sides share. The result depends on the matrix alone."""

    def empty_blocks(self, shape: tuple[int, ...], is_rough: bool) -> Array:
        """Room for the next matrix. It may be that of an earlier one that is no longer in use.

        If rough, it may be in single precision.
        """

    def release(self) -> None:
        """Free the memory that it keeps for the next matrix."""
