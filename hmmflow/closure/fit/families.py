"""The models of a mode as families with one strength of non-linearity, tabulated for fitting."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator, RectBivariateSpline

from hmmflow.closure.laws.homogeneous import (
    MOST_WEISSENBERG,
    extensional_viscosity,
    shear_functions,
)
from hmmflow.closure.laws.modes import MODELS
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.conditions import EXTENSIONS
from hmmflow.records import Array

WEAKEST = 1e-4
"""The least strength that a fit may take. Such a mode is nearly Oldroyd-B."""
_STRENGTHS = 18
"""The number of tabulated strengths. Like the sizes below, it is a choice by judgement between the
error of the interpolation and the time that a table takes."""
_LOG_WEISSENBERG = np.linspace(np.log(1e-3), np.log(MOST_WEISSENBERG), 70)
"""The nodes of `Family.thinning`, which must span an instrument's range. Tests hold it to 0.2%."""
_FINE_WEISSENBERG = np.linspace(np.log(1e-3), np.log(1e4), 90)
"""The nodes of `Family.steady`. They lie closer, since extension changes faster than shear."""
_UNBOUNDED = 1e8
"""This stands in the tables for an infinite extensional viscosity."""
_STEP = 2.0**-100
"""The step of a complex-step derivative. As a power of two, it adds no rounding error."""


@dataclass(frozen=True)
class Family:
    """The modes of one model and one slip, at any strength as in `Mode.parameters_at`."""

    model: type[Mode]
    slip: float = 0.0

    @property
    def title(self) -> str:
        if self.slip:
            return f"{self.model.title} with a slip of {self.slip:g}"
        return self.model.title

    def parameter_slopes(self, strength: float) -> Array:
        """The derivatives of the model's parameters by the logarithm of the strength."""
        return np.imag(self.model.parameters_at(strength * (1 + 1j * _STEP))) / _STEP

    def mode(self, viscosity: float, time: float, strength: float = 0.0) -> Mode:
        return self.model(viscosity, time, self.model.parameters_at(strength), self.slip)

    def thinning(self, weissenberg: Array, log_strength: Array) -> tuple[Array, Array]:
        """The viscosity and N₁ of a mode in steady shear, over those of an Oldroyd-B mode."""
        at = np.clip(np.log(weissenberg), _LOG_WEISSENBERG[0], _LOG_WEISSENBERG[-1])
        viscosity, normal = (
            np.exp(table(log_strength, at, grid=False)) for table in self._shear_tables
        )
        return viscosity, normal

    def steady(self, quantity: str, weissenberg: Array) -> Array:
        """(strength, ...): a steady stress of a mode over η × rate, at each of `strengths`.

        The quantity is "shear", "first" or "second" normal difference, "planar" or "uniaxial".
        """
        at = np.clip(np.log(weissenberg), _FINE_WEISSENBERG[0], _FINE_WEISSENBERG[-1])
        values = np.exp(self._steady_tables[quantity](at))
        return values * {"first": weissenberg, "second": -weissenberg}.get(quantity, 1.0)

    @cached_property
    def _steady_tables(self) -> dict[str, PchipInterpolator]:
        """Monotone interpolants of logarithms. A spline would ring where extension rises fast."""
        rates, tables = np.exp(_FINE_WEISSENBERG), []
        for mode in (self.mode(1, 1, each) for each in self.strengths):
            viscosity, first, second = shear_functions(mode, rates)
            extended = [extensional_viscosity(mode, rates, each) for each in EXTENSIONS]
            second = np.where(second < -1e-9 * first, second, -1e-30)  # most models have none
            tables.append([viscosity, first / rates, -second / rates, *extended])
        logs = np.log(np.fmin(tables, _UNBOUNDED)).swapaxes(0, 1)
        names = ("shear", "first", "second", *EXTENSIONS)
        return {
            name: PchipInterpolator(_FINE_WEISSENBERG, each, axis=1)
            for name, each in zip(names, logs, strict=True)
        }

    @cached_property
    def strengths(self) -> Array:
        """The strengths at which responses are tabulated."""
        return np.geomspace(WEAKEST, self.model.strongest, _STRENGTHS)

    @cached_property
    def _shear_tables(self) -> list[RectBivariateSpline]:
        strengths, rates = self.strengths, np.exp(_LOG_WEISSENBERG)
        functions = np.array([shear_functions(self.mode(1, 1, each), rates) for each in strengths])
        ratios = (functions[:, 0], functions[:, 1] / (2 * rates))
        return [RectBivariateSpline(np.log(strengths), _LOG_WEISSENBERG, np.log(r)) for r in ratios]


FAMILIES = {name: Family(model) for name, model in MODELS.items() if model.strongest}
