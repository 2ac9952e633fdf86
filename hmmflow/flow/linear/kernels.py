"""Compiled loops over the rows of a sparse matrix of dense blocks.

Each is compiled for one size of block, so that a block's row is a few vector registers. Row i
has the entries `starts[i]` to `starts[i + 1]`, in `columns`. Their blocks are `blocks[slots]`.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from hmmflow.compiler import kernel
from hmmflow.flow.linear.rows import row_operations


@cache
def product(size: int, transposed: bool) -> Any:
    """out = A x, in some rows. If `transposed`, each block is, and it need not be square."""
    multiply, _, combine = row_operations(size)

    def product(
        first: int, last: int, starts: Any, columns: Any, slots: Any, blocks: Any, x: Any, out: Any
    ) -> None:
        for row in range(first, last):
            result = out[row]
            result[:] = 0
            for entry in range(starts[row], starts[row + 1]):
                block, values = blocks[slots[entry]], x[columns[entry]]
                if transposed:
                    combine(result, 1, values, block)
                else:
                    multiply(result, 1, block, values)

    return kernel(product, f"product_{size}_{transposed}")


@cache
def factorisation(size: int) -> Any:
    """Some rows of the block ILU(0) factors, once the rows that they depend on are done.

    The factors L D⁻¹, D⁻¹ and U of the scaled matrix take its entries' places. `extra` is added to
    its blocks from row and column `offset` on. `places` is −1 for every column, before and after.
    """
    _, add, combine = row_operations(size)

    def factorise(
        rows: Any,
        starts: Any,
        pivots: Any,
        columns: Any,
        slots: Any,
        blocks: Any,
        extra: Any,
        offset: int,
        scale: Any,
        factors: Any,
        places: Any,
        work: Any,
        wide: Any,
        swaps: Any,
    ) -> None:
        for row in rows:
            for entry in range(starts[row], starts[row + 1]):
                places[columns[entry]] = entry
                block, own, other = blocks[slots[entry]], scale[row], scale[columns[entry]]
                result = factors[entry]
                for i in range(size):
                    for j in range(size):
                        result[i, j] = block[i, j] * own[i] * other[j]
                for i in range(offset, offset + extra.shape[1]):
                    for j in range(offset, offset + extra.shape[1]):
                        added = extra[slots[entry], i - offset, j - offset]
                        result[i, j] += added * own[i] * other[j]
            for entry in range(starts[row], pivots[row]):
                earlier, lower = columns[entry], factors[entry]
                inverse = factors[pivots[earlier]]
                for i in range(size):
                    work[:] = 0
                    combine(work, 1, lower[i], inverse)
                    for j in range(size):
                        lower[i, j] = work[j]
                for upper in range(pivots[earlier] + 1, starts[earlier + 1]):
                    place = places[columns[upper]]
                    if place >= 0:
                        filled, above = factors[place], factors[upper]
                        for i in range(size):
                            combine(filled[i], -1, lower[i], above)
            for entry in range(starts[row], starts[row + 1]):
                places[columns[entry]] = -1

            # Gauss-Jordan inversion in place, in double precision and with partial pivoting.
            result, pivot_row = factors[pivots[row]], wide[size]
            for i in range(size):
                for j in range(size):
                    wide[i, j] = result[i, j]
            for k in range(size):
                best = k
                for i in range(k + 1, size):
                    best = i if abs(wide[i, k]) > abs(wide[best, k]) else best
                swaps[k], share = best, 1 / wide[best, k]
                for j in range(size):
                    pivot_row[j], wide[best, j] = wide[best, j] * share, wide[k, j]
                pivot_row[k] = 0
                for i in range(size):
                    add(wide[i], -wide[i, k], pivot_row)
                for i in range(size):
                    wide[i, k] *= -share
                for j in range(size):
                    wide[k, j] = pivot_row[j]
                wide[k, k] = share
            for k in range(size - 1, -1, -1):
                if swaps[k] != k:
                    for i in range(size):
                        wide[i, k], wide[i, swaps[k]] = wide[i, swaps[k]], wide[i, k]
            for i in range(size):
                for j in range(size):
                    result[i, j] = wide[i, j]

    return kernel(factorise, f"factorise_{size}")


@cache
def substitution(size: int, transposed: bool) -> Any:
    """x −= the entries `begins` to `ends` times x, row after row; then times D⁻¹, if asked.

    In the transposed form D⁻¹ comes first, if at all, and `slots` are the mirror entries.
    """
    multiply, _, combine = row_operations(size)

    def substitute(
        rows: Any,
        begins: Any,
        ends: Any,
        pivots: Any,
        divides: bool,
        columns: Any,
        slots: Any,
        factors: Any,
        x: Any,
        work: Any,
    ) -> None:
        for row in rows:
            own = x[row]
            for i in range(size):
                work[i] = own[i]
            for entry in range(begins[row], ends[row] + divides):
                is_pivot = entry == ends[row]
                if is_pivot:
                    for i in range(size):
                        own[i], work[i] = -work[i], 0
                block = factors[pivots[row] if is_pivot else slots[entry] if transposed else entry]
                values = own if is_pivot else x[columns[entry]]
                if transposed:
                    combine(work, -1, values, block)
                else:
                    multiply(work, -1, block, values)
            for i in range(size):
                own[i] = work[i]

    return kernel(substitute, f"substitute_{size}_{transposed}")


@cache
def galerkin(sizes: tuple[int, ...]) -> Any:
    """Some rows of Pᵀ A P, each block transposed. A coarse node has an unknown for each of `sizes`.

    `down` and `up` hold the starts, columns and slots of Pᵀ and of P. Each of their entries is a
    row of `weights`, with one for each of the fine block's unknowns.
    """
    size, count, runs = sum(sizes), len(sizes), np.repeat(np.arange(len(sizes)), sizes)
    add, add_coarse = row_operations(size).add, row_operations(count).add

    def galerkin(
        first: int,
        last: int,
        fine: Any,
        blocks: Any,
        down: Any,
        up: Any,
        weights: Any,
        coarse: Any,
        out: Any,
        places: Any,
        work: Any,
        turned: Any,
    ) -> None:
        for node in range(first, last):
            for entry in range(coarse[0][node], coarse[0][node + 1]):
                places[coarse[1][entry]] = entry
            for link in range(down[0][node], down[0][node + 1]):
                row, tests = down[1][link], weights[down[2][link]]
                for entry in range(fine[0][row], fine[0][row + 1]):
                    column, block = fine[1][entry], blocks[fine[2][entry]]
                    for a in range(count):
                        for j in range(size):
                            work[a, j] = 0
                    for i in range(size):
                        add(work[runs[i]], tests[i], block[i])
                    for j in range(size):
                        for a in range(count):
                            turned[j, a] = work[a, j]
                    for other in range(up[0][column], up[0][column + 1]):
                        trials, result = weights[other], out[places[up[1][other]]]
                        for j in range(size):
                            add_coarse(result[runs[j]], trials[j], turned[j])

    return kernel(galerkin, f"galerkin_{'_'.join(map(str, sizes))}")


@cache
def transfer(sizes: tuple[int, ...], is_down: bool) -> Any:
    """Some rows of out = P x, or of Pᵀ x. `links` and `weights` are as in `galerkin`."""
    count, begins = len(sizes), np.cumsum([0, *sizes])

    def transfer(first: int, last: int, links: Any, weights: Any, x: Any, out: Any) -> None:
        for row in range(first, last):
            result = out[row]
            result[:] = 0
            for link in range(links[0][row], links[0][row + 1]):
                values, parts = x[links[1][link]], weights[links[2][link]]
                for a in range(count):
                    begin, total = begins[a], 0.0
                    for k in range(begins[a + 1] - begin):
                        if is_down:
                            total += parts[k] * values[begin + k]
                        else:
                            result[begin + k] += parts[k] * values[a]
                    if is_down:
                        result[a] += total

    return kernel(transfer, f"transfer_{'_'.join(map(str, sizes))}_{is_down}")


@cache
def images(sizes: tuple[int, ...]) -> Any:
    """Some rows of A P, each block transposed. `nodes` holds their starts and columns."""
    size, count, begins = sum(sizes), len(sizes), np.cumsum([0, *sizes])
    combine = row_operations(size).combine

    def images(
        first: int,
        last: int,
        fine: Any,
        blocks: Any,
        up: Any,
        weights: Any,
        nodes: Any,
        sums: Any,
        places: Any,
        turned: Any,
    ) -> None:
        for row in range(first, last):
            for entry in range(nodes[0][row], nodes[0][row + 1]):
                places[nodes[1][entry]] = entry - nodes[0][first]
            for entry in range(fine[0][row], fine[0][row + 1]):
                column, block = fine[1][entry], blocks[fine[2][entry]]
                for i in range(size):
                    for j in range(size):
                        turned[j, i] = block[i, j]
                for link in range(up[0][column], up[0][column + 1]):
                    trials, result = weights[link], sums[places[up[1][link]]]
                    for a in range(count):
                        begin, end = begins[a], begins[a + 1]
                        combine(result[a], 1, trials[: end - begin], turned[begin:end])

    return kernel(images, f"images_{'_'.join(map(str, sizes))}")
