"""The particles that are simulated, in reduced Lennard-Jones units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from hmmflow.md.kernels.data import BOND_LIMIT
from hmmflow.md.potentials.base import PairPotential
from hmmflow.md.potentials.lennard_jones import LennardJonesPair
from hmmflow.md.thermostats import Isokinetic, Thermostat
from hmmflow.records import Array

AXES = ("flow", "gradient", "vorticity")
WCA_CUTOFF = 2 ** (1 / 6)


@dataclass(frozen=True, kw_only=True)
class ReducedUnits:
    """The engine's units, expressed in those of the flow. For beads all of them are 1."""

    length: float = 1.0
    time: float = 1.0
    energy: float = 1.0
    temperature: float = 1.0
    stated_time: float = 1.0
    """The engine's unit of time, expressed in that of the keys of `[md]`."""

    @property
    def stress(self) -> float:
        return self.energy / self.length**3


@dataclass(frozen=True, kw_only=True)
class ParticleSystem:
    """Lennard-Jones particles in a periodic box, bonded into chains if `chain_length` is over 1."""

    box: tuple[float, ...]
    """Edges along the flow, the gradient and, in 3D, the vorticity."""
    particles: int
    temperature: float
    cutoff: float = WCA_CUTOFF
    chain_length: int = 1
    thermostat: Thermostat = field(default_factory=Isokinetic)

    units = ReducedUnits()  # not a field, since the fields name the samples

    @property
    def potential(self) -> PairPotential:
        return LennardJonesPair()

    @property
    def coefficients(self) -> Array:
        """The potential's (coefficient, type, type) array. Beads have one type, with ε = σ = 1."""
        return self.potential.coefficients(np.ones((2, 1, 1)))

    @property
    def tail(self) -> tuple[float, float]:
        """What the pairs beyond the cutoff add to the box's energy, and to the pressure."""
        return 0.0, 0.0

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def volume(self) -> float:
        return math.prod(self.box)

    @property
    def density(self) -> float:
        return self.particles / self.volume

    @property
    def spacing(self) -> float:
        """The edge of the cube, or square, that one particle has to itself."""
        return float(self.density ** (-1 / self.dimension))

    @property
    def bonded(self) -> bool:
        return self.chain_length > 1

    @property
    def reach(self) -> float:
        """The largest distance at which two unbonded particles affect each other."""
        return max(self.cutoff, self.thermostat.reach)

    @property
    def longest_interaction(self) -> float:
        """The largest distance at which any two particles affect each other, bonded or not."""
        return max(self.reach, BOND_LIMIT * self.bonded)
