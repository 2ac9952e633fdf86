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

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, has_third_neighbours, separation, upright, upright_units
from hmmflow.md.kernels.data import Integers, Particles
from hmmflow.md.kernels.packing import packing, permuted
from hmmflow.md.kernels.rows import ROW, load_rows
from hmmflow.md.kernels.simd import (
    LANES,
    integers,
    lane_numbers,
    largest,
    load,
    maximum,
    singles,
    store,
)
from hmmflow.md.kernels.vectors import dot

_WINDOW = 3
"""The bins in one radius of the list."""
DENSEST = 1.3
"""Lists are sized for this local density, or for the fluid's own if that is higher."""
unsigned: Any = np.uint64
"""An unsigned index spares numba's test for a negative one."""


class Neighbours(NamedTuple):
    """A flat pair list, and the workspace for building it."""

    cutoff: float
    """The list must always hold the pairs that are closer than this."""
    radius: float
    """A fresh list holds the pairs that are closer than this."""
    bins: int
    layers: int
    """Pencils along the gradient."""
    columns: int
    """Pencils along the vorticity."""
    rows: Integers
    """The particles that it sorts."""
    pairs: Integers
    """(2, capacity): rows of the two particles."""
    origin: Integers
    """The positions from which the list was built."""
    keys: Integers
    """(N, 5): each particle's pencil, its bin and its upright position."""
    starts: Integers
    """(pencils, bins + a window): the slot at which each bin starts, on into the second copy."""
    table: Integers
    """(4, slots): the upright position, and the row."""


def allocate(
    box: tuple[float, ...], particles: Particles, cutoff: float, skin: float
) -> Neighbours:
    """Allocate a list for these particles, in a sheared box of two or three edges."""
    # Further than half the height, the nearest image along the gradient may not be the nearest.
    radius, density = min(cutoff + skin, box[1] / 2), particles.number / math.prod(box)
    return for_sheared_box(allocate_pencils(box, density, particles, cutoff, radius))


def for_sheared_box(grid: Neighbours) -> Neighbours:
    """With two columns that wrap by themselves, a pair would be met from both sides."""
    if grid.columns != 2:
        return grid
    return grid._replace(columns=1, starts=grid.starts[: grid.layers])


def allocate_pencils(
    box: tuple[float, ...], density: float, particles: Particles, cutoff: float, radius: float
) -> Neighbours:
    """Allocate a list for any cell with at least this first edge and these widths across the
    rest."""
    number, ball = particles.number, math.pi * radius**2 * (4 / 3 * radius if len(box) == 3 else 1)
    most = min(0.75 * max(density, DENSEST) * ball, number / 2)
    pairs = np.empty((2, int((most + 1) * number) + 2 * LANES), np.int32)
    rows, origin = ROW * np.arange(number, dtype=np.int32), np.empty_like(particles.position)
    return pencils(box, density, rows, (cutoff, radius), pairs, origin)


def pencils(
    box: tuple[float, ...],
    density: float,
    rows: Integers,
    radii: tuple[float, float],
    pairs: Integers,
    origin: Integers,
) -> Neighbours:
    """Allocate the pencils for these rows. `radii` are the list's `cutoff` and `radius`."""
    width = max(radii[1], density ** (-1 / len(box)))
    layers, columns, *_ = (max(1, int(edge / width)) for edge in (*box[1:], 0.0))
    bins, window = int(_WINDOW * box[0] / width), _WINDOW
    if bins < 2 * window + 2:  # a pair would be met from both sides
        bins, window = 1, 0
    return Neighbours(
        *radii,
        bins,
        layers,
        columns,
        rows,
        pairs,
        origin,
        keys=np.empty((len(rows), 5), np.int32),
        starts=np.empty((layers * columns, bins + 2 * window + 1), np.int32),
        table=np.empty((4, 2 * len(rows) + LANES), np.int32),
    )


@inlined
def division(coordinate: Any, divisions: int) -> Any:
    """Return which of these equal parts of an edge holds the coordinate, wrapped into the box."""
    return unsigned((((coordinate + 2**31) & (2**32 - 1)) * divisions) >> 32)


@inlined
def _count_bins(particles: Particles, grid: Neighbours, cell: Cell) -> None:
    """Find the keys. Leaves the end of each bin in `starts`, and after them the pencil's length."""
    position, keys, starts, bins = particles.position, grid.keys, grid.starts, grid.bins
    for pencil in range(starts.shape[0]):
        for bin_ in range(bins):
            starts[pencil, bin_] = 0
    for i in range(grid.rows.size):
        row = unsigned(grid.rows[i])
        u, v, w = position[row], position[row + unsigned(1)], position[row + unsigned(2)]
        x, y, z = upright(cell, u, v, w)
        pencil = division(v, grid.layers) * unsigned(grid.columns) + division(w, grid.columns)
        keys[i, 0], keys[i, 1] = pencil, division(x, bins)
        keys[i, 2], keys[i, 3], keys[i, 4] = x, y, z
        starts[pencil, division(x, bins)] += 1
    first = 0
    for pencil in range(starts.shape[0]):
        length = 0
        for bin_ in range(bins):
            length += starts[pencil, bin_]
            starts[pencil, bin_] = first + length
        starts[pencil, unsigned(bins)] = length
        first += 2 * length


@inlined
def _sort(particles: Particles, grid: Neighbours, cell: Cell) -> None:
    keys, starts, table = grid.keys, grid.starts, grid.table
    _count_bins(particles, grid, cell)
    for i in range(grid.rows.size):
        pencil, bin_ = unsigned(keys[i, 0]), unsigned(keys[i, 1])
        starts[pencil, bin_] -= 1
        once = unsigned(starts[pencil, bin_])
        again = once + unsigned(starts[pencil, unsigned(grid.bins)])
        for axis in range(3):
            table[axis, once] = table[axis, again] = keys[i, 2 + axis]
        table[3, once] = table[3, again] = grid.rows[i]
    for pencil in range(starts.shape[0]):
        length = starts[pencil, unsigned(grid.bins)]
        for bin_ in range(starts.shape[1] - grid.bins):
            starts[pencil, unsigned(grid.bins + bin_)] = starts[pencil, bin_] + length


@inlined
def append_close(
    grid: Neighbours, centre: Any, row: Any, slots: Any, reach: Any, count: int
) -> int:
    """Pair a row with those of a range of slots that are close to its upright position.

    `reach` has the `upright_units` and the radius. Returns the list's new length.
    """
    table, pairs, (x, y, z), (units, radius) = grid.table, grid.pairs, centre, reach
    begin, end = slots
    while True:
        r = (
            singles(x - load(table, (0, begin))) * units[0],
            singles(y - load(table, (1, begin))) * units[1],
            singles(z - load(table, (2, begin))) * units[2],
        )
        order, found = packing((dot(r, r) < radius**2) & (lane_numbers() < end - begin))
        store(pairs, (0, count), row)
        store(pairs, (1, count), permuted(load(table, (3, begin)), order))
        count += found
        begin += LANES
        if begin >= end:
            return count


@inlined
def _match(
    grid: Neighbours, cell: Cell, home: int, other: int, image: Any, ahead: bool, count: int
) -> int:
    """Append the close pairs between two pencils, and return the list's new length.

    `image` counts the second and third edges that lead to the other's image. `ahead` pairs a pencil
    with itself, each particle with those after it.
    """
    table, pairs, bins, starts = grid.table, grid.pairs, grid.bins, grid.starts[other]
    window, units = (starts.size - bins) // 2, upright_units(cell)
    shift, rise, depth = upright(cell, 0, image[0] << 32, image[1] << 32)
    behind, span = (0, window + 1) if ahead else (shift + (window << 32) // bins, 2 * window + 1)
    room = pairs.shape[1] - (starts[bins] - starts[0]) - 2 * LANES
    for place in range(grid.starts[home, 0], grid.starts[home, bins]):
        if count > room:
            return pairs.shape[1]
        slot = unsigned(place)
        low = division(table[0, slot] - behind, bins)
        begin, end = place + 1 if ahead else starts[low], starts[low + unsigned(span)]
        x, y = integers(table[0, slot]) - shift, integers(table[1, slot]) - rise
        z, row = integers(table[2, slot]) - depth, integers(table[3, slot])
        count = append_close(grid, (x, y, z), row, (begin, end), (units, grid.radius), count)
    return count


@inlined
def remember_origin(particles: Particles, origin: Integers) -> None:
    for start in range(0, origin.size, LANES):
        store(origin, start, load(particles.position, start))


@part
def append_pairs(particles: Particles, grid: Neighbours, cell: Cell, count: int) -> int:
    """Sort the grid's rows, and append each of their close pairs once. Returns the new length."""
    _sort(particles, grid, cell)
    layers, columns = grid.layers, grid.columns
    for layer in range(layers):
        for column in range(columns):
            home = layer * columns + column
            count = _match(grid, cell, home, home, (0, 0), True, count)
            for up, across in ((0, 1), (1, -1), (1, 0), (1, 1)):
                if across and not has_third_neighbours(cell, columns):
                    continue
                above, beside = layer + up, column + across
                image = int(above == layers), int(beside == columns) - int(beside < 0)
                other = (above - image[0] * layers) * columns + beside - image[1] * columns
                count = _match(grid, cell, home, other, image, False, count)
    return count


@inlined
def build(particles: Particles, grid: Neighbours, cell: Cell) -> int:
    """List each close pair once, pad the list with zeros, and count it. −1 if it overflows."""
    remember_origin(particles, grid.origin)
    count = int(append_pairs(particles, grid, cell, np.int64(0)))
    if count > grid.pairs.shape[1] - LANES:
        return -1
    store(grid.pairs, (0, count), integers(0))
    store(grid.pairs, (1, count), integers(0))
    return count


@inlined
def reach_after(reach: float, strain: float, move: float) -> float:
    """Return a list's reach after a strain, and after peculiar displacements of at most `move`.

    The reach is the distance within which the list holds every pair. The flow shortens a separation
    by at most half the strain.
    """
    return reach * (1 - 0.5 * abs(strain)) - 2 * move


@part
def has_expired(particles: Particles, grid: Any, cell: Cell, now: Any) -> bool:
    """Return whether a pair could be missing from a list, and record the list's true reach.

    The time loop lowers the reach at the speed of the fastest particle. That is pessimistic, since
    this particle soon collides. So this function measures the displacements since the list was
    built, unless the tilt has flipped since then.
    """
    if math.isfinite(now.strain):
        longest = singles(0)
        for start in range(0, grid.origin.size, ROW * LANES):
            here, then = load_rows(particles.position, start), load_rows(grid.origin, start)
            move = separation(cell, (here[0] - then[0], here[1] - then[1], here[2] - then[2]))
            longest = maximum(dot(move, move), longest)
        furthest = np.float64(math.sqrt(largest(longest)))
        now.reach = reach_after(grid.radius, now.strain, furthest)
    return bool(now.reach < grid.cutoff)
