"""`model = "dpd"`."""

from __future__ import annotations

import math
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from hmmflow.case.fluids.mixed import DPD_DENSITY, DPD_EDGE, DPD_FRICTION, DPD_REPULSION, MixedFluid
from hmmflow.md.mixtures.system import Component, Pair
from hmmflow.settings import Number, Positive

Repulsion: TypeAlias = Annotated[Number, Field(ge=0, le=1000)]
Friction: TypeAlias = Annotated[Number, Field(ge=0.01, le=1000)]


class DissipativeParticles(MixedFluid):
    """Groot and Warren's soft particles of unit mass, with a cutoff of 1. The weight is 1 − r for
    the repulsion and the noise, and its square for the friction. All three enter the stress."""

    model: Literal["dpd"] = "dpd"
    """Dissipative particle dynamics."""
    density: Positive = DPD_DENSITY
    """Particles per unit volume."""
    repulsion: Repulsion = DPD_REPULSION
    """The force a between two particles at the same place."""
    friction: Friction = DPD_FRICTION
    """γ. The noise has the variance 2 γ k_B T."""

    @property
    def is_dissipative(self) -> bool:
        return True

    def default_box(self) -> tuple[float, ...]:
        return (math.cbrt(math.ceil(self.density * DPD_EDGE**3) / self.density),) * 3

    def species_in(self, volume: float) -> list[Component]:
        return [Component("particle", round(self.density * volume))]

    def pair_forces(self) -> list[list[Pair]]:
        return [[Pair(self.repulsion, 1.0, 1.0, self.friction)]]

    def first_rate(self) -> float:
        return 0.5
