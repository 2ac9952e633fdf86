"""Warnings for samples that are not one homogeneous liquid, from their series and last states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

from hmmflow.case.fluids.prepared import Preparable
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.closure.measure.statistics import mean_estimate
from hmmflow.engine import Frame, State
from hmmflow.engines.phase_watch import Located, large_radii
from hmmflow.engines.single_phase import is_crystal
from hmmflow.records import Array
from hmmflow.structure.aggregation import aggregated_species
from hmmflow.structure.banding import slow_band
from hmmflow.structure.cells import compact, is_upright
from hmmflow.structure.crystals import crystal_species
from hmmflow.structure.demixing import separated_component
from hmmflow.workflow.run.frames import shows_particles
from hmmflow.workflow.run.system import System

_EXAMINED_REPLICAS = 4
"""How many replicas' last configurations are examined. This is a choice by judgement: more would
cost the controller time in proportion."""
_PRESSURE_SIGMAS = 3
"""The standard errors that are added to the pressure, so that noise raises no warning."""
_LOOK = "The report has a picture of the particles"


def thermostat_advice(system: System, measurement: Measurement) -> list[str]:
    """Advise another thermostat if the sample has ordered into strings and its fluid has one."""
    has_strings = measurement.ordered and measurement.rate != 0
    is_tried = system.case.md.thermostat == "configurational"
    if has_strings and system.fluid.offers_thermostats and not is_tried:
        return ['To avoid strings at high rates, set md.thermostat = "configurational".']
    return []


def phase_warnings(
    system: System, measurement: Measurement, series: Mapping[str, Array], states: Sequence[State]
) -> list[str]:
    """Return warnings of a vapour, a crystal, demixing, aggregates or shear bands in replicas.

    No fit depends on them, since a stored sample may be longer than what is measured. A sample at
    another state is instead checked while it runs, because a change of phase ends its law.
    """
    if not shows_particles(measurement.condition):
        return []
    states = states[:_EXAMINED_REPLICAS]
    frames = [compact(system.frame(each)) for each in states] if system.particles else []
    vapour = _vapour_warning(system, measurement, states, frames)
    warnings = [
        vapour,
        _crystal_warning(system, measurement, frames) if frames else None,
        _separation_warning(system, measurement, frames) if frames else None,
        None if vapour else _band_warning(system, measurement, series, frames),
    ]
    return [warning for warning in warnings if warning]


def _vapour_warning(
    system: System, measurement: Measurement, states: Sequence[State], frames: Sequence[Frame]
) -> str | None:
    fluid, condition = system.fluid, measurement.condition
    if not (isinstance(fluid, Preparable) and system.particles):
        return None
    plan, engine = system.plan(condition), cast(Located, system.engine)
    configurations = [engine.fractions(state, fluid.prepared.scale) for state in states]
    # Stretched molecules add a tension along their axis, which opens no cavity.
    lateral = -measurement.replica_stress.mean(axis=0).diagonal().min()
    pressure = measurement.pressure.value if condition.is_shear else lateral
    upper_bound = pressure + _PRESSURE_SIGMAS * measurement.pressure.error
    radii = large_radii(system.particles, frames[0].spacing)
    thermal_pressure = plan.thermal_energy / plan.volume
    return system.phase_check.vapour_warning(configurations, thermal_pressure, upper_bound, radii)


def _crystal_warning(
    system: System, measurement: Measurement, frames: Sequence[Frame]
) -> str | None:
    if measurement.ordered:
        return None
    if is_crystal(frames):
        remedy = "Raise fluid.temperature, or start from a box that is molten or less dense."
        return (
            f"At {measurement.condition} the sample ends as a crystal, so its stress is not that "
            f"of a liquid. {remedy if isinstance(system.fluid, Preparable) else _LOOK + '.'}"
        )
    if name := crystal_species(frames, system.molecules):
        return (
            f"At {measurement.condition} the particles of species {name} end as a crystal, or in "
            "ordered layers, so the stress is not that of a disordered mixture. Use fewer of "
            f"them, or several sizes. {_LOOK}."
        )
    return None


def _separation_warning(
    system: System, measurement: Measurement, frames: Sequence[Frame]
) -> str | None:
    if found := separated_component(frames, system.molecules):
        return (
            f"At {measurement.condition} the sample has demixed: {found} have separated from the "
            "rest. Its stress is that of two phases and their interfaces, and depends on the size "
            f"of the box. {_LOOK}."
        )
    if stuck := aggregated_species(frames, system.molecules):
        return (
            f"At {measurement.condition} the particles of species {stuck.species} have aggregated: "
            f"each touches {stuck.contacts:.1f} others, far more than in a homogeneous suspension. "
            "The stress is that of clusters or a gel, and depends on the size of the box and the "
            f"age of the sample. {_LOOK}."
        )
    return None


def _band_warning(
    system: System, measurement: Measurement, series: Mapping[str, Array], frames: Sequence[Frame]
) -> str | None:
    condition = measurement.condition
    if not condition.is_shear or measurement.ordered or "velocity_profile" not in series:
        return None
    plan = system.plan(condition)
    profiles = series["velocity_profile"][:, plan.relax_blocks :]
    strain = condition.rate * profiles.shape[1] * plan.block_time
    is_known = frames and is_upright(frames[0].cell)
    across = condition.rate * float(frames[0].cell[1, 1]) if is_known else None
    if (band := slow_band(profiles, strain, across, lambda x: mean_estimate(x).error)) is None:
        return None
    return (
        f"At {condition} the sample has shear bands: in replica {band.replica}, a quarter of the "
        f"box keeps shearing at only {max(band.share, 0):.0%} of that rate. Its stress is not that "
        "of a homogeneous flow. Look at `velocity_profile` in its series."
    )
