"""A `table` fluid whose file has curves at several temperatures, and the one law that they make."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hmmflow.closure.fit.ensemble import FitOptions
from hmmflow.closure.fit.master_curve import MasterCurve, fit_master_curve
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.isotherms import CELSIUS_ZERO, Isotherm

_POOR_FIT = 0.05
_REACH = 0.5
"""Of the measured range: how far outside it the fluid's own temperature may lie."""


@dataclass
class Superposition:
    isotherms: list[Isotherm]
    given: float | None
    """`fluid.temperature`"""
    fit: MasterCurve | None = None

    def __post_init__(self) -> None:
        kelvins = np.array([each.temperature for each in self.isotherms])
        low, high = kelvins[[0, -1]] + _REACH * np.ptp(kelvins) * np.array([-1, 1])
        self.zero, self.own = 0.0, float(kelvins[len(kelvins) // 2])
        if self.given is not None and not low <= self.given <= high:
            self.zero = -CELSIUS_ZERO
            if not (self.is_si and low <= self.given + CELSIUS_ZERO <= high):
                span = f"{kelvins[0]:.5g} to {kelvins[-1]:.5g}{' K' * self.is_si}"
                problem = f"{self.given:g} is far from the file's temperatures, {span}"
                raise InputError(problem, "Give one in that range", "fluid.temperature")
        self.own = self.own if self.given is None else self.given
        self.temperatures = kelvins + self.zero

    @property
    def is_si(self) -> bool:
        return self.isotherms[0].curve.is_si

    @property
    def unit(self) -> str:
        return (" °C" if self.zero else " K") * self.is_si

    def law(self, options: FitOptions) -> FittedLaw:
        curves = [each.curve for each in self.isotherms]
        rates, stresses = (
            np.concatenate([getattr(c, n) for c in curves]) for n in ("rates", "stresses")
        )
        errors = [each.errors for each in curves if each.errors is not None]
        points = rates, stresses, np.concatenate(errors) if len(errors) == len(curves) else None
        temperatures = np.repeat(self.temperatures, [len(each.rates) for each in curves])
        self.fit = fit_master_curve(points, temperatures, self.own, self.zero, options)
        states = GivenStates(temperature=self.own, density=1.0, master=self.fit.shifts)
        return replace(self.fit.law, states=states)

    def notes(self) -> list[str]:
        listed = ", ".join(f"{each:.5g}" for each in self.temperatures)
        misfit = f", to {self.fit.misfit:.1%} (rms)" if self.fit else ""
        shared = (n for each in self.isotherms for n in each.curve.notes if " of its " not in n)
        return [
            *dict.fromkeys(shared),
            f"Shifted the curves at {listed}{self.unit} onto one at {self.own:.5g}{self.unit}"
            f"{misfit}. The case's temperatures are on that scale.",
        ]

    def cautions(self) -> list[str]:
        found = list(dict.fromkeys(text for each in self.isotherms for text in each.curve.cautions))
        if self.fit and self.fit.misfit > _POOR_FIT:
            found.append(
                f"The curves superpose only to {self.fit.misfit:.0%} (rms), so the law may be that "
                "far off at any one temperature. Choose those near the flow's with fluid.sweep."
            )
        return found
