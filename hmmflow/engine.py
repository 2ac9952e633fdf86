"""What a particle simulator provides so that hmmflow can sample it.

Tensors are (d, d), with axes in the order flow, gradient, vorticity. The stress is minus the
pressure tensor, so `stress[0, 1]` has the sign of the shear rate. Every quantity is in the
units of the flow: reduced units, or SI throughout.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from hmmflow.conditions import Condition
from hmmflow.records import Array

State: TypeAlias = Mapping[str, NDArray[Any]]
"""All that is needed to continue a trajectory, as named numeric arrays."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How an engine samples one shear rate. Making a plan is cheap and starts nothing."""

    block_time: float
    """The simulated time that one `advance` covers."""
    relax_blocks: int
    """Blocks at the start of a sample that are stored, but left out of every average."""
    sample_blocks: int
    """Blocks after those that a replica gets before refinement asks for more."""
    particle_steps: int
    """Particles times time steps in one block: the cost that refinement weighs."""
    time_step: float
    volume: float
    thermal_energy: float
    """k_B T. With `volume` it turns stress fluctuations at rest into a viscosity."""
    order_limit: float = 1.0
    """A sample whose mean `Block.order` is above this has formed strings."""
    stress_time: float | None = None
    """The time in which the slowest part of the stress relaxes at rest, if it has been measured.
    The fit then knows below which rate the viscosity is that at rest, and needs far less MD for it.
    """

    @property
    def first_blocks(self) -> int:
        """The length of a sample that refinement has not extended."""
        return self.relax_blocks + self.sample_blocks


@dataclass(frozen=True, kw_only=True)
class Block:
    """Averages over one block. Every block of a sample fills in the same fields."""

    stress: Array
    """(d, d): the whole stress, `collision_stress` included."""
    temperature: float
    energy: float | None = None
    """Kinetic (peculiar) plus potential, per particle."""
    collision_stress: float | None = None
    """The part of the shear stress that thermostat collisions carry."""
    order: float | None = None
    """String order: the highest S(k)/N across the flow, from 0 (liquid) to 1."""
    spanning: float | None = None
    """The share of molecules that reach further than the box."""
    velocity_profile: Array | None = None
    """(bins,): laboratory velocity along the flow, in equal slabs from -L/2 to L/2."""
    fine_stress: Array | None = None
    """(slices, d, d): the stress over equal parts of the block. At rest only, for Green-Kubo."""
    heat_flux: Array | None = None
    """(slices, d): the heat flux over those parts, for the conductivity. Only `at_state` needs
    it."""
    overlap: float | None = None
    """How far the particles have kept their places since the last block whose number was a power
    of two: near 1 in a solid, and falling to 0 in a liquid. It and `void` end a law's states."""
    void: float | None = None
    """The share of the box that is empty: above 0.005, a bubble has formed."""
    observables: Mapping[str, float] | None = None
    """Numbers of the engine's own, by name. They are stored, and averaged with errors."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Particles:
    """What an engine's particles are. It is the same in every state and at every rate."""

    species: NDArray[np.int64]
    """(particles,): each particle's index into `names`."""
    names: tuple[str, ...]
    """The name of each species."""
    masses: Array
    """(particles,)"""
    diameters: Array
    """(particles,)"""
    bonds: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """(bonds, 2): the indices of the bonded particles, counted from 0."""


class Frame(NamedTuple):
    """Where the particles are at one moment."""

    cell: Array
    """(d, d): the edges of the periodic cell, as rows."""
    fractions: Array
    """(particles, d): positions along those edges, from 0 to 1."""

    @property
    def positions(self) -> Array:
        return self.fractions @ self.cell

    @property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.cell)))

    @property
    def spacing(self) -> float:
        """The edge of the cube, or square, that one particle has to itself."""
        return float((self.volume / len(self.fractions)) ** (1 / len(self.cell)))


class Engine(Protocol):
    """A simulator of steady shear.

    `start` and `advance` depend on their arguments alone and leave them unchanged, so a resumed
    sample equals an uninterrupted one. They raise `SampleError` when a trajectory fails.

    A user's engine may add `deform(state, rate, gradient, random)`: `advance` under any (3, 3)
    velocity gradient. A law with memory then gets samples of extension, and an audit. With
    `at_state(temperature, density)`, which returns the engine for that state, it can serve
    `closure.state`. With `particles()`, which returns `Particles`, and `positions(state)`, which
    returns the (particles, d) positions and the (d, d) edges of the periodic cell as rows, its
    particles can be exported and their structure measured.
    """

    def plan(self, rate: float) -> Plan:
        """Return the block length, relaxation and cost at this rate."""

    def start(self, rate: float, random: np.random.Generator) -> State:
        """Return the state at the moment when shear starts."""

    def advance(
        self, state: State, rate: float, random: np.random.Generator
    ) -> tuple[State, Block]:
        """Return the state one block later, and that block's averages."""


@runtime_checkable
class TrialEngine(Protocol):
    """An `Engine` that can be timed without running whole blocks."""

    def trial(self, rate: float, steps: int) -> Engine:
        """Return an engine that starts quickly, has blocks of so many steps, and costs as much a
        step.

        It may have a smaller box. Trials of any length share their states.
        """


class ParticleSource(Protocol):
    """An `Engine` that can show its particles, at the fluid's own temperature and density."""

    def particles(self) -> Particles | None:
        """Return what the particles are, or None if a user's engine does not offer them."""

    def frame(self, state: State) -> Frame:
        """Return where they are in a state of shear or of extension."""


@runtime_checkable
class DeformingEngine(Protocol):
    """An `Engine` that can do more than steady shear. Its tensors have the axes x, y, z."""

    @property
    def deformations(self) -> Collection[str]:
        """The deformations that it offers, among "planar", "uniaxial" and "history"."""

    def plan_deformed(self, condition: Condition) -> Plan:
        """Return the plan. A history's blocks are those at rest, then as many as it can follow."""

    def start_deformed(self, condition: Condition, random: np.random.Generator) -> State:
        """Return the fluid at rest."""

    def deform(
        self, state: State, condition: Condition, gradient: Array, random: np.random.Generator
    ) -> tuple[State, Block]:
        """Run one block of the condition, under its (3, 3) velocity gradient at that time."""
