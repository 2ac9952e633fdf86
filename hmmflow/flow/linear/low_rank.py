"""The inverse of a matrix plus a few outer products, by the Woodbury identity."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hmmflow.flow.linear.base import Inverse
from hmmflow.records import Array


class UpdatedInverse(Inverse):
    """The inverse of A + Σ columns[i] rows[i]ᵀ, from A's. Both arrays are (terms, C, block)."""

    def __init__(self, inverse: Inverse, columns: Array, rows: Array, is_iterative: bool) -> None:
        self._inverse, self._columns, self._rows = inverse, columns, rows
        self.scale, self._is_iterative = inverse.scale, is_iterative
        self._responses: dict[str, Array] = {}

    def approximate(self, right_side: Array) -> Array:
        return self._updated("approximate", self._inverse.approximate, right_side)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        solve = partial(self._inverse.solve, transposed=transposed)
        return self._updated("transposed" if transposed else "exact", solve, right_side)

    def _updated(self, kind: str, solve: Callable[[Array], Array], right_side: Array) -> Array:
        columns, rows = (self._columns, self._rows)[:: -1 if kind == "transposed" else 1]
        if kind not in self._responses:  # they nearly cancel, so a rough iteration will not do
            is_rough = self._is_iterative and kind == "approximate"
            respond = self._inverse.solve if is_rough else solve
            self._responses[kind] = np.stack([respond(each) for each in columns])
        responses, solution = self._responses[kind], solve(right_side)
        capacitance = np.eye(len(rows)) + np.einsum("icb,jcb->ij", rows, responses)
        weights = np.linalg.solve(capacitance, np.tensordot(rows, solution, 2))
        return solution - np.tensordot(weights, responses, 1)
