"""What a run says of heat and pressure: how large they are, or would be if it had them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hmmflow.closure.fit.states import ideal_pressure, stiffness
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.states.sampled import SampledStates
from hmmflow.closure.measure.data import Data
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers.runaway import heating_note
from hmmflow.workflow.diagnostics import impossible_states
from hmmflow.workflow.run.job import Job

NOTABLE_HEATING, NOTABLE_PRESSURE = 0.05, 0.1
"""The changes of the viscosity that an isothermal run warns of."""
NOTABLE_EXTRAPOLATION = 0.01
_NOTABLE_EXPANSION = 0.005
_MOLECULE_FACTORS = 4.0, 2.5
"""The viscosity of real molecules is this much more sensitive than that of beads, to T and to p."""


class Sensitivity(NamedTuple):
    """Of a fluid at its own state; None where that is not known."""

    conductivity: float | None = None
    heat_capacity: float | None = None
    """Of unit volume."""
    to_temperature: float | None = None
    to_pressure: float | None = None
    """Both are of log η."""
    pressure: float = 0.0
    """Its own."""


def of_flow(
    job: Job,
    data: Data,
    now: EvaluatedFlow,
    earlier: Iterable[EvaluatedFlow],
    solution: FlowSolution,
    law: StressLaw,
) -> tuple[dict[str, Any], list[str]]:
    """JSON fields of `flow`, and warnings. `earlier` are instants that may be impossible too."""
    problem, fluid = now.operators.domain.problem, _sensitivity(job, data, law)
    fields, warnings = _solved(solution), [*filter(None, [heating_note(now)])]
    if not problem.heating and fluid.conductivity:
        fields |= _heating(now, fluid, solution.steady)
        if (effect := (fluid.to_temperature or 0) * fields["warming"]) > NOTABLE_HEATING:
            warnings.append(
                f"The flow is taken as isothermal, but friction would heat it by roughly "
                f"{fields['warming']:.2g} (Nahme number {fields['nahme']:.2g}), which may change "
                f"its viscosity by some {min(effect, 9.99):.0%}. To include that, set "
                f"flow.wall_temperature{', which turns closure.state on' * job.is_molecular}."
            )
    pressures = impossible_states.cell_pressures(now)
    if not problem.response.feels_pressure and fluid.to_pressure:
        warnings += _pressure_effect(now, pressures, fluid.to_pressure, fields)
    if isinstance(law.states, SampledStates) and not law.states.has_pressure:
        warnings += _confinement(now, law.states)
    if problem.response.feels_pressure and job.is_molecular:
        warnings += _dilatancy(now, fluid.to_pressure or 0.0, job.case.closure.tolerance)
    if (states := solution.states) and states.uncovered_fraction > NOTABLE_EXTRAPOLATION:
        low, high = states.temperature_range
        warnings.append(
            f"{states.uncovered_fraction:.0%} of the flow is at states beyond the law's data, "
            f"where it is extrapolated. Its temperatures reach from {low:.4g} to {high:.4g}."
        )
    return fields, warnings + impossible_states.warnings(job, now, earlier, law, fluid.pressure)


def _solved(solution: FlowSolution) -> dict[str, Any]:
    fields = dict(vars(solution.states)) if solution.states else {}
    if heat := solution.heat:
        fields |= {
            "heat_flows": heat.flows,
            "heat_flows_error": heat.flow_errors or dict.fromkeys(heat.flows),
            "heat_flows_mesh_error": heat.flow_mesh_errors or dict.fromkeys(heat.flows),
            "heat_generated": heat.generated,
        }
    return fields


def _sensitivity(job: Job, data: Data, law: StressLaw) -> Sensitivity:
    fluid = job.case.fluid
    if states := law.states:
        steps = 1e-3 * np.array(states.scales)
        near = states.at(states.temperature + steps[0] * np.eye(3)[1], steps[1] * np.eye(3)[2])
        by_heat, by_pressure = np.abs(near.log_viscosity[1:] - near.log_viscosity[0]) / steps
        capacity = states.density * float(near.heat[1] - near.heat[0]) / steps[0]
        conductivity = float(np.nan_to_num(near.conductivity[0]))
        is_known = job.is_molecular or fluid.heat_capacity
        found = Sensitivity(conductivity, capacity if is_known else None, by_heat, by_pressure)
        if job.is_molecular and not by_pressure:
            found = found._replace(to_pressure=_guessed(job, data).to_pressure)
        return found._replace(pressure=states.pressure)
    return _guessed(job, data) if job.is_molecular else Sensitivity()


def _guessed(job: Job, data: Data) -> Sensitivity:
    """From the particles' spacing and the pressure, to a factor of two or three.

    The conductivity is Bridgman's: each particle hands k_B ΔT to the next at the speed of sound.
    """
    fluid = job.system.fluid
    slowest = next(iter(data.of("shear").measurements.values()))
    plan, temperature = job.system.plan(slowest.condition), slowest.temperature
    pressure = getattr(fluid, "pressure", None)
    pressure = slowest.pressure.value if pressure is None else pressure
    if not (fluid.own_temperature and temperature > 0):  # a user's engine need not be of particles
        return Sensitivity(pressure=pressure)
    ideal, dimension = ideal_pressure(plan), slowest.replica_stress.shape[-1]
    spacing = (plan.thermal_energy / ideal) ** (1 / dimension)
    sound = math.sqrt((ideal + 8 * abs(pressure - ideal)) / fluid.flow_density)
    by_heat, by_pressure = _MOLECULE_FACTORS if fluid.is_si else (1.0, 1.0)
    return Sensitivity(
        fluid.conductivity or ideal / temperature * spacing * sound,
        fluid.heat_capacity * fluid.flow_density
        if fluid.heat_capacity
        else 3 * ideal / temperature,
        by_heat / temperature,
        by_pressure / stiffness(plan, pressure),
        pressure,
    )


def _heating(now: EvaluatedFlow, fluid: Sensitivity, is_steady: bool) -> dict[str, Any]:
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


def _pressure_effect(
    now: EvaluatedFlow, pressures: np.ndarray, slope: float, fields: dict[str, Any]
) -> list[str]:
    """The root mean square of α p, weighted by the dissipation."""
    weights = now.dissipation.sum(axis=1) * np.isfinite(pressures) + 1e-300
    effect = slope * math.sqrt(np.average(np.nan_to_num(pressures) ** 2, weights=weights))
    fields["pressure_effect"] = effect
    text = (
        f"The law is that of the fluid's own pressure, but the flow's departs from it by up to "
        f"{np.nanmax(np.abs(pressures)):.3g}, which may change the viscosity by some "
        f'{min(effect, 9.99):.0%}. To include that, add "pressure" to closure.state.'
    )
    return [text] * (effect > NOTABLE_PRESSURE)


def _confinement(now: EvaluatedFlow, states: SampledStates) -> list[str]:
    """A law of the temperature alone lets the fluid expand, which a closed domain would not."""
    if not (now.state and now.operators.domain.is_closed):
        return []
    densities = states.true_density(now.state.temperature, now.state.pressure)
    change = np.average(densities, weights=now.operators.rule.weights) / states.density - 1
    text = (
        f"The law is that of the fluid's own pressure, at which its density would change by "
        f'{change:+.1%}. A closed domain keeps its mass instead: add "pressure" to closure.state.'
    )
    return [text] * bool(abs(change) > _NOTABLE_EXPANSION)


def _dilatancy(now: EvaluatedFlow, slope: float, tolerance: float) -> list[str]:
    """Samples keep their volume, so shear raises their pressure. An open flow would expand."""
    if now.operators.domain.is_closed or not now.dissipation.any():
        return []
    rise = -np.average(now.viscous.normal_stress(now.rates), weights=now.dissipation)
    text = (
        f"Shear itself raises this fluid's pressure, by about {rise:.2g} here. The law leaves out "
        "the expansion that this causes, which would lower the viscosity by up to "
        f"{slope * rise:.0%}."
    )
    return [text] * bool(slope * rise > max(tolerance, NOTABLE_HEATING))
