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
from hmmflow.md.molecules.force_field import FORMS, Indices
from hmmflow.md.molecules.packs import Packs
from hmmflow.md.molecules.system import MolecularSystem
from hmmflow.md.potentials import UNIT_BEADS, FirstScaledPairs
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot
from hmmflow.md.system import System
from hmmflow.md.thermostats import Isokinetic
from hmmflow.records import Array

_SORT_ABOVE = 4000
"""More beads than this outgrow the processor's cache, and are put in spatial order."""
_GROUP_BEADS = 512
_CLUSTER_NEIGHBOURS = 12
"""With more within the cutoff, a list of clusters is the faster."""
_THREAD_PAIRS = 40_000
"""Fewer pairs than this are not worth a thread's meetings."""
_LEAD = 0.98
"""At 1, an error in the kinetic energy would change its sign at every step, and never fade."""


@dataclass(frozen=True)
class Layout:
    particles: data.Particles
    places: Indices | slice
    """Of the state's particles among those."""
    motion: data.Motion
    forces: Forces
    groups: np.ndarray
    members: Members | None
    """For a list of clusters."""
    threads: int
    roots: Array | None = None
    """Of the masses."""


def lay_out(
    system: System, begin: Snapshot, rate: float, stepping: Stepping, soft_core: float | None
) -> Layout:
    motion = _motion(system, rate, stepping.time_step)
    if isinstance(system, MolecularSystem):
        return _of_molecules(system, begin, motion, stepping, soft_core)
    places, number = _spatial_places(system, begin), system.particles
    particles = _particles(begin, places, number, None)
    constants = _interactions(system, motion, places, soft_core)
    if soft_core or not _has_clusters(system):
        groups, forces = (
            _groups(particles, len(particles.force)),
            Forces(constants, constants, Beads()),
        )
        return Layout(particles, places, motion, forces, groups, None, 1)
    size = max(_GROUP_BEADS, _whole_vectors(number // data.MOST_GROUPS))
    groups = _groups(particles, size if number > _SORT_ABOVE else len(particles.force))
    padded = _whole_vectors(number)
    rows = ROW * np.arange(number, dtype=np.int32)
    members = Members(rows, np.zeros(padded, np.int32), np.zeros((padded, 0), np.int32))
    coefficients = np.reshape(UNIT_BEADS, (-1, 1, 1))
    law = _pair_law(system, coefficients, True, constants, motion, stepping)
    forces = Forces(law, constants, Beads())
    return Layout(particles, places, motion, forces, groups, members, _team_size(system, groups))


def _neighbours(system: System) -> float:
    return 4 / 3 * math.pi * system.cutoff**3 * system.density


def _has_clusters(system: System) -> bool:
    """The other thermostats draw on the flat list's order, which stored samples of beads keep."""
    is_free = system.dimension == 3 and isinstance(system.thermostat, Isokinetic)
    return is_free and _neighbours(system) > _CLUSTER_NEIGHBOURS


def _team_size(system: System, groups: np.ndarray) -> int:
    worthwhile = int(system.particles * max(_neighbours(system), 20) / 2 / _THREAD_PAIRS)
    return threads.take(min(len(groups), worthwhile))


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def _spatial_places(system: System, begin: Snapshot) -> Indices | slice:
    if system.particles <= _SORT_ABOVE:
        return slice(system.particles)
    key = np.zeros(system.particles, np.int64)
    for axis in (*range(1, system.dimension), 0):
        divisions = math.ceil(system.box[axis] / system.spacing / 2)
        key = key * divisions + ((begin.position[:, axis].astype(np.int64) * divisions) >> 32)
    return np.argsort(np.argsort(key, kind="stable"))


def _particles(
    begin: Snapshot, places: Indices | slice, number: int, lightness: Array | None
) -> data.Particles:
    padded, dimension = _whole_vectors(number), begin.position.shape[1]
    position, force = data.aligned_zeros(2 * ROW * padded, np.int32).reshape(2, -1)
    momentum = data.aligned_zeros(3 * padded, np.float64).reshape(3, padded)
    position.reshape(padded, ROW)[places, :dimension] = begin.position
    momentum[:dimension, places] = begin.momentum.T
    return data.Particles(number, position, force, momentum, lightness)


def _groups(particles: data.Particles, size: int) -> np.ndarray:
    firsts = np.arange(0, particles.number, size)
    groups = np.zeros(len(firsts), data.GROUP)
    groups["first"], groups["end"] = firsts, np.append(firsts[1:], particles.momentum.shape[1])
    groups["is_whole"] = True
    return groups


def _motion(system: System, rate: float, time_step: float) -> data.Motion:
    # The largest force, 2³¹ units, is that between two particles some 2000 kT up the potential.
    hot = system.temperature + min(system.thermostat.heating(system, rate), 200)
    force_unit = 2.0 ** (math.ceil(math.log2(max(hot, 1))) - 16)
    freedom = system.dimension * (system.particles - 1)
    return data.Motion(
        float(time_step), float(rate), force_unit, float(system.temperature), freedom
    )


def _interactions(
    system: System, motion: data.Motion, places: Indices | slice, soft_core: float | None
) -> data.Interactions:
    bonds = np.zeros((2, 0), np.int32)
    if system.bonded:
        chains = ROW * np.arange(system.particles)[places].reshape(-1, system.chain_length)
        count = system.particles - len(chains)
        bonds = np.zeros((2, _whole_vectors(count)), np.int32)
        bonds[:, :count] = chains[:, :-1].ravel(), chains[:, 1:].ravel()
    # No pair's force may pass a quarter of what the integers hold.
    hard_core = (48 / (2**29 * motion.force_unit)) ** (1 / 13)
    return data.Interactions(
        potential=system.potential,
        dimension=system.dimension,
        cutoff=float(system.cutoff),
        energy_shift=4.0 * (system.cutoff**-12 - system.cutoff**-6),
        core=max(hard_core, soft_core or 0.0),
        longest_bond=data.BOND_LIMIT * (0.95 if soft_core else 0.995),
        forgiving=soft_core is not None,
        bonds=bonds,
    )


def _strongest(constants: data.Interactions) -> float:
    """The force over the distance of two unit beads whose cores touch, but for the attraction."""
    return 48 * constants.core**-14


def _pair_law(
    system: System,
    coefficients: Array,
    is_shifted: bool,
    constants: data.Interactions,
    motion: data.Motion,
    stepping: Stepping,
) -> cluster_forces.PairLaw:
    """From the (coefficient, type, type) array of the system's potential."""
    unit, potential = motion.force_unit, system.potential
    periods = [1, *(shell.period for shell in stepping.shells)]
    ends = [*(shell.inner_radius**-2 for shell in stepping.shells), 0.0]
    rows = np.array([[*coefficients, potential.force(coefficients, end)] for end in ends])
    return cluster_forces.PairLaw(
        potential=potential,
        coefficients=tabulated(rows * np.reshape(periods, (-1, 1, 1, 1)) / unit),
        zero_at=is_shifted * constants.cutoff**-2,
        strongest=_strongest(constants) / unit,
        forgiving=constants.forgiving,
        dimension=system.dimension * system.thermostat.needs_laplacian,
        interval=stepping.interval,
    )


def _of_molecules(
    system: MolecularSystem,
    begin: Snapshot,
    motion: data.Motion,
    stepping: Stepping,
    soft_core: float | None,
) -> Layout:
    field, packs, steps = system.field, system.packs, stepping.inner_steps
    motion = motion._replace(lead=0.0 if soft_core else _LEAD)
    particles = _particles(begin, packs.places, len(packs.lightness), packs.lightness)
    constants, groups = _interactions(system, motion, packs.places, soft_core), packs.groups.copy()
    size, kinds = _team_size(system, groups), np.zeros(particles.number, np.int32)
    kinds[packs.places] = field.types
    members = Members((ROW * packs.places).astype(np.int32), kinds, packs.excluded)
    most = max(len(kind.links) for kind in packs.kinds)
    room = data.aligned_zeros(size * (most + 1) * 6 * LANES, np.float32).reshape(size, -1, 6, LANES)
    is_first = system.scheme == 1 and len(field.terms["pairs"].atoms)
    inner = Molecules(
        data.aligned_zeros(particles.force.size, np.int32),
        _bonded(packs)._replace(
            potential=FirstScaledPairs() if is_first else field.potential, room=room
        ),
        motion._replace(time_step=motion.time_step / steps),
        steps,
        1 / (steps * stepping.interval),
        _strongest(constants),
    )
    law = _pair_law(system, field.coefficients, field.is_shifted, constants, motion, stepping)
    roots = np.zeros(particles.number)
    roots[packs.places] = np.sqrt(field.masses)
    forces = Forces(law, constants, inner)
    return Layout(particles, packs.places, motion, forces, groups, members, size, roots)


@lru_cache(maxsize=4)
def _bonded(packs: Packs) -> bonded.Bonded:
    """With no potential and no room yet."""

    def starts(parts: list[Any]) -> data.Integers:
        return np.cumsum([0, *map(len, parts)], dtype=np.int32)

    def joined(parts: list[Any], dtype: type) -> Any:
        return np.ascontiguousarray(np.concatenate(parts), dtype)

    tables: dict[str, bonded.Terms] = {}
    for form in FORMS:
        links, signs = [], []
        for kind in packs.kinds:
            tails, heads = kind.terms[form].atoms[:, :-1], kind.terms[form].atoms[:, 1:]
            codes = kind.size * np.minimum(tails, heads) + np.maximum(tails, heads)
            links.append(np.searchsorted(kind.links @ [kind.size, 1], codes))
            signs.append(np.sign(heads - tails))
        constants = [kind.terms[form].constants for kind in packs.kinds]
        tables[form] = bonded.Terms(
            starts(links),
            joined(links, np.int32),
            joined(signs, np.float32),
            joined(constants, np.float32),
        )
    ends, room = [kind.links for kind in packs.kinds], np.empty(0, np.float32)
    sizes = np.array([kind.size for kind in packs.kinds], np.int32)
    return bonded.Bonded(None, sizes, starts(ends), joined(ends, np.int32), **tables, room=room)
