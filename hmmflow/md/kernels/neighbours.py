"""The list of close pairs, built in time linear in the number of particles.

The box is cut into pencils along the flow, each at least the list's radius across. Particles are
sorted by pencil, and within it by short bins. A particle's candidates in one pencil are then
consecutive, and usually fit in one vector. Each pencil is stored twice in a row, so that this
also holds across the periodic boundary.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hmmflow.md.kernels.cell import Cell, dot, separation
from hmmflow.md.kernels.compiler import inlined, part
from hmmflow.md.kernels.data import TICKS, Integers, Particles
from hmmflow.md.kernels.rows import ROW, packed
from hmmflow.md.kernels.simd import LANES, integers, lane_numbers, load, store

_WINDOW = 3
"""Bins to the list's radius."""
_DENSEST = 1.3
"""Particles do not pack much closer than this density, unless the whole fluid does."""
_NAME, _ALONG = 3, 4


class Neighbours(NamedTuple):
    """A pair list and the room to build it."""

    cutoff: float
    """The list must always hold the pairs that are closer than this."""
    radius: float
    """A fresh list holds the pairs that are closer than this."""
    bins: int
    layers: int
    """Pencils along the gradient."""
    columns: int
    """Pencils along the vorticity."""
    pairs: Integers
    """(2, capacity): rows of the two particles."""
    keys: Integers
    """(N, 2): each particle's pencil and bin."""
    starts: Integers
    """For each bin, the number of particles before it."""
    sorted: Integers
    """(5, slots): u, v, w, the row, and the position along the flow."""


def allocate(box: tuple[float, ...], number: int, cutoff: float, skin: float) -> Neighbours:
    """An empty list for this many particles in a box of two or three edges."""
    # Further than half the height, the nearest image along the gradient may not be the nearest.
    radius = min(cutoff + skin, box[1] / 2)
    density = number / math.prod(box)
    width = max(radius, density ** (-1 / len(box)))
    # With fewer cells than these, a pair would be met from both sides.
    layers, columns = (int(edge / width) if edge >= 3 * width else 1 for edge in (*box, 0)[1:3])
    bins = int(_WINDOW * box[0] / width)
    if layers == 1 or bins < 2 * _WINDOW + 2:
        bins = 1
    ball = math.pi * radius**2 * (4 / 3 * radius if len(box) == 3 else 1)
    most = min(0.75 * max(density, _DENSEST) * ball, number / 2)
    return Neighbours(
        cutoff,
        radius,
        bins,
        layers,
        columns,
        pairs=np.empty((2, int((most + 1) * number) + 2 * LANES), np.int32),
        keys=np.empty((number, 2), np.int32),
        starts=np.empty(bins * layers * columns + 2, np.int32),
        sorted=np.zeros((5, 2 * number + LANES), np.int32),
    )


@inlined
def _division(coordinate: Any, divisions: int) -> Any:
    """Which of these equal parts of an edge holds the coordinate. Unsigned, for fast indexing."""
    return np.uint64((((coordinate + 2**31) & (2**32 - 1)) * divisions) >> 32)


@inlined
def _along(position: Integers, row: Any, cell: Cell) -> Any:
    return position[row] + np.int64(cell.offset * position[row + np.uint64(1)])


@part
def _sort(particles: Particles, grid: Neighbours, cell: Cell) -> None:
    position, keys, starts, table = particles.position, grid.keys, grid.starts, grid.sorted
    bins, one, two = np.uint64(grid.bins), np.uint64(1), np.uint64(2)
    for key in range(starts.size):
        starts[key] = 0
    for i in range(particles.number):
        row = np.uint64(ROW * i)
        pencil = _division(position[row + one], grid.layers) * np.uint64(grid.columns)
        pencil += _division(position[row + two], grid.columns)
        key = pencil * bins + _division(_along(position, row, cell), grid.bins)
        keys[i, 0], keys[i, 1] = pencil, key
        starts[key] += 1
    before = 0
    for key in range(starts.size):
        before += starts[key]
        starts[key] = before
    for i in range(particles.number):  # turns each bin's end into its start
        key = np.uint32(keys[i, 1])
        starts[key] -= 1
        keys[i, 1] = starts[key]
    for i in range(particles.number):
        row, first = np.uint64(ROW * i), np.uint32(keys[i, 0]) * bins
        slot, again = (
            np.uint64(starts[first] + keys[i, 1]),
            np.uint64(starts[first + bins] + keys[i, 1]),
        )
        table[0, slot] = table[0, again] = position[row]
        table[1, slot] = table[1, again] = position[row + one]
        table[2, slot] = table[2, again] = position[row + two]
        table[_NAME, slot] = table[_NAME, again] = row
        table[_ALONG, slot] = _along(position, row, cell)


@part
def _match(grid: Neighbours, cell: Cell, home: int, other: int, shift: int, count: int) -> int:
    """Append the close pairs between two pencils, the other displaced by `shift` along the flow."""
    starts, table, pairs, bins = grid.starts, grid.sorted, grid.pairs, grid.bins
    window = _WINDOW if bins > 1 else 0
    base = np.uint64(other * bins)
    first, last = starts[base], starts[base + np.uint64(bins)]
    room = pairs.shape[1] - (last - first) - 2 * LANES
    own = starts[home * bins]
    for place in range(2 * own, own + starts[(home + 1) * bins]):
        if count > room:
            return pairs.shape[1]
        slot = np.uint64(place)
        low = np.int64(_division(table[_ALONG, slot] - shift, bins))
        high = low + window + 1
        if home == other:
            begin = place + 1
        else:
            low -= window
            wrap = bins if low < 0 else 0
            begin, high = first + starts[base + np.uint64(low + wrap)], high + wrap
        wrap, copy = (bins, last) if high > bins else (0, first)
        end = copy + starts[base + np.uint64(high - wrap)]
        u, v, w = integers(table[0, slot]), integers(table[1, slot]), integers(table[2, slot])
        name = integers(table[_NAME, slot])
        while True:
            difference = (
                u - load(table, (0, begin)),
                v - load(table, (1, begin)),
                w - load(table, (2, begin)),
            )
            r = separation(difference, cell)
            close = (dot(r, r) < grid.radius**2) & (lane_numbers() < end - begin)
            partners, found = packed(close, load(table, (_NAME, begin)))
            store(pairs, (0, count), name)
            store(pairs, (1, count), partners)
            count += found
            begin += LANES
            if begin >= end:
                break
    return count


@part
def build(particles: Particles, grid: Neighbours, cell: Cell) -> int:
    """List each close pair once, pad the list with zeros, and count it. −1 if it overflows."""
    _sort(particles, grid, cell)
    layers, columns = grid.layers, grid.columns
    count = np.int64(0)
    for layer in range(layers):
        for column in range(columns):
            for up, across in ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1)):
                if (up and layers == 1) or (across and columns == 1):
                    continue
                above, beside, shift = layer + up, column + across, 0
                if above == layers:
                    above, shift = 0, int(cell.offset * TICKS)
                beside += columns * ((beside < 0) - (beside == columns))
                home, other = layer * columns + column, above * columns + beside
                count = _match(grid, cell, home, other, shift, count)
    if count > grid.pairs.shape[1] - LANES:
        return -1
    store(grid.pairs, (0, count), integers(0))
    store(grid.pairs, (1, count), integers(0))
    return count
