"""A flow to be solved: ρ Du/Dt = ∇·σ / Re + g, ∇·u = 0, with σ = −p I + 2 η(γ̇) S + τ.

The elastic stress τ is that of the law's modes, if it has any. With heat, or a fluid that feels the
pressure, η and ρ depend on the state, and the balances of mass and energy are those of
`equations.mass` and `equations.energy`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol, TypeAlias

from hmmflow.flow.mesh.cells import Mesh
from hmmflow.records import Array

MAX_STEPS = 100_000_000
"""The most time steps of a flow. The smallest flow takes about a day for so many."""


class Field(Protocol):
    """A scalar function of place and time."""

    @property
    def variables(self) -> frozenset[str]:
        """The variables that it depends on, among x, y, z and t."""

    def __call__(self, points: Array, time: float) -> Array:
        """Return the values (...) at points (..., d)."""


VectorField: TypeAlias = Sequence[Field]
"""One field for each axis; empty for zero."""


@dataclass(frozen=True)
class Wall:
    """A boundary with a given velocity: a wall at rest or in motion, or an inlet."""

    velocity: VectorField = ()
    slip_length: float = 0.0
    """Navier's b: the fluid slips by b times its shear rate. Infinite for a symmetry plane."""


@dataclass(frozen=True)
class Opening:
    """A boundary that the fluid crosses at right angles, under a given pressure."""

    pressure: Field | None = None


BoundaryCondition: TypeAlias = Wall | Opening


@dataclass(frozen=True)
class TargetQuantity:
    """Names one number of the solution, whose error the sampling is to narrow."""

    kind: Literal["flow_rate", "force", "velocity"]
    boundary: str = ""
    point: tuple[float, ...] = ()
    axis: int = 0


@dataclass(frozen=True)
class Memory:
    """What the fluid's law adds to the unknowns."""

    modes: int = 0
    leaves_plane: bool = False
    """Whether a plane flow changes c_zz."""


@dataclass(frozen=True)
class StateResponse:
    """How the fluid's law depends on the state."""

    temperature: float = 0.0
    """The fluid's own temperature. The unknown is the difference from it."""
    feels_pressure: bool = False
    density_varies: bool = False


@dataclass(frozen=True)
class Heating:
    """The conditions of the energy equation. Boundaries that it does not name are insulated."""

    temperatures: Mapping[str, Field]
    heat_fluxes: Mapping[str, Field]
    """They are positive into the fluid."""
    inflow: Field | None = None
    """The temperature of what enters where none is held; None for the fluid's own."""
    initial: Field | None = None
    absolute_zero: float | None = None
    """Absolute zero on the case's scale, or None if that scale may be a relative one."""


@dataclass(frozen=True)
class Problem:
    """A mesh, its boundary conditions, the driving and the settings of the solver."""

    mesh: Mesh
    degree: int
    conditions: Mapping[str, BoundaryCondition]
    periodic: Sequence[tuple[str, str]] = ()
    density: float = 1.0
    reynolds: float = 1.0
    body_force: VectorField = ()
    initial_velocity: VectorField = ()
    quantity: TargetQuantity | None = None
    """The number whose sensitivity to the law is computed."""
    probes: Sequence[Sequence[float]] = ()
    """Points that must lie in the fluid."""
    end_time: float | None = None
    """None to seek the steady state."""
    time_step: float | None = None
    """None to choose it automatically."""
    ramp_time: float | None = None
    """The time over which the driving rises from zero; None to choose it automatically."""
    output_interval: float | None = None
    steady_tolerance: float = 1e-6
    axisymmetric: bool = False
    """Whether a 2D mesh is revolved about the x axis."""
    memory: Memory = Memory()
    response: StateResponse = StateResponse()
    heating: Heating | None = None
    has_lean_rule: bool = False
    """Whether a plane or 3D mesh takes fewer quadrature points; see `mesh_quadrature`."""

    @property
    def has_states(self) -> bool:
        """Whether the fluid's state varies, so that its law must have `states`."""
        return self.heating is not None or self.response.feels_pressure

    @property
    def is_compressible(self) -> bool:
        return self.has_states and self.response.density_varies

    @property
    def dimension(self) -> int:
        return self.mesh.nodes.shape[1]

    @property
    def conformation_components(self) -> int:
        """The components of one mode's Ψ; 0 for a fluid without memory."""
        in_2d = 4 if self.axisymmetric or self.memory.leaves_plane else 3
        return (6 if self.dimension == 3 else in_2d) if self.memory.modes else 0

    @property
    def inertia(self) -> float:
        """The coefficient of Du/Dt once the equation is multiplied by Re."""
        return self.density * self.reynolds

    @cached_property
    def driving_fields(self) -> list[tuple[Field, str | None]]:
        """The fields that drive the flow, each with its boundary, or with None for the force."""
        fields: list[tuple[Field, str | None]] = [(each, None) for each in self.body_force]
        for name, condition in self.conditions.items():
            if isinstance(condition, Wall):
                fields += [(each, name) for each in condition.velocity]
            elif condition.pressure:
                fields.append((condition.pressure, name))
        if heating := self.heating:
            for given in (heating.temperatures, heating.heat_fluxes):
                fields += [(each, name) for name, each in given.items()]
            if heating.inflow:
                fields += [(heating.inflow, name) for name in self.unheld_boundaries]
        return fields

    @property
    def unheld_boundaries(self) -> list[str]:
        """The boundaries that are not periodic, and have no given temperature."""
        held = self.heating.temperatures if self.heating else {}
        return [name for name in self.conditions if name not in held]

    @property
    def initial_fields(self) -> list[Field]:
        temperature = self.heating.initial if self.heating else None
        return [*self.initial_velocity, *([temperature] if temperature else [])]

    @cached_property
    def varies_in_time(self) -> bool:
        """Whether any of the driving is a function of t."""
        return any("t" in field.variables for field, _ in self.driving_fields)
