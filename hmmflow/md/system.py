"""The particles that are simulated, in reduced Lennard-Jones units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.md.kernels.data import BOND_LIMIT, BOND_STIFFNESS
from hmmflow.md.pair_table import PairTable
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


class BeadChains(NamedTuple):
    """Chains of one kind, whose beads are joined by FENE bonds."""

    beads: NDArray[np.int64]
    """(chains, beads in a chain)"""
    stiffness: float
    limit: float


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
    def pair_table(self) -> PairTable | None:
        """The pair forces by type, if the types may have their own cutoffs."""
        return None

    @property
    def pairs_by_type(self) -> tuple[Any, Array]:
        """The potential and its coefficients, for a kernel that has only the longest cutoff."""
        return self.pair_table.by_type if self.pair_table else (self.potential, self.coefficients)

    @property
    def chains(self) -> list[BeadChains]:
        if not self.bonded:
            return []
        beads = np.arange(self.particles).reshape(-1, self.chain_length)
        return [BeadChains(beads, BOND_STIFFNESS, BOND_LIMIT)]

    @property
    def longest_bond(self) -> float:
        return BOND_LIMIT * self.bonded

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
    def packing(self) -> float:
        """The density of unit beads that are about as crowded."""
        return self.density

    @property
    def bond_length(self) -> float:
        """The length of its bonds, in those of a Kremer-Grest chain."""
        return 1.0

    @property
    def bonded(self) -> bool:
        return self.chain_length > 1

    @property
    def reach(self) -> float:
        """The largest distance at which two unbonded particles affect each other."""
        return max(self.cutoff, self.thermostat.reach)

    @property
    def mean_cutoff(self) -> float:
        """The cutoff that sets the number of pairs."""
        return self.pair_table.mean_cutoff if self.pair_table else self.cutoff

    @property
    def longest_interaction(self) -> float:
        """The largest distance at which any two particles affect each other, bonded or not."""
        return max(self.reach, self.longest_bond)
