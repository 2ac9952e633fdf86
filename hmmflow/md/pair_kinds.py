"""Sorts the types of a `PairTable` into size classes and kinds of pair, for a flat list."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from hmmflow.md.kernels import neighbours
from hmmflow.md.kernels.data import Integers, Motion, Particles, aligned_zeros
from hmmflow.md.kernels.dissipative import DissipativeKinds
from hmmflow.md.kernels.pair_kinds import ConservativeKinds
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES
from hmmflow.md.kernels.size_classes import CLASS_PAIR, SizeClasses, Sorting
from hmmflow.md.pair_table import PairTable
from hmmflow.records import Array

_MOST_CLASSES, _CLASS_RATIO = 4, 1.45
"""The cutoffs within a class differ by at most this ratio, unless that would need more classes.
Both change only the speed, and are choices by judgement."""
_TRIED_RADII = np.geomspace(1e-3, 1, 2000)
"""The shares of a cutoff among which the radius of a core is sought."""


@dataclass(frozen=True, eq=False)
class _Plan:
    classes: Any
    """(types,)"""
    class_pairs: Any
    kinds: Integers
    examples: tuple[Integers, Integers]
    """The two types of one pair of each kind."""


@lru_cache(maxsize=8)
def _plan(table: PairTable, least_reach: float) -> _Plan:
    reach = np.maximum(table.cutoffs, least_reach)
    sizes = np.log(reach.diagonal() / reach.diagonal().min())
    step = max(math.log(_CLASS_RATIO), 1.001 * sizes.max() / _MOST_CLASSES)
    classes = np.unique(sizes // step, return_inverse=True)[1]
    kinds, rows = np.zeros(reach.shape, np.int32), []
    numbers: dict[tuple[float, ...], tuple[int, Any, Any]] = {}
    for smaller, larger in itertools.combinations_with_replacement(range(classes.max() + 1), 2):
        first, own = len(numbers), [np.flatnonzero(classes == each) for each in (smaller, larger)]
        for i, j in itertools.product(*own):
            key = smaller, larger, table.cutoffs[i, j], *table.coefficients[:, i, j]
            kinds[i, j] = kinds[j, i] = numbers.setdefault(key, (len(numbers), i, j))[0]
        rows.append((smaller, larger, reach[np.ix_(*own)].max(), first, len(numbers)))
    _, first_types, second_types = np.transpose([*numbers.values()])
    return _Plan(classes, np.array(rows, CLASS_PAIR), kinds, (first_types, second_types))


@dataclass(frozen=True, eq=False)
class ClassedParticles:
    """The particles of a layout by size class, from which each list is allocated."""

    table: PairTable
    least_reach: float
    """The list also holds the pairs within this distance, for a thermostat."""
    places: Any
    """(particles,): the place of each in the layout."""
    excluded: Integers
    """As in `Members`."""

    def law(
        self, motion: Motion, soft_core: float | None, particles: Particles, random: Any
    ) -> Any:
        """Return the constants of each kind. `soft_core` is a share of each pair's diameter."""
        table, (i, j) = self.table, _plan(self.table, self.least_reach).examples
        if table.potential is None:
            constants = np.column_stack([*table.coefficients[:, i, j], table.cutoffs[i, j]])
            velocity = aligned_zeros(particles.force.size, np.int32)
            return DissipativeKinds(constants, motion, velocity, random)
        cutoffs, hard_cores = table.cutoffs[i, j], _hard_cores(table, motion.force_unit)[i, j]
        cores = np.maximum(hard_cores, (soft_core or 0.0) * table.diameters[i, j])
        return ConservativeKinds(
            table.potential,
            table.coefficients[:, i, j].T.astype(np.float32, order="C"),
            np.column_stack([cutoffs, table.is_shifted / cutoffs**2, cores]),
            soft_core is not None,
        )

    def lists(
        self,
        particles: Particles,
        box: tuple[float, ...],
        volume: float,
        radius: float,
        is_sheared: bool,
    ) -> SizeClasses:
        """Allocate a list for a cell with at least this first edge, and these widths across the
        others. `radius` is that of the pairs with the longest cutoff."""
        plan = _plan(self.table, self.least_reach)
        cutoff, classes = float(plan.class_pairs["cutoff"].max()), plan.classes[self.table.types]
        skin, counts = radius - cutoff, np.bincount(classes)
        capacity = self._capacity(plan, counts, volume, skin)
        pairs, origin = np.empty((2, capacity), np.int32), np.empty_like(particles.position)
        grids = []
        for number, _, reach, *_ in plan.class_pairs[
            plan.class_pairs["smaller"] == plan.class_pairs["larger"]
        ].tolist():
            rows = (ROW * np.sort(self.places[classes == number])).astype(np.int32)
            density, own = counts[number] / volume, (reach, reach + skin)
            grid = neighbours.pencils(box, density, rows, own, pairs, origin)
            grids.append(neighbours.for_sheared_box(grid) if is_sheared else grid)
        types = np.zeros(len(self.excluded), np.int32)
        types[self.places] = self.table.types
        return SizeClasses(
            cutoff,
            float(radius),
            origin,
            pairs,
            np.zeros((len(plan.examples[0]), 2), np.int64),
            (*grids, *grids[:1] * (_MOST_CLASSES - len(grids))),
            (float(box[1]), float(box[2])),
            Sorting(plan.class_pairs, plan.kinds, types, self.excluded),
            np.empty((3, capacity), np.int32),
        )

    def _capacity(self, plan: _Plan, counts: Any, volume: float, skin: float) -> int:
        """Return room for the pairs, even if each class were packed into a part of the box."""
        room, sizes = counts.sum() + 4 * LANES * len(plan.examples[0]), self.table.diameters
        for smaller, larger, cutoff, *_ in plan.class_pairs.tolist():
            size = sizes.diagonal()[plan.classes == smaller].min()
            packed = neighbours.DENSEST / max(size, cutoff / 10) ** 3
            ball = (
                4 / 3 * math.pi * (cutoff + skin) ** 3 * max(packed, 2 * counts[smaller] / volume)
            )
            room += counts[larger] * min(ball * (0.75 if smaller == larger else 1), counts[smaller])
        return int(room)


@lru_cache(maxsize=8)
def _hard_cores(table: PairTable, force_unit: float) -> Array:
    """Return the (type, type) distances at which a force reaches a quarter of the integers."""
    assert table.potential is not None
    radii = table.cutoffs[..., None] * _TRIED_RADII
    forces = radii * table.potential.force(table.coefficients[..., None], radii**-2)
    return np.where(forces > 2**29 * force_unit, radii, radii[..., :1]).max(axis=-1)
