"""`[units]`: what the reduced units stand for in SI."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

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
_ALTERNATIVES = (("diameter",), ("mass", "material_density"), ("energy", "temperature"))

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
    """The size, mass and energy of a particle in SI. They convert results, and change none."""

    preset: Literal["colloid", "argon"] | None = None
    """`colloid` is a polystyrene bead of 1 µm at 300 K, and `argon` one atom. The other keys
    override the preset's values."""
    diameter: _Size | None = None
    """σ, in metres."""
    mass: _Size | None = None
    """The mass of one particle, in kilograms."""
    material_density: _Size | None = None
    """In kg/m³, in place of `mass`: a particle is a solid sphere of this material."""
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

    def scales(self, reduced_temperature: float = 1.0, dimension: int = 3) -> Scales:
        """Return the SI scales for a fluid at k_B T/ε = `reduced_temperature`."""
        own = self.model_dump(exclude={"preset"}, exclude_none=True)
        values: dict[str, float] = {}
        for keys in _ALTERNATIVES:
            source = own if own.keys() & keys else _PRESETS[str(self.preset)]
            values |= {key: source[key] for key in keys if key in source}
        diameter = values["diameter"]
        return Scales(
            diameter,
            values.get("mass") or values["material_density"] * math.pi / 6 * diameter**3,
            values.get("energy") or BOLTZMANN * values["temperature"] / reduced_temperature,
            dimension,
        )
