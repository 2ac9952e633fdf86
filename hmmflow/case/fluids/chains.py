"""`model = "chains"`."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import Field

from hmmflow.case.fluids.particles import ParticleFluid
from hmmflow.md.schedule import chain_time
from hmmflow.settings import Count, Positive

FIRST_WEISSENBERG = 200
"""The highest Weissenberg number that is sampled before a flow asks for more. Chains of 20 beads
have nearly this at rate 1, and the bonds of those with 20 to 200 beads hold at twice this or more.
"""


class Chains(ParticleFluid):
    """A Kremer-Grest melt: WCA beads joined by FENE bonds with k = 30 and R₀ = 1.5."""

    model: Literal["chains"] = "chains"
    """Bead-spring polymers."""
    density: Positive = 0.85
    """Beads per unit volume, or per unit area in 2D."""
    chain_length: Annotated[Count, Field(ge=2, le=1000)] = 10
    """Beads in a chain."""

    def first_rate(self) -> float:
        """Return a power of two, so that the sampled rates are among those of any other default."""
        highest = FIRST_WEISSENBERG / chain_time(self.chain_length)
        return min(2.0 ** math.floor(math.log2(highest)), 1.0)
