"""The built-in simulator, as the rest of hmmflow sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from hmmflow.conditions import Condition
from hmmflow.engine import Block, Frame, Particles, Plan, State
from hmmflow.errors import InputError, SampleError
from hmmflow.md import limits
from hmmflow.md.health import broken_equipartition
from hmmflow.md.kernels.data import TICKS
from hmmflow.md.lattices import MovingCell
from hmmflow.md.schedule import Schedule, free_flight_time
from hmmflow.md.state import Snapshot, frame_of
from hmmflow.md.structure import order_limit, spanning_share, spanning_share_in, string_order
from hmmflow.md.system import ParticleSystem
from hmmflow.md.thermostats import THERMOSTATS, Isokinetic
from hmmflow.records import Array

if TYPE_CHECKING:
    from hmmflow.md.trajectory import TrajectoryResult

PHYSICS_VERSION = 1
"""Raise this with any change that alters a trajectory, automatic choices included."""
_TRIAL_BEADS = 2000
"""A step costs a particle about as much in a box of this many as in any larger one."""


@dataclass(frozen=True)
class ParticleEngine:
    """A `DeformingEngine` for Lennard-Jones particles and chains. It imports numba at first use.

    Its fields and its states are in reduced units, and all else in those of the flow.
    """

    system: ParticleSystem
    schedule: Schedule = field(default_factory=Schedule)
    measures_heat: bool = False
    """Whether its blocks at rest have the heat flux."""
    soft_core: float | None = None
    """As in `integrate`. It is set only for a trial that cannot wait for overlaps to be removed."""

    def plan(self, rate: float) -> Plan:
        """The block length, relaxation and cost at this rate."""
        system, units = self.system, self.system.units
        stepping = self.schedule.stepping(system, rate * units.time)
        stress_time = self.schedule.measured_time(system)

        def blocks(time: float) -> int:
            return math.ceil(time / stepping.duration - 1e-6)

        return Plan(
            block_time=stepping.duration * units.time,
            relax_blocks=blocks(self.schedule.relaxation(system, rate * units.time)),
            sample_blocks=max(1, blocks(self.schedule.sampling(system, rate * units.time))),
            particle_steps=system.particles * stepping.steps,
            time_step=stepping.time_step * units.time,
            volume=system.volume * units.length**3,
            thermal_energy=system.temperature * units.energy,
            order_limit=order_limit(system),
            stress_time=stress_time and stress_time * units.time,
        )

    def start(self, rate: float, random: np.random.Generator) -> State:
        """Return a fluid at rest. Its momenta count as peculiar, so the profile starts linear."""
        self._check_room()
        return self._at_rest(self.system, random)._asdict()

    def advance(
        self, state: State, rate: float, random: np.random.Generator
    ) -> tuple[State, Block]:
        """The state one block later, and that block's averages."""
        from hmmflow.md.trajectory import integrate

        system, rate = self.system, rate * self.system.units.time
        stepping = self.schedule.stepping(system, rate)
        with_heat = self.measures_heat and rate == 0
        begin, core = Snapshot(**state), self.soft_core
        result = integrate(system, begin, rate, stepping, random, core, with_heat)
        units, flux = system.units, result.heat_flux
        return result.end._asdict(), replace(
            self._block(result, rate, None),
            order=string_order(system, result.end),
            velocity_profile=units.length / units.time * result.velocity_profile,
            fine_stress=units.stress * result.stress if rate == 0 else None,
            heat_flux=None if flux is None else units.stress * units.length / units.time * flux,
        )

    def trial(self, rate: float, steps: int) -> Self:
        time_step = self.schedule.stepping(self.system, rate * self.system.units.time).time_step
        schedule = replace(self.schedule, time_step=time_step, block_time=steps * time_step)
        return replace(self._quick_to_start(), schedule=schedule)

    def _quick_to_start(self) -> Self:
        """Return the engine in a cube of fewer beads, if its own box has many."""
        system = self.system
        fewest = system.density * (2.1 * system.longest_interaction) ** system.dimension
        chains = max(2, math.ceil(max(_TRIAL_BEADS, fewest) / system.chain_length))
        if (beads := chains * system.chain_length) >= system.particles:
            return self
        box = ((beads / system.density) ** (1 / system.dimension),) * system.dimension
        return replace(self, system=replace(system, box=box, particles=beads))

    def resized(self, scale: float) -> Self:
        """Return the engine with every edge longer by this factor. Any state fits it."""
        box = tuple(scale * edge for edge in self.system.box)
        return replace(self, system=replace(self.system, box=box))

    def at_state(self, temperature_ratio: float, density_ratio: float, at_rest: bool) -> Self:
        """Return the engine with its temperature and its density multiplied by these ratios."""
        system = self.resized(density_ratio ** (-1 / self.system.dimension)).system
        system = replace(system, temperature=temperature_ratio * system.temperature)
        if at_rest:  # the other thermostats would carry heat themselves
            system = replace(system, thermostat=Isokinetic())
        return replace(self, system=system, measures_heat=at_rest)

    def squeezed(
        self, state: State, scales: tuple[float, float], random: np.random.Generator
    ) -> tuple[State, Block]:
        engine = self.resized(scales[1])
        engine._check_room()
        return engine.advance(state, 0.0, random)

    def _check_room(self) -> None:
        if min(self.system.box) < 2 * self.system.longest_interaction:
            raise SampleError(
                "The pressure has shrunk the box to under twice the cutoff. Give it more molecules."
            )

    @property
    def atoms(self) -> int:
        return self.system.particles

    @property
    def edges(self) -> tuple[float, ...]:
        return self.system.box

    def fractions(self, state: State, scale: float | None = None) -> Array:
        return state["position"] / TICKS

    def particles(self) -> Particles:
        """Return what the particles are, in a state's order and in the units of the flow.

        Exports, the structure and the checks of homogeneity know them through this alone.
        """
        count, length = self.system.particles, self.system.chain_length
        first = np.flatnonzero(np.arange(1, count + 1) % length)
        return Particles(
            species=np.zeros(count, np.int64),
            names=("bead",),
            masses=np.ones(count),
            diameters=np.ones(count),
            bonds=np.column_stack([first, first + 1]),
        )

    def frame(self, state: State) -> Frame:
        cell, fractions = frame_of(state, self.system.box)
        return Frame(self.system.units.length * cell, fractions)

    def long_axes(self, state: State) -> Array | None:
        return None

    @property
    def deformations(self) -> tuple[str, ...]:
        return ("planar", "history", "uniaxial")[: self.system.dimension]

    def plan_deformed(self, condition: Condition) -> Plan:
        cell = self._cell(condition)
        if not condition.history:
            self._check_extension(replace(self.system, box=cell.box), condition.deformation)
        return cell.planned(self.plan(condition.shear_rate))

    def start_deformed(self, condition: Condition, random: np.random.Generator) -> State:
        """Besides a `Snapshot`, a state has the cell's `edges` and the `blocks` since its start."""
        cell = self._cell(condition)
        system, edges = replace(self.system, box=cell.box), cell.first_edges()
        # The fluid is isotropic, so the box may be turned without its momenta.
        return {**self._at_rest(system, random)._asdict(), "edges": edges, "blocks": np.zeros(1)}

    def deform(
        self, state: State, condition: Condition, gradient: Array, random: np.random.Generator
    ) -> tuple[State, Block]:
        from hmmflow.md.segments import Straining
        from hmmflow.md.trajectory import integrate

        cell, units = self._cell(condition), self.system.units
        rate, gradient = condition.shear_rate * units.time, gradient * units.time
        system = replace(self.system, box=cell.box)
        stepping, flow = self.schedule.stepping(system, rate), Straining(gradient, state["edges"])
        begin = Snapshot(*(state[name] for name in Snapshot._fields))
        result, blocks = integrate(system, begin, flow, stepping, random), state["blocks"] + 1
        edges = cell.corrected(flow.edges, blocks[0] * stepping.duration * units.time)
        end = {**result.end._asdict(), "edges": edges, "blocks": blocks}
        return end, self._block(result, rate, edges)

    def _at_rest(self, system: ParticleSystem, random: np.random.Generator) -> Snapshot:
        """Return a fluid at rest in the box of `system`, which has the same volume."""
        from hmmflow.md.start import fluid_at_rest

        return fluid_at_rest(system, random)

    def _spanning(self, snapshot: Snapshot, edges: Array | None) -> float | None:
        """Return the share of molecules that span this lattice, or else the sheared box."""
        if not self.system.bonded:
            return None
        if edges is None:
            return spanning_share(self.system, snapshot)
        return spanning_share_in(edges, self.system, snapshot)

    def _block(self, result: TrajectoryResult, rate: float, edges: Array | None) -> Block:
        """Return the averages that every flow has, in the units of the flow."""
        units, collides = self.system.units, self.system.thermostat.collides
        strain = 4 * abs(rate) * free_flight_time(self.system)
        if not self.soft_core and (fault := broken_equipartition(result.end.momentum, strain)):
            is_chosen = self.system.thermostat.name in THERMOSTATS
            other = ", or choose another md.thermostat" if is_chosen else ""
            raise SampleError(f"{fault}. Lower md.time_step{other}.")
        return Block(
            stress=units.stress * result.stress.mean(axis=0),
            temperature=units.temperature * result.temperature,
            energy=units.energy * result.energy,
            collision_stress=units.stress * result.collision_stress if collides else None,
            spanning=self._spanning(result.end, edges),
        )

    def _check_extension(self, system: ParticleSystem, deformation: str) -> None:
        """Refuse a square or cubic box whose lattice would get too thin."""
        if system.box[0] < (least := limits.least_edge(system, deformation)):
            edges = "edges" if deformation == "uniaxial" else "first two edges"
            raise InputError(
                f"It is too small for {deformation} extension",
                f"The geometric mean of its {edges} is {system.box[0]:.3g}, and must be "
                f"{math.ceil(10 * least) / 10:g} or more",
                "md.box",
            )

    def _cell(self, condition: Condition) -> MovingCell:
        return MovingCell(condition, self.system.box, limits.thinnest_brick(self.system))
