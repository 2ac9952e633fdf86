"""The built-in simulator, as the rest of hmmflow sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from hmmflow.engine import Block, Plan, State
from hmmflow.errors import SampleError
from hmmflow.md.health import broken_equipartition
from hmmflow.md.schedule import Schedule, free_flight_time
from hmmflow.md.state import Snapshot
from hmmflow.md.structure import order_limit, spanning_share, string_order
from hmmflow.md.system import System

PHYSICS_VERSION = 1
"""Raise this with any change that alters a trajectory, automatic choices included."""


@dataclass(frozen=True)
class ParticleEngine:
    """An `Engine` for Lennard-Jones particles and chains. numba is imported when it first runs."""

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
        strain = 4 * abs(rate) * free_flight_time(system)
        if fault := broken_equipartition(stretch.end.momentum, strain):
            raise SampleError(f"{fault}. Lower md.time_step, or choose another md.thermostat.")
        return stretch.end._asdict(), Block(
            stress=stretch.stress.mean(axis=0),
            temperature=stretch.temperature,
            energy=stretch.energy,
            collision_stress=stretch.collision_stress if system.thermostat.collides else None,
            order=string_order(system, stretch.end),
            spanning=spanning_share(system, stretch.end) if system.bonded else None,
            velocity_profile=stretch.velocity_profile,
            fine_stress=stretch.stress if rate == 0 else None,
        )
