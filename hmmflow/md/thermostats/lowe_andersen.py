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
from hmmflow.md.kernels.data import Bath, Control, Moment, Motion, Particles
from hmmflow.md.thermostats.base import Medium, Thermostat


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
        return 6 * rate * rate / self._frequency(fluid)

    def settling_time(self, fluid: Medium) -> float:
        return 20 / self._frequency(fluid)

    def longest_step(self, natural: float) -> float:
        return min(natural, 0.1 / self.collision_rate)

    def _frequency(self, fluid: Medium) -> float:
        """Roughly, the collisions per particle in unit time."""
        pairs = 1.85 * fluid.density**1.5 * self.collision_radius**fluid.dimension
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
        from hmmflow.md.kernels.sllod import lightness_of
        from hmmflow.md.kernels.vectors import combined, dot, scaled

        def collide(
            particles: Particles, motion: Motion, moment: Moment, bath: Bath, sums: Any
        ) -> Control:
            p, twice_kinetic = particles.momentum, moment.twice_kinetic
            chance, radius = bath.settings[0] * motion.time_step, bath.settings[1]
            # The gaps between chosen pairs are geometric, so the others cost nothing.
            gap_scale = 1 / math.log1p(-chance) if chance < 1 else 0.0
            chosen = -1.0
            while True:
                chosen += 1 + np.floor(gap_scale * math.log(uniform(bath.random)))
                if chosen >= moment.pair_count:
                    break
                first, second = moment.pairs[0, int(chosen)], moment.pairs[1, int(chosen)]
                r = one_separation(moment.cell, particles.position, first, second)
                if dot(r, r) >= radius**2:
                    continue
                i, j, line = first // ROW, second // ROW, scaled(r, 1 / math.sqrt(dot(r, r)))
                light = lightness_of(particles.lightness, i), lightness_of(particles.lightness, j)
                own, other = (p[0, i], p[1, i], p[2, i]), (p[0, j], p[1, j], p[2, j])
                peculiar = dot(combined(own, light[0], other, -light[1]), line)
                mass = 1 / (light[0] ** 2 + light[1] ** 2)  # the reduced one
                # r is the nearest image, so this term holds the boundary's jump in velocity.
                carried = streaming(moment.cell, motion, r, line)
                fresh = math.sqrt(motion.temperature / mass) * normal(bath.random)
                impulse = mass * (fresh - peculiar - carried)
                twice_kinetic += 2 * impulse * (peculiar + 0.5 * impulse / mass)
                sums.heat -= impulse * carried
                for a in range(3):
                    p[a, i] += light[0] * impulse * line[a]
                    p[a, j] -= light[1] * impulse * line[a]
                    for b in range(a, 3):
                        sums.impulse[a, b] += impulse * line[a] * r[b]
            heat = 0.5 * (moment.twice_kinetic - twice_kinetic)
            return Control(1.0, 0.0, twice_kinetic / motion.freedom, heat)

        return collide
