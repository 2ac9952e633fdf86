"""Carry unknowns from a space to a richer one that contains it."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.space import Space
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


class Transfer:
    """To a higher degree, to smaller cells or both. `parents` names each fine cell's coarse one.

    The fields are polynomials in the physical coordinates, so they are carried over exactly.
    """

    def __init__(self, coarse: Space, fine: Space, parents: Indices | slice = slice(None)) -> None:
        self.coarse, self.fine, self._parents = coarse, fine, parents
        rule, origins = fine.quadrature, np.arange(coarse.cell_count)[parents]

        def projection(cells: slice) -> Array:
            monomials = coarse.frames.monomials(rule.points[cells], origins[cells])
            moments = monomials * rule.weights[cells, None] @ fine.values[cells].mT
            return coarse.to_monomials[origins[cells]] @ moments

        self._matrix = by_chunks(projection, fine.cell_count, fine.numbers_a_cell)
        """(fine cells, coarse n, fine n)"""

    def prolong(self, unknowns: Array) -> Array:
        """The fine unknowns of the same fields."""
        fine = self.fine.zeros()
        for name in self.fine.shapes:
            own = self.coarse.field(name, unknowns)[self._parents]
            self.fine.field(name, fine)[:] = own @ self._of(name)
        return fine

    def restrict(self, residual: Array) -> Array:
        """The transpose of `prolong`, between spaces on the same cells."""
        coarse = self.coarse.zeros()
        for name in self.fine.shapes:
            self.coarse.field(name, coarse)[:] = self.fine.field(name, residual) @ self._of(name).mT
        return coarse

    def _of(self, name: str) -> Array:
        return self._matrix[:, : self.coarse.shapes[name][1], : self.fine.shapes[name][1]]
