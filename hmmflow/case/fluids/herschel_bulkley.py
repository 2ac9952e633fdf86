"""A fluid that flows only above a yield stress."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.analytic import HerschelBulkleyLaw, OstwaldLaw
from hmmflow.closure.laws.base import StressLaw
from hmmflow.errors import InputError
from hmmflow.settings import NonNegative, Positive


class HerschelBulkley(GivenFluid):
    """A fluid with the stress τ = τ_y + K γ̇ⁿ, which is rigid where the stress is under τ_y."""

    model: Literal["herschel-bulkley"] = "herschel-bulkley"
    """The Herschel-Bulkley law. With an index of 1 it is Bingham's."""
    yield_stress: NonNegative
    """τ_y: the shear stress below which the fluid does not flow."""
    consistency: Positive = 1.0
    """K: the stress above τ_y at a shear rate of 1."""
    index: Positive = 1.0
    """n: the exponent of the stress above τ_y."""

    @model_validator(mode="after")
    def _needs_no_viscosity_at_rest(self) -> Self:
        if self.roelands:
            problem = "it starts from the viscosity at rest, which this fluid does not have"
            remedy = "Remove it, and give the coefficients of pressure and temperature instead"
            raise InputError(problem, remedy, "fluid.roelands")
        return self

    def law(self, closure: ClosureSettings) -> StressLaw:
        if not self.yield_stress:
            return OstwaldLaw(self.consistency, self.index)
        return HerschelBulkleyLaw(self.yield_stress, self.consistency, self.index)
