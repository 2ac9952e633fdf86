"""Lennard-Jones forces, the virial and the energy, from a list of clusters.

With A = 48 ε σ¹² and B = 24 ε σ⁶, the force over the distance is (A r⁻⁶ − B) r⁻⁸. For one type of
unit ε and σ each pair gives the very integers that it does in `forces`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from hmmflow.compiler import by_type, inlined, part
from hmmflow.md.kernels.cell import Cell
from hmmflow.md.kernels.clusters import Clusters, first_cluster, own_clusters, place, separations
from hmmflow.md.kernels.data import MOST_TYPES, Particles
from hmmflow.md.kernels.forces import add_lanes, plus_outer
from hmmflow.md.kernels.neighbours import unsigned
from hmmflow.md.kernels.rows import ROW, add_row
from hmmflow.md.kernels.simd import (
    either,
    fused,
    integers,
    largest,
    maximum,
    minimum,
    only,
    scratch,
    store,
    total,
)
from hmmflow.md.kernels.team import Team, meet, share
from hmmflow.md.kernels.tiles import (
    CLUSTER,
    TILE,
    as_second,
    blank,
    load_tile,
    looked_up,
    mask_of,
    store_totals,
    swapped,
)
from hmmflow.md.kernels.vectors import scaled


class PairRange(NamedTuple):
    cutoff: float
    shift: float
    """r⁻⁶ at the cutoff if the energy is shifted to zero there, and otherwise 0."""
    strongest: float
    """The force over the distance stops growing here. Like A and B, it is in integer units."""
    forgiving: bool
    """Whether to go on past that, as a random start must."""


class OneType(NamedTuple):
    range: PairRange
    repulsion: float
    attraction: float


class FewTypes(NamedTuple):
    """Up to four, whose coefficients with one cluster fit in a tile."""

    range: PairRange
    table: NDArray[np.float32]
    """(2, types, types padded to a multiple of four): A and B."""


class ManyTypes(NamedTuple):
    range: PairRange
    table: NDArray[np.float32]


_new_table = scratch(types.float32, 2, MOST_TYPES * CLUSTER)


def _no_table(law: OneType, spots: Any, spot: int, own: Any) -> None:
    pass


def _fill_table(law: Any, spots: Any, spot: int, own: Any) -> None:
    """Tile k holds the coefficients of the cluster's particles with types 4 k to 4 k + 3."""
    for member in range(CLUSTER):
        kind = unsigned(spots[spot + 3 * CLUSTER + member])
        for first in range(0, law.table.shape[2], CLUSTER):
            for other in range(CLUSTER):
                at = unsigned(CLUSTER * (first + member) + other)
                own[0, at] = law.table[0, kind, unsigned(first + other)]
                own[1, at] = law.table[1, kind, unsigned(first + other)]


def _of_one(law: OneType, own: Any, spots: Any, spot: int) -> Any:
    return law.repulsion, law.attraction


def _of_few(law: Any, own: Any, spots: Any, spot: int) -> Any:
    kinds = as_second(spots, spot + 3 * CLUSTER)
    return looked_up(load_tile(own, (0, 0)), kinds), looked_up(load_tile(own, (1, 0)), kinds)


_of_first_four = inlined(_of_few)


def _of_many(law: ManyTypes, own: Any, spots: Any, spot: int) -> Any:
    kinds, (a, b) = as_second(spots, spot + 3 * CLUSTER), _of_first_four(law, own, spots, spot)
    for first in range(CLUSTER, law.table.shape[2], CLUSTER):
        a = either(kinds < first, a, looked_up(load_tile(own, (0, CLUSTER * first)), kinds))
        b = either(kinds < first, b, looked_up(load_tile(own, (1, CLUSTER * first)), kinds))
    return a, b


_prepare = by_type(0, {OneType: _no_table, FewTypes: _fill_table, ManyTypes: _fill_table})
_coefficients = by_type(0, {OneType: _of_one, FewTypes: _of_few, ManyTypes: _of_many})


@inlined
def _add_tile(tiles: Any, at: int, tile: Any) -> None:
    store(tiles, at, load_tile(tiles, at) + tile)


@inlined
def _inverse_square(r: Any, bits: int, cutoff: float) -> Any:
    """Zero for the pairs that do not interact."""
    r2 = fused(r[2], r[2], fused(r[0], r[0], r[1] * r[1]))  # as `forces` rounds it
    return only((r2 < cutoff**2) & mask_of(bits), 1 / r2)


@inlined
def _one_cluster(
    grid: Clusters, cell: Cell, law: Any, own: Any, tiles: Any, cluster: int, measured: bool
) -> Any:
    """If `measured`, returns tiles of the strongest force, the virial, energy and Laplacian.

    A pair's arithmetic is one long chain, which would keep the processor waiting. So each turn
    takes three entries through a third of it.
    """
    spots, partners, masks = grid.spots, grid.partners[cluster], grid.masks[cluster]
    cutoff, shift, strongest, _ = law.range
    first, zero = first_cluster(spots, TILE * cluster), blank()
    peak, energy, laplacian, virial = zero, zero, zero, (zero, zero, zero, zero, zero, zero)
    x = y = z = integers(zero)
    _prepare(law, spots, TILE * cluster, own)
    r, r_next = (
        separations(cell, first, spots, partners[0]),
        separations(cell, first, spots, partners[1]),
    )
    s2 = _inverse_square(r, masks[0], cutoff)
    for entry in range(grid.counts[cluster]):
        r_after = separations(cell, first, spots, np.int64(partners[unsigned(entry + 2)]))
        s2_next = _inverse_square(r_next, masks[unsigned(entry + 1)], cutoff)
        spot, s4 = np.int64(partners[unsigned(entry)]), s2 * s2
        a, b = _coefficients(law, own, spots, spot)
        factor = (a * s2 * s4 - b) * (s4 * s4)
        if measured:
            factor = minimum(factor, strongest)
            peak = maximum(factor, peak)
        f = scaled(r, factor)
        fx, fy, fz = integers(f[0]), integers(f[1]), integers(f[2])
        x, y, z = x + fx, y + fy, z + fz
        store(tiles, 3 * spot, load_tile(tiles, 3 * spot) - fx)
        store(tiles, 3 * spot + TILE, load_tile(tiles, 3 * spot + TILE) - fy)
        store(tiles, 3 * spot + 2 * TILE, load_tile(tiles, 3 * spot + 2 * TILE) - fz)
        if measured:
            virial, s6 = plus_outer(virial, r, f), s2 * s4
            energy += only(s2 > 0, s6 - shift) * (a * (s6 + shift) - 2 * b)
            laplacian += s4 * s4 * (11 * a * s6 - 5 * b)
        r, r_next, s2 = r_next, r_after, s2_next
    _add_tile(tiles, 3 * TILE * cluster, swapped(x))
    _add_tile(tiles, 3 * TILE * cluster + TILE, swapped(y))
    _add_tile(tiles, 3 * TILE * cluster + 2 * TILE, swapped(z))
    return peak, virial, energy, laplacian


@inlined
def _sum_tiles(grid: Clusters, rank: int) -> None:
    tiles, totals, zero = grid.tiles[rank], grid.totals[rank], integers(blank())
    for spot in range(0, TILE * own_clusters(grid, 0, 1)[1], TILE):
        x, y = load_tile(tiles, 3 * spot), load_tile(tiles, 3 * spot + TILE)
        store_totals(totals, spot, (x, y, load_tile(tiles, 3 * spot + 2 * TILE)))
        for axis in range(3):
            store(tiles, 3 * spot + axis * TILE, zero)


@part
def add_forces(
    particles: Particles,
    grid: Clusters,
    cell: Cell,
    law: Any,
    unit: float,
    measured: bool,
    groups: Any,
    sums: Any,
    team: Team,
) -> None:
    """Add the pair forces to this thread's groups of particles.

    If `measured`, each group notes whether its pairs were in range and their Laplacian, and its
    `sums` get their virial and energy.
    """
    first, end = share(groups.size, team.rank, team.size)
    begin = own_clusters(grid, first, groups.size)[0]
    place(particles, grid, begin, own_clusters(grid, end - 1, groups.size)[1])
    meet(team)
    own, tiles = _new_table(), grid.tiles[team.rank]
    for number in range(first, end):
        group, peak = groups[number], blank()
        group.laplacian = 0.0
        for cluster in range(*own_clusters(grid, number, groups.size)):
            if measured or law.range.forgiving:
                found = _one_cluster(grid, cell, law, own, tiles, cluster, True)
                add_lanes(sums[number].flux, found[1], unit)
                sums[number].energy += unit / 12 * total(found[2])
                group.laplacian += 2 * unit * total(found[3])
            else:
                found = _one_cluster(grid, cell, law, own, tiles, cluster, False)
            peak = maximum(found[0], peak)
        group.is_apart = law.range.forgiving or largest(peak) < np.float32(law.range.strongest)
    _sum_tiles(grid, team.rank)
    meet(team)
    for rank in range(team.size):
        totals = grid.totals[rank]
        for i in range(groups[first].first, groups[end - 1].end):
            add_row(particles.force, ROW * i, totals, ROW * np.int64(grid.slots[unsigned(i)]))
