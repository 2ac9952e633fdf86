"""A disordered fluid at rest, for any number of particles in any box.

Particles, or chains as random walks, are dropped at random and pushed apart by a soft core that
hardens in stages. A lattice would fit only some counts, and might never melt.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hmmflow.md.schedule import Stepping, natural_step
from hmmflow.md.state import Snapshot, fixed_point
from hmmflow.md.system import System
from hmmflow.md.thermostats import Isokinetic
from hmmflow.md.trajectory import integrate
from hmmflow.records import Array

_BOND_LENGTH = 0.97
_CLOSEST_SECOND_NEIGHBOUR = 1.02
"""With this bound on folding back, random walks have the size of chains in a melt."""
_STAGES = ((0.97, 100), (0.93, 40), (0.88, 40), (0.82, 40), (0.75, 40), (0.6, 40), (None, 200))
"""The soft core's radius, and the steps taken with it."""


def fluid_at_rest(system: System, random: np.random.Generator) -> Snapshot:
    """A state at the set temperature, with no overlaps and no total momentum."""
    momentum = random.standard_normal((system.particles, system.dimension))
    momentum = (momentum - momentum.mean(axis=0)) * math.sqrt(system.temperature)
    position = fixed_point(_random_walks(system, random), system.box)
    snapshot = Snapshot(position, momentum, np.zeros(1), np.zeros(1))
    rescaled = replace(system, thermostat=Isokinetic())
    for core, steps in _STAGES:
        stepping = Stepping(time_step=0.8 * natural_step(system, 0.0), steps=steps, interval=steps)
        snapshot = integrate(rescaled, snapshot, 0.0, stepping, random, soft_core=core).end
    return snapshot._replace(thermostat=np.zeros(1 + system.thermostat.variables))


def _random_walks(system: System, random: np.random.Generator) -> Array:
    chains, d = system.particles // system.chain_length, system.dimension
    sharpest = _CLOSEST_SECOND_NEIGHBOUR**2 / (2 * _BOND_LENGTH**2) - 1
    beads = [random.random((chains, d)) * system.box]
    heading = np.zeros((chains, d))
    for _ in range(system.chain_length - 1):
        previous, undecided = heading.copy(), np.ones(chains, bool)
        while undecided.any():
            trial = random.standard_normal((undecided.sum(), d))
            heading[undecided] = trial / np.linalg.norm(trial, axis=1, keepdims=True)
            undecided = (heading * previous).sum(axis=1) < sharpest
        beads.append(beads[-1] + _BOND_LENGTH * heading)
    return np.stack(beads, axis=1).reshape(-1, d)
