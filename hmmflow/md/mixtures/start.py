"""A disordered mixture at rest.

Large particles are placed first, and pushed apart by themselves. The smaller ones then fill the
room between them, since a soft core could not push them out of a large particle in time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hmmflow.md.health import remove_drift
from hmmflow.md.mixtures.schedule import MixtureSchedule
from hmmflow.md.mixtures.system import DPD_BOND, SIMILAR_SIZE, MixtureSystem
from hmmflow.md.start import BOND_LENGTH, pushed_apart, random_walks, settled
from hmmflow.md.state import Snapshot, cartesian, fixed_point
from hmmflow.md.thermostats import Isokinetic
from hmmflow.records import Array

_CLEARANCE = 0.6
"""A small particle is placed at most this many of its own diameters inside a large one."""
_SETTLING_STEPS, _MELTING_STEPS = 300, 3000
"""The steps that a mixture takes at its own temperature, and as a melt. They are by judgement: a
melt's particles move by several diameters."""
_SCHEDULE = MixtureSchedule()


def mixture_at_rest(
    system: MixtureSystem, random: np.random.Generator, melted_at: float = 0.0
) -> Snapshot:
    """Return a state with no total momentum. It is quenched from `melted_at`, if that is hotter."""
    momentum = random.standard_normal((system.particles, 3))
    remove_drift(momentum, np.sqrt(system.masses))
    position = fixed_point(_placed(system, random), system.box)
    snapshot = Snapshot(position, momentum, np.zeros(1), np.zeros(1))
    if system.is_dissipative:
        snapshot = snapshot._replace(momentum=math.sqrt(system.temperature) * momentum)
        return settled(system, _SCHEDULE, snapshot, _SETTLING_STEPS, random)
    melt = replace(system, temperature=max(system.temperature, melted_at))
    squeeze = min(system.packing ** (-2 / 3), 1.0)
    snapshot = pushed_apart(melt, _SCHEDULE, snapshot, squeeze, random)
    if melt.temperature == system.temperature:
        return snapshot
    cooled = snapshot._replace(thermostat=np.zeros(1))
    for stage, steps in ((melt, _MELTING_STEPS), (system, _SETTLING_STEPS)):
        cooled = settled(replace(stage, thermostat=Isokinetic()), _SCHEDULE, cooled, steps, random)
    return cooled._replace(thermostat=snapshot.thermostat)


def _placed(system: MixtureSystem, random: np.random.Generator) -> Array:
    """Return (particles, 3) coordinates, at which only particles of a similar size overlap."""
    types, sizes = system.pair_table.types, np.array([each.diameter for each in system.species])
    is_large, points = sizes > SIMILAR_SIZE * sizes.min(), np.zeros((system.particles, 3))
    if is_large[types].sum() > 1:
        large = system.with_counts((system.pair_table.counts * is_large).tolist())
        apart = mixture_at_rest(large, random).position
        points[is_large[types]] = cartesian(apart, 0.0, system.box)
    trees = {
        other: KDTree(points[types == other] / system.box % 1 % 1 * system.box, boxsize=system.box)
        for other in np.flatnonzero(is_large)
    }
    bond = BOND_LENGTH * (DPD_BOND if system.is_dissipative else 1)
    for number in np.flatnonzero(~is_large):
        own = system.species[number]
        radii = system.pair_table.diameters[number] - _CLEARANCE / 2 * own.diameter
        shape = own.particles // own.chain_length, own.chain_length
        is_inside = _inside(trees, radii) if trees and not system.is_dissipative else None
        points[types == number] = random_walks(
            shape, bond * own.diameter, system.box, random, is_inside
        )
    return points


def _inside(trees: dict[Any, KDTree], radii: Array) -> Callable[[Array], Any]:
    def is_inside(points: Array) -> Any:
        return np.any([tree.query(points)[0] < radii[each] for each, tree in trees.items()], axis=0)

    return is_inside
