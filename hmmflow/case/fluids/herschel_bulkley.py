"""A fluid that flows only above a yield stress."""

from __future__ import annotations

from typing import Literal

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.analytic import HerschelBulkleyLaw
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

    def law(self, closure: ClosureSettings) -> HerschelBulkleyLaw:
        return HerschelBulkleyLaw(self.yield_stress, self.consistency, self.index, 1e-6)
