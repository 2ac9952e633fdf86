"""The Oldroyd-B model; without a solvent, the upper-convected Maxwell model."""

from __future__ import annotations

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.records import Array


class OldroydBMode(Mode):
    """R = s = c − I. It has no parameter."""

    model = "oldroyd-b"

    def relaxation(self, strain: Array) -> Array:
        return strain
