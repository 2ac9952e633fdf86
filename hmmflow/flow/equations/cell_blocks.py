"""The Jacobian's blocks of some cells, and the means by which the balances add to them.

A term that depends on the temperature or the pressure is linearised once, for a batch of `Changes`.
Its blocks are that linearisation, applied to every basis function.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hmmflow.flow.equations.law import StressTangent
from hmmflow.flow.equations.local_state import Changes
from hmmflow.flow.equations.operators import HOOP, Operators
from hmmflow.flow.equations.scalars import STATE, ScalarTerms, ScalarValues
from hmmflow.records import Array


class CellBlocks:
    """Some cells, with the strain that each of their own and their neighbours' unknowns causes.

    The balances add to two views. `blocks` (cells, 1 + F, block, block) holds the derivatives of
    these cells' equations by their own unknowns and by each neighbour's. A neighbour's test
    functions have a lifted gradient here too, so `outgoing` (2, cells, F, block, block) holds what
    each side adds to the neighbour's equations: by the neighbour's unknowns, and by this cell's.

    `beyond` (cells, n, T) is the neighbours' basis at the facet points. `tangent` is the one that
    is being assembled, in all cells; a preconditioner's may differ from the linearisation's.
    """

    def __init__(
        self,
        operators: Operators,
        tangent: StressTangent,
        cells: slice,
        blocks: Array,
        outgoing: Array,
    ) -> None:
        self.operators, self.tangent, self.cells = operators, tangent, cells
        self.blocks, self.outgoing = blocks, outgoing
        twins = np.divmod(operators.domain.topology.twin_points[cells], operators.inner.shape[-1])
        beyond = operators.space.values[..., operators.facets].mT[twins]
        self.beyond = beyond.mT * operators.inner[cells]
        self.values = operators.space.values[cells]
        self.gradients = operators.space.gradients_in(cells)
        count, polynomials, dimension, _ = self.gradients.shape
        table = operators.strain_map
        own = np.zeros((count, dimension, polynomials, len(table), operators.weights.shape[1]))
        for row, i, j in np.argwhere(table):
            own[:, i, :, row, operators.cell_points] = table[row, i, j] * self.gradients[:, :, j]
        if (inverse_radii := operators.rule.inverse_radii) is not None:
            hoop = math.sqrt(2) * self.values * inverse_radii[cells, None]
            own[:, 1, :, HOOP, operators.cell_points] = hoop
        traces = self.values[:, None, :, None, operators.facets]
        matrices = [lift.matrix[cells].swapaxes(1, 2)[:, :, None] for lift in operators.lifts]
        for lift, matrix in zip(operators.lifts, matrices, strict=True):
            own[..., lift.points] -= matrix * traces
        self.own_strain = own.reshape(count, -1, *own.shape[3:])
        """(cells, d × n, s, points)"""
        other = matrices[0] * self.beyond[:, None, :, None]
        self.other_strain = other.reshape(count, -1, *other.shape[3:])
        """(cells, d × n, s, T)"""
        has_states = operators.domain.problem.has_states
        self.changes = [self._basis_changes(is_own) for is_own in (True, False) if has_states]
        """The changes by the cells' own unknowns and by their neighbours', if the state matters."""

    def by_side(self, table: Array) -> Array:
        """Reshape (cells, rows, ..., T) to (cells, F, rows, rest)."""
        split = table.reshape(*table.shape[:-1], self.outgoing.shape[2], -1)
        return np.moveaxis(split, -2, 1).reshape(len(table), split.shape[-2], table.shape[1], -1)

    def on_sides(self, tests: Array, terms: Array) -> Array:
        """Sum tests times terms over the points of each facet, to (cells, F, tests, batch)."""
        return self.by_side(tests) @ self.by_side(terms).mT

    def add_scalar_rows(self, name: str, terms_of: Callable[[Changes], ScalarTerms]) -> None:
        """Add a linearisation to the rows of the pressure or the temperature."""
        space, facets, blocks = self.operators.space, self.operators.facets, self.blocks
        rows, used = space.slices[name], slice(space.shapes[name][1])
        values, gradients = self.values[:, used], self.operators.scalars.gradients[self.cells, used]
        traces, beyond = values[..., facets], self.beyond[:, used]
        own, other = map(terms_of, self.changes)
        blocks[:, 0, rows] += in_cells(values, own.on_value) + in_cells(gradients, own.on_gradient)
        blocks[:, 1:, rows] += self.on_sides(traces, other.on_value)
        blocks[:, 1:, rows] += self.on_sides(gradients[..., facets], other.on_gradient)
        if own.on_jump is not None and other.on_jump is not None:
            blocks[:, 0, rows] -= in_cells(traces, own.on_jump)
            blocks[:, 1:, rows] -= self.on_sides(traces, other.on_jump)
            self.outgoing[0, :, :, rows] += self.on_sides(beyond, other.on_jump)
            self.outgoing[1, :, :, rows] += self.on_sides(beyond, own.on_jump)

    def add_momentum_rows(self, stress: Array, force: Array) -> None:
        """Add the work of the stress and the force that the cells' own unknowns change.

        They are (cells, block, s, strain's points) and (cells, block, d, P), weights included.
        """
        rows, facets = self.operators.space.slices["velocity"], self.operators.facets
        pushed = np.einsum("cnp,cbip->cinb", self.values, force, optimize=True)
        self.blocks[:, 0, rows] += in_cells(self.own_strain, stress)
        self.blocks[:, 0, rows] += pushed.reshape(len(force), -1, force.shape[1])
        self.outgoing[1, :, :, rows] += self.on_sides(self.other_strain, stress[..., facets])

    def _basis_changes(self, is_own: bool) -> Changes:
        """Find what each unknown of these cells, or else of their neighbours, changes here."""
        operators, cells, facets = self.operators, self.cells, self.operators.facets
        space, scalars, dimension = operators.space, operators.scalars, operators.dimension
        points, velocities = operators.cell_points if is_own else facets, space.slices["velocity"]
        size, traces = points.stop - points.start, self.values[..., facets]
        jumps, table = (-traces, self.own_strain) if is_own else (self.beyond, self.other_strain)
        normals, (count, _, facet_points) = operators.rule.normals[cells], traces.shape

        def zeros(*shape: int) -> Array:
            return np.zeros((count, self.blocks.shape[-1], *shape))

        velocity, strain = zeros(dimension, size), zeros(*table.shape[2:])
        strain[:, velocities] = table
        closed = np.einsum("cit,ciat->cat", normals, operators.closing[cells])
        flux, outward = closed[:, :, None] * jumps[:, None], zeros(facet_points)
        if is_own:
            flux += normals[:, :, None] * traces[:, None]
            each_axis = np.eye(dimension)[:, None, :, None] * self.values[:, None, :, None]
            velocity[:, velocities] = each_axis.reshape(count, -1, dimension, size)
        outward[:, velocities] = flux.reshape(count, -1, facet_points)
        found = ScalarValues(zeros(2, size), zeros(2, facet_points), zeros(2, dimension, size))
        for index, name in enumerate(STATE):
            if name in space.slices:
                columns, used = space.slices[name], slice(space.shapes[name][1])
                gradient = found.gradient[:, columns, index]
                if is_own:
                    found.state[:, columns, index] = self.values[:, used]
                    gradient[:] = scalars.gradients[cells, used]
                else:
                    found.beyond[:, columns, index] = self.beyond[:, used]
                lift = scalars.closing[cells, index, None] * scalars.slopes[cells]
                gradient[..., -facet_points:] += jumps[:, used, None] * lift[:, None]
        return Changes(cells, points, velocity, strain, outward, found)


def in_cells(tests: Array, terms: Array) -> Array:
    """Sum tests (cells, tests, ...) times terms (cells, batch, ...) to (cells, tests, batch)."""
    return tests.reshape(*tests.shape[:2], -1) @ terms.reshape(*terms.shape[:2], -1).mT
