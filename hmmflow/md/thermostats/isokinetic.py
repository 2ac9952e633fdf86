"""The isokinetic thermostat."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hmmflow.md.kernels.data import Bath, Control, Moment, Motion, Particles
from hmmflow.md.thermostats.base import Thermostat


@dataclass(frozen=True)
class Isokinetic(Thermostat):
    """Rescales the peculiar momenta to the set temperature after every step.

    A rescaling answers the step that is past. That lag would drain stiff vibrations, whose kinetic
    energy swings within a few steps. So for molecules nearly as much is applied again, for the half
    step ahead, which makes the scheme the time-reversible leapfrog of Brown and Clarke.
    """

    name = "isokinetic"

    @staticmethod
    def regulator() -> Callable[..., Any]:
        def rescale(_: Particles, motion: Motion, moment: Moment, __: Bath, ___: Any) -> Control:
            target = motion.freedom * motion.temperature
            heat = 0.5 * (moment.twice_kinetic - target)
            scale = math.sqrt(target / moment.twice_kinetic)
            if motion.lead:
                scale, heat = scale ** (1 + motion.lead), heat * (1 + motion.lead)
            return Control(scale, 0.0, motion.temperature, heat)

        return rescale
