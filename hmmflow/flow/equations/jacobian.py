"""The equations linearised about a flow: as an operator, and assembled in dense blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.flow.equations.law import Stiffness, strain_map
from hmmflow.flow.equations.momentum import Equations, Motion
from hmmflow.records import Array

CHUNK_NUMBERS = 200_000
"""The size of the work arrays of an assembly, chosen to stay in cache."""


@dataclass(frozen=True)
class Jacobian:
    equations: Equations
    motion: Motion
    stiffness: Stiffness
    inertia: float
    """The coefficient of the convective term."""
    shift: float = 0.0
    """The coefficient of the mass matrix."""

    def __call__(self, change: Array) -> Array:
        """The product with a change of the unknowns (C, block)."""
        equations, space = self.equations, self.equations.space
        moved = equations.motion(change)
        force = self.inertia * equations.convection_change(self.motion, moved)
        result = equations.balance(change, moved, self.stiffness(moved.strain), force)
        space.velocity(result)[:] += self.shift * space.velocity(change)
        return result

    def blocks(self) -> Array:
        """(C, 1 + F, block, block): how each cell's equations depend on it and its neighbours."""
        equations, space = self.equations, self.equations.space
        topology = equations.domain.topology
        count, sides = topology.twins.shape
        blocks = np.zeros((count, 1 + sides, space.block, space.block))
        # What each side adds to its neighbour's equations: through itself, and through this cell.
        outgoing = np.zeros((2, count, sides, space.velocity_size, space.block))
        facet_values = space.values[..., equations.facets].swapaxes(1, 2)
        beyond = facet_values.reshape(-1, facet_values.shape[-1])[topology.twin_points]
        beyond = beyond.swapaxes(1, 2) * equations.inner
        step = max(1, CHUNK_NUMBERS // (space.velocity_size * self.motion.strain[0].size))
        for start in range(0, count, step):
            cells = slice(start, start + step)
            chunk = _Chunk(self, cells, beyond[cells])
            chunk.add_viscosity(blocks[cells], outgoing[:, cells])
            chunk.add_pressure(blocks[cells], outgoing[1, cells])
            if self.inertia:
                chunk.add_convection(blocks[cells])
        incoming = outgoing.reshape(2, count * sides, *outgoing.shape[3:])
        momentum = blocks[:, :, : space.velocity_size]
        for side in range(sides):
            momentum[:, 0] += incoming[0, topology.twins[:, side]]
            momentum[:, 1 + side] += incoming[1, topology.twins[:, side]]
        diagonal = np.arange(space.velocity_size)
        blocks[:, 0, diagonal, diagonal] += self.shift
        return blocks


class _Chunk:
    """Some cells, with the strain that each of their own and their neighbours' unknowns causes."""

    def __init__(self, jacobian: Jacobian, cells: slice, beyond: Array) -> None:
        equations = self.equations = jacobian.equations
        self.jacobian, self.cells, self.beyond = jacobian, cells, beyond
        self.values = equations.space.values[cells]
        self.gradients = equations.space.gradients[cells]
        self.sides = equations.domain.topology.twins.shape[1]
        self.size = equations.space.velocity_size
        count, polynomials, dimension, _ = self.gradients.shape
        shape = jacobian.motion.strain.shape[1:]
        own = np.zeros((count, dimension, polynomials, *shape))
        table = strain_map(dimension)
        for row, i, j in np.argwhere(table):
            own[:, i, :, row, equations.cell_points] = table[row, i, j] * self.gradients[:, :, j]
        traces = self.values[:, None, :, None, equations.facets]
        matrices = [lift.matrix[cells].swapaxes(1, 2)[:, :, None] for lift in equations.lifts]
        for lift, matrix in zip(equations.lifts, matrices, strict=True):
            own[..., lift.points] -= matrix * traces
        self.own = own.reshape(count, self.size, *shape)
        """(cells, d × n, s, points)"""
        other = matrices[0] * beyond[:, None, :, None]
        self.other = other.reshape(count, self.size, shape[0], -1)
        """(cells, d × n, s, T)"""

    def _by_side(self, table: Array) -> Array:
        """(cells, rows, ..., T) as (cells, F, rows, rest)."""
        split = table.reshape(*table.shape[:-1], self.sides, -1)
        return np.moveaxis(split, -2, 1).reshape(len(table), self.sides, table.shape[1], -1)

    def _stress(self, strain: Array, points: slice) -> Array:
        """The weighted stress of each unknown's strain."""
        stiffness, cells = self.jacobian.stiffness, self.cells
        weights = self.equations.weights[cells, None, points]
        along = np.einsum("cnsp,csp->cnp", strain, stiffness.direction[cells, :, points])
        stress = strain * (weights * stiffness.viscosity[cells, None, points])[:, None]
        stress += along[:, :, None] * (weights * stiffness.excess[cells, :, points])[:, None]
        return stress

    def add_viscosity(self, blocks: Array, outgoing: Array) -> None:
        size, facets = self.size, self.equations.facets
        stress = self._stress(self.own, slice(None))
        flat = (len(stress), size, -1)
        blocks[:, 0, :size, :size] += self.own.reshape(flat) @ stress.reshape(flat).swapaxes(1, 2)
        own, other = self._by_side(self.own[..., facets]), self._by_side(self.other)
        own_stress = self._by_side(stress[..., facets]).swapaxes(2, 3)
        other_stress = self._by_side(self._stress(self.other, facets)).swapaxes(2, 3)
        blocks[:, 1:, :size, :size] += own @ other_stress
        outgoing[0, ..., :size] = other @ other_stress
        outgoing[1, ..., :size] = other @ own_stress

    def add_pressure(self, blocks: Array, outgoing: Array) -> None:
        equations, size = self.equations, self.size
        diagonal = slice(equations.dimension)
        weights = equations.rule.weights[self.cells, None] / -math.sqrt(2)
        tests = self.values[:, : equations.space.pressure_size] * weights
        own = self.own[:, :, diagonal, equations.cell_points].sum(axis=2) @ tests.swapaxes(1, 2)
        blocks[:, 0, :size, size:] += own
        blocks[:, 0, size:, :size] += own.swapaxes(1, 2)
        divergence = self._by_side(self.other[:, :, diagonal].sum(axis=2))
        other = divergence @ self._by_side(tests[..., equations.facets]).swapaxes(2, 3)
        outgoing[..., size:] = other
        blocks[:, 1:, size:, :size] += other.swapaxes(2, 3)

    def add_convection(self, blocks: Array) -> None:
        equations, motion, cells = self.equations, self.jacobian.motion, self.cells
        facets, size = equations.facets, self.size
        velocity, weights = motion.velocity[cells], equations.rule.weights[cells]
        identity = np.eye(equations.dimension)[..., None]
        on_facet, on_jump = self._facet_convection()
        on_value = motion.gradient[cells] + identity * motion.divergence[cells, None, None] / 2
        on_value *= weights[:, None, None]
        on_value[..., facets] += on_facet - on_jump
        flux = velocity * weights[:, None]
        # Axes: cell, equation's component, unknown's component, unknown's polynomial, point.
        trial = on_value[:, :, :, None] * self.values[:, None, None]
        trial += flux[:, :, None, None] / 2 * self.gradients.swapaxes(1, 2)[:, None]
        advected = np.einsum("cnjp,cjp->cnp", self.gradients, flux)
        for axis in range(equations.dimension):
            trial[:, axis, axis] += advected
        tests = self.jacobian.inertia * self.values
        trial = trial.reshape(len(trial), equations.dimension, size, -1)
        blocks[:, 0, :size, :size] += (tests[:, None] @ trial.swapaxes(2, 3)).reshape(
            -1, size, size
        )
        other = on_jump[:, :, :, None] * self.beyond[:, None, None]
        other = self._by_side(other.reshape(len(other), -1, other.shape[-1]))
        other = other.reshape(len(other), self.sides, equations.dimension, size, -1)
        products = self._by_side(tests[..., facets])[:, :, None] @ other.swapaxes(3, 4)
        blocks[:, 1:, :size, :size] += products.reshape(-1, self.sides, size, size)

    def _facet_convection(self) -> tuple[Array, Array]:
        """(cells, d, d, T): the facet terms' derivatives by the cell's trace and by the jump."""
        equations, motion, cells = self.equations, self.jacobian.motion, self.cells
        normals, closing = equations.rule.normals[cells], equations.closing[cells]
        trace, deficit = motion.velocity[cells, :, equations.facets], motion.deficit[cells]
        outward = np.sum((trace + deficit) * normals, axis=1)
        inflow_areas = (outward < 0) * equations.upwind_areas[cells]
        by_outward = deficit * inflow_areas[:, None]
        by_normal_deficit = by_outward + trace * equations.rule.areas[cells, None] / 2
        normal_closing = np.einsum("cit,ciat->cat", normals, closing)
        on_jump = by_normal_deficit[:, :, None] * normal_closing[:, None]
        on_jump += (outward * inflow_areas)[:, None, None] * closing
        return by_outward[:, :, None] * normals[:, None], on_jump
