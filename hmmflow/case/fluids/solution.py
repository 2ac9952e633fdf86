"""`model = "solution"`."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import Field

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.chains import FIRST_WEISSENBERG
from hmmflow.case.fluids.dissolved import FluidInSolvent
from hmmflow.case.fluids.mixed import (
    DPD_EDGE,
    DPD_FRICTION,
    DPD_REPULSION,
    power_of_two,
    rounding_caution,
)
from hmmflow.case.fluids.particles import DEFAULT_BOX
from hmmflow.case.md import MDSettings
from hmmflow.errors import InputError
from hmmflow.md import limits
from hmmflow.md.mixtures.system import Component, MixtureSystem, Pair
from hmmflow.md.schedule import chain_time
from hmmflow.settings import Count, Number, Positive

_FLORY_EXPONENT, _SEGMENTS = 0.588, {"wca": 1.1, "dpd": 0.55}
"""In a good solvent, a chain of n bonds reaches about a segment × n to this power from end to
end. The segments are rough lengths, for choosing a box and for the Péclet number."""
_BOX_COILS = 2.0, 1.5, 1.3
"""The edges of the default box are at least so many times that distance."""
_GYRATION_SHARE = 0.4
"""A coil's radius of gyration, over the distance between its ends."""


class Solution(FluidInSolvent):
    """Kremer-Grest chains in a solvent of the same beads without bonds."""

    model: Literal["solution"] = "solution"
    """Polymers in a solvent."""
    chain_length: Annotated[Count, Field(ge=2, le=1000)] = 10
    """Beads in a chain."""
    concentration: Annotated[Number, Field(ge=0, le=1)]
    """The share of all beads that are in chains."""
    density: Positive = 0.85
    """Beads per unit volume. With `dpd` the default is 3."""
    potential: Literal["wca", "dpd"] = "wca"
    """The force between any two beads. `dpd` is Groot and Warren's, with a repulsion of 25 and a
    friction of 4.5. Either way the bonds are FENE springs with k = 30 and R₀ = 1.5."""

    @property
    def is_dissipative(self) -> bool:
        return self.potential == "dpd"

    @property
    def colloid_diameter(self) -> float:
        return 2 * _GYRATION_SHARE * self._coil_size

    @property
    def _coil_size(self) -> float:
        return float(_SEGMENTS[self.potential] * (self.chain_length - 1) ** _FLORY_EXPONENT)

    def default_box(self) -> tuple[float, ...]:
        """Return a box that is wider than a coil, and holds a whole number of chains."""
        least = (DPD_EDGE,) * 3 if self.is_dissipative else DEFAULT_BOX[3]
        if not self.concentration:
            return least
        box = [max(edge, n * self._coil_size) for edge, n in zip(least, _BOX_COILS, strict=True)]
        chains = self.concentration * self.density * math.prod(box) / self.chain_length
        scale = math.cbrt(min(max(math.ceil(chains - 1e-9), 1) / chains, 1e100))
        return tuple(scale * edge for edge in box)

    def species_in(self, volume: float) -> list[Component]:
        beads, length = round(self.density * volume), self.chain_length
        bonded = length * round(self.concentration * self.density * volume / length)
        free = max(beads - bonded, 0) if self.concentration < 1 else 0
        return [Component("polymer", bonded, chain_length=length), Component("solvent", free)]

    def pair_forces(self) -> list[list[Pair]]:
        pair = Pair(DPD_REPULSION, 1.0, 1.0, DPD_FRICTION) if self.is_dissipative else Pair()
        return [[pair] * 2] * 2

    def first_rate(self) -> float:
        highest = FIRST_WEISSENBERG / chain_time(self.chain_length)
        return power_of_two(min(highest, 0.5) if self.is_dissipative else highest)

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        self._check_density()
        if self.concentration and self.chain_length > self.concentration * limits.MAX_PARTICLES:
            problem = f"one chain at {self.concentration:g} would need millions of beads"
            raise InputError(problem, "Raise it, or give 0", "fluid.concentration")
        if self.concentration and not self.system(md).bonded:
            problem = "it is too small to hold one chain at this concentration"
            raise InputError(problem, "Make it larger, or leave it out", "md.box")
        super().check(md, closure)

    def _of_particles(self, system: MixtureSystem) -> list[str]:
        found = sum(each.beads.size for each in system.chains) / system.particles
        rounded = rounding_caution("the concentration", found, self.concentration)
        return [*rounded, *super()._of_particles(system)]
