"""The multifrontal LU factorisation, for matrices with one dense block per pair of cells.

The fronts of a nested dissection are eliminated children first. A frontal matrix [[A, B], [C, D]]
has the front's own unknowns and then those of its border. It is summed from the matrix's blocks
and, by the extend-add operation, from its children's Schur complements. Eliminating A leaves the
Schur complement D − C A⁻¹ B for the parent. A⁻¹ is formed explicitly, so that the rest of the
factorisation and all solves are dense matrix products.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hmmflow.flow.linear.base import BlockColumns, Inverse
from hmmflow.flow.linear.dissection import Dissection, Front
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

_Runs = list[tuple[slice, slice]]
"""Ranges of a child's Schur complement, and their places in a part of the front."""


class _Blocks(NamedTuple):
    """The matrix's blocks that are first needed in a part of the front, and their places in it."""

    sources: Indices
    """Numbered cell × (1 + F) + slot."""
    rows: Indices
    columns: Indices

    def placed(self, entries: Array, rows: int, columns: int, precision: type) -> Array:
        dense: Array = np.zeros((rows, columns), precision)
        block = entries.shape[-1]
        by_cell = dense.reshape(rows // block, block, columns // block, block)
        by_cell[self.rows, :, self.columns] = entries[self.sources]
        return dense


class _Assembly(NamedTuple):
    """Where the entries of one front come from."""

    upper: _Blocks
    """The blocks of [A, B]."""
    lower: _Blocks
    """The blocks of C."""
    runs: list[tuple[_Runs, _Runs, _Runs]]
    """For each child: in the front's own unknowns, in its border, and in both."""
    own: slice
    border: Indices
    """The front's unknowns, in the order of elimination."""


class EliminationPlan:
    """The symbolic factorisation: all that depends on the mesh alone."""

    def __init__(self, dissection: Dissection, neighbours: Indices, block: int) -> None:
        self.dissection, self.block = dissection, block
        self.columns = BlockColumns(neighbours)
        places = np.argsort(dissection.order)
        sources, cells = self.columns.slots, self.columns.cells
        rows, columns = places[sources // cells.shape[1]], places[cells.flat[sources]]
        earlier = np.minimum(rows, columns)
        by_place = np.argsort(earlier, kind="stable")
        stops = np.searchsorted(earlier[by_place], [front.stop for front in dissection.fronts])
        self.assemblies = [
            self._assembly(front, sources[chosen], rows[chosen], columns[chosen])
            for front, chosen in zip(dissection.fronts, np.split(by_place, stops[:-1]), strict=True)
        ]

    def _assembly(
        self, front: Front, sources: Indices, rows: Indices, columns: Indices
    ) -> _Assembly:
        block, size = self.block, front.stop - front.start
        cells, runs = np.concatenate([np.arange(front.start, front.stop), front.border]), []
        for child in front.children:
            places = np.searchsorted(cells, self.dissection.fronts[child].border).tolist()
            own = bisect_left(places, size)
            in_border = _runs([place - size for place in places[own:]], block, own)
            runs.append((_runs(places[:own], block), in_border, _runs(places, block)))
        rows, columns = np.searchsorted(cells, rows), np.searchsorted(cells, columns)
        is_own = rows < size
        return _Assembly(
            _Blocks(sources[is_own], rows[is_own], columns[is_own]),
            _Blocks(sources[~is_own], rows[~is_own] - size, columns[~is_own]),
            runs,
            slice(front.start * block, front.stop * block),
            (front.border[:, None] * block + np.arange(block)).ravel(),
        )


def _runs(places: list[int], block: int, first: int = 0) -> _Runs:
    """Find the contiguous ranges among a child's cells from `first` on, which go to `places`."""
    starts = [at for at, place in enumerate(places) if not at or place != places[at - 1] + 1]
    return [
        (
            slice((first + a) * block, (first + b) * block),
            slice(places[a] * block, (places[a] + b - a) * block),
        )
        for a, b in pairwise([*starts, len(places)])
    ]


class Factors(Inverse):
    """The factors of blocks (C, 1 + F, block, block), which are overwritten.

    Rows and columns are multiplied by `scale` (C, block) first, and pivots are chosen within a
    front. Raises `numpy.linalg.LinAlgError` if one is singular. Rough ones are in single precision.
    """

    def __init__(
        self, plan: EliminationPlan, blocks: Array, scale: Array, is_rough: bool = False
    ) -> None:
        self.plan, self.scale = plan, scale
        self._type = np.float32 if is_rough else np.float64
        routines = lapack.get_lapack_funcs(("getrf", "getri"), dtype=self._type)
        self._factorise, self._invert = routines
        blocks *= scale[:, None, :, None]
        blocks *= scale[plan.columns.cells][:, :, None]
        entries = plan.columns.merged(blocks)
        self._parts: list[tuple[Array, Array, Array]] = []
        complements: dict[int, Array] = {}
        for index, front in enumerate(plan.dissection.fronts):
            children = [complements.pop(child) for child in front.children]
            complements[index] = self._eliminate(plan.assemblies[index], entries, children)

    def _eliminate(self, at: _Assembly, entries: Array, children: list[Array]) -> Array:
        """Keep A⁻¹, −A⁻¹B and C of the front [[A, B], [C, D]], and return D − C A⁻¹ B."""
        size, border = at.own.stop - at.own.start, len(at.border)
        rows = at.upper.placed(entries, size, size + border, self._type)
        lower = at.lower.placed(entries, border, size, self._type)
        for child, (own, in_border, in_both) in zip(children, at.runs, strict=True):
            _extend_add(rows, child, own, in_both)
            _extend_add(lower, child, in_border, own)
        lu, pivots, failed = self._factorise(rows[:, :size].T)
        if failed:
            raise np.linalg.LinAlgError("singular front")
        inverse = self._invert(lu, pivots, lwork=64 * size, overwrite_lu=True)[0].T
        upper = -inverse @ rows[:, size:]
        self._parts.append((inverse, upper, lower))
        complement = lower @ upper
        for child, (_, in_border, _) in zip(children, at.runs, strict=True):
            _extend_add(complement, child, in_border, in_border)
        return complement

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """Return x (C, block, ...) with A x = right_side, or with Aᵀ x = right_side."""
        order = self.plan.dissection.order
        scale = self.scale.reshape(self.scale.shape + (1,) * (right_side.ndim - 2))
        x = (right_side * scale)[order].reshape(-1, *right_side.shape[2:])
        if self._type is np.float32:  # whose range a case in SI could leave
            size = np.abs(x).max() or 1.0
            x, scale = (x / size).astype(np.float32), scale * size
        steps = list(zip(self.plan.assemblies, self._parts, strict=True))
        if transposed:
            for at, (_, upper, _) in steps:
                x[at.border] += upper.T @ x[at.own]
            for at, (inverse, _, lower) in reversed(steps):
                x[at.own] = inverse.T @ (x[at.own] - lower.T @ x[at.border])
        else:
            for at, (inverse, _, lower) in steps:
                x[at.own] = own = inverse.dot(x[at.own])
                x[at.border] -= lower.dot(own)
            for at, (_, upper, _) in reversed(steps):
                x[at.own] += upper.dot(x[at.border])
        solution = np.empty(right_side.shape)
        solution[order] = x.reshape(right_side.shape)
        return solution * scale


def _extend_add(dense: Array, complement: Array, row_runs: _Runs, column_runs: _Runs) -> None:
    for rows, to_rows in row_runs:
        for columns, to_columns in column_runs:
            part = dense[to_rows, to_columns]
            part += complement[rows, columns]
