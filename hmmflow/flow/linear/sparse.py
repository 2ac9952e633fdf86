"""Sparse matrices of dense blocks: their products, incomplete factors and Galerkin projections.

Vectors are arrays (nodes, block).
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from hmmflow.flow.cores import chunks, in_parallel
from hmmflow.flow.linear import kernels
from hmmflow.flow.linear.buffers import Buffer
from hmmflow.flow.linear.ordering import sweep_order
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

_PIECES = 32
"""Of a loop over rows: enough to keep many cores busy."""


class Pattern:
    """A symmetric pattern, with each row's entries in the order in which the rows are swept."""

    def __init__(
        self,
        graph: csr_array,
        places: Array,
        strengths: csr_array | None = None,
        slots: Indices | None = None,
    ) -> None:
        """`slots` says where the block of each of the graph's entries is; by default, in order."""
        self.count = graph.shape[0]
        self.waves = sweep_order(graph, places, strengths)
        ranks = np.argsort(np.concatenate([tile for wave in self.waves for tile in wave]))
        self.starts = graph.indptr.astype(np.int64)
        self.rows = np.repeat(np.arange(self.count), np.diff(self.starts))
        order = np.argsort(self.rows * self.count + ranks[graph.indices], kind="stable")
        self.columns = graph.indices[order].astype(np.int64)
        self.slots = np.arange(len(order)) if slots is None else slots[order]
        self.pivots = np.flatnonzero(self.rows == self.columns)
        self.mirrors = self.entries(self.columns, self.rows)
        """For the entry (i, j), that of (j, i)."""
        self._mirror_slots = self.mirrors if slots is None else self.slots[self.mirrors]

    def entries(self, rows: Indices, columns: Indices) -> Indices:
        by_key = np.argsort(keys := self.rows * self.count + self.columns, kind="stable")
        return by_key[np.searchsorted(keys[by_key], rows * np.int64(self.count) + columns)]

    def pieces(self, numbers_each: int) -> list[slice]:
        """Ranges of rows, for entries of this many numbers."""
        pieces = chunks(self.count, numbers_each * len(self.columns) // self.count)
        step = -(-len(pieces) // _PIECES) * (pieces[0].stop - pieces[0].start)
        return [slice(at, min(at + step, self.count)) for at in range(0, self.count, step)]

    def product(self, blocks: Array, x: Array, transposed: bool = False) -> Array:
        loop, out = kernels.product(x.shape[1], transposed), np.empty(x.shape)
        slots = self._mirror_slots if transposed else self.slots
        given = self.starts, self.columns, slots, blocks, np.ascontiguousarray(x), out
        in_parallel(lambda rows: loop(rows.start, rows.stop, *given), self.pieces(blocks[0].size))
        return out


class IncompleteFactors:
    """Block ILU(0) in single precision, of the matrix with rows and columns times `scale`.

    `extra` (slots, k, k) is added to the blocks, from their row and column `offset` on.
    """

    def __init__(
        self,
        pattern: Pattern,
        blocks: Array,
        scale: Array,
        extra: Array | None = None,
        offset: int = 0,
        buffer: Buffer | None = None,
    ) -> None:
        self._pattern, self._scale, size = pattern, scale, scale.shape[1]
        self._factors = (buffer or np).empty((len(pattern.columns), size, size), np.float32)
        layout = pattern.starts, pattern.pivots, pattern.columns, pattern.slots
        extra = np.zeros((0, 0, 0)) if extra is None else extra
        given = *layout, blocks, extra, offset, scale, self._factors

        def factorise(rows: Indices) -> None:
            work = np.empty(size, np.float32), np.empty((size + 1, size)), np.empty(size, int)
            kernels.factorisation(size)(rows, *given, np.full(pattern.count, -1), *work)

        for wave in pattern.waves:
            in_parallel(factorise, wave)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """The right side, times the scale, must be within the range of single precision."""
        pattern, x = self._pattern, (right_side * self._scale).astype(np.float32)
        loop, beyond = kernels.substitution(x.shape[1], transposed), pattern.pivots + 1
        given = pattern.columns, pattern.mirrors, self._factors, x

        def sweep(is_forward: bool, rows: Indices) -> None:
            span = (pattern.starts, pattern.pivots) if is_forward else (beyond, pattern.starts[1:])
            rows, work = rows if is_forward else rows[::-1].copy(), np.empty(x.shape[1], np.float32)
            loop(rows, *span, pattern.pivots, is_forward == transposed, *given, work)

        for wave in pattern.waves:
            in_parallel(partial(sweep, True), wave)
        for wave in reversed(pattern.waves):
            in_parallel(partial(sweep, False), wave)
        return x * self._scale


class Prolongation:
    """From coarse nodes, with one unknown for each component, to the blocks of fine ones.

    `weights` (entries, n) gives, for each entry of `links` (fine, coarse), the coarse node's part
    in each of the fine node's polynomials. A component that has fewer takes the first ones.
    """

    def __init__(self, links: csr_array, weights: Array) -> None:
        self.links, self._weights = links, weights
        numbers = np.arange(links.nnz)
        self._up = links.indptr.astype(np.int64), links.indices.astype(np.int64)
        down = csr_array((numbers, links.indices, links.indptr), shape=links.shape).tocsc()
        self._down = down.indptr.astype(np.int64), down.indices.astype(np.int64), down.data
        count, polynomials = links.shape[0], weights.shape[1]
        rows = np.repeat(np.arange(count), np.diff(links.indptr))[:, None] * polynomials
        places = (rows + np.arange(polynomials)).ravel(), links.indices.repeat(polynomials)
        shape = count * polynomials, links.shape[1]
        self._matrix = csr_array((weights.ravel(), places), shape=shape)
        self._transpose = self._matrix.T.tocsr()

    def prolong(self, coarse: Array, sizes: tuple[int, ...]) -> Array:
        """`sizes` counts the polynomials of each component."""
        fine = (self._matrix @ coarse).reshape(self.links.shape[0], -1)
        return fine[:, self._places(sizes)]

    def restrict(self, fine: Array, sizes: tuple[int, ...]) -> Array:
        padded = np.zeros((len(fine), self._weights.shape[1] * len(sizes)))
        padded[:, self._places(sizes)] = fine
        return self._transpose @ padded.reshape(-1, len(sizes))

    def galerkin(
        self, fine: Pattern, blocks: Array, coarse: Pattern, sizes: tuple[int, ...]
    ) -> Array:
        """The blocks of Pᵀ A P."""
        out = np.zeros((len(coarse.columns), len(sizes), len(sizes)))
        weights = self._weights.take(self._places(sizes) // len(sizes), axis=1)
        given = (fine.starts, fine.columns, fine.slots), blocks, self._down, self._up, weights

        def project(rows: slice) -> None:
            shape = len(sizes), sum(sizes)
            work = np.empty(coarse.count, np.int64), np.empty(shape), np.empty(shape[::-1])
            layout = coarse.starts, coarse.columns
            kernels.galerkin(sizes)(rows.start, rows.stop, *given, layout, out, *work)
            entries = out[coarse.starts[rows.start] : coarse.starts[rows.stop]]
            entries[:] = entries.mT

        in_parallel(project, coarse.pieces(4 * blocks[0].size))
        return out

    @staticmethod
    def _places(sizes: tuple[int, ...]) -> Indices:
        """Of a block's unknowns, in a table (polynomials, components)."""
        return np.concatenate([at + len(sizes) * np.arange(n) for at, n in enumerate(sizes)])
