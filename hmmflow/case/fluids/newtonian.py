"""A fluid of constant viscosity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from hmmflow.case.fluids.base import GivenFluid
from hmmflow.settings import Positive

if TYPE_CHECKING:
    from hmmflow.case.closure import ClosureSettings
    from hmmflow.closure.laws.base import StressLaw


class Newtonian(GivenFluid):
    """A fluid whose stress is proportional to the shear rate."""

    model: Literal["newtonian"] = "newtonian"
    """A constant viscosity."""
    viscosity: Positive = 1.0
    """The dynamic viscosity."""

    def law(self, closure: ClosureSettings) -> StressLaw:
        from hmmflow.closure.laws.analytic import NewtonianLaw

        return NewtonianLaw(self.viscosity)
