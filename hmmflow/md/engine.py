"""The built-in simulator, as the rest of hmmflow sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from hmmflow.conditions import Condition, History
from hmmflow.engine import Block, Plan, State
from hmmflow.errors import SampleError
from hmmflow.md import lattices, limits
from hmmflow.md.health import broken_equipartition
from hmmflow.md.schedule import Schedule, free_flight_time
from hmmflow.md.state import Snapshot
from hmmflow.md.structure import order_limit, spanning_share, spanning_share_in, string_order
from hmmflow.md.system import System
from hmmflow.records import Array

if TYPE_CHECKING:
    from hmmflow.md.trajectory import Stretch

PHYSICS_VERSION = 1
"""Raise this with any change that alters a trajectory, automatic choices included."""
_STRETCHED_AXES = {"planar": 2, "uniaxial": 3}
_THINNEST_SHARE = 0.5
"""Of the box's shortest edge: a replay ends before its cell is thinner."""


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
        plan = self.plan(condition.shear_rate)
        if (history := condition.history) is None:
            limits.check_extension(self._box_for(condition), condition.deformation)
            return plan
        at_rest, driven = history.blocks(plan.block_time)
        lasting = self._replay_cell(history)[1] * history.interval / plan.block_time
        return replace(plan, relax_blocks=at_rest, sample_blocks=min(driven, int(lasting + 1e-6)))

    def start_deformed(self, condition: Condition, random: np.random.Generator) -> State:
        """Besides a `Snapshot`, a state has the cell's `edges` and the `blocks` since its start."""
        from hmmflow.md.start import fluid_at_rest

        system = self._box_for(condition)
        if condition.history:
            edges = self._replay_cell(condition.history)[0]
        else:
            edges = self._extended_cell(condition, 0.0)
        # The fluid is isotropic, so the box may be turned without its momenta.
        return {**fluid_at_rest(system, random)._asdict(), "edges": edges, "blocks": np.zeros(1)}

    def deform(
        self, state: State, condition: Condition, gradient: Array, random: np.random.Generator
    ) -> tuple[State, Block]:
        from hmmflow.md.legs import Straining
        from hmmflow.md.trajectory import integrate

        system, rate = self._box_for(condition), condition.shear_rate
        stepping, flow = self.schedule.stepping(system, rate), Straining(gradient, state["edges"])
        begin = Snapshot(*(state[name] for name in Snapshot._fields))
        stretch, blocks = integrate(system, begin, flow, stepping, random), state["blocks"] + 1
        edges = flow.edges
        if not condition.history:  # round-off would lead the lattice away from its periodic orbit
            exact = self._extended_cell(condition, blocks[0] * stepping.duration)
            edges = exact @ np.rint(np.linalg.solve(exact, edges))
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

    def _box_for(self, condition: Condition) -> System:
        """Extension needs a square or a cube. It has the volume of the user's box."""
        box, size = self.system.box, _STRETCHED_AXES.get(condition.deformation, 1)
        return replace(self.system, box=(math.prod(box[:size]) ** (1 / size),) * size + box[size:])

    def _extended_cell(self, condition: Condition, time: float) -> Array:
        rates = np.diag(condition.gradient(0, 0.0))[: _STRETCHED_AXES[condition.deformation]]
        return lattices.stretched(self._box_for(condition).box, rates * time)

    def _replay_cell(self, history: History) -> tuple[Array, int]:
        thinnest = max(limits.thinnest_brick(self.system), _THINNEST_SHARE * min(self.system.box))
        return lattices.best_for(history, self.system.box, thinnest)
