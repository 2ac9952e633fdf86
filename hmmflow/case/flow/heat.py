"""Turns a flow's temperatures and heat fluxes into the conditions of its energy equation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, cast

import numpy as np

from hmmflow.case.flow.boundary.heat import HeatKeys
from hmmflow.case.flow.formula import scalar
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.description import describe
from hmmflow.errors import InputError
from hmmflow.flow.expression import Expression
from hmmflow.flow.problem import Field, Heating, Problem, Wall
from hmmflow.readers.flow_curve.units import CELSIUS_ZERO
from hmmflow.records import Array

if TYPE_CHECKING:
    from hmmflow.flow.equations.law import Law

ABSOLUTE_ZERO_IN_CELSIUS = -CELSIUS_ZERO


def heating(
    layout: Problem,
    boundaries: Mapping[str, HeatKeys],
    wall_temperature: float | str | None,
    initial_temperature: float | str | None,
    zero: float | None,
) -> Heating:
    def field(formula: float | str | None, key: str) -> Field | None:
        return None if formula is None else scalar(formula, layout.dimension, f"flow.{key}")

    temperatures, fluxes = {}, {}
    if common := field(wall_temperature, "wall_temperature"):
        temperatures = dict.fromkeys(_walls(layout), common)
    for name, keys in boundaries.items():
        if keys.temperature is not None and keys.heat_flux is not None:
            problem = "temperature and heat_flux exclude each other"
            raise InputError(problem, "Keep one of them", f"flow.boundary.{name}")
        if temperature := field(keys.temperature, f"boundary.{name}.temperature"):
            temperatures[name] = temperature
        if flux := field(keys.heat_flux, f"boundary.{name}.heat_flux"):
            fluxes[name] = flux
            temperatures.pop(name, None)
    initial = field(initial_temperature, "initial_temperature")
    return Heating(temperatures, fluxes, common, initial, zero)


def absolute_zero(law: Law | None, own_temperature: float) -> float | None:
    """Absolute zero on the case's scale. Without a `law` the fluid is a molecular one.

    If nothing tells kelvin from Celsius, it is the lower of the two. A fluid whose own temperature
    is not positive may be on a relative scale, which has none.
    """
    states = describe(cast(StressLaw, law)).states if law else None
    if states and states.absolute_zero is not None:
        return states.absolute_zero
    return (ABSOLUTE_ZERO_IN_CELSIUS if states else 0.0) if own_temperature > 0 else None


def temperatures_at_start(
    formulas: Mapping[str, float | str], layout: Callable[[], Problem]
) -> dict[str, Array]:
    """By key, the values at t = 0 in the centres of the facets or the cells where each acts."""
    found, layout = {}, cache(layout)
    for key, formula in formulas.items():
        expression, inputs = Expression(formula), dict.fromkeys("xyzt", 0.0)
        if expression.variables - {"t"}:
            centres = _centres(layout(), key)
            inputs |= dict(zip("xyz", centres.T, strict=False))
        values = np.ravel(expression.values(inputs))
        if (values := values[np.isfinite(values)]).size:  # the flow's checks refuse the others
            found[key] = values
    return found


def _centres(layout: Problem, key: str) -> Array:
    mesh = layout.mesh
    if key == "flow.initial_temperature":
        return mesh.nodes[mesh.cells].mean(axis=1)
    names = [key.removeprefix("flow.boundary.").removesuffix(".temperature")]
    if key == "flow.wall_temperature":
        names = _walls(layout) or [*layout.conditions]
    parts = [mesh.nodes[mesh.boundaries[n]].mean(axis=1) for n in names if n in mesh.boundaries]
    return np.vstack([mesh.nodes[:0], *parts])


def _walls(layout: Problem) -> list[str]:
    """The boundaries that `flow.wall_temperature` is held on."""
    conditions = layout.conditions.items()
    return [name for name, c in conditions if isinstance(c, Wall) and math.isfinite(c.slip_length)]
