"""An elastic fluid of constant viscosity."""

from __future__ import annotations

from typing import Literal

from hmmflow.case.fluids.viscoelastic import Viscoelastic
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode


class OldroydB(Viscoelastic):
    """A fluid with memory that does not thin; without a solvent, the Maxwell fluid (UCM)."""

    model: Literal["oldroyd-b"] = "oldroyd-b"
    """Hookean dumbbells."""

    @property
    def mode_type(self) -> type[Mode]:
        return OldroydBMode
