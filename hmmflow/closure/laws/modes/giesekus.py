"""Giesekus's model of anisotropic drag."""

from __future__ import annotations

from hmmflow.closure.laws.modes.base import Mode, ParameterKey
from hmmflow.records import Array

_PEAK_MOBILITY = 0.5
"""Above this mobility, the steady shear stress has a maximum."""


class GiesekusMode(Mode):
    """A fluid with memory whose modes relax faster along their stress.

    R = s + α s², with s = c − I and the mobility α.
    """

    model = "giesekus"
    title = "Giesekus"
    keys = (ParameterKey("mobility", "α, below 1", {"ge": 0, "lt": 1}, _PEAK_MOBILITY),)
    strongest = _PEAK_MOBILITY

    def relaxation(self, strain: Array) -> Array:
        return strain * (1 + self.parameter * strain)
