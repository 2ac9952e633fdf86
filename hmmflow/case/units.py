"""`[units]`: what the reduced units stand for in SI."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from hmmflow.case.fluids.base import Fluid
from hmmflow.errors import InputError
from hmmflow.settings import Positive, Section

BOLTZMANN = 1.380649e-23
"""J/K"""
DALTON = 1.66053906660e-27
"""kg"""

_PRESETS: dict[str, dict[str, float]] = {
    "colloid": {"diameter": 1e-6, "material_density": 1050.0, "temperature": 300.0},
    "argon": {"diameter": 3.4e-10, "mass": 39.948 * DALTON, "energy": 1.65e-21},
}
"""A polystyrene bead at room temperature, and one atom, from the appendix of Stalter et al."""
_ALTERNATIVES = (
    ("diameter",),
    ("mass", "material_density", "solvent_viscosity"),
    ("energy", "temperature"),
)
_SMALLEST_COLLOID = 5e-9
"""In metres. A larger particle is no molecule of a liquid. This is a choice by judgement."""

_Size = Annotated[Positive, Field(ge=1e-30, le=1e30)]


class Scale(NamedTuple):
    """One reduced unit, in SI."""

    value: float
    unit: str


@dataclass(frozen=True)
class Scales:
    """σ in m, m in kg and ε in J, for particles in this many dimensions."""

    length: float
    mass: float
    energy: float
    dimension: int
    time_error: float = 0.0
    """The relative standard error of the time, if that rests on a viscosity from MD."""
    peclet_per_rate: float | None = None
    """The Péclet number at a reduced shear rate of 1, if a solvent's viscosity sets the time. The
    mass is then no particle's own, but the one that gives this time."""

    @property
    def time(self) -> float:
        return self.length * math.sqrt(self.mass / self.energy)

    def by_quantity(self) -> dict[str, Scale]:
        """A plane fluid's stress is a force per length, and its density a mass per area."""
        volume, plane = self.length**self.dimension, self.dimension == 2
        stress = self.energy / volume
        return {
            "length": Scale(self.length, "m"),
            "mass": Scale(self.mass, "kg"),
            "energy": Scale(self.energy, "J"),
            "time": Scale(self.time, "s"),
            "temperature": Scale(self.energy / BOLTZMANN, "K"),
            "velocity": Scale(self.length / self.time, "m/s"),
            "shear_rate": Scale(1 / self.time, "1/s"),
            "density": Scale(self.mass / volume, "kg/m²" if plane else "kg/m³"),
            "stress": Scale(stress, "N/m" if plane else "Pa"),
            "viscosity": Scale(stress * self.time, "N s/m" if plane else "Pa s"),
        }


class UnitSettings(Section):
    """What a particle is in SI. These keys convert results, and change none."""

    preset: Literal["colloid", "argon"] | None = None
    """`colloid` is a polystyrene bead of 1 µm at 300 K, and `argon` one atom. The other keys
    override the preset's values."""
    diameter: _Size | None = None
    """σ, in metres. In a suspension it is the solvent bead's, and a colloid is `fluid.size_ratio`
    times as large."""
    mass: _Size | None = None
    """The mass of one particle, in kilograms."""
    material_density: _Size | None = None
    """In kg/m³, in place of `mass`: a particle is a solid sphere of this material."""
    solvent_viscosity: _Size | None = None
    """η_s in Pa s, in place of `mass`. It sets the unit of time: so that the model's pure solvent
    has this viscosity, or, with no solvent in the model, to 3π η_s σ³/k_BT."""
    energy: _Size | None = None
    """ε, in joules."""
    temperature: _Size | None = None
    """The fluid's temperature in kelvin, in place of `energy`: ε = k_B T / `fluid.temperature`."""

    @model_validator(mode="after")
    def _fixes_each_scale_once(self) -> Self:
        for keys in _ALTERNATIVES:
            given = [key for key in keys if getattr(self, key) is not None]
            if len(given) > 1:
                problem = f"units.{given[0]} is set too"
                raise InputError(problem, "Remove one of them", f"units.{given[1]}")
            if not given and self.preset is None:
                remedy = f'Set {" or ".join(keys)} in SI, or a preset such as "argon"'
                raise InputError("this is missing", remedy, f"units.{keys[0]}")
        return self

    @property
    def are_colloids(self) -> bool:
        """Whether the particles stand for colloids in a solvent, rather than for molecules."""
        is_large = self._values()["diameter"] >= _SMALLEST_COLLOID
        return is_large or self.preset == "colloid" or self.solvent_viscosity is not None

    def scales(self, fluid: Fluid) -> Scales | None:
        """Return the SI scales, or None while they await the viscosity of the model's solvent.

        A fluid that lacks these keys is taken as 3D, at k_B T = ε.
        """
        values, keys = self._values(), dict(fluid)
        temperature, dimension = keys.get("temperature") or 1.0, keys.get("dimension") or 3
        diameter = values["diameter"]
        energy = values.get("energy") or BOLTZMANN * values["temperature"] / temperature
        if self.solvent_viscosity is None:
            mass = values.get("mass") or values["material_density"] * math.pi / 6 * diameter**3
            return Scales(diameter, mass, energy, dimension)
        # Without a solvent, the unit of time is σ²/D for the Stokes-Einstein diffusivity D.
        stokes = temperature / (3 * math.pi), 0.0
        reduced = fluid.pure_solvent_viscosity if fluid.has_solvent else stokes
        if reduced is None:
            return None
        viscosity, error = reduced
        time = self.solvent_viscosity / viscosity * diameter**3 / energy
        peclet = 6 * math.pi * viscosity * (fluid.colloid_diameter / 2) ** 3 / temperature
        mass = energy * (time / diameter) ** 2
        return Scales(diameter, mass, energy, dimension, error / viscosity, peclet)

    def _values(self) -> dict[str, float]:
        """Return one key of each of the alternatives: the case's own, or else the preset's."""
        own = self.model_dump(exclude={"preset"}, exclude_none=True)
        values: dict[str, float] = {}
        for keys in _ALTERNATIVES:
            source = own if own.keys() & keys else _PRESETS[str(self.preset)]
            values |= {key: source[key] for key in keys if key in source}
        return values
