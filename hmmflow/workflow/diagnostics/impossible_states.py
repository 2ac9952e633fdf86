"""States that no real fluid has: below absolute zero, cavitating, or sheared above its pressure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from hmmflow.case.flow.heat import ABSOLUTE_ZERO_IN_CELSIUS
from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.description import describe
from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.law import magnitude
from hmmflow.flow.equations.scalars import TEMPERATURE
from hmmflow.flow.mesh.cells import point_text
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array
from hmmflow.workflow.run.job import Job

ATMOSPHERE = 101_325.0
# The next four are choices by judgement, between a missed warning and one that the mesh causes.
UNDERSHOOT = 0.25
"""The polynomials may dip by this share of the highest warming, beside an unresolved hot spot."""
PRESSURE_NOISE = 0.01
"""The mesh may undershoot the lowest pressure by this share of the pressure's range."""
NOTABLE_SHARE = 0.01
"""A region with less of the volume and the dissipation may only be a singular corner."""
THICKENED = 1.1
"""The pressure must have raised the viscosity by this factor for the stress to be compared with it.
Near the ambient pressure a melt or a paste bears a higher stress without harm."""
_LIMITING_STRESS = (
    "A real liquid yields or slips at about a tenth of the pressure, so this law overstates the "
    "friction there."
)


def refuse_absolute_zero(solver: Solver, state: FlowState) -> None:
    """Raises `DivergenceError` if the fluid is colder than absolute zero."""
    heating, own = solver.problem.heating, solver.problem.response.temperature
    if heating is None or heating.absolute_zero is None:
        return
    space = solver.space
    warming = (space.field(TEMPERATURE, state.unknowns) @ space.basis(TEMPERATURE))[:, 0]
    if own + warming.min() >= heating.absolute_zero - UNDERSHOOT * max(warming.max(), 0.0):
        return
    place = point_text(space.quadrature.points[np.unravel_index(warming.argmin(), warming.shape)])
    when = f" at t = {state.time:.4g}" if solver.problem.end_time else ""
    raise DivergenceError(
        f"The temperature falls to {own + warming.min():.4g} near {place}{when}, which is below "
        "absolute zero. More heat is drawn out than the fluid can supply. Check the signs and the "
        "units of the heat fluxes and of fluid.conductivity, or hold that wall's temperature."
    )


def warnings(
    job: Job,
    now: EvaluatedFlow,
    earlier: Iterable[EvaluatedFlow],
    law: StressLaw,
    own_pressure: float,
) -> list[str]:
    """At most one warning of each kind: for the last instant, or else for an earlier one.

    The flow's pressures are measured from `own_pressure`.
    """

    def by_kind(flow: EvaluatedFlow) -> list[list[str]]:
        return [_cold(flow), _cavitation(job, flow, own_pressure), _overstress(flow, law)]

    found = by_kind(now)
    for flow in earlier:
        dated = [[f"At t = {flow.time:.4g}: {text}" for text in kind] for kind in by_kind(flow)]
        found = [known or new for known, new in zip(found, dated, strict=True)]
    return [text for kind in found for text in kind]


def cell_pressures(now: EvaluatedFlow) -> Array:
    """(C,): the mean pressure in each cell; NaN at a singular corner."""
    space = now.operators.space
    means = space.field("pressure", now.unknowns)[:, 0, 0] * space.values[:, 0, 0]
    is_regular = now.regular.all(axis=1)
    return np.where(is_regular | ~is_regular.any(), means + now.forcing.pressure_level, np.nan)


def stress_warnings(law: StressLaw, curve: Mapping[str, Array]) -> list[str]:
    """Check a flow curve at one state, with the columns `rate`, `shear_stress` and `pressure`."""
    stresses, pressures = np.abs(curve["shear_stress"]), curve["pressure"]
    if not (is_above := _exceeds_pressure(law, stresses, pressures)).any():
        return []
    listed = ", ".join(f"{rate:g}" for rate in curve["rate"][is_above])
    return [
        f"At {listed} the shear stress is above the pressure of {pressures[0]:.3g}: it reaches "
        f"{stresses.max():.3g}. {_LIMITING_STRESS}"
    ]


def _exceeds_pressure(law: StressLaw, stresses: Array, pressures: Array) -> np.ndarray:
    """A law from MD has its own limit, so only a given dependence on the pressure is doubted."""
    states, described = law.states, describe(law).states
    if not (states and described) or described.sampled_density:
        return np.zeros(stresses.shape, dtype=bool)
    thickening = states.at(np.full(pressures.shape, states.temperature), pressures).log_viscosity
    return (stresses > pressures) & (thickening > np.log(THICKENED))


def _overstress(now: EvaluatedFlow, law: StressLaw) -> list[str]:
    if now.state is None:
        return []
    cell_points, pressures = now.operators.cell_points, now.state.pressure
    stresses = magnitude(now.stress[..., cell_points])
    if now.elastic:  # whose normal stresses do no work in shear
        power = now.dissipation[:, cell_points] / now.operators.rule.weights
        stresses = power / np.maximum(now.rates[:, cell_points], 1e-300)
    is_above = _exceeds_pressure(law, stresses, pressures) & now.regular[:, cell_points]
    if not now.dissipation[:, cell_points][is_above].sum() > NOTABLE_SHARE * now.dissipation.sum():
        return []
    worst = np.unravel_index(np.where(is_above, stresses, 0.0).argmax(), stresses.shape)
    return [
        f"The shear stress is above the pressure: {stresses[worst]:.3g} against "
        f"{pressures[worst]:.3g} near {point_text(now.operators.rule.points[worst])}. "
        f"{_LIMITING_STRESS}"
    ]


def _cold(now: EvaluatedFlow) -> list[str]:
    """Warn of a temperature that `refuse_absolute_zero` lets pass, as the scale may be another."""
    problem = now.operators.domain.problem
    if not (problem.heating and now.state):
        return []
    lowest, own = now.state.temperature.min(), problem.response.temperature
    zero, boundaries = problem.heating.absolute_zero, now.state.scalars.boundaries
    start = f"The temperature falls to {lowest:.4g}"
    if zero is not None and lowest < zero:
        return [
            f"{start}, which is below absolute zero. Either more heat is drawn out than the fluid "
            "can supply, or the mesh is too coarse beside a hot spot."
        ]
    held = now.state.driving.warming[boundaries.is_held]
    coldest_given = own + min(held.min(initial=0.0), boundaries.initial_warming().min())
    is_below_zero = zero == ABSOLUTE_ZERO_IN_CELSIUS and lowest < 0 < coldest_given
    if is_below_zero or lowest < ABSOLUTE_ZERO_IN_CELSIUS < coldest_given:
        scale = "kelvin" if lowest >= ABSOLUTE_ZERO_IN_CELSIUS else "kelvin or in degrees Celsius"
        return [f"{start}. If the case is in {scale}, that is below absolute zero."]
    return []


def _cavitation(job: Job, now: EvaluatedFlow, own: float) -> list[str]:
    """Look for cavitation where the pressure is lowest, and then where the fluid is hottest."""
    fluid, pressures = job.case.fluid, cell_pressures(now)
    cell = int(np.nanargmin(pressures))
    limits = {cell: fluid.vapour_pressure}
    if isinstance(fluid, MolecularFluid):
        if (at_own := fluid.boiling_pressure(fluid.own_temperature)) is None:
            return _tension(job, now, pressures, max(own, ATMOSPHERE)) if fluid.is_si else []
        own = max(own, at_own)  # the fluid's own state is taken to be a liquid's
        hottest = now.state.temperature.max(axis=1) if now.state else fluid.own_temperature
        temperatures = hottest + 0 * pressures
        cells = (cell, int(np.nanargmax(temperatures)))
        limits = {each: fluid.boiling_pressure(float(temperatures[each])) for each in cells}
    elif fluid.vapour_pressure is None:
        return _tension(job, now, pressures, ATMOSPHERE)
    stress = float(np.median(now.cell_viscosity * now.rates[:, now.operators.cell_points]))
    noise = PRESSURE_NOISE * (np.nanmax(pressures) - np.nanmin(pressures) + stress)
    for cell, limit in limits.items():
        if limit is not None and own + pressures[cell] < limit - noise:
            place = point_text(now.operators.space.frames.centres[cell])
            return [
                f"The pressure is {own + pressures[cell]:.3g} near {place}, below the vapour "
                f"pressure of {limit:.3g}. A real fluid would cavitate there, which the flow "
                "leaves out."
            ]
    return []


def _tension(job: Job, now: EvaluatedFlow, pressures: Array, ambient: float) -> list[str]:
    """Look for cavitation when the vapour pressure is not known. The case is taken to be in SI.

    The pressure must be negative, and more than the ambient one below that of every opening. It is
    then impossible whether the case's pressures are absolute or not. In a closed domain, such as a
    journal bearing, the mean pressure is taken as the ambient one. A periodic channel is a piece of
    a longer one at an unknown pressure, and a case with a Reynolds number has no units.
    """
    domain = now.operators.domain
    is_channel = job.case.flow and job.case.flow.is_parallel and not domain.problem.is_compressible
    if is_channel or domain.problem.reynolds != 1:
        return []
    openings = now.forcing.pressure[domain.is_open] + now.forcing.pressure_level
    is_low = pressures < min((openings.min() if openings.size else 0.0) - ambient, 0.0)
    measures = (domain.quadrature.weights, now.dissipation)
    if not any(each[is_low].sum() > NOTABLE_SHARE * each.sum() for each in measures):
        return []
    cell = int(np.nanargmin(pressures))
    return [
        f"The pressure is {pressures[cell]:.3g} near "
        f"{point_text(now.operators.space.frames.centres[cell])}. In pascals, that is below the "
        "vapour pressure of any liquid. A real fluid would cavitate there, which the flow leaves "
        "out. If the case has other units or a high ambient pressure, set fluid.vapour_pressure."
    ]
