"""Which cells the error of some totals comes from, and along which of their edges.

A total's error is a sum over the cells of the flow's error times its adjoint's, in the energy norm
(the dual-weighted residual). The first is the enriched correction. The second is measured by the
jumps of the adjoint between cells, which an exact adjoint would not have.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.law import dot
from hmmflow.flow.mesh.refinement import edge_vectors
from hmmflow.flow.problem import TargetQuantity
from hmmflow.flow.results.adjoint import adjoint_of
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.mesh_error import EnrichedFlow
from hmmflow.records import Array

MAX_TOTALS = 4
"""This many of the worst totals guide a refinement. Each costs an adjoint solve."""
ENERGY_WEIGHT = 0.2
"""The weight of the flow's own error, for cells where an adjoint has no jumps by chance. Both
constants are choices by judgement."""


def edge_indicators(flow: EnrichedFlow, excess: Array, thermal: float = 0.0) -> Array:
    """(C, edges): the error that halving each edge addresses, in arbitrary units.

    `excess` (boundaries, d + 1) is each total's error over what is allowed, and `thermal` is the
    same for the temperature.
    """
    names, energies = list(flow.own.operators.domain.points_on), flow.energies.sum(axis=1)
    cells = ENERGY_WEIGHT * excess.max() * _shares((flow.energies * flow.after.regular).sum(axis=1))
    for index in np.argsort(-excess.ravel(), kind="stable")[:MAX_TOTALS].tolist():
        row, axis = divmod(index, excess.shape[1])
        if excess[row, axis] > 1:
            is_force = axis < flow.own.operators.dimension
            total = TargetQuantity("force" if is_force else "flow_rate", names[row], axis=axis)
            cells += excess[row, axis] * _shares(np.sqrt(energies * _jump_energies(flow, total)))
    before, after = flow.before(), flow.after
    edges = cells[:, None] * _shares(
        _variations(after, after.motion.gradient - before.motion.gradient)
    )
    if thermal > 1 and before.state and after.state:
        slopes = (after.state.values.gradient - before.state.values.gradient)[:, :1]
        weights = after.operators.rule.weights * after.regular[:, after.operators.cell_points]
        conducted = np.sum(np.square(slopes).sum(axis=(1, 2)) * weights, axis=1)
        edges += thermal * _shares(conducted)[:, None] * _shares(_variations(after, slopes))
    return edges


def _jump_energies(flow: EnrichedFlow, total: TargetQuantity) -> Array:
    """(C,): the energy of the lifted jumps of this total's adjoint."""
    now, operators = flow.own, flow.own.operators
    _, adjoint, direct = adjoint_of(now, total, flow.inverse())
    lifted = adjoint.strain - direct
    smooth = operators.smooth_strain(adjoint.velocity, adjoint.gradient)
    lifted[..., operators.cell_points] -= smooth
    lifted[..., operators.cell_points.stop :] = 0  # slip along a wall is no error
    stress = now.stiffness(lifted)
    return np.abs(np.sum(dot(stress, lifted) * operators.weights, axis=1))


def viscosity_variations(now: EvaluatedFlow) -> Array:
    """(C, edges): the square of the change of log η along each edge, integrated over the cell.

    It is the change that the temperature and the pressure cause.
    """
    assert now.state is not None
    slopes = now.state.slopes.log_viscosity[:, :, None] * now.state.values.gradient
    is_regular = now.regular[:, None, None, now.operators.cell_points]
    return _variations(now, slopes.sum(axis=1, keepdims=True) * is_regular)


def _variations(flow: EvaluatedFlow, gradient: Array) -> Array:
    """(C, edges): the mean square along each edge of a gradient (C, components, d, P)."""
    operators = flow.operators
    metric = np.einsum("cijp,cikp->cjk", gradient * operators.rule.weights[:, None, None], gradient)
    edges = edge_vectors(operators.domain.problem.mesh)
    return np.abs(np.sum(edges @ metric * edges, axis=-1))


def _shares(parts: Array) -> Array:
    """Each part over the sum along the last axis."""
    whole = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(whole > 0, whole, 1.0)
