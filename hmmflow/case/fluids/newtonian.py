"""A fluid of constant viscosity."""

from __future__ import annotations

from typing import Literal

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.settings import Positive


class Newtonian(GivenFluid):
    """A fluid whose stress is proportional to the shear rate."""

    model: Literal["newtonian"] = "newtonian"
    """A constant viscosity."""
    viscosity: Positive = 1.0
    """The dynamic viscosity."""

    def law(self, closure: ClosureSettings) -> NewtonianLaw:
        return NewtonianLaw(self.viscosity)
