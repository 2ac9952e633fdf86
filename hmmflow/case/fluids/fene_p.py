"""A dilute solution of chains of finite length."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from hmmflow.case.fluids.viscoelastic import Viscoelastic
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.fene_p import FenePMode
from hmmflow.settings import Number, OneOrMany


class FeneP(Viscoelastic):
    """A fluid with memory whose modes stretch no further than tr c = L²."""

    parameter_key = "extensibility"

    model: Literal["fene-p"] = "fene-p"
    """Finitely extensible dumbbells, in Peterlin's closure."""
    extensibility: OneOrMany[Annotated[Number, Field(gt=3)]]
    """L², above 3: a number, or one for each mode."""

    @property
    def mode_type(self) -> type[Mode]:
        return FenePMode
