"""A disordered fluid at rest, for any number of particles in any box.

Particles, or chains as random walks, are dropped at random and pushed apart by a soft core that
hardens in stages. A lattice would fit only some counts, and might never melt.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hmmflow.errors import SampleError
from hmmflow.md.schedule import Schedule, Stepping
from hmmflow.md.state import Snapshot, fixed_point
from hmmflow.md.system import ParticleSystem
from hmmflow.md.thermostats import Isokinetic
from hmmflow.md.trajectory import integrate
from hmmflow.records import Array

BOND_LENGTH = 0.97
"""The mean length of a Kremer-Grest bond in a melt."""
_CLOSEST_SECOND_NEIGHBOUR = 1.02
"""With this bound on folding back, random walks have the size of chains in a melt."""
_CORES = (0.97, 0.97, 0.93, 0.88, 0.82, 0.75, 0.6)
"""The soft core's radius in each stage. These and the steps below are choices by judgement: fewer
stages start sooner, but fail at a lower density."""
_STAGE_STEPS, _SETTLING_STEPS = 45, 200
_MOST_TRIES = 300
"""A bead that has found no free place in so many tries is left for the soft core to push out."""


def fluid_at_rest(system: ParticleSystem, random: np.random.Generator) -> Snapshot:
    """Return a state at the set temperature, with no overlaps and no total momentum."""
    momentum = random.standard_normal((system.particles, system.dimension))
    if system.bonded and system.dimension == 2:
        points = _maze_walks(system, random)
    else:
        shape = system.particles // system.chain_length, system.chain_length
        points = random_walks(shape, BOND_LENGTH, system.box, random)
    position = fixed_point(points, system.box)
    snapshot = Snapshot(position, momentum - momentum.mean(axis=0), np.zeros(1), np.zeros(1))
    return pushed_apart(system, Schedule(), snapshot, min(system.spacing**2, 1.0), random)


def pushed_apart(
    system: ParticleSystem,
    schedule: Schedule,
    snapshot: Snapshot,
    squeeze: float,
    random: np.random.Generator,
) -> Snapshot:
    """Remove a state's overlaps, and bring it to the set temperature.

    The cores shrink by `squeeze`. If they were wide for the density, particles would stack up.
    """
    rescaled = replace(system, thermostat=Isokinetic())
    soft = replace(rescaled, temperature=1.0)
    try:
        for core in _CORES:
            snapshot = settled(soft, schedule, snapshot, _STAGE_STEPS, random, core * squeeze)
        snapshot = settled(rescaled, schedule, snapshot, _SETTLING_STEPS, random)
    except SampleError:
        raise SampleError(
            f"The particles could not be pushed apart at density {system.density:.3g}. "
            "Make the fluid less dense, or md.box larger."
        ) from None
    return snapshot._replace(thermostat=np.zeros(1 + system.thermostat.variables))


def settled(
    system: ParticleSystem,
    schedule: Schedule,
    snapshot: Snapshot,
    steps: int,
    random: np.random.Generator,
    soft_core: float | None = None,
) -> Snapshot:
    """Return the state after so many cautious steps at rest."""
    time_step = 0.8 * schedule.natural_step(system, 0.0)
    stepping = Stepping(time_step=time_step, steps=steps, interval=steps)
    return integrate(system, snapshot, 0.0, stepping, random, soft_core).end


def random_walks(
    shape: tuple[int, int],
    bond: float,
    box: tuple[float, ...],
    random: np.random.Generator,
    is_taken: Callable[[Array], Any] | None = None,
) -> Array:
    """Return the beads of (chains, beads in a chain), which avoid the points that are taken."""
    (chains, length), d = shape, len(box)
    sharpest = _CLOSEST_SECOND_NEIGHBOUR**2 / (2 * BOND_LENGTH**2) - 1
    beads, undecided = [random.random((chains, d)) * box], np.ones(chains, bool)
    if is_taken:
        for _ in range(_MOST_TRIES):
            undecided[undecided] = is_taken(beads[0][undecided])
            if not undecided.any():
                break
            beads[0][undecided] = random.random((undecided.sum(), d)) * box
    heading = np.zeros((chains, d))
    for _ in range(length - 1):
        previous, undecided, tries = heading.copy(), np.ones(chains, bool), 0
        while undecided.any():
            trial = random.standard_normal((undecided.sum(), d))
            heading[undecided] = trial / np.linalg.norm(trial, axis=1, keepdims=True)
            undecided, tries = (heading * previous).sum(axis=1) < sharpest, tries + 1
            if is_taken and tries < _MOST_TRIES:
                undecided |= is_taken(beads[-1] + bond * heading)
        beads.append(beads[-1] + bond * heading)
    return np.stack(beads, axis=1).reshape(-1, d)


def _maze_walks(system: ParticleSystem, random: np.random.Generator) -> Array:
    """Chains that do not cross, since in a plane they could never come apart again.

    They are pieces of one loop through all sites of a square lattice. Each block of 2 × 2 sites
    starts as a loop of its own, and is spliced at random to the block on its left or below.
    """
    blocks = [math.ceil(edge / min(system.spacing, 1.1) / 2) for edge in system.box]
    site = np.arange(4 * math.prod(blocks)).reshape(2 * blocks[0], -1)
    a, b, c, d = site[::2, ::2], site[1::2, ::2], site[1::2, 1::2], site[::2, 1::2]
    following = np.empty(site.size, int)
    following[a], following[b], following[c], following[d] = b, c, d, a
    left = random.random(a.shape) < 0.5
    left[:, 0], left[0, :] = True, False
    i, j = np.nonzero(left)
    following[d[i, j]], following[b[i - 1, j]] = c[i - 1, j], a[i, j]
    i, j = (index[1:] for index in np.nonzero(~left))  # the first block is the root
    following[a[i, j]], following[c[i, j - 1]] = d[i, j - 1], b[i, j]

    loop = np.zeros(1, int)
    while loop.size < site.size:  # each round doubles the stride of `following`
        loop, following = np.concatenate([loop, following[loop]]), following[following]
    pieces = loop[: site.size - site.size % system.chain_length].reshape(-1, system.chain_length)
    chosen = random.permutation(pieces)[: system.particles // system.chain_length]
    return np.stack(np.divmod(chosen.ravel(), site.shape[1]), axis=1) / site.shape * system.box
