"""Forces and flow rates, and how they and the velocity depend on the viscosity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hmmflow.errors import InputError
from hmmflow.flow.equations.law import Stiffness, dot
from hmmflow.flow.equations.momentum import Equations, Motion
from hmmflow.flow.mesh.locator import Locator
from hmmflow.flow.problem import Quantity
from hmmflow.flow.results.measures import Snapshot
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers.corrector import Corrector, Point
from hmmflow.records import Array

RATE_BINS = 150
"""The sensitivity's bins: this many evenly spaced, and this many geometrically."""


class Sensitivity(NamedTuple):
    """A quantity changes by Σ weights × δη(rates) when the viscosity changes by δη."""

    value: float
    rates: Array
    weights: Array


class _Totals(NamedTuple):
    """For each named boundary, in order."""

    forces: Array
    """(boundaries, d)"""
    flow_rates: Array


def _totals(
    equations: Equations, motion: Motion, stress: Array, pressure: Array | float
) -> _Totals:
    """From the stress with its pressure, and the pressure on the openings. Linear in all three."""
    rule, domain = equations.rule, equations.domain
    pushes = rule.normals * (pressure * rule.areas)[:, None] - equations.traction(stress)
    pushes = pushes.swapaxes(1, 2) / domain.problem.reynolds
    fluxes = equations.outward_velocity(motion) * rule.areas
    places = domain.points_on.values()
    flow_rates = np.array([fluxes[here].sum() for here in places])
    # Through a wall it is zero but for round-off, against what crosses the cells' facets.
    flow_rates[np.abs(flow_rates) < 1e-12 * np.abs(fluxes).sum(axis=1).max()] = 0
    return _Totals(
        np.array([pushes[here].sum(axis=0) for here in places]),
        flow_rates,
    )


def _totals_now(now: Snapshot) -> _Totals:
    stress = now.equations.with_pressure(now.stress, now.state.unknowns)
    return _totals(now.equations, now.motion, stress, now.forcing.pressure)


def _steady_point(now: Snapshot) -> Point:
    inertia = now.equations.domain.problem.inertia
    return Point(now.state.unknowns, inertia, time=now.state.time)


def _error_modes(now: Snapshot, corrector: Corrector) -> Iterator[tuple[Array, _Totals]]:
    """The change of the unknowns and of the totals with each of the law's errors."""
    equations, space = now.equations, now.equations.space
    factors = corrector.factors(_steady_point(now), now.law)
    stiffness = Stiffness.of(now.law, now.motion.strain)
    for mode in np.moveaxis(now.law.viscosity_modes(now.rates), -1, 0):
        direct = mode[:, None] * now.motion.strain
        change = factors.solve(space.join(-equations.work(direct)))
        if equations.domain.is_closed:
            change = space.without_mean_pressure(change)
        moved = equations.motion(change)
        stress = equations.with_pressure(direct + stiffness(moved.strain), change)
        yield change, _totals(equations, moved, stress, 0.0)


def flow_solution(now: Snapshot, corrector: Corrector, steady: bool) -> FlowSolution:
    space, domain = now.equations.space, now.equations.domain
    is_exact = not now.law.viscosity_modes(np.zeros(1)).shape[-1]
    totals, velocity = _totals_now(now), space.velocity(now.state.unknowns)
    errors = list(_error_modes(now, corrector)) if steady and not is_exact else []
    velocity_modes = np.array([space.velocity(change) for change, _ in errors])
    force_errors = np.sqrt(sum((each.forces**2 for _, each in errors), 0 * totals.forces**2))
    rate_errors = np.sqrt(sum((each.flow_rates**2 for _, each in errors), 0 * totals.flow_rates**2))
    periodic = {name for pair in domain.problem.periodic for name in pair}

    def by_name(values: Array) -> dict[str, Any]:
        return dict(zip(domain.points_on, values.tolist(), strict=True))

    def on_walls(vectors: Array) -> dict[str, tuple[float, ...]]:
        return {
            name: tuple(each) for name, each in by_name(vectors).items() if name not in periodic
        }

    has_errors = steady or is_exact
    pressure_basis = space.to_monomials[:, : space.pressure_size]
    return FlowSolution(
        mesh=domain.problem.mesh,
        law=now.law,
        frames=space.frames,
        velocity=velocity @ space.to_monomials,
        pressure=(space.pressure(now.state.unknowns)[:, None] @ pressure_basis)[:, 0],
        velocity_modes=velocity_modes.reshape(-1, *velocity.shape) @ space.to_monomials,
        time=now.state.time,
        steady=steady,
        max_rate=float(now.rates.max()),
        extrapolated_fraction=now.extrapolated_fraction(),
        non_shear_fraction=now.non_shear_fraction(),
        time_scale=now.time_scale(steady),
        divergence=now.divergence(),
        forces=on_walls(totals.forces),
        force_errors=on_walls(force_errors) if has_errors else None,
        flow_rates=by_name(totals.flow_rates),
        flow_rate_errors=by_name(rate_errors) if has_errors else None,
    )


def sensitivity(now: Snapshot, corrector: Corrector) -> Sensitivity:
    """By one solve with the transposed Jacobian."""
    equations, space = now.equations, now.equations.space
    quantity = equations.domain.problem.quantity
    if quantity is None:
        raise InputError("no quantity is named", "Name one", "flow.quantity")
    value, gradient, direct = _linearised(now, quantity)
    if equations.domain.is_closed:
        gradient = space.without_mean_pressure(gradient)
    adjoint = corrector.factors(_steady_point(now), now.law).solve(gradient, transposed=True)
    strain = direct - equations.motion(adjoint).strain
    weights = equations.weights * dot(strain, now.motion.strain)
    return Sensitivity(value, *_binned(now.rates.ravel(), weights.ravel()))


def _linearised(now: Snapshot, quantity: Quantity) -> tuple[float, Array, Array | float]:
    """Its value, its gradient by the unknowns, and the strain on which a change of stress acts."""
    equations, space, rule = now.equations, now.equations.space, now.equations.rule
    if quantity.kind == "velocity":
        point = np.array([quantity.point])
        cells = Locator(equations.domain.problem.mesh).find(point).cells
        values = space.to_monomials[cells] @ space.frames.monomials(point[None], cells)
        gradient = space.zeros()
        space.velocity(gradient)[cells, quantity.axis] = values[..., 0] / len(cells)
        return float(np.vdot(gradient, now.state.unknowns)), gradient, 0.0
    totals = _totals_now(now)
    index = list(equations.domain.points_on).index(quantity.boundary)
    here = equations.domain.points_on[quantity.boundary][:, None]
    if quantity.kind == "flow_rate":
        area_vectors = rule.normals * rule.areas[:, None] * here
        on_velocity = np.zeros(now.motion.velocity.shape)
        on_velocity[..., equations.facets] = area_vectors
        gradient = space.join(equations.work(None, on_velocity, area_vectors))
        return float(totals.flow_rates[index]), gradient, 0.0
    # A force is the work that the stress would do if the boundary moved.
    along = np.eye(equations.dimension)[quantity.axis, :, None]
    moved = equations.motion(space.zeros(), -along * here / equations.domain.problem.reynolds)
    stress = Stiffness.of(now.law, now.motion.strain)(moved.strain)
    gradient = space.join(equations.work(stress), equations.continuity(moved.divergence))
    return float(totals.forces[index, quantity.axis]), gradient, moved.strain


def _binned(rates: Array, weights: Array) -> tuple[Array, Array]:
    """Share each weight between the two nearest rates of a grid, as interpolation does."""
    top = rates.max()
    if top == 0:
        return np.zeros(1), np.zeros(1)
    shares = np.union1d(np.linspace(0, 1, RATE_BINS), np.geomspace(1e-6, 1, RATE_BINS))
    grid = top * shares
    upper = np.searchsorted(grid, rates).clip(1, len(grid) - 1)
    part = (rates - grid[upper - 1]) / (grid[upper] - grid[upper - 1])
    sums = np.bincount(upper, weights * part, len(grid))
    sums += np.bincount(upper - 1, weights * (1 - part), len(grid))
    return grid[sums != 0], sums[sums != 0]
