"""The Lowe-Andersen thermostat.

At a constant rate the SLLOD equations are Newton's, written in peculiar momenta. Collisions act
on laboratory velocities, so this is the boundary-driven flow of the paper, and nothing holds the
profile linear. It only starts that way, which shortens the relaxation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmflow.errors import InputError
from hmmflow.md.kernels.data import EndOfStep, Motion, Particles, ThermostatAction, ThermostatData
from hmmflow.md.thermostats.base import Medium, Thermostat

_HEATING, _SETTLING_COLLISIONS, _CLOSE_PAIRS = 6, 20, 1.85
"""A particle has about `_CLOSE_PAIRS` ρ^1.5 r^d partners within the collision radius r. With their
collision frequency ν, shear lifts the temperature by about `_HEATING` γ̇²/ν, and it settles in
`_SETTLING_COLLISIONS`/ν. These follow measured biases and start-up transients, and set only the
automatic step and relaxation."""
_LARGEST_AUTOMATIC_CHANCE = 0.1
"""The automatic step keeps a pair's chance to collide in one step below this, by judgement."""


@dataclass(frozen=True)
class LoweAndersen(Thermostat):
    """Gives close pairs, at random times, a fresh thermal velocity along their line of centres."""

    name = "lowe-andersen"
    collides = True

    collision_rate: float = 10.0
    collision_radius: float = 2 ** (1 / 6)

    @property
    def reach(self) -> float:
        return self.collision_radius

    def heating(self, fluid: Medium, rate: float) -> float:
        return _HEATING * rate * rate / self._frequency(fluid)

    def settling_time(self, fluid: Medium) -> float:
        return _SETTLING_COLLISIONS / self._frequency(fluid)

    def longest_step(self, natural: float) -> float:
        return min(natural, _LARGEST_AUTOMATIC_CHANCE / self.collision_rate)

    def _frequency(self, fluid: Medium) -> float:
        """Estimate the collisions of one particle in unit time."""
        pairs = _CLOSE_PAIRS * fluid.density**1.5 * self.collision_radius**fluid.dimension
        return float(self.collision_rate * pairs)

    def check(self, time_step: float) -> None:
        chance = self.collision_rate * time_step
        if chance > 1 + 1e-9:
            raise InputError(
                f"A pair would collide with probability {chance:.3g} in a step of {time_step:g}",
                f"Keep it at {1 / time_step:g} or below, or lower md.time_step",
                "md.collision_rate",
            )
        if self.collision_rate < 1e-3:
            raise InputError(
                f"{self.collision_rate:g} is too low to hold any temperature",
                "Give collisions per pair in unit time, not per step; 10 is usual",
                "md.collision_rate",
            )
        if self.collision_radius < 0.9:
            raise InputError(
                f"Particles hardly ever come within {self.collision_radius:g} of each other",
                "Give it in particle diameters, such as 1.12",
                "md.collision_radius",
            )

    @staticmethod
    def regulator() -> Callable[..., Any]:
        from hmmflow.md.kernels.cell import one_separation, streaming
        from hmmflow.md.kernels.random import normal, uniform
        from hmmflow.md.kernels.rows import ROW
        from hmmflow.md.kernels.sllod import inverse_sqrt_mass_of
        from hmmflow.md.kernels.vectors import combined, dot, scaled

        def collide(
            particles: Particles, motion: Motion, step: EndOfStep, bath: ThermostatData, sums: Any
        ) -> ThermostatAction:
            p, twice_kinetic = particles.momentum, step.twice_kinetic
            chance, radius = bath.settings[0] * motion.time_step, bath.settings[1]
            # The gaps between chosen pairs are geometric, so the others cost nothing.
            gap_scale = 1 / math.log1p(-chance) if chance < 1 else 0.0
            chosen, every = -1.0, particles.inverse_sqrt_mass
            while True:
                chosen += 1 + np.floor(gap_scale * math.log(uniform(bath.random)))
                if chosen >= step.pair_count:
                    break
                first, second = step.pairs[0, int(chosen)], step.pairs[1, int(chosen)]
                r = one_separation(step.cell, particles.position, first, second)
                if dot(r, r) >= radius**2 or first == second:  # the latter is padding
                    continue
                i, j, line = first // ROW, second // ROW, scaled(r, 1 / math.sqrt(dot(r, r)))
                weights = inverse_sqrt_mass_of(every, i), inverse_sqrt_mass_of(every, j)
                own, other = (p[0, i], p[1, i], p[2, i]), (p[0, j], p[1, j], p[2, j])
                peculiar = dot(combined(own, weights[0], other, -weights[1]), line)
                mass = 1 / (weights[0] ** 2 + weights[1] ** 2)  # the reduced mass
                # r is the nearest image, so this term holds the boundary's jump in velocity.
                carried = streaming(step.cell, motion, r, line)
                fresh = math.sqrt(motion.temperature / mass) * normal(bath.random)
                impulse = mass * (fresh - peculiar - carried)
                twice_kinetic += 2 * impulse * (peculiar + 0.5 * impulse / mass)
                sums.heat -= impulse * carried
                for a in range(3):
                    p[a, i] += weights[0] * impulse * line[a]
                    p[a, j] -= weights[1] * impulse * line[a]
                    for b in range(a, 3):
                        sums.impulse[a, b] += impulse * line[a] * r[b]
            heat = 0.5 * (step.twice_kinetic - twice_kinetic)
            return ThermostatAction(1.0, 0.0, twice_kinetic / motion.freedom, heat)

        return collide
