"""What a linear solver is given, and what it returns. Vectors are arrays (C, block)."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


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

    def approximate(self, right_side: Array) -> Array:
        """Linear in the right side and close to `solve`, for a Krylov iteration to improve on."""

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """x with A x = right_side, or with Aᵀ x = right_side."""


class LinearSolver(Protocol):
    """Serves the matrices of one mesh and space."""

    def invert(self, matrix: BlockMatrix) -> Inverse:
        """Do the work that all right sides share. The result depends on the matrix alone."""
