"""Forces and flow rates, and the errors that the law gives to them and to the velocity."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import ElasticLaw, Law, scaled
from hmmflow.flow.equations.local_state import LocalState
from hmmflow.flow.equations.momentum import with_pressure
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.equations.scalars import TEMPERATURE
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.base import Inverse
from hmmflow.flow.results.heat import HeatSolution, StateSummary
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Array

ROUND_OFF = 1e-12
"""A sum that is less than this share of its terms is reported as zero."""
ERROR_STEP = 1e-5
"""Of a standard error."""

InverseAt: TypeAlias = Callable[[LinearisationPoint, Law], Inverse]
"""Gives the Jacobian's inverse at a point."""


class Totals(NamedTuple):
    """For each named boundary, in order."""

    forces: Array
    """(boundaries, d)"""
    flow_rates: Array
    least_force: float
    """Below it a force is round-off."""
    heat_flows: Array | None = None


def _totals(
    operators: Operators, motion: FluidMotion, traction: Array, pressure: Array | float
) -> Totals:
    """From σ n dS (C, d, T), and the pressure on the openings. Linear in all three."""
    rule, places = operators.rule, operators.domain.points_on.values()
    pushes = rule.normals * (pressure * rule.areas)[:, None] - traction
    pushes = pushes.swapaxes(1, 2) / operators.domain.problem.reynolds
    fluxes = operators.outward_velocity(motion) * rule.areas
    forces = np.array([pushes[here].sum(axis=0) for here in places])
    if operators.domain.problem.axisymmetric:  # the radial pushes cancel around the axis
        forces[:, 1] = 0
    flow_rates = _by_boundary(operators, fluxes)
    least_force = ROUND_OFF * np.abs(pushes[~operators.domain.is_inner]).sum()
    least_rate = ROUND_OFF * np.abs(fluxes).sum(axis=1).max()
    return Totals(forces, _zero_below(least_rate, flow_rates), least_force)


def _zero_below(least: float, values: Array) -> Array:
    return np.where(np.abs(values) < least, 0.0, values)


def boundary_totals(now: EvaluatedFlow, datum: float = 0.0) -> Totals:
    """With the pressure measured from `datum`.

    The pressure level that the openings share acts on the walls too. Its force is added last, so
    that its round-off does not hide a small drag.
    """
    traction = now.operators.traction(
        with_pressure(now.operators, scaled(now.viscosity, now.motion.strain), now.unknowns)
    )
    if now.elastic:
        traction += now.elastic.traction(now.elastic_stress, now.motion)
    totals = _totals(now.operators, now.motion, traction, now.forcing.pressure)
    if level := now.forcing.pressure_level - datum:
        of_level = _totals(now.operators, now.motion, np.zeros(traction.shape), level)
        forces = totals.forces + _zero_below(of_level.least_force, of_level.forces)
        totals = totals._replace(forces=forces)
    if now.heat is None:
        return totals
    leaving = now.heat.leaving()
    flows = _by_boundary(now.operators, leaving)
    least = ROUND_OFF * np.abs(leaving).sum()
    return totals._replace(heat_flows=_zero_below(least, flows))


def _by_boundary(operators: Operators, fluxes: Array) -> Array:
    return np.array([fluxes[here].sum() for here in operators.domain.points_on.values()])


def totals_change(
    now: EvaluatedFlow,
    change: Array,
    direct: Array | float = 0.0,
    wall_velocity: Array | float = 0.0,
) -> Totals:
    """To first order in a change of the unknowns, a `direct` one of the stress, and the walls'."""
    operators = now.operators
    if operators.domain.has_free_level:
        change = operators.space.without_mean("pressure", change)
    moved = operators.motion(change, wall_velocity)
    if now.state:
        direct = direct + now.state.stress_change(now.state.changes(change, moved))[:, 0]
    stress = with_pressure(operators, direct + now.tangent(moved.strain), change)
    traction = operators.traction(stress)
    if now.elastic:
        traction += now.elastic.traction(now.elastic.stress_change(change), moved)
    return _totals(operators, moved, traction, 0.0)


def error_modes(now: EvaluatedFlow, inverse: Inverse) -> Iterator[tuple[Array, Totals]]:
    """The change of the unknowns and of the totals with each of the law's errors δη.

    This is the tangent linear model: J δx = −Σ w δη e·e(v).
    """
    operators, space = now.operators, now.operators.space
    if now.elastic or now.state:
        yield from _parameter_errors(now, inverse)
        return
    for mode in np.moveaxis(now.law.viscosity_modes(now.rates), -1, 0):
        direct = mode[:, None] * now.motion.strain
        change = inverse.solve(space.join(velocity=-operators.work(direct)))
        yield change, totals_change(now, change, direct)


def _parameter_errors(now: EvaluatedFlow, inverse: Inverse) -> Iterator[tuple[Array, Totals]]:
    """The same with memory or states, whose errors move the equations by a difference quotient."""
    law, point = cast(ElasticLaw, now.law), now.steady_point()
    residual, totals = LinearisedSystem(now.operators, point, law).residual(), boundary_totals(now)
    for step in ERROR_STEP * np.eye(law.error_count):
        shifted = law.perturbed(step)
        load = LinearisedSystem(now.operators, point, shifted).residual() - residual
        change = inverse.solve(load / ERROR_STEP)
        if now.state:
            moved = replace(now, law=shifted, unknowns=now.unknowns + ERROR_STEP * change)
            yield change, _quotient(boundary_totals(moved), totals)
            continue
        direct = (boundary_totals(replace(now, law=shifted)).forces - totals.forces) / ERROR_STEP
        indirect = totals_change(now, change)
        yield change, indirect._replace(forces=indirect.forces + direct)


def _quotient(after: Totals, before: Totals) -> Totals:
    forces = (after.forces - before.forces) / ERROR_STEP
    rates = (after.flow_rates - before.flow_rates) / ERROR_STEP
    if after.heat_flows is None or before.heat_flows is None:
        return Totals(forces, rates, 0.0)
    return Totals(forces, rates, 0.0, (after.heat_flows - before.heat_flows) / ERROR_STEP)


def _heat_solution(
    now: EvaluatedFlow, flows: Array, errors: list[tuple[Array, Totals]] | None
) -> HeatSolution:
    """`errors` is None where they are not known."""
    space, domain = now.operators.space, now.operators.domain
    assert now.heat is not None
    changes = [now.unknowns, *(change for change, _ in errors or ())]
    fields = np.array([space.field(TEMPERATURE, each) for each in changes]) @ space.to_monomials
    fields[0, :, 0, 0] += domain.problem.response.temperature
    variances = sum((np.asarray(each.heat_flows) ** 2 for _, each in errors or ()), 0 * flows)
    return HeatSolution(
        temperature=fields[0, :, 0],
        modes=fields[1:, :, 0],
        flows=dict(zip(domain.points_on, flows.tolist(), strict=True)),
        flow_errors=None
        if errors is None
        else dict(zip(domain.points_on, np.sqrt(variances).tolist(), strict=True)),
        generated=float(now.heat.generated.sum()),
    )


def _state_summary(now: EvaluatedFlow, state: LocalState) -> StateSummary:
    operators, own = now.operators, state.states.density
    weights, regular = operators.rule.weights, now.regular[:, operators.cell_points]
    fields = (state.temperature, state.pressure, own * state.fluid.density)
    temperatures, pressures, densities = (
        (float(each[regular].min()), float(each[regular].max())) for each in fields
    )
    fluxes = own * state.mass_flux()
    rates = _zero_below(ROUND_OFF * np.abs(fluxes).sum(), _by_boundary(operators, fluxes))
    measures = (weights, now.dissipation[:, operators.cell_points])
    beyond = regular & ~now.is_covered
    return StateSummary(
        temperatures,
        pressures,
        densities,
        float(np.average(fields[2], weights=weights)),
        dict(zip(operators.domain.points_on, rates.tolist(), strict=True)),
        max(float(each[beyond].sum() / (each.sum() or 1)) for each in measures),
    )


def flow_solution(
    now: EvaluatedFlow, inverse_at: InverseAt, steady: bool, last_step: tuple[Array, float] | None
) -> FlowSolution:
    """`last_step` is as in `EvaluatedFlow.time_scale`."""
    space, domain = now.operators.space, now.operators.domain
    is_exact = not now.law.viscosity_modes(np.zeros(1)).shape[-1]
    totals, velocity = boundary_totals(now), space.field("velocity", now.unknowns)
    errors = []
    if steady and not is_exact:
        errors = list(error_modes(now, inverse_at(now.steady_point(), now.law)))
    velocity_modes = np.array([space.field("velocity", change) for change, _ in errors])
    force_errors = np.sqrt(sum((each.forces**2 for _, each in errors), 0 * totals.forces**2))
    rate_errors = np.sqrt(sum((each.flow_rates**2 for _, each in errors), 0 * totals.flow_rates**2))
    periodic = {name for pair in domain.problem.periodic for name in pair}

    def by_name(values: Array) -> dict[str, Any]:
        return dict(zip(domain.points_on, values.tolist(), strict=True))

    def on_walls(vectors: Array) -> dict[str, tuple[float, ...]]:
        named = by_name(_zero_below(totals.least_force, vectors))
        return {name: tuple(each) for name, each in named.items() if name not in periodic}

    has_errors = steady or is_exact
    relative = space.field("pressure", now.unknowns)
    pressure = (relative @ space.to_monomials[:, : relative.shape[-1]])[:, 0]
    pressure[:, 0] += now.forcing.pressure_level
    heat = None
    if totals.heat_flows is not None:
        heat = _heat_solution(now, totals.heat_flows, errors if has_errors else None)
    logs = now.elastic.coefficients(now.unknowns) if now.elastic else None
    return FlowSolution(
        mesh=domain.problem.mesh,
        law=now.law,
        frames=space.frames,
        velocity=velocity @ space.to_monomials,
        pressure=pressure,
        velocity_modes=velocity_modes.reshape(-1, *velocity.shape) @ space.to_monomials,
        time=now.time,
        steady=steady,
        max_rate=float(now.rates.max()),
        extrapolated_fraction=now.extrapolated_fraction(),
        non_shear_fraction=now.non_shear_fraction(),
        time_scale=now.time_scale(steady, last_step),
        divergence=now.divergence(),
        forces=on_walls(totals.forces),
        force_errors=on_walls(force_errors) if has_errors else None,
        flow_rates=by_name(totals.flow_rates),
        flow_rate_errors=by_name(rate_errors) if has_errors else None,
        axisymmetric=domain.problem.axisymmetric,
        log_conformation=None if logs is None else logs @ _leading(space.to_monomials, logs),
        weissenberg=now.weissenberg() if now.elastic else None,
        share=now.share,
        heat=heat,
        states=_state_summary(now, now.state) if now.state else None,
    )


def _leading(to_monomials: Array, coefficients: Array) -> Array:
    """The part of the table that a field of lower degree needs."""
    return to_monomials[:, : coefficients.shape[-1], : coefficients.shape[-1]]
