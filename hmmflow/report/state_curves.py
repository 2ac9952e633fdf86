"""A law at another temperature, pressure or density."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.states.base import StateDependence
from hmmflow.closure.laws.states.sampled import SampledStates
from hmmflow.closure.laws.viscoelastic import DIFFERENCE_STEP, ViscoelasticLaw
from hmmflow.errors import InputError
from hmmflow.records import Array
from hmmflow.report.material_functions import normal_differences


@dataclass(frozen=True)
class AskedState:
    """What is left out is the fluid's own. The pressure is absolute, if the law knows that."""

    temperature: float | None = None
    density: float | None = None
    pressure: float | None = None

    def __bool__(self) -> bool:
        return any(each is not None for each in vars(self).values())

    def check(self, law: StressLaw) -> None:
        given = {f"--{name}": x for name, x in vars(self).items() if x is not None}
        for flag, value in given.items():
            if not math.isfinite(value):
                raise InputError("it must be finite", "Give a number", flag)
        if self.density is not None and self.pressure is not None:
            problem = "--density is given too, and the one sets the other"
            raise InputError(problem, "Leave out one of them", "--pressure")
        if law.states is None:
            remedy = (
                "For a law from MD, set closure.state. For a formula or a table, set "
                "fluid.temperature_coefficient and the fluid's own temperature"
            )
            raise InputError("this law knows only the fluid's own state", remedy, next(iter(given)))
        is_sampled = isinstance(law.states, SampledStates)
        for flag in ("--density", *["--temperature"] * is_sampled):
            if given.get(flag, 1) <= 0:
                raise InputError("it must be positive", "Give it in the case's units", flag)
        if not law.states.is_compressible and (
            self.density or (is_sampled and self.pressure is not None)
        ):
            remedy = 'Add "pressure" to closure.state' if is_sampled else "Give --pressure"
            flag = "--density" if self.density else "--pressure"
            raise InputError("this law's density does not follow the pressure", remedy, flag)

    def within(self, states: StateDependence) -> tuple[Array, Array]:
        """(1,) each: the temperature, and the pressure from the fluid's own."""
        temperature = np.array(
            [states.temperature if self.temperature is None else self.temperature]
        )
        if self.density is not None:
            return temperature, states.pressure_at(temperature, np.array([self.density]))
        return temperature, np.array(
            [0 if self.pressure is None else self.pressure - states.pressure]
        )


def curve_at(law: StressLaw, rates: Array, asked: AskedState) -> dict[str, NDArray[Any]]:
    """Columns like those of `tables.law`, and the state's."""
    asked.check(law)
    states, values = cast(StateDependence, law.states), _values(law, rates, asked)
    variances = dict.fromkeys(values, 0.0)
    for step in DIFFERENCE_STEP * np.eye(law.error_count):
        moved = _values(law.perturbed(step), rates, asked)
        for name, value in values.items():
            variances[name] += ((moved[name] - value) / DIFFERENCE_STEP) ** 2
    temperature, pressure = asked.within(states)
    reduced = states.at(temperature, pressure).reduced(rates)
    columns: dict[str, Any] = {"rate": rates}
    for name, value in values.items():
        is_given = getattr(asked, name, None) is not None
        columns |= {name: value, f"{name}_error": np.sqrt(variances[name]) * (not is_given)}
    if isinstance(law, ViscoelasticLaw):
        columns |= normal_differences(law, reduced)
    beyond = (np.abs(reduced) > law.valid_rate) | ~states.covers(temperature, pressure)
    columns |= {"temperature": temperature, "extrapolated": beyond}
    return {name: np.broadcast_to(x, rates.shape).copy() for name, x in columns.items()}


def _values(law: StressLaw, rates: Array, asked: AskedState) -> dict[str, Any]:
    states = cast(StateDependence, law.states)
    temperature, pressure = asked.within(states)
    if isinstance(states, SampledStates):  # its true density, also where a flow would not vary it
        states = replace(states, has_pressure=True)
    fluid = states.at(temperature, pressure)
    viscosity = fluid.viscosity(law, rates)
    return {
        "shear_stress": viscosity * rates,
        "viscosity": viscosity,
        "density": asked.density or states.density * fluid.density,
        "pressure": states.pressure + pressure,
        "conductivity": fluid.conductivity,
    }
