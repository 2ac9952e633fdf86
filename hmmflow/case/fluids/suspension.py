"""`model = "suspension"`."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import Field

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.dissolved import FluidInSolvent
from hmmflow.case.fluids.mixed import power_of_two, rounding_caution
from hmmflow.case.md import MDSettings
from hmmflow.errors import InputError
from hmmflow.md import limits
from hmmflow.md.mixtures.hard_spheres import hard_sphere_pressure, solvent_at
from hmmflow.md.mixtures.system import Component, MixtureSystem, Pair
from hmmflow.md.system import WCA_CUTOFF
from hmmflow.md.thermostats import Isokinetic
from hmmflow.settings import Number, Positive

_BOX_DIAMETERS, _LEAST_EDGE = 4.0, 10.0
"""The default box is at least so many colloids across, and at least this wide."""
_FIRST_RATE = 2.25
"""The first rate is this over the size ratio squared. A colloid's Reynolds number is then 0.4."""
_STICKING_RATIO = 5.0
"""From this size ratio on, the colloids aggregated in every state that was tried: solvent
densities from 0.4 to 0.8, and volume fractions from 0.1 to 0.45."""


class Suspension(FluidInSolvent):
    """Smooth WCA spheres in a WCA solvent. They are as dense as the pure solvent, and that keeps
    the pressure that it has when pure."""

    model: Literal["suspension"] = "suspension"
    """Colloids in a solvent."""
    volume_fraction: Annotated[Number, Field(ge=0, le=0.58)]
    """The share of the volume that the colloids fill."""
    size_ratio: Annotated[Number, Field(ge=1, le=10)] = 3.0
    """A colloid's diameter, in those of a solvent particle. From about 4, colloids aggregate."""
    density: Positive = 0.7
    """Particles per unit volume in the pure solvent."""

    @property
    def colloid_diameter(self) -> float:
        return self.size_ratio

    @property
    def matches_pressure(self) -> bool:
        return self.volume_fraction > 0

    @property
    def flow_density(self) -> float:
        """The solvent keeps clear of a colloid's surface, so it is under the pure solvent's."""
        return self.prepared.density or self.system(MDSettings()).mass_density

    @property
    def _colloid_volume(self) -> float:
        return math.pi / 6 * self.size_ratio**3

    def default_box(self) -> tuple[float, ...]:
        """Return a cube that holds a whole number of colloids at exactly the volume fraction."""
        volume = max(_BOX_DIAMETERS * self.size_ratio, _LEAST_EDGE) ** 3
        if self.volume_fraction:
            each = self._colloid_volume / self.volume_fraction
            volume = each * math.ceil(min(volume / each, 1e100))
        return (math.cbrt(volume if self.volume_fraction else _LEAST_EDGE**3),) * 3

    def species_in(self, volume: float) -> list[Component]:
        colloids = Component(
            "colloid",
            round(self.volume_fraction * volume / self._colloid_volume),
            self.size_ratio,
            self.density * self._colloid_volume,
        )
        count = self.prepared.solvent_particles or round(self.density * volume)
        if colloids.particles and not self.prepared.solvent_particles:
            species, box = [colloids, Component("solvent", 1)], (1.0, 1.0, volume)
            system = MixtureSystem.of(
                box, species, self.pair_forces(), self.temperature, Isokinetic()
            )
            count = solvent_at(system, hard_sphere_pressure([self.density], [1], self.temperature))
        return [colloids, Component("solvent", count)]

    def pair_forces(self) -> list[list[Pair]]:
        sizes = self.size_ratio, 1.0
        return [[Pair(1.0, (a + b) / 2, WCA_CUTOFF * (a + b) / 2) for b in sizes] for a in sizes]

    def first_rate(self) -> float:
        return power_of_two(_FIRST_RATE / self.size_ratio**2)

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        self._check_density()
        if self.volume_fraction and math.prod(self.default_box()) > limits.MAX_PARTICLES:
            problem = f"one colloid at {self.volume_fraction:g} would need millions of particles"
            raise InputError(problem, "Raise it, or give 0", "fluid.volume_fraction")
        names = [each.name for each in self.system(md).species]
        if self.volume_fraction and "colloid" not in names:
            problem = "it is too small to hold one colloid at this volume fraction"
            raise InputError(problem, "Make it larger, or leave it out", "md.box")
        if "solvent" not in names:
            raise InputError(
                "these colloids alone exceed the solvent's pressure",
                "Lower it, or raise fluid.size_ratio or fluid.density",
                "fluid.volume_fraction",
            )
        super().check(md, closure)

    def notes(self) -> list[str]:
        if not (count := self.prepared.solvent_particles):
            return super().notes()
        kept = f"{count:,} solvent particles keep its pressure of {self.prepared.pressure:.4g}."
        return [*super().notes(), kept]

    def _of_particles(self, system: MixtureSystem) -> list[str]:
        colloids = sum(each.particles for each in system.species if each.name == "colloid")
        found = colloids * self._colloid_volume / system.volume
        cautions = rounding_caution("the volume fraction", found, self.volume_fraction)
        if colloids > 1 and self.size_ratio >= _STICKING_RATIO:
            cautions.append(
                f"At a size ratio of {self.size_ratio:g} the solvent presses the colloids together "
                "(depletion), so they aggregate. The viscosity is then that of clusters, and the "
                "pressure can fall several per cent below the pure solvent's. For free colloids, "
                "keep fluid.size_ratio near 3."
            )
        return [*cautions, *super()._of_particles(system)]
