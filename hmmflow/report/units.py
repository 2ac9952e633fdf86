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
    "frequency": ("frequency",),
    "stress": (
        *("stress", "shear_stress", "pressure", "collision_stress", "hoop_stress"),
        *("first_normal_difference", "second_normal_difference", "elastic_stress"),
        *("extensional_stress", "absolute_pressure", "yield_stress", "fine_stress"),
        *("storage_modulus", "loss_modulus"),
    ),
    "viscosity": ("viscosity", "zero_shear_viscosity", "extensional_viscosity"),
    "flow_length": ("x", "y", "z", "at"),
    "flow_velocity": ("velocity",),
    **{name: (name,) for name in ("time", "energy", "temperature", "density", "conductivity")},
    **{name: (name,) for name in ("force", "flow_rate", "heat_flow")},
}
"""The columns of laws, samples, fields and histories, by dimension. An `Output` states its own."""
_RATES = ("shear_rate", "frequency", "velocity", "flow_velocity", "flow_rate", "heat_flow")
_TIME_POWERS = dict.fromkeys(("time", "viscosity", "conductivity", *_RATES), 1) | {"density": 2}
"""The size of the power of the unit of time in each dimension, for a given length and energy."""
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
    time_error: float = 0.0
    peclet_per_rate: float | None = None
    """These two are as in `Scales`."""
    colloid_diameter: float | None = None
    """In metres, if there is a Péclet number."""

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
        scales["frequency"] = Scale(1 / particle.time, "rad/s")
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
        dimensions |= {each.name: each.dimension for each in quantities}
        peclet = particle.peclet_per_rate
        diameter = peclet and particle.length * case.fluid.colloid_diameter
        return cls(is_si, scales, dimensions, particle.time_error, peclet, diameter)

    @property
    def converts(self) -> bool:
        """Whether the results are in reduced units, and have other values in SI."""
        return bool(self.scales) and not self.is_si

    def dimension(self, column: str) -> str:
        """The dimension of a column, which is empty for a pure number."""
        name = column.partition(" (")[0].removesuffix("_error").removesuffix("_mesh")
        whole = name if name in self.dimensions else re.sub("_[xyz]{1,2}$", "", name)
        return self.dimensions.get(whole, "")

    def with_scale_error(self, dimension: str, value: Any, error: Any) -> Any:
        """The error that a value has once it is converted to SI, still in reduced units.

        It adds that of the unit itself. The value is a number, a list or an array.
        """
        relative = self.time_error * _TIME_POWERS.get(dimension, 0)
        if not relative or value is None or error is None:
            return error
        if isinstance(value, list | tuple):
            return [self.with_scale_error(dimension, *x) for x in zip(value, error, strict=True)]
        return (error**2 + (relative * value) ** 2) ** 0.5

    def in_si(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The columns that have a unit, converted, under their own names."""
        converted = {}
        for name, values in columns.items():
            if scale := self.scale(name):
                if "_error" in name and "_mesh_error" not in name:
                    measured = columns.get(name.replace("_error", "", 1))
                    values = self.with_scale_error(self.dimension(name), measured, values)
                converted[name] = None if values is None else values * scale.value
        return converted

    def peclet(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The column `peclet`, if these have a shear rate and a solvent sets the time."""
        rates = columns.get("rate", columns.get("shear_rate"))
        if not self.peclet_per_rate or rates is None or "extensional_stress" in columns:
            return {}
        return {"peclet": self.peclet_per_rate * rates}

    def as_json(self) -> dict[str, Any]:
        """The JSON field `units`."""
        return {
            "scales": {name: scale._asdict() for name, scale in self.scales.items()},
            "peclet_per_rate": self.peclet_per_rate,
            "colloid_diameter": self.colloid_diameter,
        }

    def remarks(self) -> list[str]:
        """What the units mean, if a solvent's viscosity sets them."""
        if not self.peclet_per_rate:
            return []
        time, density = self.scales["time"], self.scales["density"]
        error = f" (±{self.time_error:.1%}, from the solvent's MD)" if self.time_error else ""
        lengths = self.scales.get("flow_length")
        return [
            f"A colloid is {self.colloid_diameter:.4g} m across, and its Péclet number is "
            f"{self.peclet_per_rate:.4g} times the reduced rate.",
            f"The unit of time is {time.value:.4g} s{error}"
            + (f", and the flow's unit of length {lengths.value:.4g} m." if lengths else "."),
            f"The model's inertia is not the real fluid's: its unit of density is "
            f"{density.value:.2g} {density.unit}. Steady flows that are parallel or creep do not "
            "depend on it.",
        ]

    def scale(self, column: str) -> Scale | None:
        """The unit of a column such as `viscosity`, `viscosity_error` or `force_x (walls)`."""
        return self.scales.get(self.dimension(column))

    def unit(self, column: str) -> str:
        """The symbol of a column's unit in SI. It is empty for a pure number."""
        return scale.unit if (scale := self.scale(column)) else ""

    def factor(self, column: str) -> float:
        """What converts a column to SI. It is 1 for a pure number."""
        return scale.value if (scale := self.scale(column)) else 1.0

    def label(self, column: str, text: str | None = None) -> str:
        """The text of an axis or a heading, with the unit if the results are in SI."""
        scale, text = self.scale(column), text or column.replace("_", " ")
        return f"{text} ({scale.unit})" if scale and self.is_si else text

    def added_to(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The columns with SI units, as in `rate [1/s]`, after any in reduced units."""
        headings = {name: f"{name} [{x.unit}]" for name in columns if (x := self.scale(name))}
        if self.is_si:
            return {headings.get(name, name): values for name, values in columns.items()}
        converted = {headings[name]: values for name, values in self.in_si(columns).items()}
        return {**columns, **converted, **self.peclet(columns)}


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
