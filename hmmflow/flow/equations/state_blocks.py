"""The Jacobian's blocks of the terms that depend on the state.

They are those terms' linearisations, applied to every basis function as a batch of `Changes`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hmmflow.flow.equations.balance import CellBlocks
from hmmflow.flow.equations.local_state import Changes
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.scalars import STATE, ScalarTerms, ScalarValues
from hmmflow.records import Array


def basis_changes(operators: Operators, part: CellBlocks, is_own: bool) -> Changes:
    """What each unknown of these cells, or else of their neighbours, changes at their points."""
    space, scalars, cells, facets = operators.space, operators.scalars, part.cells, operators.facets
    count, dimension, block = len(part.values), operators.dimension, part.blocks.shape[-1]
    points, velocities = operators.cell_points if is_own else facets, space.slices["velocity"]
    size, traces = points.stop - points.start, part.values[..., facets]
    jumps, table = (-traces, part.own_strain) if is_own else (part.beyond, part.other_strain)
    normals = operators.rule.normals[cells]

    def zeros(*shape: int) -> Array:
        return np.zeros((count, block, *shape))

    velocity, strain, outward = (
        zeros(dimension, size),
        zeros(*table.shape[2:]),
        zeros(traces.shape[2]),
    )
    strain[:, velocities] = table
    closed = np.einsum("cit,ciat->cat", normals, operators.closing[cells])
    flux = closed[:, :, None] * jumps[:, None]
    if is_own:
        flux += normals[:, :, None] * traces[:, None]
        each_axis = np.eye(dimension)[:, None, :, None] * part.values[:, None, :, None]
        velocity[:, velocities] = each_axis.reshape(count, -1, dimension, size)
    outward[:, velocities] = flux.reshape(count, -1, traces.shape[2])
    state, beyond, gradient = zeros(2, size), zeros(2, traces.shape[2]), zeros(2, dimension, size)
    for index, name in enumerate(STATE):
        if name in space.slices:
            columns, used = space.slices[name], slice(space.shapes[name][1])
            if is_own:
                state[:, columns, index] = part.values[:, used]
                gradient[:, columns, index] = scalars.gradients[cells, used]
            else:
                beyond[:, columns, index] = part.beyond[:, used]
            lift = scalars.closing[cells, index, None] * scalars.slopes[cells]
            gradient[:, columns, index, :, -traces.shape[2] :] += (
                jumps[:, used, None] * lift[:, None]
            )
    return Changes(cells, points, velocity, strain, outward, ScalarValues(state, beyond, gradient))


def add_scalar_rows(
    operators: Operators, part: CellBlocks, name: str, terms_of: Callable[[Changes], ScalarTerms]
) -> None:
    """Add a linearisation to the rows of the pressure or the temperature."""
    rows, used = operators.space.slices[name], slice(operators.space.shapes[name][1])
    values, gradients = part.values[:, used], operators.scalars.gradients[part.cells, used]
    traces, beyond = values[..., operators.facets], part.beyond[:, used]
    own, other = map(terms_of, part.changes)
    part.blocks[:, 0, rows] += _summed(values, own.on_value) + _summed(gradients, own.on_gradient)
    part.blocks[:, 1:, rows] += _by_side(part, traces, other.on_value)
    part.blocks[:, 1:, rows] += _by_side(part, gradients[..., operators.facets], other.on_gradient)
    if own.on_jump is not None and other.on_jump is not None:
        part.blocks[:, 0, rows] -= _summed(traces, own.on_jump)
        part.blocks[:, 1:, rows] -= _by_side(part, traces, other.on_jump)
        part.outgoing_heat[0] += _by_side(part, beyond, other.on_jump)
        part.outgoing_heat[1] += _by_side(part, beyond, own.on_jump)


def add_momentum_rows(operators: Operators, part: CellBlocks, stress: Array, force: Array) -> None:
    """Add the work of a stress and a force, weights included, that the cells' own unknowns change.

    They are (cells, block, s, strain's points) and (cells, block, d, P).
    """
    rows = operators.space.slices["velocity"]
    pushed = np.einsum("cnp,cbip->cinb", part.values, force, optimize=True)
    part.blocks[:, 0, rows] += _summed(part.own_strain, stress)
    part.blocks[:, 0, rows] += pushed.reshape(len(force), -1, force.shape[1])
    part.outgoing[1] += _by_side(part, part.other_strain, stress[..., operators.facets])


def _summed(tests: Array, terms: Array) -> Array:
    """(cells, tests, batch): over all else."""
    return tests.reshape(*tests.shape[:2], -1) @ terms.reshape(*terms.shape[:2], -1).mT


def _by_side(part: CellBlocks, tests: Array, terms: Array) -> Array:
    """(cells, F, tests, batch): the same on each facet."""
    return part.by_side(tests) @ part.by_side(terms).mT
