"""The Oldroyd-B model; without a solvent, the upper-convected Maxwell model."""

from __future__ import annotations

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.records import Array


class OldroydBMode(Mode):
    """A fluid with memory that does not thin; without a solvent, the Maxwell fluid (UCM).

    R = s = c − I, as for Hookean dumbbells.
    """

    model = "oldroyd-b"
    title = "Oldroyd-B"

    def relaxation(self, strain: Array) -> Array:
        return strain
