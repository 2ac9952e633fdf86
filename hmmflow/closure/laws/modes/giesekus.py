"""Giesekus's model of anisotropic drag."""

from __future__ import annotations

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.records import Array


class GiesekusMode(Mode):
    """R = s + α s², with s = c − I. The parameter is the mobility α."""

    model = "giesekus"

    def relaxation(self, strain: Array) -> Array:
        return strain * (1 + self.parameter * strain)
