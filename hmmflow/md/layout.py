"""A system and its state, laid out in the arrays that the kernel takes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from hmmflow.md import threads
from hmmflow.md.kernels import bonded, cluster_forces, data
from hmmflow.md.kernels.clusters import Members
from hmmflow.md.kernels.coefficients import tabulated
from hmmflow.md.kernels.loop import Forces
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES
from hmmflow.md.kernels.stepping import Beads, Molecules
from hmmflow.md.mixtures.system import MixtureSystem
from hmmflow.md.molecules.force_field import FORMS, Indices
from hmmflow.md.molecules.species import Batches
from hmmflow.md.molecules.system import MolecularSystem
from hmmflow.md.pair_kinds import ClassedParticles
from hmmflow.md.potentials.lennard_jones import UNIT_REPULSION
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot
from hmmflow.md.system import ParticleSystem
from hmmflow.md.thermostats.isokinetic import ANTICIPATION, Isokinetic
from hmmflow.records import Array

_SORT_ABOVE = 4000
"""More beads than this outgrow the processor's cache, and are put in spatial order."""
_GROUP_BEADS = 512
"""The fewest beads in a group, which is the unit of work of a thread."""
_CLUSTER_NEIGHBOURS = 12
"""With more neighbours within the cutoff, a list of clusters is used in place of a flat one. This
and the other sizes here trade only speed, and are choices by judgement."""
_CLUSTER_CUTOFFS = 1.3
"""Clusters use the longest cutoff for all pairs, so it may be at most this many times the mean."""
_LONGEST_BOND, _LONGEST_SOFT_BOND = 0.995, 0.95
"""A bond's force stops growing at this share of its limit. The second holds under a soft core. They
keep the force within the range of the integers."""
_THREAD_PAIRS = 40_000
"""A thread needs this many pairs to outweigh the cost of its barriers."""


@dataclass(frozen=True)
class Layout:
    """All that the kernel takes, except the cell and the pair lists."""

    particles: data.Particles
    places: Indices | slice
    """Where each particle of the state lies in `particles`."""
    motion: data.Motion
    forces: Forces
    groups: np.ndarray
    members: Members | None
    """The particles for a list of clusters, or None for a flat list."""
    threads: int
    sqrt_masses: Array | None = None
    """√mass for each of `particles`, or None if all masses are 1."""
    classes: ClassedParticles | None = None
    """The particles for a flat list by size class, if they have one."""


def lay_out(
    system: ParticleSystem,
    begin: Snapshot,
    rate: float,
    stepping: Stepping,
    core: float | None,
    random: Any = None,
) -> Layout:
    """Lay out a state for the kernel. `core` is the radius of a soft core, as in `integrate`, and
    `random` is the stream for random forces, as in `ThermostatData`."""
    if isinstance(system, MolecularSystem):
        return _of_molecules(system, begin, rate, stepping, core)
    if isinstance(system, MixtureSystem):
        return _of_mixture(system, begin, rate, stepping, core, random)
    motion = _motion(system, rate, stepping.time_step)
    places, number = _spatial_places(system, begin), system.particles
    particles = _particles(begin, places, number, None)
    constants = _interactions(system, motion, places, core)
    if core or not _has_clusters(system):
        groups = _groups(particles, len(particles.force))
        forces = Forces(constants, constants, Beads())
        return Layout(particles, places, motion, forces, groups, None, 1)
    groups, members = _cluster_groups(particles), _members(np.zeros(number, np.int32))
    forces = Forces(_pair_law(system, constants, motion, stepping), constants, Beads())
    return Layout(particles, places, motion, forces, groups, members, _thread_count(system, groups))


def _of_mixture(
    system: MixtureSystem,
    begin: Snapshot,
    rate: float,
    stepping: Stepping,
    core: float | None,
    random: Any,
) -> Layout:
    motion, number = _motion(system, rate, stepping.time_step), system.particles
    places = np.arange(number)[_spatial_places(system, begin)]
    weights, types = np.zeros(_whole_vectors(number)), np.zeros(number, np.int32)
    weights[places], types[places] = system.masses**-0.5, system.pair_table.types
    particles, sqrt_masses = _particles(begin, places, number, weights), 1 / weights[:number]
    constants, members = _interactions(system, motion, places, core), _members(types)
    if core or system.is_dissipative or not _has_clusters(system):
        classes = ClassedParticles(
            system.pair_table, system.thermostat.reach, places, members.excluded
        )
        forces = Forces(classes.law(motion, core, particles, random), constants, Beads())
        groups = _groups(particles, len(particles.force))
        return Layout(particles, places, motion, forces, groups, None, 1, sqrt_masses, classes)
    forces = Forces(_pair_law(system, constants, motion, stepping), constants, Beads())
    size = _thread_count(system, groups := _cluster_groups(particles))
    return Layout(particles, places, motion, forces, groups, members, size, sqrt_masses)


def _members(types: data.Integers) -> Members:
    """Return the members of a list in which no pair is excluded."""
    number, padded = len(types), _whole_vectors(len(types))
    rows, excluded = ROW * np.arange(number, dtype=np.int32), np.zeros((padded, 0), np.int32)
    return Members(rows, np.pad(types, (0, padded - number)), excluded)


def _cluster_groups(particles: data.Particles) -> np.ndarray:
    size = max(_GROUP_BEADS, _whole_vectors(particles.number // data.MOST_GROUPS))
    return _groups(particles, size if particles.number > _SORT_ABOVE else len(particles.force))


def _neighbours(system: ParticleSystem) -> float:
    """Return the mean number of particles within the cutoff of one."""
    return 4 / 3 * math.pi * system.mean_cutoff**3 * system.density


def _has_clusters(system: ParticleSystem) -> bool:
    """Return whether beads use a list of clusters.

    The other thermostats depend on the order of the flat list, which stored samples must keep.
    """
    is_free = system.dimension == 3 and isinstance(system.thermostat, Isokinetic)
    return is_free and _suits_clusters(system)


def _suits_clusters(system: ParticleSystem) -> bool:
    is_even = system.cutoff <= _CLUSTER_CUTOFFS * system.mean_cutoff
    return is_even and _neighbours(system) > _CLUSTER_NEIGHBOURS


def _thread_count(system: ParticleSystem, groups: np.ndarray) -> int:
    worthwhile = int(system.particles * max(_neighbours(system), 20) / 2 / _THREAD_PAIRS)
    return threads.take(min(len(groups), worthwhile))


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def _spatial_places(system: ParticleSystem, begin: Snapshot) -> Indices | slice:
    if system.particles <= _SORT_ABOVE:
        return slice(system.particles)
    key = np.zeros(system.particles, np.int64)
    for axis in (*range(1, system.dimension), 0):
        divisions = math.ceil(system.box[axis] / system.spacing / 2)
        key = key * divisions + ((begin.position[:, axis].astype(np.int64) * divisions) >> 32)
    return np.argsort(np.argsort(key, kind="stable"))


def _particles(
    begin: Snapshot, places: Indices | slice, number: int, inverse_sqrt_mass: Array | None
) -> data.Particles:
    padded, dimension = _whole_vectors(number), begin.position.shape[1]
    position, force = data.aligned_zeros(2 * ROW * padded, np.int32).reshape(2, -1)
    momentum = data.aligned_zeros(3 * padded, np.float64).reshape(3, padded)
    position.reshape(padded, ROW)[places, :dimension] = begin.position
    momentum[:dimension, places] = begin.momentum.T
    return data.Particles(number, position, force, momentum, inverse_sqrt_mass)


def _groups(particles: data.Particles, size: int) -> np.ndarray:
    firsts = np.arange(0, particles.number, size)
    groups = np.zeros(len(firsts), data.GROUP)
    groups["first"], groups["end"] = firsts, np.append(firsts[1:], particles.momentum.shape[1])
    groups["bonds_intact"] = True
    return groups


def _motion(system: ParticleSystem, rate: float, time_step: float) -> data.Motion:
    # The largest force, 2³¹ units, is that between two particles some 2000 kT up the potential.
    hot = system.temperature + min(system.thermostat.heating(system, rate), 200)
    force_unit = 2.0 ** (math.ceil(math.log2(max(hot, 1))) - 16)
    freedom = system.dimension * (system.particles - 1)
    return data.Motion(
        float(time_step), float(rate), force_unit, float(system.temperature), freedom
    )


def _interactions(
    system: ParticleSystem, motion: data.Motion, places: Indices | slice, soft_core: float | None
) -> data.Interactions:
    parts, kinds, first = [np.zeros((2, 0), np.int32)], [], 0
    for beads, stiffness, limit in system.chains:
        rows = ROW * np.arange(system.particles)[places][beads]
        ends = np.array([rows[:, :-1].ravel(), rows[:, 1:].ravel()], np.int32)
        parts.append(np.pad(ends, [(0, 0), (0, -ends.shape[1] % LANES)]))
        longest = limit * (_LONGEST_SOFT_BOND if soft_core else _LONGEST_BOND)
        kinds.append((first, first := first + parts[-1].shape[1], stiffness, limit, longest))
    # No pair's force may pass a quarter of what the integers hold, some 500 kT up its potential.
    hard_core = (UNIT_REPULSION / (2**29 * motion.force_unit)) ** (1 / 13)
    pairs = data.PairConstants(
        potential=system.potential.rounded_for("flat list"),
        coefficients=tuple(system.coefficients[:, 0, 0].tolist()),
        dimension=system.dimension,
        cutoff=float(system.cutoff),
        zero_at=float(system.cutoff**-2),
        core=max(hard_core, soft_core or 0.0),
    )
    bonds = np.concatenate(parts, axis=1)
    return data.Interactions(pairs, soft_core is not None, bonds, np.array(kinds, data.BONDS))


def _force_limit(constants: data.Interactions) -> float:
    """Return the repulsive force over the distance of two unit beads whose cores touch."""
    return UNIT_REPULSION * constants.pairs.core**-14


def _pair_law(
    system: ParticleSystem, constants: data.Interactions, motion: data.Motion, stepping: Stepping
) -> cluster_forces.PairLaw:
    """Tabulate the pair potential for the kernel of clusters, with one table for each shell."""
    unit, (potential, coefficients) = motion.force_unit, system.pairs_by_type
    periods = [1, *(shell.period for shell in stepping.shells)]
    ends = [potential.force(coefficients, shell.inner_radius**-2) for shell in stepping.shells]
    rows = np.array([[*coefficients, end] for end in (*ends, 0 * coefficients[0])])
    has_energy = np.reshape([*(power for power, _ in potential.coefficient_units), 1], (-1, 1, 1))
    rows = np.where(has_energy, rows * np.reshape(periods, (-1, 1, 1, 1)) / unit, rows)
    is_shifted = system.field.is_shifted if isinstance(system, MolecularSystem) else True
    return cluster_forces.PairLaw(
        potential=potential,
        coefficients=tabulated(rows),
        zero_at=is_shifted * constants.pairs.cutoff**-2,
        force_limit=_force_limit(constants) / unit,
        allows_overlap=constants.allows_overlap,
        dimension=system.dimension * system.thermostat.needs_laplacian,
        interval=stepping.interval,
    )


def _of_molecules(
    system: MolecularSystem, begin: Snapshot, rate: float, stepping: Stepping, core: float | None
) -> Layout:
    field, batches, steps = system.field, system.batches, stepping.inner_steps
    places, groups, weights = batches.places, batches.groups.copy(), batches.inverse_sqrt_mass
    motion = _motion(system, rate, stepping.time_step)
    motion = motion._replace(anticipation=0.0 if core else ANTICIPATION)
    particles = _particles(begin, places, len(weights), weights)
    constants = _interactions(system, motion, places, core)
    types, sqrt_masses = np.zeros(particles.number, np.int32), np.zeros(particles.number)
    types[places], sqrt_masses[places] = field.types, np.sqrt(field.masses)
    members = Members((ROW * places).astype(np.int32), types, batches.excluded)
    is_first = system.scheme == 1 and len(field.terms["pairs"].atoms)
    potential = field.potential.rounded_for("scaled pairs") if is_first else field.potential
    has_classes = system.pair_table is not None and not _suits_clusters(system)
    size = 1 if has_classes else _thread_count(system, groups)
    shape = size, max(len(kind.links) for kind in batches.species) + 1, 6, LANES
    workspace = data.aligned_zeros(math.prod(shape), np.float32).reshape(shape)
    inner = Molecules(
        data.aligned_zeros(particles.force.size, np.int32),
        bonded.Bonded(potential=potential, workspace=workspace, **_bonded_tables(batches)),
        motion._replace(time_step=motion.time_step / steps),
        steps,
        1 / (steps * stepping.interval),
        _force_limit(constants),
    )
    if has_classes and system.pair_table:
        reach = system.thermostat.reach
        classes = ClassedParticles(system.pair_table, reach, places, batches.excluded)
        forces = Forces(classes.law(motion, core, particles, None), constants, inner)
        return Layout(particles, places, motion, forces, groups, None, 1, sqrt_masses, classes)
    forces = Forces(_pair_law(system, constants, motion, stepping), constants, inner)
    return Layout(particles, places, motion, forces, groups, members, size, sqrt_masses)


@lru_cache(maxsize=4)
def _bonded_tables(batches: Batches) -> dict[str, Any]:
    """Return the fields of `Bonded` that depend on the molecules alone."""

    def starts(parts: list[Any]) -> data.Integers:
        return np.cumsum([0, *map(len, parts)], dtype=np.int32)

    def joined(parts: list[Any], dtype: type) -> Any:
        return np.ascontiguousarray(np.concatenate(parts), dtype)

    tables: dict[str, bonded.TermTable] = {}
    for form in FORMS:
        links, signs = [], []
        for kind in batches.species:
            tails, heads = kind.terms[form].atoms[:, :-1], kind.terms[form].atoms[:, 1:]
            codes = kind.size * np.minimum(tails, heads) + np.maximum(tails, heads)
            links.append(np.searchsorted(kind.links @ [kind.size, 1], codes))
            signs.append(np.sign(heads - tails))
        constants = [kind.terms[form].constants for kind in batches.species]
        tables[form] = bonded.TermTable(
            starts(links),
            joined(links, np.int32),
            joined(signs, np.float32),
            joined(constants, np.float32),
        )
    ends = [kind.links for kind in batches.species]
    sizes = np.array([kind.size for kind in batches.species], np.int32)
    return {"sizes": sizes, "starts": starts(ends), "ends": joined(ends, np.int32), **tables}
