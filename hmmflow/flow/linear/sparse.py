"""Sparse matrices of dense blocks: their products, incomplete factors and Galerkin projections.

Vectors are arrays (nodes, block).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from hmmflow.flow.cores import chunks, core_count, in_parallel
from hmmflow.flow.linear import kernels
from hmmflow.flow.linear.buffers import Buffer
from hmmflow.flow.linear.ordering import sweep_order
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

_LEAST_NUMBERS = 400_000
"""A core reads this many in about the time that it takes to wake another. It is an estimate."""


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
        self._by_key = np.argsort(self.rows * self.count + self.columns, kind="stable")
        self.mirrors = self.entries(self.columns, self.rows)
        """For each entry (i, j), the number of the entry (j, i)."""
        self._mirror_slots = self.mirrors if slots is None else self.slots[self.mirrors]

    def entries(self, rows: Indices, columns: Indices) -> Indices:
        keys = (self.rows * self.count + self.columns)[self._by_key]
        return self._by_key[np.searchsorted(keys, rows * np.int64(self.count) + columns)]

    def product(self, blocks: Array, x: Array, transposed: bool = False) -> Array:
        slots = self._mirror_slots if transposed else self.slots
        return _product((self.starts, self.columns, slots), blocks, x, transposed)


def _ranges(rows: int, numbers: int, per_core: int = 4) -> list[tuple[int, int]]:
    """Cut independent rows, with this many numbers in all, into ranges for the cores."""
    count = max(1, min(numbers // _LEAST_NUMBERS, per_core * core_count()))
    return list(pairwise(rows * part // count for part in range(count + 1)))


def _product(layout: tuple[Indices, ...], blocks: Array, x: Array, transposed: bool) -> Array:
    out = np.empty((len(layout[0]) - 1, blocks.shape[2]))
    loop, x = kernels.product(out.shape[1], transposed), np.ascontiguousarray(x)
    in_parallel(lambda rows: loop(*rows, *layout, blocks, x, out), _ranges(len(out), blocks.size))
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

        is_small = self._factors.size < _LEAST_NUMBERS * len(pattern.waves)
        waves = [[np.concatenate(wave)] for wave in pattern.waves] if is_small else pattern.waves
        for wave in waves:
            in_parallel(partial(sweep, True), wave)
        for wave in reversed(waves):
            in_parallel(partial(sweep, False), wave)
        return x * self._scale


class Prolongation:
    """From coarse nodes, with one unknown for each component, to the blocks of fine ones.

    `weights` (entries, n) gives, for each entry of `links` (fine, coarse), the coarse node's part
    in each of the fine node's polynomials. A component that has fewer takes the first ones.
    """

    def __init__(self, links: csr_array, weights: Array) -> None:
        self.links, self._weights = links, np.ascontiguousarray(weights)
        numbers = np.arange(links.nnz)
        self._up = links.indptr.astype(np.int64), links.indices.astype(np.int64), numbers
        down = csr_array((numbers, links.indices, links.indptr), shape=links.shape).tocsc()
        self._down = down.indptr.astype(np.int64), down.indices.astype(np.int64), down.data

    def prolong(self, coarse: Array, sizes: tuple[int, ...]) -> Array:
        """`sizes` counts the polynomials of each component."""
        return self._transfer(coarse, sizes, is_down=False)

    def restrict(self, fine: Array, sizes: tuple[int, ...]) -> Array:
        return self._transfer(fine, sizes, is_down=True)

    def _transfer(self, x: Array, sizes: tuple[int, ...], is_down: bool) -> Array:
        loop, links = kernels.transfer(sizes, is_down), self._down if is_down else self._up
        out = np.empty((len(links[0]) - 1, len(sizes) if is_down else sum(sizes)))
        given = links, self._weights, np.ascontiguousarray(x), out
        in_parallel(lambda rows: loop(*rows, *given), _ranges(len(out), len(links[1]) * sum(sizes)))
        return out

    def images(
        self, fine: Pattern, blocks: Array, reach: csr_array, sizes: tuple[int, ...]
    ) -> Callable[[Array], Array]:
        """Return a function that multiplies by A P, whose pattern is `reach`."""
        nodes, size = (reach.indptr.astype(np.int64), reach.indices.astype(np.int64)), sum(sizes)
        given = (fine.starts, fine.columns, fine.slots), blocks, self._up, self._weights, nodes
        out = np.empty((reach.nnz, len(sizes), size), blocks.dtype)

        def fill(rows: slice) -> None:
            entries = out[nodes[0][rows.start] : nodes[0][rows.stop]]
            sums, places = np.zeros(entries.shape), np.empty(reach.shape[1], np.int64)
            work = sums, places, np.empty((size, size))
            kernels.images(sizes)(rows.start, rows.stop, *given, *work)
            entries[:] = sums

        in_parallel(fill, chunks(fine.count, out.size // fine.count))
        return partial(_product, (*nodes, np.arange(reach.nnz)), out, transposed=True)

    def galerkin(
        self, fine: Pattern, blocks: Array, coarse: Pattern, sizes: tuple[int, ...]
    ) -> Array:
        """The blocks of Pᵀ A P."""
        out = np.zeros((len(coarse.columns), len(sizes), len(sizes)))
        weights = self._weights.take(np.concatenate(list(map(np.arange, sizes))), axis=1)
        given = (fine.starts, fine.columns, fine.slots), blocks, self._down, self._up, weights

        def project(rows: tuple[int, int]) -> None:
            shape = len(sizes), sum(sizes)
            work = np.empty(coarse.count, np.int64), np.empty(shape), np.empty(shape[::-1])
            kernels.galerkin(sizes)(*rows, *given, (coarse.starts, coarse.columns), out, *work)
            entries = out[coarse.starts[rows[0]] : coarse.starts[rows[1]]]
            entries[:] = entries.mT

        in_parallel(project, _ranges(coarse.count, 8 * blocks.size, per_core=16))
        return out
