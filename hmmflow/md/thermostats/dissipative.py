"""The thermostat of dissipative particle dynamics, which is part of its pair forces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hmmflow.md.kernels.data import EndOfStep, Motion, Particles, ThermostatAction, ThermostatData
from hmmflow.md.thermostats.base import Thermostat


@dataclass(frozen=True)
class Dissipative(Thermostat):
    """It only reads the kinetic temperature. A case cannot choose it: a DPD fluid has it."""

    name = "dpd"

    @staticmethod
    def regulator() -> Callable[..., Any]:
        def read(
            _: Particles, motion: Motion, step: EndOfStep, __: ThermostatData, ___: Any
        ) -> ThermostatAction:
            return ThermostatAction(1.0, 0.0, step.twice_kinetic / motion.freedom, 0.0)

        return read
