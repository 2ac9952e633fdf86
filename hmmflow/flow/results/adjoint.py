"""The gradient of one quantity by the viscosity at each rate, by the discrete adjoint method.

A change δη of the law moves a steady flow by δx, with J δx = −Σ w δη e·e(v). For a quantity Q with
the gradient g by the unknowns, one solve of Jᵀ λ = g gives its change for every δη:

    δQ = Σ w δη e·(e_Q − e(λ)).

The strain e_Q is zero unless Q is a force, which depends on the viscosity directly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmflow.errors import InputError
from hmmflow.flow.equations.law import dot
from hmmflow.flow.equations.mass import continuity
from hmmflow.flow.equations.operators import FluidMotion
from hmmflow.flow.linear.base import Inverse
from hmmflow.flow.mesh.locator import Locator
from hmmflow.flow.problem import TargetQuantity
from hmmflow.flow.results.errors import steady_changes
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.totals import InverseAt, boundary_totals
from hmmflow.records import Array

RATE_BINS = 150
"""The gradient has this many bins evenly spaced, and this many geometrically. A test holds the
binned changes to 0.3% of those from solving again."""


def viscosity_gradient(now: EvaluatedFlow, inverse_at: InverseAt) -> tuple[float, Array, Array]:
    """The problem's quantity in a steady flow, and the rates and weights of its gradient.

    The quantity changes by Σ weights × δη(rates) when the viscosity changes by δη.
    """
    operators = now.operators
    quantity = operators.domain.problem.quantity
    if quantity is None:
        raise InputError("no quantity is named", "Name one", "flow.quantity")
    value, adjoint, direct = adjoint_of(now, quantity, inverse_at(now.steady_point(), now.law))
    weights = operators.weights * dot(direct - adjoint.strain, now.motion.strain)
    return value, *_binned(now.rates.ravel(), weights.ravel())


class LinearisedQuantity(NamedTuple):
    value: float
    changes: Array
    """Its change with each of the law's independent errors."""
    gradient: tuple[Array, Array] | None
    """The rates and weights of its `viscosity_gradient`, if it feels the flow curve alone."""


def linearised_quantity(now: EvaluatedFlow, inverse_at: InverseAt) -> LinearisedQuantity:
    """Linearise the problem's quantity in the law, for a steady flow."""
    if not (now.elastic or now.state):
        value, rates, weights = viscosity_gradient(now, inverse_at)
        return LinearisedQuantity(value, weights @ now.law.viscosity_modes(rates), (rates, weights))
    quantity, changes = now.operators.domain.problem.quantity, []
    assert quantity is not None
    value, gradient, _ = _linearised(now, quantity)
    for change, totals in steady_changes(now, inverse_at):
        if quantity.kind == "force":  # it feels the law directly too
            index = list(now.operators.domain.points_on).index(quantity.boundary)
            changes.append(totals.forces[index, quantity.axis])
        else:
            changes.append(np.vdot(gradient, change))
    return LinearisedQuantity(value, np.array(changes), None)


def adjoint_of(
    now: EvaluatedFlow, quantity: TargetQuantity, inverse: Inverse
) -> tuple[float, FluidMotion, Array | float]:
    """The quantity's value, the motion of its adjoint λ, and the strain e_Q."""
    value, gradient, direct = _linearised(now, quantity)
    if now.operators.domain.has_free_level:
        gradient = now.operators.space.without_mean("pressure", gradient)
    return value, now.operators.motion(inverse.solve(gradient, transposed=True)), direct


def _linearised(now: EvaluatedFlow, quantity: TargetQuantity) -> tuple[float, Array, Array | float]:
    """A quantity's value, its gradient g by the unknowns, and the strain e_Q."""
    operators, space, rule = now.operators, now.operators.space, now.operators.rule
    if quantity.kind == "velocity":
        point = np.array([quantity.point])
        cells = Locator(operators.domain.problem.mesh).find(point).cells
        values = space.to_monomials[cells] @ space.frames.monomials(point[None], cells)
        gradient = space.zeros()
        space.field("velocity", gradient)[cells, quantity.axis] = values[..., 0] / len(cells)
        return float(np.vdot(gradient, now.unknowns)), gradient, 0.0
    totals = boundary_totals(now)
    index = list(operators.domain.points_on).index(quantity.boundary)
    here = operators.domain.points_on[quantity.boundary][:, None]
    if quantity.kind == "flow_rate":
        area_vectors = rule.normals * rule.areas[:, None] * here
        on_velocity = np.zeros(now.motion.velocity.shape)
        on_velocity[..., operators.facets] = area_vectors
        gradient = space.join(velocity=operators.work(None, on_velocity, area_vectors))
        return float(totals.flow_rates[index]), gradient, 0.0
    # A force is the work that the stress would do if the boundary moved.
    along = np.eye(operators.dimension)[quantity.axis, :, None]
    moved = operators.motion(space.zeros(), -along * here / operators.domain.problem.reynolds)
    stress = now.tangent(moved.strain)
    gradient = space.join(velocity=operators.work(stress), pressure=continuity(operators, moved))
    if elastic := now.elastic:  # the tension on an opening is left out
        penalised = elastic.penalty[:, None] * moved.deficit
        by_logs = elastic.work_by_logs(moved.strain)
        gradient += space.join(velocity=operators.work(None, None, penalised), conformation=by_logs)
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
