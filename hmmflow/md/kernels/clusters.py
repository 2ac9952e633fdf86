"""A list of close pairs of clusters, after GROMACS's, for cutoffs with many neighbours.

The cell is cut into pencils along the flow, and each pencil into clusters of four particles. An
entry of the list is two clusters, and a bit for each of their 16 pairs that may interact. More
pairs are computed than from a flat list, but all in whole vectors, with no scattered writes. The
lists of `shells`, which the forces use, are filtered from this one.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, near_separation, separation, upright
from hmmflow.md.kernels.data import Integers, Particles, aligned_zeros
from hmmflow.md.kernels.neighbours import DENSEST, division, unsigned
from hmmflow.md.kernels.packing import keep_set, packing, permuted
from hmmflow.md.kernels.parallel import Thread, barrier, partition
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES, lane_numbers, largest, load, only, store
from hmmflow.md.kernels.tiles import CLUSTER, TILE, bits_of, copy_rows, tile_first, tile_second
from hmmflow.md.kernels.vectors import dot, load_triple

_ABOVE_DIAGONAL = sum(1 << CLUSTER * i + j for j in range(CLUSTER) for i in range(j))
_EVERY_ROW = sum(1 << CLUSTER * i for i in range(CLUSTER))
_PENCIL_WIDTH = 1.12
"""A pencil's width over the edge of a cubic cluster. Wider pencils leave fewer slots empty, but
have flatter clusters. The value is a choice by judgement."""
_CLUSTER_SIZE = 1.5
"""A generous diameter of a cluster, in σ. It only sizes the lists, and is a choice by judgement."""
_ROUND_OFF_MARGIN = 1.001
"""The factor on a cluster's bounding radius that covers the round-off of single precision."""


class Members(NamedTuple):
    """The real particles, without the padding."""

    rows: Integers
    kinds: Integers
    """(padded number,): each particle's type."""
    excluded: Integers
    """(padded number, most): the particles that it leaves out of the list, padded with itself."""


class Clusters(NamedTuple):
    """The list, and the workspace for building it."""

    radius: float
    """A fresh list holds the pairs that are closer than this."""
    half_width: float
    """Within this distance, a separation is surely that of the nearest images."""
    near_radius: float
    """Within this distance `near_separation` may be used. It is 0 where stored samples forbid
    it."""
    contact: float
    """A fresh `pairs` holds the pairs that are closer than this."""
    layers: int
    columns: int
    members: Members
    near: Integers
    """(pencils, most): each pencil, then the pencils whose pairs with it it lists, then −1."""
    pairs: Integers
    """A flat list, for a thermostat that needs one."""
    keys: Integers
    bins: Integers
    """(pencils, bins along the flow)"""
    starts: Integers
    """(pencils + 1,): the first cluster of each pencil."""
    rows: Integers
    """(slots,): the particle in each slot of a cluster. An empty slot repeats the first
    particle."""
    slots: Integers
    """(padded number,): the slot of each particle. Padding has a slot past the last cluster."""
    sizes: Integers
    """(clusters,)"""
    lanes: Integers
    """(clusters,): the lanes that are real if it is the second of a pair."""
    centres: Integers
    """(3, clusters)"""
    radii: NDArray[np.float32]
    coords: Integers
    """(clusters × 16,): u, v, w and the type, for four particles each."""
    counts: Integers
    """(clusters,): the number of partners, or −1 where the list has overflowed."""
    partners: Integers
    """(clusters, capacity): the partners' offsets in `coords`."""
    masks: Integers
    candidates: Integers
    """(threads, clusters)"""
    close: Integers
    """(threads, clusters): the pairs with each candidate that are close enough."""
    exclusions: Integers
    """(threads, clusters): the excluded pairs with the cluster whose partners are being listed."""


def capacity_within(radius: float, density: float) -> int:
    """Return the capacity for a cluster's partners: about twice as many as it has in a liquid."""
    particles = 4 / 3 * math.pi * max(density, DENSEST) * (radius + _CLUSTER_SIZE) ** 3
    return int(particles / CLUSTER) + 64


def allocate(
    members: Members,
    widths: tuple[float, ...],
    half_widths: tuple[float, float],
    radii: tuple[float, float],
    density: float,
    threads: int,
) -> Clusters:
    """Allocate a list for a cell with at least this first edge, and these widths across the others.

    `half_widths` are `half_width` and `near_radius`. `radii` are `radius` and `contact`, which is 0
    if no flat list is needed.
    """
    (radius, contact), number = radii, len(members.rows)
    edge = _PENCIL_WIDTH * (CLUSTER / density) ** (1 / 3)
    layers, columns = (max(1, round(width / edge)) for width in widths[1:])
    reach = (
        math.ceil(radius * count / widths[axis]) for axis, count in ((1, layers), (2, columns))
    )
    pencils, padded = layers * columns, len(members.kinds)
    most = -(-(number // CLUSTER + pencils + LANES + 1) // TILE) * TILE
    ball = 4 / 3 * math.pi * max(density, DENSEST)
    capacity = min(most, capacity_within(radius, density))
    return Clusters(
        float(radius),
        float(half_widths[0]),
        float(half_widths[1]),
        float(contact),
        layers,
        columns,
        members,
        near=_near_pencils(layers, columns, *reach),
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
        coords=aligned_zeros(TILE * most, np.int32),
        counts=np.empty(most, np.int32),
        partners=np.empty((most, capacity), np.int32),
        masks=np.empty((most, capacity), np.int32),
        candidates=np.empty((threads, most + TILE), np.int32),
        close=np.empty((threads, 2 * most), np.int32),
        exclusions=np.zeros((threads, 2 * most), np.int32),
    )


@lru_cache(maxsize=16)
def _near_pencils(layers: int, columns: int, up: int, across: int) -> Integers:
    """Build `Clusters.near`. The parity of two pencils' sum decides which of them lists their
    pairs, so that all pencils have equally many."""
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
    """Return the start and the end of the range of clusters that goes with a group."""
    return partition(np.int64(grid.starts[grid.starts.size - 1]), group, groups)


@inlined
def place(particles: Particles, grid: Clusters, first: int, end: int) -> None:
    """Copy the positions of these clusters' particles into `coords`."""
    for cluster in range(first, end):
        rows = grid.rows[CLUSTER * cluster :]
        four = rows[0], rows[1], rows[2], rows[3]
        copy_rows(grid.coords, TILE * cluster, particles.position, four)


@inlined
def _describe(particles: Particles, grid: Clusters, cell: Cell, cluster: int) -> None:
    """Fill a cluster's empty slots, and find its types and its bounding sphere."""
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
        grid.coords[TILE * cluster + 3 * CLUSTER + member] = kind
    place(particles, grid, cluster, cluster + 1)
    coords, centres, offset = grid.coords, grid.centres, TILE * cluster
    u = tile_second(coords, offset) - centres[0, cluster]
    v = tile_second(coords, offset + CLUSTER) - centres[1, cluster]
    r = separation(cell, (u, v, tile_second(coords, offset + 2 * CLUSTER) - centres[2, cluster]))
    grid.radii[cluster] = _ROUND_OFF_MARGIN * math.sqrt(largest(dot(r, r)))


@inlined
def first_cluster(coords: Integers, offset: int) -> Any:
    u, v = tile_first(coords, offset), tile_first(coords, offset + CLUSTER)
    return u, v, tile_first(coords, offset + 2 * CLUSTER)


@inlined
def separations(cell: Cell, first: Any, coords: Integers, offset: int, is_near: bool) -> Any:
    """Return the separations from each particle of the cluster at `offset` to each of `first`."""
    u = first[0] - tile_second(coords, offset)
    v = first[1] - tile_second(coords, offset + CLUSTER)
    gaps = u, v, first[2] - tile_second(coords, offset + 2 * CLUSTER)
    return near_separation(cell, gaps) if is_near else separation(cell, gaps)


@inlined
def _find_candidates(grid: Clusters, cell: Cell, pencil: int, cluster: int, found: Any) -> int:
    """List and count the clusters whose bounding spheres come within the radius of this one's."""
    centres, count = grid.centres, 0
    u, v, w = centres[0, cluster], centres[1, cluster], centres[2, cluster]
    for other in grid.near[pencil]:
        if other < 0:
            break
        end = grid.starts[other + 1]
        for start in range(cluster if other == pencil else grid.starts[other], end, LANES):
            there = load_triple(centres, start)
            r = separation(cell, (there[0] - u, there[1] - v, there[2] - w))
            limit = load(grid.radii, start) + (grid.radius + grid.radii[cluster])
            numbers = lane_numbers() + start
            is_close = only(limit < grid.half_width, dot(r, r)) < limit * limit
            order, more = packing(is_close & (numbers < end))
            store(found, count, permuted(numbers, order))
            count += more
    return count


@inlined
def _mark_exclusions(grid: Clusters, exclusions: Any, cluster: int, is_set: bool) -> None:
    for member in range(grid.sizes[cluster]):
        for other in grid.members.excluded[grid.rows[CLUSTER * cluster + member] // ROW]:
            slot = grid.slots[unsigned(other)]
            bit = 1 << CLUSTER * member + (slot & CLUSTER - 1)
            exclusions[unsigned(slot >> 2)] = (exclusions[unsigned(slot >> 2)] | bit) * is_set


@inlined
def _find_close(
    grid: Clusters, cell: Cell, cluster: int, count: int, rank: int, is_near: bool
) -> None:
    """Set `close` for `count` candidates, and replace their numbers with their offsets."""
    candidates, exclusions, close = grid.candidates[rank], grid.exclusions[rank], grid.close[rank]
    first, square = first_cluster(grid.coords, TILE * cluster), np.float32(grid.radius**2)
    filled = (1 << CLUSTER * grid.sizes[cluster]) - 1
    for number in range(count):
        other = unsigned(candidates[unsigned(number)])
        r = separations(cell, first, grid.coords, TILE * np.int64(other), is_near)
        real = filled & grid.lanes[other] & ~np.int64(exclusions[other])
        close[unsigned(number)] = bits_of(dot(r, r) < square) & real
        candidates[unsigned(number)] = TILE * np.int64(other)


@inlined
def _list_partners(grid: Clusters, cell: Cell, pencil: int, cluster: int, rank: int) -> None:
    candidates, exclusions, close = grid.candidates[rank], grid.exclusions[rank], grid.close[rank]
    partners, masks = grid.partners[cluster], grid.masks[cluster]
    _mark_exclusions(grid, exclusions, cluster, True)
    exclusions[cluster] |= 0xFFFF - _ABOVE_DIAGONAL
    found = _find_candidates(grid, cell, pencil, cluster, candidates)
    if grid.radius < grid.near_radius:
        _find_close(grid, cell, cluster, found, rank, True)
    else:
        _find_close(grid, cell, cluster, found, rank, False)
    count = keep_set(candidates, 0, close, found, (candidates, close), 0)
    grid.counts[cluster] = count = -1 if count + LANES > partners.size else count
    for at in range(0, count, LANES):
        store(partners, at, load(candidates, at))
        store(masks, at, load(close, at))
    _mark_exclusions(grid, exclusions, cluster, False)
    exclusions[cluster] = 0


@part
def list_contacts(particles: Particles, grid: Clusters, cell: Cell) -> int:
    """Fill `pairs`. Returns its length, or −1 if it overflows."""
    count = 0
    for cluster in range(own_clusters(grid, 0, 1)[1]):
        first = first_cluster(grid.coords, TILE * cluster)
        for entry in range(grid.counts[cluster]):
            offset = grid.partners[cluster, entry]
            r = separations(cell, first, grid.coords, offset, False)
            close = bits_of(dot(r, r) < grid.contact**2) & grid.masks[cluster, entry]
            if count > grid.pairs.shape[1] - TILE:
                return -1
            for lane in range(TILE if close else 0):
                grid.pairs[0, count] = grid.rows[CLUSTER * cluster + lane // CLUSTER]
                grid.pairs[1, count] = grid.rows[offset // CLUSTER + lane % CLUSTER]
                count += close >> lane & 1
    return count


@part
def refresh_clusters(
    particles: Particles, grid: Clusters, cell: Cell, thread: Thread, rebuilds: bool
) -> None:
    """Bring `coords` up to date. If it `rebuilds`, form new clusters and list their pairs."""
    barrier(thread)
    if thread.rank == 0 and rebuilds:
        _sort(particles, grid, cell)
    barrier(thread)
    first, end = own_clusters(grid, thread.rank, thread.total)
    for cluster in range(first, end):
        if rebuilds:
            _describe(particles, grid, cell, cluster)
        else:
            place(particles, grid, cluster, cluster + 1)
    barrier(thread)
    pencil = 0
    for cluster in range(first, end if rebuilds else first):
        while grid.starts[pencil + 1] <= cluster:
            pencil += 1
        _list_partners(grid, cell, pencil, cluster, thread.rank)
