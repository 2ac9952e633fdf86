"""What a linear solver is given, and what it returns. Vectors are arrays (C, block)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from hmmflow.flow.cores import chunks
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


class MultigridMesh(NamedTuple):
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
    """(C, V, V): an artificial stiffness for the patterns that the projection loses."""
    twins: Indices
    """(C, F): the other side of each side, numbered cell × F + side."""
    volumes: Array
    """(C,)"""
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
    mesh: Callable[[], MultigridMesh]
    """It is built only if an iterative solver asks for it."""
    is_flow: bool = True
    """False for a mode's own block, which has neither velocity nor pressure."""
    viscosity: float = 0.0
    """The viscosity of the relaxation mode that the matrix includes, if any."""
    is_rough: bool = False
    """Whether its inverse need only be good enough to precondition it."""


class BlockColumns:
    """The cell that each block of a `BlockMatrix` multiplies, with repeated ones merged.

    Across a periodic pair a cell can meet one neighbour twice, and on a boundary it meets itself.
    """

    def __init__(self, neighbours: Indices) -> None:
        self.cells = np.column_stack([np.arange(len(neighbours)), neighbours])
        """(C, 1 + F)"""
        self._firsts = (self.cells[:, :, None] == self.cells[:, None]).argmax(axis=2)
        self._is_first = self._firsts == np.arange(self.cells.shape[1])
        self.slots = np.flatnonzero(self._is_first)
        """The first block of each pair of cells, numbered cell × (1 + F) + slot."""

    def merged(self, blocks: Array) -> Array:
        """Move each repeated block onto the first, in place. Return (C × (1 + F), k, k)."""
        for slot in range(1, blocks.shape[1]):
            repeated = np.flatnonzero(~self._is_first[:, slot])
            for some in chunks(len(repeated), blocks[0, 0].size):
                cells = repeated[some]
                blocks[cells, self._firsts[cells, slot]] += blocks[cells, slot]
                blocks[cells, slot] = 0
        return blocks.reshape(-1, *blocks.shape[2:])


class ModeBlocks(NamedTuple):
    """A relaxation mode's part of a Jacobian, laid out as in `BlockMatrix`."""

    own: Array
    """(C, 1 + F, m, m): the derivative of its m equations in a cell by its own unknowns."""
    by_flow: Array
    """(C, 1 + F, m, k): by the velocity's k unknowns, or by all the flow's if the state matters."""
    on_flow: Array
    """(C, 1 + F, k, m): the derivative of those k equations of the flow by the mode."""


class Inverse(Protocol):
    scale: Array
    """(C, block): as in `BlockMatrix`."""

    def precondition(self, right_side: Array) -> Array:
        """Apply one multigrid cycle, or the factors."""
        return self.approximate(right_side)

    def approximate(self, right_side: Array) -> Array:
        """Solve roughly, for a Krylov iteration or for Newton's method to improve on."""
        return self.solve(right_side)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """Return x with A x = right_side, or with Aᵀ x = right_side."""


class LinearSolver(Protocol):
    """Serves the matrices of one mesh and space."""

    is_iterative: bool
    """If so, an inverse is cheap to make and costly to use, and seldom worth keeping."""

    def invert(self, matrix: BlockMatrix) -> Inverse:
        """Do the work that all right sides share. The result depends on the matrix alone."""

    def empty_blocks(self, shape: tuple[int, ...], is_rough: bool) -> Array:
        """Allocate the next matrix, perhaps in the memory of one that is no longer in use.

        If rough, it may be in single precision.
        """

    def release(self) -> None:
        """Free the memory that it keeps for the next matrix."""
