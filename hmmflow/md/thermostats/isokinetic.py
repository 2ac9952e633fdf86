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
    """Rescales the peculiar momenta to the set temperature after every step."""

    name = "isokinetic"

    @staticmethod
    def regulator() -> Callable[..., Any]:
        def rescale(_: Particles, motion: Motion, moment: Moment, __: Bath, ___: Any) -> Control:
            target = motion.freedom * motion.temperature
            heat = 0.5 * (moment.twice_kinetic - target)
            return Control(math.sqrt(target / moment.twice_kinetic), 0.0, motion.temperature, heat)

        return rescale
