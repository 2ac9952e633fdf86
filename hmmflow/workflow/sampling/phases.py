"""Warnings for samples that are not a single liquid, from their pressure and their last states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from hmmflow.case.fluids.prepared import Preparable
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.engine import State
from hmmflow.engines.phase_watch import Located
from hmmflow.workflow.run.system import System

_EXAMINED_REPLICAS = 4
"""How many replicas' last configurations are examined. This is a choice by judgement: more would
cost the controller time in proportion."""
_PRESSURE_SIGMAS = 3
"""The standard errors that are added to the pressure, so that noise raises no warning."""


def thermostat_advice(system: System, measurement: Measurement) -> list[str]:
    """Advise another thermostat if the sample has ordered into strings and its fluid has one."""
    has_strings = measurement.ordered and measurement.rate != 0
    is_tried = system.case.md.thermostat == "configurational"
    if has_strings and system.fluid.is_native and not is_tried:
        return ['To avoid strings at high rates, set md.thermostat = "configurational".']
    return []


def phase_warnings(system: System, measurement: Measurement, states: Sequence[State]) -> list[str]:
    """Return warnings of a vapour or a crystal in the last `states` of a condition's replicas.

    No fit depends on them, since a stored sample may be longer than what is measured. A sample at
    another state is instead checked while it runs, because a change of phase ends its law.
    """
    fluid, condition = system.fluid, measurement.condition
    if not isinstance(fluid, Preparable) or condition.state or condition.history:
        return []
    check, plan = system.phase_check, system.plan(condition)
    engine = cast(Located, system.engine)
    configurations = [
        engine.fractions(state, fluid.prepared.scale) for state in states[:_EXAMINED_REPLICAS]
    ]
    # Stretched molecules add a tension along their axis, which opens no cavity.
    lateral = -measurement.replica_stress.mean(axis=0).diagonal().min()
    pressure = measurement.pressure.value if condition.is_shear else lateral
    upper_bound = pressure + _PRESSURE_SIGMAS * measurement.pressure.error
    warnings = [
        check.vapour_warning(configurations, plan.thermal_energy / plan.volume, upper_bound)
    ]
    if not measurement.ordered and check.is_crystal(configurations):
        warnings.append(
            f"At {condition} the sample ends as a crystal, so its stress is not that of a liquid. "
            "Raise fluid.temperature, or start from a box that is molten or less dense."
        )
    return [warning for warning in warnings if warning]
