"""A dependence on the state that was fitted to MD.

The equation of state gives the density and the heat from the temperature and the pressure. The
viscosity and the conductivity then follow from the temperature and the density, which a sample has
exactly.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from hmmflow.closure.laws.states.surfaces import Surfaces
from hmmflow.records import Array, Record, Variable
from hmmflow.states import MOST_LOG, LocalFluid, StateDependence

TEMPERATURE_LENGTH, DENSITY_LENGTH = 0.7, 0.2
"""The changes of log T and log ρ over which a liquid's properties bend."""
STEPS = np.array([0.05, 0.01])
"""The steps of log T and log ρ between the states that may be sampled. A law holds for one step
beyond its samples. Like the lengths above, they are choices by judgement for dense liquids."""
_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16).view(float).reshape(-1, 2)
_COLDEST, _LEAST_COMPRESSION = 0.02, 0.3
"""The least T/T₀ and 1 + Δp/B of which a logarithm is taken, for a solver's stray iterates."""


@dataclass(frozen=True, kw_only=True)
class Coordinates:
    """The coordinates of the fitted surfaces. They are zero at the fluid's own state."""

    temperature: float
    density: float
    pressure: float
    stiffness: float
    """B in Tait's coordinate log(1 + Δp/B), in which log ρ is nearly straight."""

    def of_temperature(self, temperature: Array) -> Array:
        return np.log(np.maximum(temperature / self.temperature, _COLDEST)) / TEMPERATURE_LENGTH

    def of_pressure(self, pressure: Array) -> Array:
        """The pressure is measured from the fluid's own. Under a strong tension this is linear."""
        ratio = 1 + pressure / self.stiffness
        return np.log(np.maximum(ratio, _LEAST_COMPRESSION)) + np.minimum(
            ratio / _LEAST_COMPRESSION - 1, 0
        )

    def of_state(self, temperature: Array, density: Array) -> tuple[Array, Array]:
        return self.of_temperature(temperature), np.log(density / self.density) / DENSITY_LENGTH

    def on_lattice(self, temperature: Array, density: Array) -> Array:
        """(..., 2): the place of a state on the lattice, in steps."""
        along = self.of_temperature(temperature) * TEMPERATURE_LENGTH
        return np.stack([along, np.log(density / self.density)], axis=-1) / STEPS


@dataclass(frozen=True, kw_only=True, eq=False)
class SampledStates(Coordinates, StateDependence):
    kind: ClassVar[str] = "sampled"

    has_pressure: bool
    """If not, the law is read along the fluid's own isobar, and the flow's density is constant."""
    heat_unit: float
    """k_B T for each particle, over its mass."""
    thermodynamics: Surfaces
    """log ρ/ρ₀ and H/`heat_unit`, by temperature and pressure."""
    transport: Surfaces
    """log a, log b, c and log k, by temperature and density."""
    sampled: Array
    """(states, 2): the temperatures and densities of the liquid samples at rest."""

    @property
    def scales(self) -> tuple[float, float]:
        return self.temperature * TEMPERATURE_LENGTH, self.stiffness

    @property
    def is_compressible(self) -> bool:
        return self.has_pressure

    def at(self, temperature: Array, pressure: Array) -> LocalFluid:
        x = self.of_temperature(temperature)
        log_density, heat = self._thermodynamics(x, pressure)
        logs = np.clip(self.transport(x, log_density / DENSITY_LENGTH), -MOST_LOG, MOST_LOG)
        own = self.thermodynamics.coefficients[0, 1]
        density = np.exp(log_density * self.has_pressure)
        viscosity, time, thinning, conductivity = logs
        return LocalFluid(
            viscosity, time, thinning, density, np.exp(conductivity), self.heat_unit * (heat - own)
        )

    def true_density(self, temperature: Array, pressure: Array) -> Array:
        """The density by the equation of state, even if the flow takes it as constant."""
        log_density, _ = self._thermodynamics(self.of_temperature(temperature), pressure)
        return self.density * np.exp(log_density)

    def covers(self, temperature: Array, pressure: Array) -> NDArray[np.bool_]:
        return self.distance(temperature, self.true_density(temperature, pressure)) <= 1

    def distance(self, temperature: Array, density: Array) -> Array:
        """The distance from the convex hull of the samples, in the lattice's steps."""
        reach = (self.on_lattice(*self.sampled.T) @ _DIRECTIONS.T).max(axis=0)
        return (self.on_lattice(temperature, density) @ _DIRECTIONS.T - reach).max(axis=-1)

    def _thermodynamics(self, x: Array, pressure: Array) -> tuple[Array, Array]:
        log_density, heat = self.thermodynamics(x, self.of_pressure(pressure * self.has_pressure))
        return np.clip(log_density, -MOST_LOG, MOST_LOG), heat

    def perturbed(self, z: Array) -> Self:
        first, second = (x.perturbed(z) for x in (self.thermodynamics, self.transport))
        return replace(self, thermodynamics=first, transport=second)

    def to_record(self) -> Record:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        variables = {"sampled": Variable(("sample", "coordinate"), values.pop("sampled"))}
        for name in ("thermodynamics", "transport"):
            axes = ("end", "coordinate"), ("term", name), ("term", name, "mode")
            for (part, array), own in zip(asdict(values.pop(name)).items(), axes, strict=True):
                variables[f"{name}_{part}"] = Variable(own, array)
        return Record({"kind": self.kind, **values}, variables)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        stored = {name: x for name, x in record.attributes.items() if name != "kind"}
        for name in ("thermodynamics", "transport"):
            stored[name] = Surfaces(*(record[f"{name}_{each.name}"] for each in fields(Surfaces)))
        return cls(**stored, sampled=record["sampled"])
