"""`model = "wca"`."""

from __future__ import annotations

from typing import Literal

from hmmflow.case.fluids.particles import ParticleFluid


class WCA(ParticleFluid):
    """Nearly hard spheres or discs: the repulsive part of the Lennard-Jones potential."""

    model: Literal["wca"] = "wca"
    """Weeks-Chandler-Andersen particles."""
