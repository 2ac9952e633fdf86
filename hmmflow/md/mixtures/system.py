"""Species of spheres and of chains in a periodic box, each with its own size and mass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from hmmflow.md.kernels.data import BOND_LIMIT, BOND_STIFFNESS
from hmmflow.md.pair_table import PairTable
from hmmflow.md.potentials.lennard_jones import LennardJonesPair
from hmmflow.md.system import WCA_CUTOFF, BeadChains, ParticleSystem
from hmmflow.md.thermostats import Thermostat
from hmmflow.md.thermostats.dissipative import Dissipative
from hmmflow.records import Array

PHYSICS_VERSION = 1
"""Raise this with any change that alters a mixture's trajectory, automatic choices included."""
SIMILAR_SIZE = 1.5
"""Particles whose diameters differ by less than this factor pack like those of one species."""
DPD_BOND, _DPD_PACKING = 0.5, 0.7
"""A bond between DPD particles has about this share of its length between WCA beads. Groot and
Warren's fluid is about as viscous as beads at the second number's density."""


class Component(NamedTuple):
    """One species. A chain is Kremer and Grest's, with all its lengths scaled by `diameter`."""

    name: str
    particles: int
    diameter: float = 1.0
    mass: float = 1.0
    chain_length: int = 1


class Pair(NamedTuple):
    """The force between two species. The defaults are those of WCA beads."""

    strength: float = 1.0
    """ε of the Lennard-Jones potential, or the repulsion of DPD."""
    diameter: float = 1.0
    cutoff: float = WCA_CUTOFF
    friction: float = 0.0


Pairs: TypeAlias = tuple[tuple[Pair, ...], ...]


@dataclass(frozen=True, kw_only=True)
class MixtureSystem(ParticleSystem):
    """The particles of a species are consecutive. `cutoff` and `chain_length` are the longest."""

    species: tuple[Component, ...]
    pairs: Pairs

    @classmethod
    def of(
        cls,
        box: tuple[float, ...],
        species: Sequence[Component],
        pairs: Sequence[Sequence[Pair]],
        temperature: float,
        thermostat: Thermostat,
    ) -> Self:
        """Build it from the species that have any particles."""
        kept = [number for number, each in enumerate(species) if each.particles] or [0]
        return cls(
            box=box,
            particles=sum(each.particles for each in species),
            temperature=temperature,
            cutoff=max(pairs[i][j].cutoff for i in kept for j in kept),
            chain_length=max(species[i].chain_length for i in kept),
            thermostat=thermostat,
            species=tuple(species[i] for i in kept),
            pairs=tuple(tuple(pairs[i][j] for j in kept) for i in kept),
        )

    def with_counts(self, counts: Sequence[int]) -> Self:
        """Return it with these numbers of particles, one for each species."""
        species = [each._replace(particles=n) for each, n in zip(self.species, counts, strict=True)]
        return self.of(self.box, species, self.pairs, self.temperature, self.thermostat)

    def scaled_down(self, share: float) -> Self:
        """Return a box of about this share of the volume, with some of each species."""
        counts = [
            each.chain_length * math.ceil(share * each.particles / each.chain_length)
            for each in self.species
        ]
        shares = (count / each.particles for count, each in zip(counts, self.species, strict=True))
        return replace(self.with_counts(counts), box=(math.cbrt(max(shares) * self.volume),) * 3)

    @property
    def is_dissipative(self) -> bool:
        """Whether its forces are those of DPD."""
        return isinstance(self.thermostat, Dissipative)

    @property
    def pair_table(self) -> PairTable:
        return _pair_table(self.species, self.pairs, self.is_dissipative)

    @property
    def masses(self) -> Array:
        """(particles,)"""
        return np.array([each.mass for each in self.species])[self.pair_table.types]

    @property
    def mass_density(self) -> float:
        return sum(each.particles * each.mass for each in self.species) / self.volume

    @property
    def chains(self) -> list[BeadChains]:
        found, first = [], 0
        for _, particles, diameter, _, length in self.species:
            if length > 1:
                beads = np.arange(first, first + particles).reshape(-1, length)
                found.append(BeadChains(beads, BOND_STIFFNESS / diameter**2, BOND_LIMIT * diameter))
            first += particles
        return found

    @property
    def longest_bond(self) -> float:
        return BOND_LIMIT * max(each.diameter * (each.chain_length > 1) for each in self.species)

    @property
    def bond_length(self) -> float:
        return self.longest_bond / BOND_LIMIT * (DPD_BOND if self.is_dissipative else 1)

    @property
    def packing(self) -> float:
        return _DPD_PACKING if self.is_dissipative else float(self.packings.max())

    @property
    def packings(self) -> Array:
        """(species,): ρσ³ of each and of those of its size, in the room that larger ones leave."""
        sizes = np.array([each.diameter for each in self.species])
        own = np.array([each.particles for each in self.species]) * sizes**3 / self.volume
        is_larger = sizes > SIMILAR_SIZE * sizes[:, None]
        room = np.maximum(1 - math.pi / 6 * (is_larger @ own), 1e-3)
        return ~(is_larger | is_larger.T) @ own / room


@lru_cache(maxsize=8)
def _pair_table(species: tuple[Component, ...], pairs: Pairs, is_dissipative: bool) -> PairTable:
    strengths, diameters, cutoffs, frictions = np.moveaxis(np.array(pairs, float), -1, 0)
    potential, coefficients = None, np.array([strengths, frictions])
    if not is_dissipative:
        potential = LennardJonesPair()
        coefficients = potential.coefficients(np.array([strengths, diameters]))
    return PairTable(
        types=np.repeat(np.arange(len(species)), [each.particles for each in species]),
        potential=potential,
        coefficients=coefficients,
        cutoffs=cutoffs,
        diameters=diameters,
    )
