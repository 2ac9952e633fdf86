"""A `table` fluid whose file has curves at several states, and the one law that they make.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hmmflow.closure.fit.ensemble import FitOptions
from hmmflow.closure.fit.master_curve import (
    LEAST_INDEPENDENCE,
    MasterCurve,
    MeasuredStates,
    fit_master_curve,
)
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.isotherms import Isotherm
from hmmflow.readers.flow_curve.units import CELSIUS_ZERO
from hmmflow.records import Array

_POOR_FIT = 0.05
"""Curves that superpose with a larger root mean square of log η get a warning."""
_NEAR = 0.05
"""The law counts as measured up to this share of the measured range of pressures outside it."""
_POINTS_PER_STATE = 3
"""With fewer than this on average, the data cannot show whether the curves superpose."""
_REACH = 0.5
"""The fluid's own temperature may lie outside the measured range by this share of that range."""


@dataclass
class Superposition:
    """Flow curves at several states, and the master curve that is fitted to them."""

    isotherms: list[Isotherm]
    given: float | None
    """`fluid.temperature`"""
    pressure: float
    """`fluid.pressure`"""
    pressure_coefficient: float
    """`fluid.pressure_coefficient`"""
    fit: MasterCurve | None = None

    def __post_init__(self) -> None:
        self.zero, self.own = 0.0, self.given or 0.0
        self.temperatures = _column([each.temperature for each in self.isotherms])
        self.pressures = _column([each.pressure for each in self.isotherms])
        if self.temperatures is not None:
            self._set_scale(np.sort(self.temperatures))
            self.temperatures = self.temperatures + self.zero
        if self.pressures is None:
            return
        if self.temperatures is None and self.pressure_coefficient:
            problem = "the file's curves give the effect of the pressure"
            raise InputError(problem, "Remove it", "fluid.pressure_coefficient")
        is_fitted = self.temperatures is not None and not self.pressure_coefficient
        if is_fitted and self._states().independence() < LEAST_INDEPENDENCE:
            raise InputError(
                "the temperature and the pressure change in step from curve to curve, so the file "
                f"cannot tell their effects apart ({self._listed()})",
                "Add a curve at one of these temperatures and another pressure, or set this to the "
                "fluid's pressure-viscosity coefficient",
                "fluid.pressure_coefficient",
            )

    def _set_scale(self, kelvins: Array) -> None:
        """Tell from `fluid.temperature` whether the case is in kelvin or in degrees Celsius."""
        low, high = kelvins[[0, -1]] + _REACH * np.ptp(kelvins) * np.array([-1, 1])
        self.own = float(kelvins[len(kelvins) // 2]) if self.given is None else self.given
        if self.given is not None and not low <= self.given <= high:
            self.zero = -CELSIUS_ZERO
            if not (self.is_si and low <= self.given + CELSIUS_ZERO <= high):
                span = f"{kelvins[0]:.5g} to {kelvins[-1]:.5g}{' K' if self.is_si else ''}"
                problem = f"{self.given:g} is far from the file's temperatures, {span}"
                raise InputError(problem, "Give one in that range", "fluid.temperature")

    @property
    def is_si(self) -> bool:
        return self.isotherms[0].curve.is_si

    @property
    def unit(self) -> str:
        if not self.is_si:
            return ""
        return " °C" if self.zero else " K"

    def law(self, options: FitOptions) -> FittedLaw:
        curves = [each.curve for each in self.isotherms]
        rates = np.concatenate([each.rates for each in curves])
        stresses = np.concatenate([each.stresses for each in curves])
        errors = [each.errors for each in curves if each.errors is not None]
        points = rates, stresses, np.concatenate(errors) if len(errors) == len(curves) else None
        self.fit = fit_master_curve(points, self._states(), options, self.pressure_coefficient)
        states = GivenStates(
            temperature=self.own, pressure=self.pressure, density=1.0, master=self.fit.shifts
        )
        return replace(self.fit.law, states=states)

    def _states(self) -> MeasuredStates:
        counts = [len(each.curve.rates) for each in self.isotherms]
        temperatures, pressures = (
            None if x is None else np.repeat(x, counts) for x in (self.temperatures, self.pressures)
        )
        return MeasuredStates(temperatures, pressures, (self.own, self.pressure), self.zero)

    def _named(self, temperature: float | None, pressure: float | None) -> str:
        parts = [] if temperature is None else [f"{temperature:.5g}{self.unit}"]
        if pressure is not None:
            parts.append(f"{pressure / 1e6:.5g} MPa" if self.is_si else f"p = {pressure:.5g}")
        return " and ".join(parts)

    def _listed(self) -> str:
        return "; ".join(
            self._named(each.temperature and each.temperature + self.zero, each.pressure)
            for each in self.isotherms
        )

    def notes(self) -> list[str]:
        misfit = f", to {self.fit.misfit:.1%} (rms)" if self.fit else ""
        own = self._named(
            None if self.temperatures is None else self.own,
            None if self.pressures is None else self.pressure,
        )
        scale = "" if self.temperatures is None else " The case's temperatures are on that scale."
        return [
            *dict.fromkeys(note for each in self.isotherms for note in each.curve.notes),
            f"Shifted the curves at {self._listed()} onto one at {own}{misfit}.{scale}",
        ]

    def cautions(self) -> list[str]:
        found = list(dict.fromkeys(text for each in self.isotherms for text in each.curve.cautions))
        counts = [len(each.curve.rates) for each in self.isotherms]
        if np.mean(counts) < _POINTS_PER_STATE:
            found.append(
                f"The law rests on {sum(counts)} points at {len(counts)} states, which cannot show "
                "whether the curves superpose. Between those points it is a rough guess."
            )
        elif self.fit and self.fit.misfit > _POOR_FIT:
            found.append(
                f"The curves superpose only to {self.fit.misfit:.0%} (rms), so the law may be that "
                "far off at any one state. Choose those near the flow's with fluid.sweep."
            )
        if self.pressures is not None:
            low, high = self.pressures.min(), self.pressures.max()
            if max(low - self.pressure, self.pressure - high) > _NEAR * (high - low):
                found.append(
                    f"The fluid's own pressure, {self.pressure:g}, lies outside the file's, "
                    f"{low:g} to {high:g}, so the law is extrapolated there. Set fluid.pressure to "
                    "the pressure from which the flow's is measured."
                )
        return found


def _column(values: list[float | None]) -> Array | None:
    return None if None in values else np.array(values, float)
