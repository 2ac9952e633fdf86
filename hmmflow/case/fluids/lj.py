"""`model = "lj"`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from hmmflow.case.fluids.particles import ParticleFluid
from hmmflow.settings import Number


class LennardJones(ParticleFluid):
    """Atoms that attract and repel by the 12-6 potential."""

    model: Literal["lj"] = "lj"
    """Lennard-Jones particles."""
    cutoff: Annotated[Number, Field(ge=1.1, le=8)] = 2.5
    """The force is zero beyond this distance. The pressure has no tail correction."""
