"""The temperature of a solved flow, and the heat and the mass that cross its boundaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hmmflow.records import Array, Record, Variable

_AXES = ("cell", "monomial")


@dataclass(frozen=True, eq=False)
class HeatSolution:
    temperature: Array
    """(C, n): coefficients of the frames' monomials."""
    modes: Array
    """(k, C, n): its change with each of the law's independent errors."""
    flows: Mapping[str, float]
    """The heat that leaves through each boundary in unit time, conducted and carried."""
    flow_errors: Mapping[str, float] | None
    generated: float
    """The heat from friction and compression. In a steady flow it is the sum of the `flows`."""
    flow_mesh_errors: Mapping[str, float] | None = None

    def attributes(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if not isinstance(x, np.ndarray)}

    def variables(self) -> dict[str, Variable]:
        variables = {"temperature": Variable(_AXES, self.temperature)}
        if len(self.modes):
            variables["temperature_modes"] = Variable(("mode", *_AXES), self.modes)
        return variables

    @classmethod
    def from_record(cls, record: Record) -> Self | None:
        if "heat" not in record.attributes:
            return None
        temperature, has_modes = record["temperature"], "temperature_modes" in record.variables
        modes = record["temperature_modes"] if has_modes else np.zeros((0, *temperature.shape))
        return cls(temperature, modes, **record.attributes["heat"])


@dataclass(frozen=True)
class StateSummary:
    """The states of a flow in which they vary. Each range is taken over the quadrature points."""

    temperature_range: tuple[float, float]
    pressure_range: tuple[float, float]
    density_range: tuple[float, float]
    mean_density: float
    mass_flow_rates: Mapping[str, float]
    uncovered_fraction: float
    """The share of the dissipation, or of the volume if that is more, beyond the law's states."""
