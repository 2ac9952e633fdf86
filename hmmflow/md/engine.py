"""The built-in simulator, as the rest of hmmflow sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from hmmflow.conditions import Condition
from hmmflow.engine import Block, Plan, State
from hmmflow.errors import SampleError
from hmmflow.md import limits
from hmmflow.md.health import broken_equipartition
from hmmflow.md.lattices import MovingCell
from hmmflow.md.schedule import Schedule, free_flight_time
from hmmflow.md.state import Snapshot
from hmmflow.md.structure import order_limit, spanning_share, spanning_share_in, string_order
from hmmflow.md.system import System
from hmmflow.records import Array

if TYPE_CHECKING:
    from hmmflow.md.trajectory import Stretch

PHYSICS_VERSION = 1
"""Raise this with any change that alters a trajectory, automatic choices included."""


@dataclass(frozen=True)
class ParticleEngine:
    """A `DeformingEngine` for Lennard-Jones particles and chains. It imports numba at first use."""

    system: System
    schedule: Schedule = field(default_factory=Schedule)

    def plan(self, rate: float) -> Plan:
        """The block length, relaxation and cost at this rate."""
        system, stepping = self.system, self.schedule.stepping(self.system, rate)

        def blocks(time: float) -> int:
            return math.ceil(time / stepping.duration - 1e-6)

        return Plan(
            block_time=stepping.duration,
            relax_blocks=blocks(self.schedule.relaxation(system, rate)),
            sample_blocks=max(1, blocks(self.schedule.sampling(system))),
            particle_steps=system.particles * stepping.steps,
            time_step=stepping.time_step,
            volume=system.volume,
            thermal_energy=system.temperature,
            order_limit=order_limit(system),
        )

    def start(self, rate: float, random: np.random.Generator) -> State:
        """A fluid at rest. Its momenta count as peculiar, so shear starts with a linear profile."""
        from hmmflow.md.start import fluid_at_rest

        return fluid_at_rest(self.system, random)._asdict()

    def advance(
        self, state: State, rate: float, random: np.random.Generator
    ) -> tuple[State, Block]:
        """The state one block later, and that block's averages."""
        from hmmflow.md.trajectory import integrate

        system, stepping = self.system, self.schedule.stepping(self.system, rate)
        stretch = integrate(system, Snapshot(**state), rate, stepping, random)
        return stretch.end._asdict(), replace(
            self._block(stretch, rate),
            order=string_order(system, stretch.end),
            spanning=spanning_share(system, stretch.end) if system.bonded else None,
            velocity_profile=stretch.velocity_profile,
            fine_stress=stretch.stress if rate == 0 else None,
        )

    @property
    def deformations(self) -> tuple[str, ...]:
        return ("planar", "history", "uniaxial")[: self.system.dimension]

    def plan_deformed(self, condition: Condition) -> Plan:
        cell = self._cell(condition)
        if not condition.history:
            limits.check_extension(replace(self.system, box=cell.box), condition.deformation)
        return cell.planned(self.plan(condition.shear_rate))

    def start_deformed(self, condition: Condition, random: np.random.Generator) -> State:
        """Besides a `Snapshot`, a state has the cell's `edges` and the `blocks` since its start."""
        from hmmflow.md.start import fluid_at_rest

        cell = self._cell(condition)
        system, edges = replace(self.system, box=cell.box), cell.first_edges()
        # The fluid is isotropic, so the box may be turned without its momenta.
        return {**fluid_at_rest(system, random)._asdict(), "edges": edges, "blocks": np.zeros(1)}

    def deform(
        self, state: State, condition: Condition, gradient: Array, random: np.random.Generator
    ) -> tuple[State, Block]:
        from hmmflow.md.legs import Straining
        from hmmflow.md.trajectory import integrate

        cell, rate = self._cell(condition), condition.shear_rate
        system = replace(self.system, box=cell.box)
        stepping, flow = self.schedule.stepping(system, rate), Straining(gradient, state["edges"])
        begin = Snapshot(*(state[name] for name in Snapshot._fields))
        stretch, blocks = integrate(system, begin, flow, stepping, random), state["blocks"] + 1
        edges = cell.corrected(flow.edges, blocks[0] * stepping.duration)
        spanning = spanning_share_in(edges, system, stretch.end) if system.bonded else None
        end = {**stretch.end._asdict(), "edges": edges, "blocks": blocks}
        return end, replace(self._block(stretch, rate), spanning=spanning)

    def _block(self, stretch: Stretch, rate: float) -> Block:
        strain = 4 * abs(rate) * free_flight_time(self.system)
        if fault := broken_equipartition(stretch.end.momentum, strain):
            raise SampleError(f"{fault}. Lower md.time_step, or choose another md.thermostat.")
        return Block(
            stress=stretch.stress.mean(axis=0),
            temperature=stretch.temperature,
            energy=stretch.energy,
            collision_stress=stretch.collision_stress if self.system.thermostat.collides else None,
        )

    def _cell(self, condition: Condition) -> MovingCell:
        return MovingCell(condition, self.system.box, limits.thinnest_brick(self.system))
