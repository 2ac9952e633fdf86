"""Which SI unit each reported quantity has, for a case that says."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from hmmflow.case.case import Case
from hmmflow.case.units import Scale, Scales

_KINDS = {
    "shear_rate": ("rate", "shear_rate", "valid_rate", "max_rate", "thinning_rate"),
    "stress": (
        *(
            "shear_stress",
            "pressure",
            "collision_stress",
            "stress",
            "hoop_stress",
            "absolute_pressure",
        ),
        *("first_normal_difference", "second_normal_difference", "elastic_stress"),
        "extensional_stress",
    ),
    "viscosity": ("viscosity", "zero_shear_viscosity", "extensional_viscosity"),
    "time": ("time",),
    "energy": ("energy",),
    "temperature": ("temperature", "peak_temperature"),
    "density": ("density",),
    "conductivity": ("conductivity",),
    "heat_flow": ("heat_flow",),
    "flow_length": ("x", "y", "z", "vortex_length"),
    "flow_velocity": ("velocity", "peak_velocity"),
    "force": ("force", "load", "friction"),
    "flow_rate": ("flow_rate",),
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names}
_COMPONENTS = {f"{name}_{a}{b}" for name in _KIND_OF for a in "xyz" for b in ("", *"xyz")}
_FORCE_UNITS = {-1: "N/m", 0: "N", 1: "N m"}
_POWER_UNITS = {-1: "W/m", 0: "W", 1: "W m"}


@dataclass(frozen=True)
class Units:
    is_si: bool
    """Whether the results are in SI as they are."""
    scales: Mapping[str, Scale]
    """By kind of quantity. Empty for reduced units that stand for nothing in particular."""

    @classmethod
    def of(cls, case: Case) -> Self:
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
            reynolds = 1.0 if is_si else case.flow.reynolds
            scales |= _flow_scales(
                particle, case.flow.dimension + case.flow.is_axisymmetric, reynolds
            )
        return cls(is_si, scales)

    def scale(self, column: str) -> Scale | None:
        """Of a quantity such as `viscosity`, `viscosity_error` or `force_x (walls)`."""
        name = column.partition(" (")[0].removesuffix("_error").removesuffix("_mesh")
        name = name.rpartition("_")[0] if name in _COMPONENTS else name
        return self.scales.get(_KIND_OF.get(name, ""))

    def label(self, column: str, text: str | None = None) -> str:
        """For an axis or a heading, with the unit if the results have one."""
        scale, text = self.scale(column), text or column.replace("_", " ")
        return f"{text} ({scale.unit})" if scale and self.is_si else text

    def added_to(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """With SI in columns such as `rate [1/s]`, which follow those in reduced units."""
        own, converted = {}, {}
        for name, values in columns.items():
            if (scale := self.scale(name)) is None:
                own[name] = values
            elif self.is_si:
                own[f"{name} [{scale.unit}]"] = values
            else:
                own[name] = values
                converted[f"{name} [{scale.unit}]"] = (
                    None if values is None else values * scale.value
                )
        return own | converted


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
