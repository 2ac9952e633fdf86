"""Pair forces, their virial and their energy, from the lists of `shells`.

For beads each pair gives exactly the integers that it gives in `forces`. Sums in single precision
are kept lane by lane over a whole tile, so that no bit depends on the width of the strips.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, near_separation, separation
from hmmflow.md.kernels.clusters import Clusters, own_clusters, place
from hmmflow.md.kernels.coefficients import coefficients_with, fill_table, new_table
from hmmflow.md.kernels.data import Particles
from hmmflow.md.kernels.forces import add_lanes, plus_outer
from hmmflow.md.kernels.neighbours import unsigned
from hmmflow.md.kernels.parallel import barrier, partition
from hmmflow.md.kernels.potentials import pair_energy, pair_force, pair_laplacian, within_cutoff
from hmmflow.md.kernels.rows import ROW, add_row
from hmmflow.md.kernels.shells import (
    Distances,
    Shells,
    differences,
    entries_of,
    filter_inner,
    find_distances,
    first_entry,
    first_offset,
    first_particles,
    inverse_square_of,
    outermost_due,
    own_distances,
    separation_of,
    squared,
    store_distance,
)
from hmmflow.md.kernels.simd import (
    integers,
    largest,
    maximum,
    minimum,
    only,
    scratch,
    store,
    total,
)
from hmmflow.md.kernels.tiles import (
    STRIP,
    STRIPS,
    TILE,
    filled,
    first_totals,
    load_strip,
    load_tile,
    second_totals,
    where_set,
)
from hmmflow.md.kernels.vectors import scaled
from hmmflow.md.potentials.base import ENERGY_FACTOR

_PLAIN, _MEASURED, _GUARDED = range(3)
"""The three force loops. The second adds the virial, and the third also limits the force."""
_ENERGY, _LAPLACIAN = 6, 7
"""The rows of these two in a cluster's sums. The six rows of the virial come first."""


class PairLaw(NamedTuple):
    """The pair potential and its constants, as the kernel of clusters takes them."""

    potential: Any
    """A `PairPotential`."""
    coefficients: Any
    """A `CoefficientTable`."""
    zero_at: float
    """1/r² at the cutoff if the energy is shifted to zero there, and otherwise 0."""
    force_limit: float
    """The force over the distance stops growing here. It is in units of the integer forces."""
    allows_overlap: bool
    """Whether the run goes on past that limit, as a random start must."""
    dimension: int
    """The dimension for the Laplacian, or 0 if the thermostat needs no Laplacian."""
    interval: int
    """The steps between two measurements of the innermost shell's virial."""


_new_sums = scratch(types.float32, _LAPLACIAN + 1, TILE)


@inlined
def _accumulate(f: Any, partner_forces: Any, offset: int, before: Any) -> Any:
    """Subtract the forces from the second cluster's, and add them to the first one's sums."""
    x, y, z, at = integers(f[0]), integers(f[1]), integers(f[2]), 3 * offset // STRIPS
    store(partner_forces, at, load_strip(partner_forces, at) - x)
    store(partner_forces, at + STRIP, load_strip(partner_forces, at + STRIP) - y)
    store(partner_forces, at + 2 * STRIP, load_strip(partner_forces, at + 2 * STRIP) - z)
    return before[0] + x, before[1] + y, before[2] + z


class _Strip(NamedTuple):
    """What the loops over one strip's entries share."""

    entries: int
    partners: Any
    coords: Any
    distances: Distances
    first_row: Any
    table: Any
    """The strip's coefficients. `fill_table` gives this and `first_row`."""


@inlined
def _entry(law: PairLaw, strip: _Strip, entry: int) -> Any:
    """Return an entry's partner, coefficients and 1/r², and the bits of the pairs that interact."""
    other = np.int64(strip.partners[unsigned(entry)])
    found = coefficients_with(law.coefficients, strip.first_row, strip.table, strip.coords, other)
    bits = strip.distances.masks[unsigned(entry)]
    return other, found, inverse_square_of(strip.distances, entry), bits


@inlined
def _forces(law: PairLaw, strip: _Strip, partner_forces: Any, kind: int) -> Any:
    """Subtract a strip's forces from its partners'. Return their sum, virial and largest size.

    `kind` is a constant at compile time, which says what may be left out.
    """
    zero = filled(0)
    peak, virial = zero, (zero, zero, zero, zero, zero, zero)
    force = integers(zero), integers(zero), integers(zero)
    for entry in range(strip.entries):
        other, found, s2, bits = _entry(law, strip, entry)
        factor = where_set(bits, pair_force(law.potential, found, s2) - found[-1])
        if kind == _GUARDED:
            factor = minimum(factor, law.force_limit)
            peak = maximum(factor, peak)
        r = separation_of(strip.distances, entry)
        f = scaled(r, factor)
        force = _accumulate(f, partner_forces, other, force)
        if kind != _PLAIN:
            virial = plus_outer(virial, r, f)
    return force, virial, peak


@inlined
def _energy(law: PairLaw, strip: _Strip, inner_radius: float) -> Any:
    """Return the energy of the pairs beyond the inner radius, and the Laplacian of all pairs."""
    energy, laplacian, end = filled(0), filled(0), 1 / filled(inner_radius**2)
    for entry in range(strip.entries):
        _, found, s2, bits = _entry(law, strip, entry)
        s2, counts = where_set(bits, s2), where_set(bits, only(s2 < end, filled(1)))
        energy += pair_energy(law.potential, found, s2, counts, law.zero_at)
        if law.dimension:
            laplacian += pair_laplacian(law.potential, found, s2, law.dimension)
    return energy, laplacian


@part
def _add_whole_cutoff(lists: Shells, cell: Cell, law: PairLaw, span: Any, rank: int) -> None:
    if lists.table[0].cutoff < lists.clusters.near_radius:
        _add_forces_alone(lists, cell, law, span, rank, True)
    else:
        _add_forces_alone(lists, cell, law, span, rank, False)


@inlined
def _add_forces_alone(
    lists: Shells, cell: Cell, law: PairLaw, span: Any, rank: int, is_near: bool
) -> None:
    """Add the forces, and nothing else, for the clusters in the span. There is only one shell.

    A strip takes two loops, as in `find_distances`. Here the first also sets 1/r² to zero for the
    pairs that do not interact, so that the second needs no masks.
    """
    coords, limit, own = lists.clusters.coords, filled(lists.table[0].cutoff ** 2), new_table()
    partners, distances, zero = lists.partners, own_distances(lists, rank), integers(filled(0))
    partner_forces, totals = lists.partner_forces[rank], lists.totals[rank]
    for strip in range(STRIPS * span[0], STRIPS * span[1]):
        (start, count), first = entries_of(lists, 0, strip), first_particles(coords, strip)
        for entry in range(count):
            gaps = differences(first, coords, partners[unsigned(start + entry)])
            r = near_separation(cell, gaps) if is_near else separation(cell, gaps)
            s2 = within_cutoff(law.potential, squared(r) < limit, 1 / squared(r))
            store_distance(distances, entry, r, where_set(lists.masks[unsigned(start + entry)], s2))
        first_row = fill_table(law.coefficients, 0, coords, first_offset(strip), own)
        force = zero, zero, zero
        for entry in range(count):
            other = np.int64(partners[unsigned(start + entry)])
            found = coefficients_with(law.coefficients, first_row, own, coords, other)
            factor = pair_force(law.potential, found, inverse_square_of(distances, entry))
            f = scaled(separation_of(distances, entry), factor)
            force = _accumulate(f, partner_forces, other, force)
        store(totals, STRIP * strip, load_strip(totals, STRIP * strip) + first_totals(force))


@inlined
def _virial_of(lanes: Any) -> Any:
    first = load_tile(lanes, (0, 0)), load_tile(lanes, (1, 0)), load_tile(lanes, (2, 0))
    return (*first, load_tile(lanes, (3, 0)), load_tile(lanes, (4, 0)), load_tile(lanes, (5, 0)))


@part
def _add_shell(lists: Shells, cell: Cell, law: PairLaw, shell: int, number: int, step: Any) -> None:
    """Add one shell's forces and sums, for the clusters that go with the group of this number."""
    now, unit, measured, groups, sums, thread = step
    coords, table, group = lists.clusters.coords, lists.table[shell], groups[number]
    distances, totals = own_distances(lists, thread.rank), lists.totals[thread.rank]
    own, lanes, peak = new_table(), _new_sums(), filled(0)
    partner_forces = lists.partner_forces[thread.rank]
    is_guarded = shell == 0 and (measured or law.allows_overlap)
    has_virial = now.step > 0 if shell else measured
    has_energy = has_virial and now.step % lists.table[-1].period == 0
    # A sum stands for all the measurements until its next one, but the coefficients of an outer
    # shell are multiplied by its period already.
    weight = unit / law.interval if shell else unit
    energy_weight = unit * max(lists.table[-1].period / law.interval, 1) / table.period
    low, high = own_clusters(lists.clusters, number, groups.size)
    inner = max(shell - 1, 0)
    free, end = first_entry(lists, inner, STRIPS * low), first_entry(lists, inner, STRIPS * high)
    for at in range(STRIPS * low, STRIPS * high):
        find_distances(lists, cell, shell, at, distances)
        (start, count), lane = entries_of(lists, shell, at), STRIP * at % TILE
        first = fill_table(law.coefficients, shell, coords, first_offset(at), own)
        strip = _Strip(count, lists.partners[unsigned(start) :], coords, distances, first, own)
        if is_guarded:
            force, virial, force_limit = _forces(law, strip, partner_forces, _GUARDED)
            peak = maximum(force_limit, peak)
        elif shell:
            force, virial, _ = _forces(law, strip, partner_forces, _MEASURED)
        else:
            force, virial, _ = _forces(law, strip, partner_forces, _PLAIN)
        store(totals, STRIP * at, load_strip(totals, STRIP * at) + first_totals(force))
        if has_virial:
            for row in range(len(virial)):
                store(lanes, (row, lane), virial[row])
            if lane + STRIP == TILE:
                add_lanes(sums[number].flux, _virial_of(lanes), weight)
        if has_energy:
            energy, laplacian = _energy(law, strip, table.inner_radius)
            store(lanes, (_ENERGY, lane), energy)
            store(lanes, (_LAPLACIAN, lane), laplacian)
            if lane + STRIP == TILE:
                whole = total(load_tile(lanes, (_ENERGY, 0)))
                sums[number].energy += energy_weight / ENERGY_FACTOR * whole
                group.laplacian += 2 * unit * total(load_tile(lanes, (_LAPLACIAN, 0)))
        if shell:
            free = filter_inner(lists, inner, at, (free, end), thread.rank)
    is_in_range = law.allows_overlap or largest(peak) < np.float32(law.force_limit)
    if lists.is_full[thread.rank] or not is_in_range:
        group.no_overlap = False


@inlined
def _add_partner_forces(clusters: Clusters, partner_forces: Any, totals: Any) -> None:
    """Add the forces on the second clusters to those on the first, and clear them."""
    for cluster in range(own_clusters(clusters, 0, 1)[1]):
        at, offset = 3 * STRIP * cluster, TILE * cluster
        x, y = load_strip(partner_forces, at), load_strip(partner_forces, at + STRIP)
        found = second_totals((x, y, load_strip(partner_forces, at + 2 * STRIP)))
        store(totals, offset, load_tile(totals, offset) + found)
        for axis in range(3):
            store(partner_forces, at + axis * STRIP, integers(filled(0)))


@part
def add_forces(particles: Particles, lists: Shells, cell: Cell, law: PairLaw, step: Any) -> None:
    """Add the forces of the shells that are due to this thread's groups of particles.

    If the step is measured, each group notes whether its pairs were in range and their Laplacian,
    and its sums get their virial and energy. An outer shell is measured whenever it is due.
    """
    (now, _, measured, groups, _, thread), clusters = step, lists.clusters
    first, end = partition(groups.size, thread.rank, thread.total)
    begin = own_clusters(clusters, first, groups.size)[0]
    place(particles, clusters, begin, own_clusters(clusters, end - 1, groups.size)[1])
    barrier(thread)
    partner_forces, totals = lists.partner_forces[thread.rank], lists.totals[thread.rank]
    for at in range(0, TILE * own_clusters(clusters, 0, 1)[1], STRIP):
        store(totals, at, integers(filled(0)))
    for number in range(first, end):
        groups[number].laplacian, groups[number].no_overlap = 0.0, not lists.is_full[thread.rank]
        if lists.table.size == 1 and not (measured or law.allows_overlap):
            span = own_clusters(clusters, number, groups.size)
            _add_whole_cutoff(lists, cell, law, span, thread.rank)
            continue
        for shell in range(outermost_due(lists, now.step), -1, -1):
            _add_shell(lists, cell, law, shell, number, step)
    _add_partner_forces(clusters, partner_forces, totals)
    barrier(thread)
    for rank in range(thread.total):
        totals = lists.totals[rank]
        for i in range(groups[first].first, groups[end - 1].end):
            add_row(particles.force, ROW * i, totals, ROW * np.int64(clusters.slots[unsigned(i)]))
