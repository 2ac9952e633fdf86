"""The multifrontal LU factorisation, for matrices with one dense block per pair of cells.

The fronts of a nested dissection are eliminated children first. A frontal matrix [[A, B], [C, D]]
has the front's own unknowns and then those of its border. It is summed from the matrix's blocks
and, by the extend-add operation, from its children's Schur complements. Eliminating A leaves the
Schur complement D − C A⁻¹ B for the parent. A⁻¹ is formed explicitly, so that the rest of the
factorisation and all solves are dense matrix products.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hmmflow.flow.linear.columns import BlockColumns
from hmmflow.flow.linear.dissection import Dissection, Front
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


@dataclass(frozen=True)
class _Assembly:
    """Where the entries of one front come from."""

    sources: Indices
    """The blocks of the matrix that first meet here, numbered cell × (1 + F) + slot."""
    rows: Indices
    columns: Indices
    runs: list[list[tuple[slice, slice]]]
    """For each child, ranges of its Schur complement and their places in the front."""
    own: slice
    border: Indices
    """The front's unknowns, in the order of elimination."""


class EliminationPlan:
    """The symbolic factorisation: all that depends on the mesh alone."""

    def __init__(self, dissection: Dissection, neighbours: Indices, block: int) -> None:
        self.dissection, self.block = dissection, block
        self.columns = BlockColumns(neighbours)
        places, sources, cells = (
            np.argsort(dissection.order),
            self.columns.slots,
            self.columns.cells,
        )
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
        block = self.block
        cells = np.concatenate([np.arange(front.start, front.stop), front.border])
        runs = [
            _runs(np.searchsorted(cells, self.dissection.fronts[child].border), block)
            for child in front.children
        ]
        rows, columns = np.searchsorted(cells, rows), np.searchsorted(cells, columns)
        own = slice(front.start * block, front.stop * block)
        border = (front.border[:, None] * block + np.arange(block)).ravel()
        return _Assembly(sources, rows, columns, runs, own, border)


def _runs(targets: Indices, block: int) -> list[tuple[slice, slice]]:
    starts = np.flatnonzero(np.diff(targets, prepend=-2) != 1).tolist()
    return [
        (slice(a * block, b * block), slice(targets[a] * block, (targets[a] + b - a) * block))
        for a, b in zip(starts, [*starts[1:], len(targets)], strict=False)
    ]


class Factors:
    """The factors of blocks (C, 1 + F, block, block), which are overwritten.

    Rows and columns are multiplied by `scale` (C, block) first, and pivots are chosen within a
    front. Raises `numpy.linalg.LinAlgError` if one is singular. Rough ones are in single precision.
    """

    is_iterative = False

    def __init__(
        self, plan: EliminationPlan, blocks: Array, scale: Array, is_rough: bool = False
    ) -> None:
        self.plan, self.scale = plan, scale
        self._type = np.float32 if is_rough else np.float64
        blocks *= scale[:, None, :, None]
        blocks *= scale[plan.columns.cells][:, :, None]
        entries = plan.columns.merged(blocks)
        self._parts: list[tuple[Array, Array, Array]] = []
        complements: dict[int, Array] = {}
        for index, front in enumerate(plan.dissection.fronts):
            assembly = plan.assemblies[index]
            cells = front.stop - front.start + len(front.border)
            dense = np.zeros((cells * plan.block, cells * plan.block), self._type)
            by_cell = dense.reshape(cells, plan.block, cells, plan.block)
            by_cell[assembly.rows, :, assembly.columns] = entries[assembly.sources]
            for child, runs in zip(front.children, assembly.runs, strict=True):
                _extend_add(dense, complements.pop(child), runs)
            complements[index] = self._eliminate(dense, (front.stop - front.start) * plan.block)

    def _eliminate(self, dense: Array, size: int) -> Array:
        """Keep A⁻¹, A⁻¹B and C of the front [[A, B], [C, D]], and return D − C A⁻¹ B."""
        factorise, invert = lapack.get_lapack_funcs(("getrf", "getri"), (dense,))
        lu, pivots, failed = factorise(dense[:size, :size].T)
        if failed:
            raise np.linalg.LinAlgError("singular front")
        inverse = invert(lu, pivots, lwork=64 * size, overwrite_lu=True)[0].T
        upper, lower = inverse @ dense[:size, size:], dense[size:, :size].copy()
        self._parts.append((inverse, upper, lower))
        complement = lower @ upper
        return np.subtract(dense[size:, size:], complement, out=complement)

    def approximate(self, right_side: Array) -> Array:
        return self.solve(right_side)

    precondition = approximate

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """x (C, block, ...) with A x = right_side, or with Aᵀ x = right_side."""
        order = self.plan.dissection.order
        scale = self.scale.reshape(self.scale.shape + (1,) * (right_side.ndim - 2))
        x = (right_side * scale)[order].reshape(-1, *right_side.shape[2:])
        if self._type is np.float32:  # whose range a case in SI could leave
            size = np.abs(x).max() or 1.0
            x, scale = (x / size).astype(np.float32), scale * size
        steps = list(zip(self.plan.assemblies, self._parts, strict=True))
        if transposed:
            for at, (_, upper, _) in steps:
                x[at.border] -= upper.T @ x[at.own]
            for at, (inverse, _, lower) in reversed(steps):
                x[at.own] = inverse.T @ (x[at.own] - lower.T @ x[at.border])
        else:
            for at, (inverse, _, lower) in steps:
                x[at.own] = inverse @ x[at.own]
                x[at.border] -= lower @ x[at.own]
            for at, (_, upper, _) in reversed(steps):
                x[at.own] -= upper @ x[at.border]
        solution = np.empty(right_side.shape)
        solution[order] = x.reshape(right_side.shape)
        return solution * scale


def _extend_add(dense: Array, complement: Array, runs: list[tuple[slice, slice]]) -> None:
    for rows, to_rows in runs:
        for columns, to_columns in runs:
            dense[to_rows, to_columns] += complement[rows, columns]
