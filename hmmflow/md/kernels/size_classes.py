"""A flat pair list for particles of very different sizes, in which each pair has its own cutoff.

Types with similar cutoffs form a *size class*, and each class has its own grid of pencils. A class
is paired with itself as in `neighbours`. A particle of a larger class searches the pencils of each
smaller one. The cost is thus that of the pairs that are listed, whatever the ratio of sizes.

The list is sorted by *kind* of pair, so that the forces of one kind need no table of coefficients.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, upright, upright_units
from hmmflow.md.kernels.data import TICKS, Integers, Particles
from hmmflow.md.kernels.neighbours import (
    Neighbours,
    append_close,
    append_pairs,
    division,
    remember_origin,
    unsigned,
)
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES, integers, store

CLASS_PAIR = np.dtype(
    [
        ("smaller", "i8"),
        ("larger", "i8"),
        ("cutoff", "f8"),  # the longest among its kinds
        ("first_kind", "i8"),
        ("end_kind", "i8"),
    ]
)
"""Two size classes, which may be the same, and the range of the kinds of pair between them."""


class Sorting(NamedTuple):
    """What decides the kind of a pair."""

    class_pairs: Any
    """One `CLASS_PAIR` for each, with the pairs of one class ahead of those with larger ones."""
    kinds: Integers
    """(types, types)"""
    types: Integers
    """(padded number,): each particle's type."""
    excluded: Integers
    """As in `Members`."""


class SizeClasses(NamedTuple):
    """The list, and the workspace for building it."""

    cutoff: float
    radius: float
    """The longest cutoff, and that plus the skin, which all pairs share."""
    origin: Integers
    pairs: Integers
    """(2, capacity): rows of the two particles. Each kind is padded with zeros to whole vectors."""
    spans: Any
    """(kinds, 2): where each kind starts and ends in `pairs`."""
    grids: tuple[Neighbours, ...]
    """One for each class, and then empty ones. All of them write to `pairs`."""
    widths: tuple[float, float]
    """The least distances between the cell's faces, across its second and its third edge."""
    sorting: Sorting
    unsorted: Integers
    """(3, capacity): two rows and their kind."""


@inlined
def _parts_within(coordinate: int, reach: float, parts: int) -> Any:
    """Return the range of an edge's equal parts within a share of it. It may pass either end."""
    middle, ticks = np.int64(coordinate) + 2**31, np.int64(reach * TICKS) + 1
    return ((middle - ticks) * parts) >> 32, (((middle + ticks) * parts) >> 32) + 1


@inlined
def _slots_within(starts: Any, bins: int, x: int, ticks: int) -> Any:
    """Return the range of a pencil's slots that holds all particles within `ticks` of x."""
    span = ((2 * ticks * bins) >> 32) + 2
    if span >= bins:
        return np.int64(starts[0]), np.int64(starts[bins])
    low = np.int64(division(x - ticks, bins))
    if low + span <= bins:
        return np.int64(starts[low]), np.int64(starts[low + span])
    return np.int64(starts[low]), np.int64(starts[low + span - bins] + starts[bins] - starts[0])


@part
def _append_larger(
    position: Integers, rows: Integers, grid: Neighbours, cell: Cell, reach: Any, count: int
) -> int:
    """Append the pairs of these rows with a smaller class, and return the list's new length.

    `reach` has their radius, and the `widths` of the cell.
    """
    (radius, widths), units = reach, upright_units(cell)
    layers, columns, ticks = grid.layers, grid.columns, np.int64(radius / units[0]) + 1
    wraps_by_itself = np.int32(upright(cell, 0, 0, 1 << 32)[2]) == 0
    for row in rows:
        u, v, w = position[row], position[row + 1], position[row + 2]
        x, y, z = upright(cell, u, v, w)
        lowest, highest = _parts_within(v, radius / widths[0], layers)
        first, end = _parts_within(w, radius / widths[1], columns)
        end = min(end, first + columns) if wraps_by_itself else end
        for layer in range(lowest, highest):
            above = np.int64(layer >= layers) - np.int64(layer < 0)
            for column in range(first, end):
                beside = np.int64(column >= columns) - np.int64(column < 0)
                shift, rise, depth = upright(cell, 0, above << 32, beside << 32)
                pencil = (layer - above * layers) * columns + column - beside * columns
                slots = _slots_within(grid.starts[unsigned(pencil)], grid.bins, x - shift, ticks)
                if count + slots[1] - slots[0] > grid.pairs.shape[1] - 2 * LANES:
                    return int(grid.pairs.shape[1])
                centre = integers(x - shift), integers(y - rise), integers(z - depth)
                count = append_close(grid, centre, integers(row), slots, (units, radius), count)
    return count


@inlined
def _padded(pairs: Integers, count: int) -> int:
    store(pairs, (0, count), integers(0))
    store(pairs, (1, count), integers(0))
    return (count + LANES - 1) & -LANES


@part
def _sort_by_kind(lists: SizeClasses, classes: Any, begin: int, end: int) -> int:
    """Sort this part of the list and drop its excluded pairs. Returns where it then ends."""
    pairs, spans, unsorted, sorting = lists.pairs, lists.spans, lists.unsorted, lists.sorting
    for kind in range(classes.first_kind, classes.end_kind):
        spans[kind, 1] = 0
    kept = unsigned(0)
    for entry in range(begin, end):
        first, second = pairs[0, unsigned(entry)], pairs[1, unsigned(entry)]
        i, j = unsigned(first) // unsigned(ROW), unsigned(second) // unsigned(ROW)
        kind, counts = sorting.kinds[unsigned(sorting.types[i]), unsigned(sorting.types[j])], True
        for other in sorting.excluded[i]:
            counts &= unsigned(other) != j
        unsorted[0, kept], unsorted[1, kept], unsorted[2, kept] = first, second, kind
        spans[unsigned(kind), 1] += counts
        kept += unsigned(counts)
    for kind in range(classes.first_kind, classes.end_kind):
        after = _padded(pairs, begin + spans[kind, 1])
        spans[kind, 0], spans[kind, 1], begin = begin, begin, after
    for entry in range(kept):
        span = spans[unsigned(unsorted[2, entry])]
        at = unsigned(span[1])
        pairs[0, at], pairs[1, at] = unsorted[0, entry], unsorted[1, entry]
        span[1] += 1
    return begin


@part
def build(particles: Particles, lists: SizeClasses, cell: Cell) -> int:
    """List each close pair once. Returns the list's length, or −1 if it overflows."""
    remember_origin(particles, lists.origin)
    count, sorting = 0, lists.sorting
    for classes in sorting.class_pairs:
        begin, grid = count, lists.grids[classes.smaller]
        if classes.larger == classes.smaller:
            count = append_pairs(particles, grid, cell, count)
        else:
            reach = classes.cutoff + lists.radius - lists.cutoff, lists.widths
            rows = lists.grids[classes.larger].rows
            count = _append_larger(particles.position, rows, grid, cell, reach, count)
        kinds = classes.end_kind - classes.first_kind
        if count > lists.pairs.shape[1] - (kinds + 2) * LANES:
            for kind in range(len(lists.spans)):
                lists.spans[kind, 0] = lists.spans[kind, 1] = 0
            return -1
        if kinds > 1 or sorting.excluded.shape[1]:
            count = _sort_by_kind(lists, classes, begin, count)
        else:
            lists.spans[classes.first_kind, 0], lists.spans[classes.first_kind, 1] = begin, count
            count = _padded(lists.pairs, count)
    return count
