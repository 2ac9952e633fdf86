"""Which SI unit each reported quantity has, for a case that says."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from hmmflow.case.case import Case
from hmmflow.case.units import Scale, Scales
from hmmflow.quantities import Quantity

_COLUMNS = {
    "shear_rate": ("rate", "shear_rate", "valid_rate", "thinning_rate"),
    "stress": (
        *("stress", "shear_stress", "pressure", "collision_stress", "hoop_stress"),
        *("first_normal_difference", "second_normal_difference", "elastic_stress"),
        *("extensional_stress", "absolute_pressure"),
    ),
    "viscosity": ("viscosity", "zero_shear_viscosity", "extensional_viscosity"),
    "flow_length": ("x", "y", "z"),
    "flow_velocity": ("velocity",),
    **{name: (name,) for name in ("time", "energy", "temperature", "density", "conductivity")},
    **{name: (name,) for name in ("force", "flow_rate", "heat_flow")},
}
"""The columns of laws, samples, fields and histories, by dimension. An `Output` states its own."""
_FORCE_UNITS = {-1: "N/m", 0: "N", 1: "N m"}
_POWER_UNITS = {-1: "W/m", 0: "W", 1: "W m"}


@dataclass(frozen=True)
class ResultUnits:
    is_si: bool
    """Whether the results are in SI as they are."""
    scales: Mapping[str, Scale]
    """By dimension. Empty for reduced units that stand for nothing in particular."""
    dimensions: Mapping[str, str] = field(default_factory=dict)
    """By the name of a column."""

    @classmethod
    def of(cls, case: Case, quantities: Iterable[Quantity] = ()) -> Self:
        """Stored `quantities` may add names to those that the case's flow declares."""
        is_si = case.fluid.is_si
        particle = Scales(1.0, 1.0, 1.0, 3) if is_si else case.scales
        if particle is None:
            return cls(False, {})
        scales = particle.by_quantity()
        if is_si:
            shifted = getattr(case.fluid, "is_in_celsius", False)
            scales["temperature"] = Scale(1.0, "°C" if shifted else "K")
        stress, temperature = (scales[kind] for kind in ("stress", "temperature"))
        conductivity = stress.value * particle.length**2 / (particle.time * temperature.value)
        scales["conductivity"] = Scale(
            conductivity, "W/K" if particle.dimension == 2 else "W/(m K)"
        )
        if case.flow is not None:
            reynolds = 1.0 if is_si else getattr(case.flow, "reynolds", 1.0)
            scales |= _flow_scales(
                particle, case.flow.dimension + case.flow.is_axisymmetric, reynolds
            )
        dimensions = {name: each for each, names in _COLUMNS.items() for name in names}
        dimensions |= {
            each.name: each.dimension for each in (case.flow.outputs() if case.flow else ())
        }
        return cls(is_si, scales, dimensions | {each.name: each.dimension for each in quantities})

    def scale(self, column: str) -> Scale | None:
        """The unit of a column such as `viscosity`, `viscosity_error` or `force_x (walls)`."""
        name = column.partition(" (")[0].removesuffix("_error").removesuffix("_mesh")
        whole = name if name in self.dimensions else re.sub("_[xyz]{1,2}$", "", name)
        return self.scales.get(self.dimensions.get(whole, ""))

    def factor(self, column: str) -> float:
        """What converts a column to SI. It is 1 for a pure number."""
        return scale.value if (scale := self.scale(column)) else 1.0

    def label(self, column: str, text: str | None = None) -> str:
        """The text of an axis or a heading, with the unit if the results are in SI."""
        scale, text = self.scale(column), text or column.replace("_", " ")
        return f"{text} ({scale.unit})" if scale and self.is_si else text

    def added_to(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The columns with SI units, as in `rate [1/s]`, after any in reduced units."""
        own, converted = {}, {}
        for name, values in columns.items():
            scale = self.scale(name)
            with_unit = f"{name} [{scale.unit}]" if scale else name
            own[with_unit if self.is_si else name] = values
            if scale and not self.is_si:
                converted[with_unit] = None if values is None else values * scale.value
        return own | converted


NO_UNITS = ResultUnits(False, {})
"""It converts nothing, and adds no unit to a label."""


def _flow_scales(particle: Scales, dimension: int, reynolds: float) -> dict[str, Scale]:
    """The flow shares the fluid's time and stress, so ρ Du/Dt = ∇·σ/Re makes its length σ√Re."""
    length = particle.length * math.sqrt(reynolds)
    force = particle.by_quantity()["stress"].value * length ** (dimension - 1) * reynolds
    return {
        "flow_length": Scale(length, "m"),
        "flow_velocity": Scale(length / particle.time, "m/s"),
        "force": Scale(force, _FORCE_UNITS[dimension - particle.dimension]),
        "heat_flow": Scale(
            force * length / (reynolds * particle.time),
            _POWER_UNITS[dimension - particle.dimension],
        ),
        "flow_rate": Scale(length**dimension / particle.time, "m²/s" if dimension == 2 else "m³/s"),
    }
