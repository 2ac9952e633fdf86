"""From a flow's keys of heat to the conditions of its energy equation."""

from __future__ import annotations

import math
from collections.abc import Mapping

from hmmflow.case.flow.boundary.heat import HeatKeys
from hmmflow.case.flow.formula import scalar
from hmmflow.errors import InputError
from hmmflow.flow.problem import Field, Heating, Problem, Wall


def heating(
    layout: Problem,
    boundaries: Mapping[str, HeatKeys],
    wall_temperature: float | str | None,
    initial_temperature: float | str | None,
) -> Heating:
    def field(formula: float | str | None, key: str) -> Field | None:
        return None if formula is None else scalar(formula, layout.dimension, f"flow.{key}")

    temperatures, fluxes = {}, {}
    if common := field(wall_temperature, "wall_temperature"):
        for name, condition in layout.conditions.items():
            if isinstance(condition, Wall) and math.isfinite(condition.slip_length):
                temperatures[name] = common
    for name, keys in boundaries.items():
        if keys.temperature is not None and keys.heat_flux is not None:
            problem = "temperature and heat_flux exclude each other"
            raise InputError(problem, "Keep one of them", f"flow.boundary.{name}")
        if temperature := field(keys.temperature, f"boundary.{name}.temperature"):
            temperatures[name] = temperature
        if flux := field(keys.heat_flux, f"boundary.{name}.heat_flux"):
            fluxes[name] = flux
            temperatures.pop(name, None)
    return Heating(temperatures, fluxes, common, field(initial_temperature, "initial_temperature"))
