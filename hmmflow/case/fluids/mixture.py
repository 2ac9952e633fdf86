"""`model = "mixture"`."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.chains import FIRST_WEISSENBERG
from hmmflow.case.fluids.dpd import Friction, Repulsion
from hmmflow.case.fluids.mixed import (
    DPD_EDGE,
    DPD_FRICTION,
    DPD_REPULSION,
    MixedFluid,
    power_of_two,
    rounding_caution,
)
from hmmflow.case.fluids.particles import DEFAULT_BOX
from hmmflow.case.md import Box, MDSettings
from hmmflow.errors import InputError
from hmmflow.md import limits
from hmmflow.md.kernels.data import MOST_TYPES
from hmmflow.md.mixtures.schedule import MixtureSchedule
from hmmflow.md.mixtures.system import Component, MixtureSystem, Pair
from hmmflow.md.system import WCA_CUTOFF
from hmmflow.settings import Count, Number, Positive, Section

_CUTOFFS = {"wca": WCA_CUTOFF, "lj": 2.5, "dpd": 1.0}
"""A pair's default cutoff, in its own σ."""
_LARGEST_RATIO = 10.0
_FRACTION_TOLERANCE = 2e-3
"""Fractions may miss a sum of 1 by this much, as three times 0.333 does."""
_BOX_CUTOFFS = 3.6
"""The default box is at least so many of the longest cutoff across, or 4 WCA spheres."""
_Length = Annotated[Number, Field(ge=0.1, le=30)]


class Species(Section):
    """One kind of sphere, or of chain."""

    name: Annotated[str, Field(min_length=1, max_length=40)]
    """What `pairs`, the exported particles and g(r) call it."""
    fraction: Annotated[Number, Field(ge=0, le=1)]
    """Its share of all particles. Each bead of a chain counts."""
    diameter: _Length = 1.0
    """Its σ, or in DPD its cutoff. It also scales a chain's FENE bonds: R₀ is 1.5 diameters."""
    mass: Annotated[Number, Field(ge=1e-3, le=1e5)] = 1.0
    """The mass of one particle."""
    chain_length: Annotated[Count, Field(le=1000)] = 1
    """Beads in a chain, or 1 for spheres."""


class SpeciesPair(Section):
    """What differs from the mixing rule, for two species or for one with itself."""

    names: tuple[str, str]
    """The two species, in either order."""
    epsilon: Annotated[Number, Field(ge=0, le=100)] | None = None
    """The depth ε. Default: the geometric mean of those of the two like pairs, which have 1."""
    sigma: _Length | None = None
    """σ, or in DPD the cutoff. Default: the mean of the two diameters."""
    cutoff: Positive | None = None
    """The distance at which the potential is cut and shifted. Default: 2^(1/6) σ for `wca`, and
    2.5 σ for `lj`."""
    repulsion: Repulsion | None = None
    """For `dpd`. Default: the geometric mean of those of the two like pairs, which have 25."""
    friction: Friction | None = None
    """For `dpd`. Default: the geometric mean of those of the two like pairs, which have 4.5."""


class Mixture(MixedFluid):
    """Any species of spheres and of Kremer-Grest chains, with their own sizes and masses."""

    model: Literal["mixture"] = "mixture"
    """Your own species."""
    density: Positive = 0.8
    """Particles of all species per unit volume. With `dpd` the default is 3."""
    potential: Literal["wca", "lj", "dpd"] = "wca"
    """The form of all pair forces."""
    species: Annotated[tuple[Species, ...], Field(min_length=1, max_length=MOST_TYPES)]
    """As in `[{ name = "A", fraction = 0.9 }, { name = "B", fraction = 0.1, diameter = 2 }]`."""
    pairs: tuple[SpeciesPair, ...] = ()
    """As in `[{ names = ["A", "B"], epsilon = 0.5 }]`."""

    @model_validator(mode="after")
    def _has_consistent_species(self) -> Self:
        names, sizes = [each.name for each in self.species], [s.diameter for s in self.species]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two are named {repeated[0]!r}", "Rename one", "fluid.species")
        if abs((whole := sum(each.fraction for each in self.species)) - 1) > _FRACTION_TOLERANCE:
            problem = f"their fractions add up to {whole:g}"
            raise InputError(
                problem, "Give shares of all particles, with a sum of 1", "fluid.species"
            )
        if max(sizes) > _LARGEST_RATIO * min(sizes) * (1 + 1e-9):
            problem = f"their diameters differ by a factor of {max(sizes) / min(sizes):.3g}"
            raise InputError(problem, f"Keep it at {_LARGEST_RATIO:g} or below", "fluid.species")
        self._check_pairs(names)
        return self

    def _check_pairs(self, names: list[str]) -> None:
        foreign = ("epsilon", "cutoff") if self.is_dissipative else ("repulsion", "friction")
        seen = set()
        for pair in self.pairs:
            both = " and ".join(map(repr, pair.names))
            if unknown := [name for name in pair.names if name not in names]:
                remedy = f"Give two of {', '.join(map(repr, names))}"
                raise InputError(f"no species is named {unknown[0]!r}", remedy, "fluid.pairs")
            if frozenset(pair.names) in seen:
                raise InputError(f"{both} are given twice", "Merge the two", "fluid.pairs")
            seen.add(frozenset(pair.names))
            if key := next((key for key in foreign if getattr(pair, key) is not None), None):
                problem = f'the potential "{self.potential}" has no {key}, which {both} are given'
                raise InputError(problem, "Remove it, or change fluid.potential", "fluid.pairs")
            found = self._pair(*(self.species[names.index(name)] for name in pair.names))
            if not 1 <= found.cutoff / found.diameter <= 8:
                problem = f"the cutoff of {both} is {found.cutoff / found.diameter:.3g} σ"
                raise InputError(problem, "Give a distance from 1 to 8 times σ", "fluid.pairs")

    @property
    def is_dissipative(self) -> bool:
        return self.potential == "dpd"

    @property
    def colloid_diameter(self) -> float:
        return max(each.diameter for each in self.species)

    @property
    def mass_of_particle(self) -> float:
        return self._mean([each.mass for each in self.species])

    def _mean(self, values: list[float]) -> float:
        shares = [each.fraction for each in self.species]
        return sum(map(math.prod, zip(shares, values, strict=True))) / sum(shares)

    def default_box(self) -> tuple[float, ...]:
        least = (DPD_EDGE,) * 3 if self.is_dissipative else DEFAULT_BOX[3]
        unit, reach = (
            min(s.diameter for s in self.species),
            max(pair.cutoff for row in self.pair_forces() for pair in row),
        )
        return tuple(max(unit * edge, _BOX_CUTOFFS * reach) for edge in least)

    def species_in(self, volume: float) -> list[Component]:
        total = self.density * volume / sum(each.fraction for each in self.species)
        return [
            Component(
                each.name,
                each.chain_length * round(each.fraction * total / each.chain_length),
                each.diameter,
                each.mass,
                each.chain_length,
            )
            for each in self.species
        ]

    def pair_forces(self) -> list[list[Pair]]:
        return [[self._pair(first, second) for second in self.species] for first in self.species]

    def _given(self, first: Species, second: Species, key: str) -> float | None:
        both = {first.name, second.name}
        return next((getattr(each, key) for each in self.pairs if set(each.names) == both), None)

    def _pair(self, first: Species, second: Species) -> Pair:
        def mixed(key: str, default: float) -> float:
            if (given := self._given(first, second, key)) is not None:
                return given
            like = (self._given(each, each, key) for each in (first, second))
            return math.sqrt(math.prod(default if each is None else each for each in like))

        sigma = self._given(first, second, "sigma") or (first.diameter + second.diameter) / 2
        cutoff = self._given(first, second, "cutoff") or _CUTOFFS[self.potential] * sigma
        if self.is_dissipative:
            friction = mixed("friction", DPD_FRICTION)
            return Pair(mixed("repulsion", DPD_REPULSION), sigma, cutoff, friction)
        return Pair(mixed("epsilon", 1.0), sigma, cutoff)

    def first_rate(self) -> float:
        """Return a rate at which neither its slowest species nor its lightest is driven hard."""
        system = self.having(None).system(MDSettings(box=Box()))
        crossing = max(each.diameter * math.sqrt(each.mass) for each in self.species)
        slowest = MixtureSchedule().memory_time(system)
        highest = (0.5 if self.is_dissipative else 1) * min(3 / crossing, 1)
        return power_of_two(min(FIRST_WEISSENBERG / slowest, highest))

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        self._check_density()
        present = {each.name for each in self.system(md).species if each.particles}
        if absent := [x.name for x in self.species if x.fraction and x.name not in present]:
            problem = f"it is too small to hold any of {absent[0]!r}"
            raise InputError(problem, "Make it larger, or raise that fraction", "md.box")
        super().check(md, closure)

    def _check_density(self) -> None:
        limits.check_temperature(self.temperature)
        packing = self.density * self._mean([each.diameter**3 for each in self.species])
        most = 20.0 if self.is_dissipative else limits.MAX_DENSITY[3]
        if not limits.MIN_DENSITY <= packing <= most:
            raise InputError(
                f"with these diameters ρσ³ is {packing:.3g}, which is outside "
                f"{limits.MIN_DENSITY:g} to {most:g}",
                f"Give all particles per unit volume; ρσ³ = {3 if self.is_dissipative else 0.8} "
                "is usual",
                "fluid.density",
            )

    def _of_particles(self, system: MixtureSystem) -> list[str]:
        wanted = {each.name: each.fraction for each in self.species}
        found = [
            text
            for name, count, *_ in system.species
            for text in rounding_caution(
                f"the fraction of {name}", count / system.particles, wanted[name]
            )
        ]
        return [*found[:1], *super()._of_particles(system)]
