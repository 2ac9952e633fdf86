"""What a run says of heat and pressure: how large they are, or would be if it had them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hmmflow.closure.fit.states import ideal_pressure, stiffness
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.description import describe
from hmmflow.closure.measure.data import Data
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers.runaway import heating_note
from hmmflow.workflow.diagnostics import impossible_states
from hmmflow.workflow.run.job import Job

NOTABLE_HEATING, NOTABLE_PRESSURE = 0.05, 0.1
"""The relative changes of the viscosity that an isothermal run warns of. Like the next two limits,
they are choices by judgement between a missed effect and a needless warning."""
NOTABLE_EXTRAPOLATION = 0.01
"""The share of the flow that may lie beyond the law's states."""
_NOTABLE_EXPANSION = 0.005
"""The relative change of the density that a closed domain would not allow."""
_MOLECULE_FACTORS = 4.0, 2.5
"""The viscosity of real molecules is this much more sensitive than that of beads, to T and to p.
These are rough values by judgement, and only decide whether a warning is given."""


class ThermalProperties(NamedTuple):
    """A fluid's properties at its own state. Each is None if it is not known."""

    conductivity: float | None = None
    heat_capacity: float | None = None
    """Per unit volume."""
    to_temperature: float | None = None
    to_pressure: float | None = None
    """These two are the sizes of the slopes of log η."""
    pressure: float = 0.0
    """The fluid's own pressure."""


def neglected(
    job: Job, data: Data, now: EvaluatedFlow, is_steady: bool, law: StressLaw
) -> dict[str, Any]:
    """JSON fields of `flow`: how large the heating and the pressure's effect would be, if the flow
    leaves them out."""
    problem, fluid = now.operators.domain.problem, _properties(job, data, law)
    fields: dict[str, Any] = {}
    if not problem.heating and fluid.conductivity:
        fields |= _heating(now, fluid, is_steady)
    if not problem.response.feels_pressure and fluid.to_pressure:
        # The root mean square of α p, weighted by the dissipation.
        pressures = impossible_states.cell_pressures(now)
        weights = now.dissipation.sum(axis=1) * np.isfinite(pressures) + 1e-300
        mean_square = np.average(np.nan_to_num(pressures) ** 2, weights=weights)
        fields["pressure_effect"] = fluid.to_pressure * math.sqrt(mean_square)
    return fields


def warnings(
    job: Job,
    data: Data,
    now: EvaluatedFlow,
    earlier: Iterable[EvaluatedFlow],
    solution: FlowSolution,
    law: StressLaw,
) -> list[str]:
    """`earlier` are instants of an unsteady flow whose states may be impossible too."""
    problem, fluid = now.operators.domain.problem, _properties(job, data, law)
    fields, found = neglected(job, data, now, solution.steady, law), []
    if job.case.has_colloids:
        fields = {}  # the real solvent takes the heat and bears the pressure, not the particles
    if note := heating_note(now):
        found.append(note)
    if (effect := (fluid.to_temperature or 0) * fields.get("warming", 0)) > NOTABLE_HEATING:
        also = ", which turns closure.state on" if job.is_molecular else ""
        found.append(
            f"The flow is taken as isothermal, but friction would heat it by roughly "
            f"{fields['warming']:.2g} (Nahme number {fields['nahme']:.2g}), which may change "
            f"its viscosity by some {min(effect, 9.99):.0%}. To include that, set "
            f"flow.wall_temperature{also}."
        )
    if (effect := fields.get("pressure_effect", 0)) > NOTABLE_PRESSURE:
        largest = np.nanmax(np.abs(impossible_states.cell_pressures(now)))
        found.append(
            f"The law is that of the fluid's own pressure, but the flow's departs from it by up to "
            f"{largest:.3g}, which may change the viscosity by some "
            f'{min(effect, 9.99):.0%}. To include that, add "pressure" to closure.state.'
        )
    found += _confinement(now, law)
    if problem.response.feels_pressure and job.is_molecular:
        found += _dilatancy(now, fluid.to_pressure or 0.0, job.case.closure.tolerance)
    if (states := solution.states) and states.uncovered_fraction > NOTABLE_EXTRAPOLATION:
        low, high = states.temperature_range
        found.append(
            f"{states.uncovered_fraction:.0%} of the flow is at states beyond the law's data, "
            f"where it is extrapolated. Its temperatures reach from {low:.4g} to {high:.4g}."
        )
    return found + impossible_states.warnings(job, now, earlier, law, fluid.pressure)


def _properties(job: Job, data: Data, law: StressLaw) -> ThermalProperties:
    fluid = job.case.fluid
    if states := law.states:
        steps = 1e-3 * np.array(states.scales)
        near = states.at(states.temperature + steps[0] * np.eye(3)[1], steps[1] * np.eye(3)[2])
        by_heat, by_pressure = np.abs(near.log_viscosity[1:] - near.log_viscosity[0]) / steps
        capacity = states.density * float(near.heat[1] - near.heat[0]) / steps[0]
        conductivity = float(np.nan_to_num(near.conductivity[0]))
        if job.is_molecular and not by_pressure:
            by_pressure = _guessed(job, data).to_pressure
        heat_capacity = capacity if job.is_molecular or fluid.heat_capacity else None
        return ThermalProperties(conductivity, heat_capacity, by_heat, by_pressure, states.pressure)
    return _guessed(job, data) if job.is_molecular else ThermalProperties()


def _guessed(job: Job, data: Data) -> ThermalProperties:
    """Guess them from the particles' spacing and the pressure, to a factor of two or three.

    The conductivity is Bridgman's: each particle hands k_B ΔT to the next at the speed of sound.
    """
    fluid = job.system.fluid
    slowest = next(iter(data.of("shear").measurements.values()))
    plan, temperature = job.system.plan(slowest.condition), slowest.temperature
    pressure = getattr(fluid, "pressure", None)
    pressure = slowest.pressure.value if pressure is None else pressure
    if not (fluid.own_temperature and temperature > 0):  # a user's engine need not be of particles
        return ThermalProperties(pressure=pressure)
    ideal, dimension = ideal_pressure(plan), slowest.replica_stress.shape[-1]
    spacing = (plan.thermal_energy / ideal) ** (1 / dimension)
    sound = math.sqrt((ideal + 8 * abs(pressure - ideal)) / fluid.flow_density)
    by_heat, by_pressure = _MOLECULE_FACTORS if fluid.is_si else (1.0, 1.0)
    return ThermalProperties(
        fluid.conductivity or ideal / temperature * spacing * sound,
        fluid.heat_capacity * fluid.flow_density
        if fluid.heat_capacity
        else 3 * ideal / temperature,
        by_heat / temperature,
        by_pressure / stiffness(plan, pressure),
        pressure,
    )


def _heating(now: EvaluatedFlow, fluid: ThermalProperties, is_steady: bool) -> dict[str, Any]:
    """Na = β Φ L²/k, with the mean dissipation Φ and the gap L. Couette flow warms by Na/8β.

    Fluid that leaves, or a run that ends, before heat has crossed the gap warms less.
    """
    domain = now.operators.domain
    assert fluid.conductivity
    power = float(now.dissipation[now.regular].sum()) / domain.volume
    scale = domain.problem.reynolds * power * domain.length**2 / fluid.conductivity
    fluxes = now.operators.outward_velocity(now.motion) * domain.quadrature.areas
    stay = domain.volume / max(fluxes[~domain.is_inner].clip(0).sum(), 1e-300)
    stay, warming = stay if is_steady else min(stay, now.time), scale / 8
    if fluid.heat_capacity and power:  # Lévêque's exponent
        warming /= (1 + warming * fluid.heat_capacity / (power * stay)) ** (2 / 3)
    return {"nahme": fluid.to_temperature and fluid.to_temperature * scale, "warming": warming}


def _confinement(now: EvaluatedFlow, law: StressLaw) -> list[str]:
    """A law of the temperature alone lets the fluid expand, which a closed domain would not."""
    states, described = law.states, describe(law).states
    if not (now.state and now.operators.domain.is_closed and states and described):
        return []
    if states.is_compressible or not described.sampled_density:
        return []
    densities = described.sampled_density(now.state.temperature, now.state.pressure)
    change = np.average(densities, weights=now.operators.rule.weights) / states.density - 1
    if not abs(change) > _NOTABLE_EXPANSION:
        return []
    return [
        f"The law is that of the fluid's own pressure, at which its density would change by "
        f'{change:+.1%}. A closed domain keeps its mass instead: add "pressure" to closure.state.'
    ]


def _dilatancy(now: EvaluatedFlow, slope: float, tolerance: float) -> list[str]:
    """Samples keep their volume, so shear raises their pressure. An open flow would expand."""
    if now.operators.domain.is_closed or not now.dissipation.any():
        return []
    rise = -np.average(now.viscous.normal_stress(now.rates), weights=now.dissipation)
    if not slope * rise > max(tolerance, NOTABLE_HEATING):
        return []
    return [
        f"Shear itself raises this fluid's pressure, by about {rise:.2g} here. The law leaves out "
        "the expansion that this causes, which would lower the viscosity by up to "
        f"{slope * rise:.0%}."
    ]
