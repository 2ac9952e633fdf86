"""The Jacobian's dense blocks for a few cells at a time, and the strains they are made from."""

from __future__ import annotations

import math

import numpy as np

from hmmflow.flow.equations.law import strain_map
from hmmflow.flow.equations.operators import Operators
from hmmflow.records import Array


class CellBlocks:
    """Some cells, with the strain that each of their own and their neighbours' unknowns causes.

    The balances add to two views. `blocks` (cells, 1 + F, block, block) holds the derivatives of
    these cells' equations by their own unknowns and by each neighbour's. A neighbour's test
    functions have a lifted strain here too, so `outgoing` (2, cells, F, d × n, block) holds what
    each side adds to the neighbour's momentum: by the neighbour's unknowns, and by this cell's.
    `beyond` (cells, n, T) is the neighbours' basis at the facet points.
    """

    def __init__(
        self, operators: Operators, cells: slice, blocks: Array, outgoing: Array, beyond: Array
    ) -> None:
        self.cells, self.blocks, self.outgoing, self.beyond = cells, blocks, outgoing, beyond
        self.values = operators.space.values[cells]
        self.gradients = operators.space.gradients[cells]
        count, polynomials, dimension, _ = self.gradients.shape
        table = strain_map(dimension)
        own = np.zeros((count, dimension, polynomials, len(table), operators.weights.shape[1]))
        for row, i, j in np.argwhere(table):
            own[:, i, :, row, operators.cell_points] = table[row, i, j] * self.gradients[:, :, j]
        traces = self.values[:, None, :, None, operators.facets]
        matrices = [lift.matrix[cells].swapaxes(1, 2)[:, :, None] for lift in operators.lifts]
        for lift, matrix in zip(operators.lifts, matrices, strict=True):
            own[..., lift.points] -= matrix * traces
        self.own_strain = own.reshape(count, -1, *own.shape[3:])
        """(cells, d × n, s, points)"""
        other = matrices[0] * beyond[:, None, :, None]
        self.other_strain = other.reshape(count, -1, *other.shape[3:])
        """(cells, d × n, s, T)"""

        weights = operators.rule.weights[cells, None] / -math.sqrt(2)
        tests = operators.space.basis("pressure")[cells] * weights
        own_trace = self.own_strain[:, :, :dimension, operators.cell_points].sum(axis=2)
        other_trace = self.by_side(self.other_strain[:, :, :dimension].sum(axis=2))
        self.own_gradient = own_trace @ tests.swapaxes(1, 2)
        """(cells, d × n, pressure functions): −Σ w q div v, which momentum and mass share."""
        self.other_gradient = other_trace @ self.by_side(tests[..., operators.facets]).swapaxes(
            2, 3
        )
        """(cells, F, d × n, pressure functions): likewise for each neighbour's v."""

    def by_side(self, table: Array) -> Array:
        """(cells, rows, ..., T) as (cells, F, rows, rest)."""
        split = table.reshape(*table.shape[:-1], self.outgoing.shape[2], -1)
        return np.moveaxis(split, -2, 1).reshape(len(table), split.shape[-2], table.shape[1], -1)
