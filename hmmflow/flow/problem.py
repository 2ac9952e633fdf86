"""A flow to be solved: ρ Du/Dt = ∇·σ / Re + g, ∇·u = 0, with σ = −p I + 2 η(γ̇) S + τ.

The elastic stress τ is that of the law's modes, if it has any.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol, TypeAlias

from hmmflow.flow.mesh.cells import Mesh
from hmmflow.records import Array


class Field(Protocol):
    """A scalar function of place and time."""

    @property
    def variables(self) -> frozenset[str]:
        """Those of x, y, z and t that it depends on."""

    def __call__(self, points: Array, time: float) -> Array:
        """Values (...) at points (..., d)."""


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
class Quantity:
    """One number of the solution."""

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
class Problem:
    mesh: Mesh
    degree: int
    conditions: Mapping[str, BoundaryCondition]
    periodic: Sequence[tuple[str, str]] = ()
    density: float = 1.0
    reynolds: float = 1.0
    body_force: VectorField = ()
    initial_velocity: VectorField = ()
    quantity: Quantity | None = None
    """What `Solver.sensitivity` is about."""
    probes: Sequence[Sequence[float]] = ()
    """Points that must lie in the fluid."""
    end_time: float | None = None
    """None to seek the steady state."""
    time_step: float | None = None
    """None to choose it automatically."""
    ramp_time: float | None = None
    """Over which the driving rises from zero; None to choose it automatically."""
    output_interval: float | None = None
    steady_tolerance: float = 1e-6
    axisymmetric: bool = False
    """Whether a 2D mesh is revolved about the x axis."""
    memory: Memory = Memory()

    @property
    def dimension(self) -> int:
        return self.mesh.nodes.shape[1]

    @property
    def conformation_components(self) -> int:
        """Of one mode; 0 for a fluid without memory."""
        in_2d = 4 if self.axisymmetric or self.memory.leaves_plane else 3
        return (6 if self.dimension == 3 else in_2d) if self.memory.modes else 0

    @property
    def inertia(self) -> float:
        """The coefficient of Du/Dt once the equation is multiplied by Re."""
        return self.density * self.reynolds

    @cached_property
    def varies_in_time(self) -> bool:
        """Whether any of the driving is a function of t."""
        fields = list(self.body_force)
        for condition in self.conditions.values():
            if isinstance(condition, Wall):
                fields += condition.velocity
            elif condition.pressure:
                fields.append(condition.pressure)
        return any("t" in field.variables for field in fields)
