"""The forces, flow rates and heat flows on the boundaries, and the solution that holds them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import Law, scaled
from hmmflow.flow.equations.local_state import LocalState
from hmmflow.flow.equations.momentum import with_pressure
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.equations.scalars import TEMPERATURE
from hmmflow.flow.linear.base import Inverse
from hmmflow.flow.results.heat import HeatSolution, StateSummary
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.plug import Plug
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Array

ROUND_OFF = 1e-12
"""A sum that is less than this share of its terms is reported as zero."""

InverseAt: TypeAlias = Callable[[LinearisationPoint, Law], Inverse]
"""Gives the Jacobian's inverse at a point."""


class Totals(NamedTuple):
    """The integrals over each named boundary, in the order of `Domain.points_on`."""

    forces: Array
    """(boundaries, d)"""
    flow_rates: Array
    least_force: float
    """A force below this is round-off."""
    heat_flows: Array | None = None


def _totals(
    operators: Operators, motion: FluidMotion, traction: Array, pressure: Array | float
) -> Totals:
    """Integrate the traction σ n dS (C, d, T), the openings' pressure and the outward velocity.

    The result is linear in all three.
    """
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
    return Totals(forces, zero_below(least_rate, flow_rates), least_force)


def zero_below(least: float, values: Array) -> Array:
    return np.where(np.abs(values) < least, 0.0, values)


def boundary_totals(now: EvaluatedFlow, datum: float = 0.0) -> Totals:
    """The totals of a flow, with the pressure measured from `datum`.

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
        forces = totals.forces + zero_below(of_level.least_force, of_level.forces)
        totals = totals._replace(forces=forces)
    if now.heat is None:
        return totals
    leaving = now.heat.leaving()
    flows = _by_boundary(now.operators, leaving)
    least = ROUND_OFF * np.abs(leaving).sum()
    return totals._replace(heat_flows=zero_below(least, flows))


def _by_boundary(operators: Operators, fluxes: Array) -> Array:
    return np.array([fluxes[here].sum() for here in operators.domain.points_on.values()])


def totals_change(now: EvaluatedFlow, change: Array, wall_velocity: Array | float = 0.0) -> Totals:
    """The totals' change to first order, with a change of the unknowns and the walls' velocity."""
    operators = now.operators
    if operators.domain.has_free_level:
        change = operators.space.without_mean("pressure", change)
    moved = operators.motion(change, wall_velocity)
    stress = now.tangent(moved.strain)
    if now.state:
        stress = now.state.stress_change(now.state.changes(change, moved))[:, 0] + stress
    traction = operators.traction(with_pressure(operators, stress, change))
    if now.elastic:
        traction += now.elastic.traction(now.elastic.stress_change(change), moved)
    return _totals(operators, moved, traction, 0.0)


def _heat_solution(now: EvaluatedFlow, flows: Array) -> HeatSolution:
    space, domain = now.operators.space, now.operators.domain
    assert now.heat is not None
    temperature = (space.field(TEMPERATURE, now.unknowns) @ space.to_monomials)[:, 0]
    temperature[:, 0] += domain.problem.response.temperature
    return HeatSolution(
        temperature=temperature,
        modes=np.zeros((0, *temperature.shape)),
        flows=dict(zip(domain.points_on, flows.tolist(), strict=True)),
        flow_errors=None,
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
    rates = zero_below(ROUND_OFF * np.abs(fluxes).sum(), _by_boundary(operators, fluxes))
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
    now: EvaluatedFlow, steady: bool, last_step: tuple[Array, float] | None
) -> FlowSolution:
    """The solution, as yet without errors. `last_step` is as in `EvaluatedFlow.time_scale`."""
    space, domain, totals = now.operators.space, now.operators.domain, boundary_totals(now)
    velocity = space.field("velocity", now.unknowns) @ space.to_monomials
    periodic = {name for pair in domain.problem.periodic for name in pair}
    forces = zip(domain.points_on, zero_below(totals.least_force, totals.forces), strict=True)
    relative = space.field("pressure", now.unknowns)
    pressure = (relative @ space.to_monomials[:, : relative.shape[-1]])[:, 0]
    pressure[:, 0] += now.forcing.pressure_level
    logs = now.elastic.coefficients(now.unknowns) if now.elastic else None
    solution = FlowSolution(
        mesh=domain.problem.mesh,
        law=now.law,
        frames=space.frames,
        velocity=velocity,
        pressure=pressure,
        velocity_modes=np.zeros((0, *velocity.shape)),
        time=now.time,
        steady=steady,
        max_rate=float(now.rates.max()),
        extrapolated_fraction=now.extrapolated_fraction(),
        non_shear_fraction=now.non_shear_fraction(),
        time_scale=now.time_scale(steady, last_step),
        divergence=now.divergence(),
        forces={name: tuple(each.tolist()) for name, each in forces if name not in periodic},
        force_errors=None,
        flow_rates=dict(zip(domain.points_on, totals.flow_rates.tolist(), strict=True)),
        flow_rate_errors=None,
        axisymmetric=domain.problem.axisymmetric,
        log_conformation=None if logs is None else logs @ _leading(space.to_monomials, logs),
        weissenberg=now.weissenberg() if now.elastic else None,
        share=now.share,
        heat=None if totals.heat_flows is None else _heat_solution(now, totals.heat_flows),
        states=_state_summary(now, now.state) if now.state else None,
        plug=Plug.of(now),
        slow_fraction=now.slow_fraction(),
    )
    return without_creep(solution)


def without_creep(flow: FlowSolution) -> FlowSolution:
    """A fluid that its yield stress holds has no rates and no flow, whatever creep gives them."""
    if not flow.is_at_rest:
        return flow
    none = dict.fromkeys(flow.flow_rates, 0.0)
    return replace(
        flow,
        max_rate=0.0,
        extrapolated_fraction=0.0,
        slow_fraction=0.0,
        non_shear_fraction=0.0,
        time_scale=None,
        flow_rates=none,
        flow_rate_errors=flow.flow_rate_errors and none,
        flow_rate_mesh_errors=flow.flow_rate_mesh_errors and none,
        states=flow.states and replace(flow.states, mass_flow_rates=none),
    )


def _leading(to_monomials: Array, coefficients: Array) -> Array:
    """The part of the conversion to monomials that a field of lower degree needs."""
    return to_monomials[:, : coefficients.shape[-1], : coefficients.shape[-1]]
