"""The convective term u·∇u: upwinded, in Temam's skew-symmetric form, with its derivatives.

Tested with v it is Σ w (u·∇u + ½ u div u)·v + ∫ min(û·n, 0) (u_upwind − u)·v dS.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.assembly import CellBlocks
from hmmflow.flow.equations.operators import Motion, Operators
from hmmflow.records import Array


def convection(operators: Operators, motion: Motion) -> Array:
    """(C, d, P): the term at each point, times its weight."""
    return _transport(operators, motion, np.minimum(operators.outward_velocity(motion), 0), motion)


def convection_change(operators: Operators, motion: Motion, change: Motion) -> Array:
    """The derivative of `convection` along a change of the motion."""
    outward = operators.outward_velocity(motion)
    carried = _transport(operators, motion, np.minimum(outward, 0), change)
    inflow_change = (outward < 0) * operators.outward_velocity(change)
    return carried + _transport(operators, change, inflow_change, motion)


def _transport(operators: Operators, wind: Motion, inflow: Array, carried: Motion) -> Array:
    result = np.einsum("cijp,cjp->cip", carried.gradient, wind.velocity)
    result += carried.velocity * (wind.divergence / 2)[:, None]
    result *= operators.rule.weights[:, None]
    result[..., operators.facets] += (inflow * operators.upwind_areas)[:, None] * carried.deficit
    return result


def add_convection(operators: Operators, motion: Motion, inertia: float, part: CellBlocks) -> None:
    """Add `inertia` times the derivative to the velocity's blocks."""
    cells, facets, dimension = part.cells, operators.facets, operators.dimension
    rows, weights = operators.space.slices["velocity"], operators.rule.weights[cells]
    own, others = part.blocks[:, 0, rows, rows], part.blocks[:, 1:, rows, rows]
    on_facet, on_jump = _facet_derivatives(operators, motion, cells)
    expansion = np.eye(dimension)[..., None] * motion.divergence[cells, None, None] / 2
    on_value = (motion.gradient[cells] + expansion) * weights[:, None, None]
    on_value[..., facets] += on_facet - on_jump
    flux = motion.velocity[cells] * weights[:, None]
    # Axes: cell, equation's component, unknown's component, unknown's polynomial, point.
    trial = on_value[:, :, :, None] * part.values[:, None, None]
    trial += flux[:, :, None, None] / 2 * part.gradients.swapaxes(1, 2)[:, None]
    advected = np.einsum("cnjp,cjp->cnp", part.gradients, flux)
    for axis in range(dimension):
        trial[:, axis, axis] += advected
    tests = inertia * part.values
    trial = trial.reshape(len(trial), dimension, own.shape[-1], -1)
    own += (tests[:, None] @ trial.swapaxes(2, 3)).reshape(own.shape)
    other = on_jump[:, :, :, None] * part.beyond[:, None, None]
    other = part.by_side(other.reshape(len(other), -1, other.shape[-1]))
    other = other.reshape(*other.shape[:2], dimension, own.shape[-1], -1).swapaxes(3, 4)
    others += (part.by_side(tests[..., facets])[:, :, None] @ other).reshape(others.shape)


def _facet_derivatives(operators: Operators, motion: Motion, cells: slice) -> tuple[Array, Array]:
    """(cells, d, d, T): the facet terms' derivatives by the cell's trace and by the jump."""
    normals, closing = operators.rule.normals[cells], operators.closing[cells]
    trace, deficit = motion.velocity[cells, :, operators.facets], motion.deficit[cells]
    outward = np.sum((trace + deficit) * normals, axis=1)
    inflow_areas = (outward < 0) * operators.upwind_areas[cells]
    by_outward = deficit * inflow_areas[:, None]
    by_normal_deficit = by_outward + trace * operators.rule.areas[cells, None] / 2
    normal_closing = np.einsum("cit,ciat->cat", normals, closing)
    on_jump = by_normal_deficit[:, :, None] * normal_closing[:, None]
    on_jump += (outward * inflow_areas)[:, None, None] * closing
    return by_outward[:, :, None] * normals[:, None], on_jump
