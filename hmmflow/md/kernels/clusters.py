"""A list of close pairs of clusters, after GROMACS's, for cutoffs with many neighbours.

The cell is cut into pencils along the flow, and each pencil into clusters of four particles. An
entry of the list is two clusters, and a bit for each of their 16 pairs that may interact. More
pairs are computed than from a flat list, but all in whole vectors, with no scattered writes.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, separation, upright
from hmmflow.md.kernels.data import Integers, Particles, aligned_zeros
from hmmflow.md.kernels.neighbours import DENSEST, division, remember_origin, unsigned
from hmmflow.md.kernels.packing import packing, permuted
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES, lane_numbers, largest, load, only, store
from hmmflow.md.kernels.team import Team, meet, share
from hmmflow.md.kernels.tiles import CLUSTER, TILE, as_first, as_second, bits_of, copy_rows
from hmmflow.md.kernels.vectors import dot

_ABOVE_DIAGONAL = sum(1 << CLUSTER * i + j for j in range(CLUSTER) for i in range(j))
_EVERY_ROW = sum(1 << CLUSTER * i for i in range(CLUSTER))
_SPARE = 2
"""Empty entries at the end of a cluster's partners, for the force loop to read ahead."""
_STOUTNESS = 1.12
"""Of a pencil, over a cluster that is a cube. Fewer pencils leave fewer slots empty."""
_OUTER_SKINS = 6


class Members(NamedTuple):
    """The particles that are no padding."""

    rows: Integers
    kinds: Integers
    """(padded number,): each particle's type."""
    excluded: Integers
    """(padded number, most): the particles that it leaves out of the list, padded with itself."""


class Clusters(NamedTuple):
    """The list, and the room that building it and summing over it need."""

    cutoff: float
    radius: float
    """A fresh list holds the pairs that are closer than this."""
    outer_radius: float
    """The same for the outer list, from which the list is drawn several times."""
    half_width: float
    """Within this distance, a separation is surely that of the nearest images."""
    contact: float
    """A fresh `pairs` holds those closer than this."""
    layers: int
    columns: int
    members: Members
    near: Integers
    """(pencils, most): itself, then the pencils whose pairs with it are its own, then −1."""
    origin: Integers
    pairs: Integers
    """A flat list, for a thermostat that needs one."""
    keys: Integers
    bins: Integers
    """(pencils, bins along the flow)"""
    starts: Integers
    """(pencils + 1,): the first cluster of each."""
    rows: Integers
    """(slots,): the particle in each place of a cluster. An empty one repeats the first."""
    slots: Integers
    """(padded number,): the inverse. Padding has a slot past the last cluster."""
    sizes: Integers
    """(clusters,)"""
    lanes: Integers
    """(clusters,): the lanes that are real if it is the second of a pair."""
    centres: Integers
    """(3, clusters)"""
    radii: NDArray[np.float32]
    spots: Integers
    """(clusters × 16,): u, v, w and the type, for four particles each."""
    counts: Integers
    """(clusters,): of partners."""
    partners: Integers
    """(clusters, capacity): their places in `spots`."""
    masks: NDArray[np.uint16]
    outer_counts: Integers
    """−1 where there was no room."""
    outer_partners: Integers
    outer_masks: NDArray[np.uint16]
    candidates: Integers
    """(threads, clusters)"""
    close: NDArray[np.uint16]
    """(threads, clusters): the pairs with each candidate that are close enough."""
    barred: NDArray[np.uint16]
    """(threads, clusters): the excluded pairs with the cluster at hand."""
    tiles: Integers
    """(threads, clusters × 3 × 16): forces on the second cluster, not yet summed over the first."""
    totals: Integers
    """(threads, slots × a row)"""


def allocate(
    members: Members,
    widths: tuple[float, ...],
    half_width: float,
    radii: tuple[float, float, float],
    density: float,
    threads: int,
) -> Clusters:
    """An empty list, for a cell with at least this first edge and these widths across the others.

    `radii` are the cutoff, the radius, and `contact`, which is 0 if no flat list is needed.
    """
    (cutoff, radius, contact), number = radii, len(members.rows)
    edge = _STOUTNESS * (CLUSTER / density) ** (1 / 3)
    outer = min(cutoff + _OUTER_SKINS * (radius - cutoff), half_width)
    layers, columns = (max(1, round(width / edge)) for width in widths[1:])
    reach = (math.ceil(outer * count / widths[axis]) for axis, count in ((1, layers), (2, columns)))
    pencils, padded = layers * columns, len(members.kinds)
    most = -(-(number // CLUSTER + pencils + LANES + 1) // TILE) * TILE
    ball = 4 / 3 * math.pi * max(density, DENSEST)
    capacity = min(most, int(ball * (outer + 1.5) ** 3 / CLUSTER) + 64)
    return Clusters(
        float(cutoff),
        float(radius),
        float(outer),
        float(half_width),
        float(contact),
        layers,
        columns,
        members,
        near=_near_pencils(layers, columns, *reach),
        origin=np.empty(ROW * padded, np.int32),
        pairs=np.empty((2, int(number * (ball * contact**3 + 4)) if contact else 0), np.int32),
        keys=np.empty(number, np.int32),
        bins=np.empty((pencils, 2 * number // pencils + 1), np.int32),
        starts=np.empty(pencils + 1, np.int32),
        rows=np.empty(CLUSTER * most, np.int32),
        slots=np.full(padded, CLUSTER * most - 1, np.int32),
        sizes=np.empty(most, np.int32),
        lanes=np.empty(most, np.int32),
        centres=np.zeros((3, most), np.int32),
        radii=np.zeros(most, np.float32),
        spots=aligned_zeros(TILE * most, np.int32),
        counts=np.empty(most, np.int32),
        partners=np.empty((most, capacity), np.int32),
        masks=np.empty((most, capacity), np.uint16),
        outer_counts=np.empty(most, np.int32),
        outer_partners=np.empty((most, capacity), np.int32),
        outer_masks=np.empty((most, capacity), np.uint16),
        candidates=np.empty((threads, most + TILE), np.int32),
        close=np.empty((threads, 2 * most), np.uint16),
        barred=np.zeros((threads, 2 * most), np.uint16),
        tiles=aligned_zeros(threads * 3 * TILE * most, np.int32).reshape(threads, -1),
        totals=aligned_zeros(threads * TILE * most, np.int32).reshape(threads, -1),
    )


@lru_cache(maxsize=16)
def _near_pencils(layers: int, columns: int, up: int, across: int) -> Integers:
    """Of two pencils, the parity of their sum says which has their pairs. So all have as many."""
    own = np.arange(layers * columns)[:, None]
    rises = np.unique(np.arange(-up, up + 1) % layers)
    steps = np.unique(np.arange(-across, across + 1) % columns)
    layer, column = (own // columns + rises) % layers, (own + steps) % columns
    others = (columns * layer[:, :, None] + column[:, None, :]).reshape(len(own), -1)
    is_own = (others != own) & ((others > own) == ((others + own) % 2 == 1))
    listed = -np.sort(-np.where(is_own, others, -1), axis=1)
    return np.hstack([own, listed]).astype(np.int32)


@inlined
def _sort(particles: Particles, grid: Clusters, cell: Cell) -> None:
    """Count the particles by pencil and bin, and then give each its slot."""
    position, members, bins = particles.position, grid.members.rows, grid.bins
    pencils, length = bins.shape
    for pencil in range(pencils):
        for bin_ in range(length):
            bins[pencil, bin_] = 0
    for i in range(members.size):
        row = unsigned(members[i])
        u, v, w = position[row], position[row + unsigned(1)], position[row + unsigned(2)]
        pencil = division(v, grid.layers) * unsigned(grid.columns) + division(w, grid.columns)
        bin_ = division(upright(cell, u, v, w)[0], length)
        grid.keys[i] = pencil * unsigned(length) + bin_
        bins[pencil, bin_] += 1
    clusters = 0
    for pencil in range(pencils):
        grid.starts[pencil], slot = clusters, CLUSTER * clusters
        for bin_ in range(length):
            bins[pencil, bin_], slot = slot, slot + bins[pencil, bin_]
        while CLUSTER * clusters < slot:
            grid.sizes[clusters] = min(slot - CLUSTER * clusters, CLUSTER)
            clusters += 1
    grid.starts[pencils] = clusters
    for i in range(members.size):
        key = 0, unsigned(grid.keys[i])  # on into the later pencils
        slot = bins[key]
        bins[key] += 1
        grid.rows[unsigned(slot)], grid.slots[unsigned(members[i] // ROW)] = members[i], slot


@inlined
def own_clusters(grid: Clusters, group: int, groups: int) -> Any:
    """The first and the end of those that go with a group."""
    return share(np.int64(grid.starts[grid.starts.size - 1]), group, groups)


@inlined
def place(particles: Particles, grid: Clusters, first: int, end: int) -> None:
    """Copy the positions into these clusters' spots."""
    for cluster in range(first, end):
        rows = grid.rows[CLUSTER * cluster :]
        copy_rows(
            grid.spots, TILE * cluster, particles.position, (rows[0], rows[1], rows[2], rows[3])
        )


@inlined
def _describe(particles: Particles, grid: Clusters, cell: Cell, cluster: int) -> None:
    """Fill its empty slots, and find its types and a ball that holds it."""
    position, slot = particles.position, CLUSTER * cluster
    for member in range(grid.sizes[cluster], CLUSTER):
        grid.rows[slot + member] = grid.rows[slot]
    first = grid.rows[slot]
    grid.lanes[cluster] = _EVERY_ROW * ((1 << grid.sizes[cluster]) - 1)
    for axis in range(3):
        away = np.int64(0)
        for member in range(1, CLUSTER):
            away += np.int32(position[grid.rows[slot + member] + axis] - position[first + axis])
        grid.centres[axis, cluster] = position[first + axis] + away // CLUSTER
    for member in range(CLUSTER):
        kind = grid.members.kinds[grid.rows[slot + member] // ROW]
        grid.spots[TILE * cluster + 3 * CLUSTER + member] = kind
    place(particles, grid, cluster, cluster + 1)
    spots, centres, spot = grid.spots, grid.centres, TILE * cluster
    r = separation(
        cell,
        (
            as_second(spots, spot) - centres[0, cluster],
            as_second(spots, spot + CLUSTER) - centres[1, cluster],
            as_second(spots, spot + 2 * CLUSTER) - centres[2, cluster],
        ),
    )
    grid.radii[cluster] = 1.001 * math.sqrt(largest(dot(r, r)))


@inlined
def first_cluster(spots: Integers, spot: int) -> Any:
    return (
        as_first(spots, spot),
        as_first(spots, spot + CLUSTER),
        as_first(spots, spot + 2 * CLUSTER),
    )


@inlined
def separations(cell: Cell, first: Any, spots: Integers, spot: int) -> Any:
    """From each particle of the cluster at `spot` to each of the first."""
    u, v = first[0] - as_second(spots, spot), first[1] - as_second(spots, spot + CLUSTER)
    return separation(cell, (u, v, first[2] - as_second(spots, spot + 2 * CLUSTER)))


@inlined
def _find_candidates(grid: Clusters, cell: Cell, pencil: int, cluster: int, found: Any) -> int:
    """The clusters whose balls come within the outer radius of this one's."""
    centres, count = grid.centres, 0
    u, v, w = centres[0, cluster], centres[1, cluster], centres[2, cluster]
    for other in grid.near[pencil]:
        if other < 0:
            break
        end = grid.starts[other + 1]
        for start in range(cluster if other == pencil else grid.starts[other], end, LANES):
            gaps = (
                load(centres, (0, start)) - u,
                load(centres, (1, start)) - v,
                load(centres, (2, start)) - w,
            )
            r = separation(cell, gaps)
            limit = load(grid.radii, start) + (grid.outer_radius + grid.radii[cluster])
            numbers = lane_numbers() + start
            is_close = only(limit < grid.half_width, dot(r, r)) < limit * limit
            order, more = packing(is_close & (numbers < end))
            store(found, count, permuted(numbers, order))
            count += more
    return count


@inlined
def _bar(grid: Clusters, barred: Any, cluster: int, is_set: bool) -> None:
    for member in range(grid.sizes[cluster]):
        for other in grid.members.excluded[grid.rows[CLUSTER * cluster + member] // ROW]:
            slot = grid.slots[unsigned(other)]
            bit = 1 << CLUSTER * member + (slot & CLUSTER - 1)
            barred[unsigned(slot >> 2)] = (barred[unsigned(slot >> 2)] | bit) * is_set


@inlined
def _list_partners(grid: Clusters, cell: Cell, pencil: int, cluster: int, rank: int) -> None:
    candidates, barred = grid.candidates[rank], grid.barred[rank]
    partners, masks = grid.outer_partners[cluster], grid.outer_masks[cluster]
    _bar(grid, barred, cluster, True)
    barred[cluster] |= 0xFFFF - _ABOVE_DIAGONAL
    first, count = first_cluster(grid.spots, TILE * cluster), 0
    filled = (1 << CLUSTER * grid.sizes[cluster]) - 1
    found, close = _find_candidates(grid, cell, pencil, cluster, candidates), grid.close[rank]
    for number in range(found):  # in a loop of its own, in which no turn waits for another
        r = separations(cell, first, grid.spots, TILE * np.int64(candidates[unsigned(number)]))
        close[unsigned(number)] = bits_of(dot(r, r) < grid.outer_radius**2)
    for number in range(found):
        other = unsigned(candidates[unsigned(number)])
        real = filled & grid.lanes[other] & ~np.int64(barred[other])
        at = unsigned(min(count, partners.size - 1))
        partners[at], masks[at] = TILE * np.int64(other), real
        count += (close[unsigned(number)] & real) != 0
    grid.outer_counts[cluster] = -1 if count + _SPARE >= partners.size else count
    _bar(grid, barred, cluster, False)
    barred[cluster] = 0


@inlined
def _prune(grid: Clusters, cell: Cell, cluster: int, rank: int) -> None:
    outer, bits = grid.outer_partners[cluster], grid.outer_masks[cluster]
    partners, masks, close = grid.partners[cluster], grid.masks[cluster], grid.close[rank]
    first, count = first_cluster(grid.spots, TILE * cluster), 0
    for number in range(grid.outer_counts[cluster]):
        r = separations(cell, first, grid.spots, np.int64(outer[unsigned(number)]))
        close[unsigned(number)] = bits_of(dot(r, r) < grid.radius**2)
    for number in range(grid.outer_counts[cluster]):
        entry = unsigned(number)
        partners[unsigned(count)], masks[unsigned(count)] = outer[entry], bits[entry]
        count += (close[entry] & bits[entry]) != 0
    grid.counts[cluster] = count
    for spare in range(count, count + _SPARE):
        partners[spare], masks[spare] = TILE * cluster, 0


@part
def _list_contacts(particles: Particles, grid: Clusters, cell: Cell) -> int:
    count = 0
    for cluster in range(own_clusters(grid, 0, 1)[1]):
        first = first_cluster(grid.spots, TILE * cluster)
        for entry in range(grid.counts[cluster]):
            spot = grid.partners[cluster, entry]
            r = separations(cell, first, grid.spots, spot)
            close = bits_of(dot(r, r) < grid.contact**2) & grid.masks[cluster, entry]
            if count > grid.pairs.shape[1] - TILE:
                return -1
            for lane in range(TILE if close else 0):
                grid.pairs[0, count] = grid.rows[CLUSTER * cluster + lane // CLUSTER]
                grid.pairs[1, count] = grid.rows[spot // CLUSTER + lane % CLUSTER]
                count += close >> lane & 1
    return count


@part
def build(particles: Particles, grid: Clusters, cell: Cell, team: Team, is_whole: bool) -> int:
    """List each close pair once. Returns the length of `pairs`, or −1 if a list overflows.

    Unless it `is_whole`, the clusters and the outer list stay as they are.
    """
    meet(team)
    if team.rank == 0 and is_whole:
        _sort(particles, grid, cell)
    if team.rank == team.size - 1:
        remember_origin(particles, grid.origin)
    meet(team)
    first, end = own_clusters(grid, team.rank, team.size)
    for cluster in range(first, end):
        if is_whole:
            _describe(particles, grid, cell, cluster)
        else:
            place(particles, grid, cluster, cluster + 1)
    meet(team)
    pencil = 0
    for cluster in range(first, end):
        while grid.starts[pencil + 1] <= cluster:
            pencil += 1
        if is_whole:
            _list_partners(grid, cell, pencil, cluster, team.rank)
        _prune(grid, cell, cluster, team.rank)
    meet(team)
    for cluster in range(own_clusters(grid, 0, 1)[1]):
        if grid.outer_counts[cluster] < 0:
            return -1
    return int(_list_contacts(particles, grid, cell)) if grid.contact and team.rank == 0 else 0
