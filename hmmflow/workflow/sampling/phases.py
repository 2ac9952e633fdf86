"""The warnings for samples that are no single liquid, from their pressure and their last states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from hmmflow.case.fluids.prepared import Preparable
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.engine import State
from hmmflow.engines.phase_watch import Located
from hmmflow.workflow.run.system import System

_EXAMINED_REPLICAS = 4
_STANDARD_ERRORS = 3


def thermostat_advice(system: System, found: Measurement) -> list[str]:
    """For a sample that has ordered into strings, if its fluid can take another thermostat."""
    has_strings = found.ordered and found.rate != 0
    is_tried = system.case.md.thermostat == "configurational"
    if has_strings and system.fluid.offers_thermostats and not is_tried:
        return ['To avoid strings at high rates, set md.thermostat = "configurational".']
    return []


def phase_warnings(system: System, found: Measurement, states: Sequence[State]) -> list[str]:
    """No fit depends on these, since a stored sample may have gone on beyond what is measured.

    A sample at another state is watched while it runs, because a change of phase ends its law.
    """
    fluid, condition = system.fluid, found.condition
    if not isinstance(fluid, Preparable) or condition.state or condition.history:
        return []
    check, plan = system.phase_check, system.plan(condition)
    engine = cast(Located, system.engine)
    configurations = [
        engine.fractions(state, fluid.prepared.scale) for state in states[:_EXAMINED_REPLICAS]
    ]
    # Stretched molecules add a tension along their axis, which opens no cavity.
    lateral = -found.replica_stress.mean(axis=0).diagonal().min()
    pressure = found.pressure.value if condition.is_shear else lateral
    at_most = pressure + _STANDARD_ERRORS * found.pressure.error
    warnings = [check.vapour_warning(configurations, plan.thermal_energy / plan.volume, at_most)]
    if not found.ordered and check.is_crystal(configurations):
        warnings.append(
            f"At {condition} the sample ends as a crystal, so its stress is not that of a liquid. "
            "Raise fluid.temperature, or start from a box that is molten or less dense."
        )
    return [warning for warning in warnings if warning]
