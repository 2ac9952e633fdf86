"""The isokinetic thermostat."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hmmflow.md.kernels.data import EndOfStep, Motion, Particles, ThermostatAction, ThermostatData
from hmmflow.md.thermostats.base import Thermostat

ANTICIPATION = 0.98
"""For molecules, the share of a rescaling that is applied again in advance, in either engine. At 1,
an error in the kinetic energy would change its sign at every step and never fade. The value just
below 1 is a choice by judgement."""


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
        def rescale(
            _: Particles, motion: Motion, step: EndOfStep, __: ThermostatData, ___: Any
        ) -> ThermostatAction:
            target = motion.freedom * motion.temperature
            heat = 0.5 * (step.twice_kinetic - target)
            scale = math.sqrt(target / step.twice_kinetic)
            if motion.anticipation:
                scale, heat = scale ** (1 + motion.anticipation), heat * (1 + motion.anticipation)
            return ThermostatAction(scale, 0.0, motion.temperature, heat)

        return rescale
