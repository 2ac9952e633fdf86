"""A fluid whose stress is a power of the shear rate."""

from __future__ import annotations

from typing import Literal

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.analytic import OstwaldLaw
from hmmflow.settings import Positive


class PowerLaw(GivenFluid):
    """A fluid with the stress τ = K γ̇ⁿ."""

    model: Literal["power-law"] = "power-law"
    """The Ostwald-de Waele power law."""
    consistency: Positive = 1.0
    """K: the viscosity at a shear rate of 1."""
    index: Positive
    """n: below 1 the fluid thins, above 1 it thickens."""
    plateau_rate: Positive = 1e-6
    """Below this shear rate the viscosity levels off, so that it is finite and positive at rest.
    Keep it under a thousandth of the rate at the walls."""

    def law(self, closure: ClosureSettings) -> OstwaldLaw:
        return OstwaldLaw(self.consistency, self.index, self.plateau_rate)
