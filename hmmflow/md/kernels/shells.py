"""The lists that forces are summed over: one for each shell of the cutoff.

A shell is the range between two radii. Its forces act once in its period of steps (r-RESPA). With
f(r) the force over the distance, the shell from a to b gives a pair within b the share f(max(r, a))
− f(b), where f(b) is left out at the cutoff itself. The shares are continuous and add up to f. An
entry of a list is a strip of a tile, with a bit for each pair that may interact.

With one shell, its list is filtered from the list of clusters whenever a pair could be missing.
With several, the outermost gets a new list each time that it is due, and each shell filters the
list of the next one inside while it computes its own forces. Those lists have thin skins: the rare
pair that crosses one early has a share of the force that is still close to zero.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, near_separation, separation
from hmmflow.md.kernels.clusters import (
    Clusters,
    capacity_within,
    first_cluster,
    list_contacts,
    own_clusters,
    refresh_clusters,
    separations,
)
from hmmflow.md.kernels.coefficients import coefficients_with, fill_table, new_table
from hmmflow.md.kernels.data import Integers, Particles, aligned_zeros
from hmmflow.md.kernels.neighbours import has_expired, reach_after, remember_origin, unsigned
from hmmflow.md.kernels.packing import keep_set
from hmmflow.md.kernels.parallel import Thread, barrier
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES, fused, load, maximum, store
from hmmflow.md.kernels.tiles import (
    CLUSTER,
    ROWS,
    STRIP,
    STRIPS,
    TILE,
    bits_of,
    filled,
    load_strip,
    strip_first,
    strip_second,
)
from hmmflow.md.kernels.vectors import dot

SHELL = np.dtype(
    [
        ("inner_radius", "f8"),
        ("cutoff", "f8"),
        ("radius", "f8"),  # a fresh list holds the pairs that are closer than this
        ("period", "i8"),  # a multiple of that of the shell inside it
        ("start", "i8"),  # of its entries
        ("capacity", "i8"),  # entries for each strip, on average
    ]
)


class Distances(NamedTuple):
    """The separations of the pairs in one strip's list."""

    numbers: NDArray[np.float32]
    """For each entry, strips of x, y, z and 1/r². The r in 1/r² is at least the inner radius."""
    masks: Integers
    """The bits of the pairs that are within the shell's cutoff."""


class Shells(NamedTuple):
    """The lists of all shells, and the threads' workspace for summing over them."""

    cutoff: float
    radius: float
    """A single shell's list must hold all pairs within `cutoff`, and is built out to `radius`."""
    origin: Integers
    """The positions at which the list was built."""
    pairs: Integers
    """A flat list, for a thermostat that needs one."""
    clusters: Clusters
    table: Any
    """One `SHELL` record for each shell, from the inside out."""
    spans: NDArray[np.int64]
    """(shells, strips, 2): where a strip's entries start, and how many there are. The entries of
    the strips that one thread lists are consecutive, so that the processor reads ahead."""
    partners: Integers
    """For each entry, the second cluster's offset in `Clusters.coords`."""
    masks: Integers
    distances: Distances
    """Its arrays have a row for each thread."""
    is_full: Integers
    """(threads,): whether a list has overflowed."""
    partner_forces: Integers
    """(threads, clusters × 3 strips): forces on second clusters, not yet summed over the first."""
    totals: Integers
    """(threads, slots × a row)"""
    own_radii: Any = None
    """If pairs have their own cutoffs, a `CoefficientTable` of their list's radius squared."""


def allocate(
    clusters: Clusters,
    shells: list[tuple[float, float, int]],
    reach: float,
    density: float,
    threads: int,
) -> Shells:
    """Allocate lists for shells of these (cutoff, radius, period). `reach` is `Shells.cutoff`."""
    most, table = len(clusters.sizes), np.zeros(len(shells), SHELL)
    table["cutoff"], table["radius"], table["period"] = np.transpose(shells)
    table["inner_radius"][1:] = table["cutoff"][:-1]
    capacities = [capacity_within(radius, density) for radius in table["radius"][:-1]]
    table["capacity"] = np.minimum([*capacities, math.inf], clusters.partners.shape[1]) + LANES
    ends = np.cumsum(STRIPS * most * table["capacity"])
    table["start"][1:] = ends[:-1]

    def for_threads(size: int, dtype: type) -> Any:
        return aligned_zeros(threads * -(-size // TILE) * TILE, dtype).reshape(threads, -1)

    longest = table["capacity"][-1]
    return Shells(
        float(reach),
        float(table["radius"][0]),
        np.empty(ROW * len(clusters.slots), np.int32),
        clusters.pairs,
        clusters,
        table,
        spans=np.empty((len(shells), STRIPS * most, 2), np.int64),
        partners=np.empty(ends[-1], np.int32),
        masks=np.empty(ends[-1], np.int32),
        distances=Distances(
            for_threads(4 * STRIP * longest, np.float32), for_threads(longest, np.int32)
        ),
        is_full=np.zeros(threads, np.int32),
        partner_forces=for_threads(3 * STRIP * most, np.int32),
        totals=for_threads(TILE * most, np.int32),
    )


@inlined
def first_offset(strip: int) -> int:
    """Return the offset in `Clusters.coords` of a strip's first particle."""
    return TILE * (strip // STRIPS) + ROWS * (strip % STRIPS)


@inlined
def first_particles(coords: Integers, strip: int) -> Any:
    offset = first_offset(strip)
    u, v = strip_first(coords, offset), strip_first(coords, offset + CLUSTER)
    return u, v, strip_first(coords, offset + 2 * CLUSTER)


@inlined
def differences(first: Any, coords: Integers, partner: int) -> Any:
    """Return the positions of a strip's first particles minus those of the partner cluster."""
    offset = np.int64(partner)
    u = first[0] - strip_second(coords, offset)
    v = first[1] - strip_second(coords, offset + CLUSTER)
    return u, v, first[2] - strip_second(coords, offset + 2 * CLUSTER)


@inlined
def squared(r: Any) -> Any:
    return fused(r[2], r[2], fused(r[0], r[0], r[1] * r[1]))  # as `forces` rounds it


@inlined
def entries_of(lists: Shells, shell: int, strip: int) -> Any:
    span = lists.spans[unsigned(shell), unsigned(strip)]
    return span[0], span[1]


@inlined
def first_entry(lists: Shells, shell: int, strip: int) -> int:
    """Return where the space for this strip's entries, and for the later strips', starts."""
    table = lists.table[unsigned(shell)]
    return int(table.start + strip * table.capacity)


@inlined
def _keep(lists: Shells, shell: int, strip: int, source: Any, at: int) -> int:
    """List the source's entries that have a bit set, from `at` on. Return where they end."""
    (partners, start, bits, count), span = source, lists.spans[unsigned(shell), unsigned(strip)]
    end = keep_set(partners, start, bits, count, (lists.partners, lists.masks), at)
    span[0], span[1] = at, end - at
    return int(end)


@inlined
def own_distances(lists: Shells, rank: int) -> Distances:
    return Distances(lists.distances.numbers[rank], lists.distances.masks[rank])


@inlined
def store_distance(distances: Distances, entry: int, r: Any, inverse_square: Any) -> None:
    numbers, at = distances.numbers, 4 * STRIP * entry
    store(numbers, at, r[0])
    store(numbers, at + STRIP, r[1])
    store(numbers, at + 2 * STRIP, r[2])
    store(numbers, at + 3 * STRIP, inverse_square)


@inlined
def separation_of(distances: Distances, entry: int) -> Any:
    numbers, at = distances.numbers, 4 * STRIP * entry
    x, y = load_strip(numbers, at), load_strip(numbers, at + STRIP)
    return x, y, load_strip(numbers, at + 2 * STRIP)


@inlined
def inverse_square_of(distances: Distances, entry: int) -> Any:
    return load_strip(distances.numbers, (4 * entry + 3) * STRIP)


@inlined
def find_distances(lists: Shells, cell: Cell, shell: int, strip: int, found: Distances) -> None:
    """Compute and store the separations of a strip's entries.

    A pair's arithmetic is one long chain of dependent operations, which would keep the processor
    waiting. So it is cut into two loops, of which this is the first.
    """
    if lists.table[unsigned(shell)].cutoff < lists.clusters.near_radius:
        _find_distances(lists, cell, shell, strip, found, True)
    else:
        _find_distances(lists, cell, shell, strip, found, False)


@inlined
def _find_distances(
    lists: Shells, cell: Cell, shell: int, strip: int, found: Distances, is_near: bool
) -> None:
    coords, table = lists.clusters.coords, lists.table[unsigned(shell)]
    first, (start, count) = first_particles(coords, strip), entries_of(lists, shell, strip)
    inner, outer = filled(table.inner_radius**2), filled(table.cutoff**2)
    for entry in range(count):
        gaps = differences(first, coords, lists.partners[unsigned(start + entry)])
        r = near_separation(cell, gaps) if is_near else separation(cell, gaps)
        square = squared(r)
        store_distance(found, entry, r, 1 / maximum(square, inner))
        bits = bits_of(square < outer) & lists.masks[unsigned(start + entry)]
        found.masks[unsigned(entry)] = bits


@inlined
def filter_inner(lists: Shells, shell: int, strip: int, room: tuple[int, int], rank: int) -> int:
    """Build a strip's list for this shell, in the range of entries that `room` gives.

    It consumes the strip's distances in the next shell out, and returns the first free entry.
    """
    distances, least = own_distances(lists, rank), filled(1 / lists.table[shell].radius ** 2)
    (outer, count), masks = entries_of(lists, shell + 1, strip), distances.masks
    for entry in range(count):
        masks[unsigned(entry)] &= bits_of(inverse_square_of(distances, entry) > least)
    if count + LANES > room[1] - room[0]:
        kept = 0
        for entry in range(count):
            kept += masks[unsigned(entry)] != 0
        if kept + LANES > room[1] - room[0]:
            lists.is_full[rank], count = True, 0
    return _keep(lists, shell, strip, (lists.partners, outer, masks, count), room[0])


@inlined
def _filter_outermost_list(
    lists: Shells, own_radii: Any, cell: Cell, is_fresh: bool, thread: Thread
) -> None:
    """Build the outermost shell's list from the list of clusters."""
    if own_radii is None:
        _filter_by_one_radius(lists, cell, is_fresh, thread)
    else:
        _filter_by_own_radii(lists, own_radii, cell, thread)


@part
def _filter_by_own_radii(lists: Shells, own_radii: Any, cell: Cell, thread: Thread) -> None:
    clusters, bits, own = lists.clusters, lists.distances.masks[thread.rank], new_table()
    (low, high), coords = own_clusters(clusters, thread.rank, thread.total), clusters.coords
    at, is_near = first_entry(lists, 0, STRIPS * low), lists.radius < clusters.near_radius
    for strip in range(STRIPS * low, STRIPS * high):
        cluster, first = strip // STRIPS, first_particles(coords, strip)
        partners, masks = clusters.partners[cluster], clusters.masks[cluster]
        count, shift = clusters.counts[cluster], STRIP * (strip % STRIPS)
        if count < 0:
            lists.is_full[thread.rank] = True
        first_row = fill_table(own_radii, 0, coords, first_offset(strip), own)
        for entry in range(count):
            other = np.int64(partners[unsigned(entry)])
            gaps = differences(first, coords, other)
            r = near_separation(cell, gaps) if is_near else separation(cell, gaps)
            limit = coefficients_with(own_radii, first_row, own, coords, other)[0]
            bits[unsigned(entry)] = bits_of(squared(r) < limit) & masks[unsigned(entry)] >> shift
        at = _keep(lists, 0, strip, (partners, 0, bits, count), at)


@part
def _filter_by_one_radius(lists: Shells, cell: Cell, is_fresh: bool, thread: Thread) -> None:
    """A fresh list of clusters with no skin of its own already marks the close pairs."""
    clusters, shell = lists.clusters, lists.table.size - 1
    radius, bits = lists.table[shell].radius, lists.distances.masks[thread.rank]
    low, high = own_clusters(clusters, thread.rank, thread.total)
    at = first_entry(lists, shell, STRIPS * low)
    for cluster in range(low, high):
        partners, close = clusters.partners[cluster], clusters.masks[cluster]
        count, square = clusters.counts[cluster], np.float32(radius**2)
        if count < 0:
            lists.is_full[thread.rank] = True
        if not (is_fresh and radius == clusters.radius):
            first, masks = first_cluster(clusters.coords, TILE * cluster), close
            close = clusters.close[thread.rank]
            for entry in range(count):
                r = separations(
                    cell, first, clusters.coords, np.int64(partners[unsigned(entry)]), False
                )
                close[unsigned(entry)] = bits_of(dot(r, r) < square) & masks[unsigned(entry)]
        for number in range(STRIPS):
            for entry in range(0, count, LANES):
                store(bits, entry, load(close, entry) >> STRIP * number & (1 << STRIP) - 1)
            at = _keep(lists, shell, STRIPS * cluster + number, (partners, 0, bits, count), at)


@part
def _filter_without_forces(lists: Shells, cell: Cell, shell: int, thread: Thread) -> None:
    low, high = own_clusters(lists.clusters, thread.rank, thread.total)
    at, end = first_entry(lists, shell, STRIPS * low), first_entry(lists, shell, STRIPS * high)
    for strip in range(STRIPS * low, STRIPS * high):
        find_distances(lists, cell, shell + 1, strip, own_distances(lists, thread.rank))
        at = filter_inner(lists, shell, strip, (at, end), thread.rank)


@inlined
def outermost_due(lists: Shells, step: int) -> int:
    """Return the outermost shell that acts in this step. All shells inside it act too."""
    shell = 0
    while shell + 1 < lists.table.size and step % lists.table[shell + 1].period == 0:
        shell += 1
    return shell


@part
def _renew_lists(
    particles: Particles, lists: Shells, cell: Cell, rebuilds: bool, due: int, thread: Thread
) -> None:
    refresh_clusters(particles, lists.clusters, cell, thread, rebuilds)
    if thread.rank == thread.total - 1:
        remember_origin(particles, lists.origin)
    _filter_outermost_list(lists, lists.own_radii, cell, rebuilds, thread)
    for shell in range(lists.table.size - 2, due - 1, -1):
        _filter_without_forces(lists, cell, shell, thread)
    barrier(thread)


@inlined
def refresh(particles: Particles, lists: Shells, cell: Cell, now: Any, thread: Thread) -> None:
    """Rebuild the lists that this step needs, except those that its force loops will build."""
    clusters, due = lists.clusters, outermost_due(lists, now.step)
    rebuilds = not math.isfinite(now.strain)
    if lists.table.size > 1:
        rebuilds = is_stale = rebuilds or due == lists.table.size - 1
    elif is_stale := now.reach < lists.cutoff and has_expired(particles, lists, cell, now):
        # The list of clusters loses the reach that this list has lost, plus the strain on the rest.
        now.outer_reach = reach_after(now.outer_reach - lists.radius, now.strain, 0.0) + now.reach
        rebuilds = rebuilds or now.outer_reach < lists.radius
        if rebuilds:
            now.outer_reach = clusters.radius
    if is_stale:
        _renew_lists(particles, lists, cell, rebuilds, due, thread)
        now.reach, now.strain = lists.radius, 0.0
    elif due and clusters.contact:
        refresh_clusters(particles, clusters, cell, thread, False)
    if (is_stale or due) and clusters.contact:
        now.pair_count = list_contacts(particles, clusters, cell) if thread.rank == 0 else 0
        barrier(thread)
