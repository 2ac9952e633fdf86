"""An elastic network that thins, as polymer melts do."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from hmmflow.case.fluids.viscoelastic import Viscoelastic
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.ptt import ExponentialPTTMode, LinearPTTMode
from hmmflow.settings import NonNegative, OneOrMany


class PhanThienTanner(Viscoelastic):
    """A fluid with memory whose modes relax faster the higher the trace of their stress is."""

    parameter_key = "epsilon"

    model: Literal["ptt"] = "ptt"
    """The model of Phan-Thien and Tanner, with affine motion."""
    epsilon: OneOrMany[Annotated[NonNegative, Field(le=2)]]
    """ε, which limits the extensional viscosity: a number, or one for each mode."""
    exponential: bool = False
    """Relax at exp(ε tr s)/λ, in place of (1 + ε tr s)/λ."""

    @property
    def mode_type(self) -> type[Mode]:
        return ExponentialPTTMode if self.exponential else LinearPTTMode
