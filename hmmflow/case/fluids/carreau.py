"""A fluid with a Newtonian plateau and then a power law."""

from __future__ import annotations

from typing import Literal

from pydantic import model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.analytic import CarreauLaw
from hmmflow.errors import InputError
from hmmflow.settings import NonNegative, Positive


class Carreau(GivenFluid):
    """A fluid with the viscosity η = η∞ + (η₀ − η∞) (1 + (λγ̇)²)^((n − 1)/2)."""

    model: Literal["carreau"] = "carreau"
    """The Carreau law."""
    viscosity: Positive = 1.0
    """η₀: the viscosity at rest."""
    infinite_viscosity: NonNegative = 0.0
    """η∞: the viscosity that a thinning fluid approaches at high rates."""
    relaxation_time: NonNegative
    """λ: the plateau ends near the rate 1/λ."""
    index: Positive
    """n: the exponent of the stress beyond the plateau."""

    @model_validator(mode="after")
    def _plateaus_are_in_order(self) -> Carreau:
        if self.infinite_viscosity > self.viscosity:
            raise InputError(
                f"{self.infinite_viscosity:g} is above the viscosity at rest, {self.viscosity:g}",
                "Lower it; for a fluid that thickens, set fluid.index above 1",
                "fluid.infinite_viscosity",
            )
        return self

    def law(self, closure: ClosureSettings) -> CarreauLaw:
        return CarreauLaw(self.viscosity, self.infinite_viscosity, self.relaxation_time, self.index)
