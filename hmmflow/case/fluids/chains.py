"""`model = "chains"`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field

from hmmflow.case.fluids.particles import ParticleFluid
from hmmflow.settings import Count, Positive


class Chains(ParticleFluid):
    """A Kremer-Grest melt: WCA beads joined by FENE bonds with k = 30 and R₀ = 1.5."""

    model: Literal["chains"] = "chains"
    """Bead-spring polymers."""
    density: Positive = 0.85
    """Beads per unit volume, or per unit area in 2D."""
    chain_length: Annotated[Count, Field(ge=2, le=1000)] = 10
    """Beads in a chain."""

    def interactions(self) -> dict[str, Any]:
        return {"chain_length": self.chain_length}
