"""The Jacobian's blocks of viscosity, convection, pressure and continuity.

With the weighted tangent W, the lifting L, the strain ê within the cell and the neighbour's
quantities marked ⁺, the viscous rows of one cell are

    Σ ê(v)·W ê(u) + Σ ê(v)·W L (u⁺ − u) − Σ v·[t(u) + LᵀW L u⁺] + Σ v·[t⁺(u⁺) + (LᵀW L)⁺ u],

where t(u) = LᵀW (ê(u) − L u) is the traction of a cell's own functions. All sums but the first are
over its facet points. A first pass finds the terms without t⁺, and a second one adds the rest. So
each cell writes its own rows alone.

In the subscripts, i and j are the components of the test and the trial function, n and m their
polynomials, a and b the axes of a gradient, k the functions that it is made of, and p and t points.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmflow.flow.cores import CHUNK_NUMBERS, chunks, in_parallel
from hmmflow.flow.equations.balance import Linearisation
from hmmflow.flow.equations.law import StressTangent
from hmmflow.flow.equations.momentum import inertia_of
from hmmflow.flow.equations.operators import HOOP, Lift
from hmmflow.records import Array

LEAST_CHUNK_CELLS = 12
"""By judgement, smaller chunks of cells lose more to Python's overhead than the cache gains."""


class _Gradients(NamedTuple):
    """The gradients of some cells' basis, expanded in fewer functions, which makes sums cheaper."""

    slopes: Array
    """(cells, n, a, k)"""
    functions: Array
    """(cells, k, P)"""

    def moments(self, weighted: Array) -> Array:
        """Sum the gradients against (cells, rows, P) over the points, to (cells, n, a, rows)."""
        flat = self.slopes.reshape(len(weighted), -1, self.slopes.shape[-1])
        return (flat @ (self.functions @ weighted.mT)).reshape(*self.slopes.shape[:3], -1)


class FlowBlocks:
    """Fills `blocks` in two passes. The costliest sums are done in the precision of that array."""

    def __init__(self, at: Linearisation, tangent: StressTangent, blocks: Array) -> None:
        self._operators = operators = at.operators
        self._at, self._tangent, self._blocks = at, tangent, blocks
        space, rule = self._space, self._rule = operators.space, operators.rule
        self._inertia = np.broadcast_to(inertia_of(at), rule.weights[:, None].shape)
        self._sides, self._velocity = blocks.shape[1] - 1, space.slices["velocity"]
        d, n = self._shape = space.shapes["velocity"]
        self._strains = operators.strain_map
        """(s, i, a). Around an axis, φ/y counts as one more component of a gradient."""
        if rule.inverse_radii is not None:
            self._strains = np.pad(self._strains, [(0, 0), (0, 0), (0, 1)])
            self._strains[HOOP, 1, 2] = math.sqrt(2)
        self._axes = self._strains.shape[2]
        self._traces = np.ascontiguousarray(space.values[..., rule.facets].mT, blocks.dtype)
        """(C, T, n)"""
        self._tractions = np.empty((*rule.areas.shape, d, d, n), blocks.dtype)
        self._penalties = np.empty((*rule.areas.shape, d, d), blocks.dtype)
        self._on_traces = np.empty_like(self._penalties)
        """The friction of slipping walls, less LᵀW L, which the first pass counts twice."""
        numbers = min(2 * d * n * space.point_count, CHUNK_NUMBERS // LEAST_CHUNK_CELLS)
        self._pieces = chunks(space.cell_count, numbers)

    def set_own_terms(self) -> None:
        """Do the first pass, which overwrites the blocks."""
        in_parallel(self._own_terms, self._pieces)

    def add_neighbours_terms(self) -> None:
        """Do the second pass, which adds the terms with the neighbours' tractions."""
        topology = self._operators.domain.topology
        tractions, penalties = (
            each.reshape(topology.twins.size, -1, *each.shape[2:])
            for each in (self._tractions, self._penalties)
        )
        for sides, matrix in topology.rotations:
            twins = topology.twins.ravel()[sides]
            tractions[twins] = np.einsum("ik,stkjm->stijm", matrix, tractions[twins])
            penalties[twins] = matrix @ penalties[twins] @ matrix.T
        in_parallel(self._neighbours_terms, self._pieces)

    def _own_terms(self, cells: slice) -> None:
        operators, rule, (d, n) = self._operators, self._rule, self._shape
        values, gradients = self._space.values[cells], self._gradients(cells)
        self._blocks[cells] = 0
        tangent = StressTangent._make(each[cells] for each in self._tangent)
        own = self._viscous_volume(tangent, gradients, rule.weights[cells])

        on_test, on_trial, penalty = self._lifted(tangent, operators.lifts[0], cells)
        self._penalties[cells] = np.moveaxis(penalty, 3, 1)
        slipping = sum(self._lifted(tangent, lift, cells)[2] for lift in operators.lifts[1:])
        self._on_traces[cells] = np.moveaxis(slipping - penalty, 3, 1)
        on_jump = -penalty
        if self._at.point.inertia:
            on_jump += self._add_convection(own, values, gradients, cells)
        traces, beyond = self._traces[cells], self._beyond(self._traces, cells)
        slopes = gradients.slopes.transpose(0, 3, 2, 1).reshape(len(own), -1, n * self._axes)
        slopes = gradients.functions[..., rule.facets].mT @ slopes
        functions = np.concatenate([slopes, traces], axis=2, dtype=traces.dtype)
        functions = functions.reshape(*traces.shape[:2], -1, n)

        def at_facets(on_gradient: Array, on_value: Array) -> Array:
            """(cells, T, i × j, polynomials), from (cells, i, j, a, T) and (cells, i, j, T)."""
            factors = np.concatenate([on_gradient, on_value[:, :, :, None]], axis=3)
            factors = np.ascontiguousarray(np.moveaxis(factors, 4, 1), traces.dtype)
            return factors.reshape(*functions.shape[:2], d * d, -1) @ functions

        tests = at_facets(on_test, on_jump).reshape(*functions.shape[:2], -1)
        tractions = at_facets(on_trial, -penalty).reshape(tests.shape)
        self._tractions[cells] = tractions.reshape(*tests.shape[:2], d, d, n)
        own -= (tests.mT @ traces).reshape(-1, d, d, n, n).swapaxes(2, 3)
        own -= (traces.mT @ tractions).reshape(-1, n, d, d, n).swapaxes(1, 2)
        self._of_velocity(cells)[:, 0] = own
        others = (self._by_side(tests).mT @ self._by_side(beyond)).reshape(len(own), -1, d, d, n, n)
        self._of_velocity(cells)[:, 1:] = others.swapaxes(3, 4)
        self._add_pressure(cells, gradients, beyond)

    def _neighbours_terms(self, cells: slice) -> None:
        (d, n), traces = self._shape, self._traces[cells]
        penalties = self._beyond(self._penalties, cells) + self._on_traces[cells]
        own = penalties[..., None] * traces[:, :, None, None]
        own = (traces.mT @ own.reshape(*traces.shape[:2], -1)).reshape(-1, n, d, d, n)
        self._of_velocity(cells)[:, 0] += own.swapaxes(1, 2)
        tractions = self._beyond(self._tractions, cells).reshape(*traces.shape[:2], -1)
        others = self._by_side(traces).mT @ self._by_side(tractions)
        self._of_velocity(cells)[:, 1:] += others.reshape(len(own), -1, n, d, d, n).swapaxes(2, 3)

    def _gradients(self, cells: slice) -> _Gradients:
        slopes, values = self._space.slopes[cells], self._space.values[cells]
        (_, n, d, lower), inverse_radii = slopes.shape, self._rule.inverse_radii
        if inverse_radii is None:
            return _Gradients(slopes, values[:, :lower])
        slopes = np.pad(slopes, [(0, 0), (0, 0), (0, 1), (0, n)])
        slopes[:, :, d, lower:] = np.eye(n)
        hoop = values * inverse_radii[cells, None]
        return _Gradients(slopes, np.concatenate([values[:, :lower], hoop], axis=1))

    def _viscous_volume(
        self, tangent: StressTangent, gradients: _Gradients, weights: Array
    ) -> Array:
        """Return the first sum of the module's formula, as (cells, i, n, j, m)."""
        (slopes, functions), (d, n), (count, points) = gradients, self._shape, weights.shape
        viscosity, direction, excess = (each[..., :points] for each in tangent)
        strains = self._strains.swapaxes(0, 1)[:, None] @ slopes[:, None]
        """(cells, i, n, s, k)"""
        products = functions * (weights * viscosity)[:, None] @ functions.mT
        stresses = strains.reshape(count, -1, len(functions[0])) @ products
        strains, stresses = (each.reshape(count, d * n, -1) for each in (strains, stresses))
        if excess.any():
            tests, trials = (
                (each[:, :, None] * functions[:, None]).reshape(count, -1, points)
                for each in (excess * weights[:, None], direction)
            )
            stresses += strains @ (tests @ trials.mT)
        return (stresses @ strains.mT).reshape(count, d, n, d, n)

    def _lifted(self, tangent: StressTangent, lift: Lift, cells: slice) -> tuple[Array, ...]:
        """W L and LᵀW as factors (cells, i, j, a, T) of a gradient, and LᵀW L (cells, i, j, T)."""
        viscosity, direction, excess = (each[..., lift.points] for each in tangent)
        weights, matrix = self._operators.weights[cells, None, lift.points], lift.matrix[cells]
        excess, viscous = excess * weights, matrix * (weights * viscosity[:, None])[:, None]
        right, left = (
            viscous + first[:, :, None] * np.einsum("cst,csjt->cjt", second, matrix)[:, None]
            for first, second in ((excess, direction), (direction, excess))
        )
        on_test, on_trial = self._tensor(right), self._tensor(left)
        penalty = np.einsum("csit,csjt->cijt", matrix, right)
        return on_test.swapaxes(2, 3), on_trial.transpose(0, 3, 1, 2, 4), penalty

    def _add_convection(
        self, own: Array, values: Array, gradients: _Gradients, cells: slice
    ) -> Array:
        """Add convection to `own`, and return its factor (cells, i, j, T) on the jump."""
        operators, motion, rule, (d, n) = self._operators, self._at.motion, self._rule, self._shape
        inertia, skew = self._inertia[cells], operators.skew
        on_facet, on_jump = _facet_derivatives(self._at, cells)
        expansion = np.eye(d)[..., None] * motion.divergence[cells, None, None] * skew
        on_value = (motion.gradient[cells] + expansion) * rule.weights[cells, None, None]
        on_value[..., rule.facets] += on_facet
        flux = motion.velocity[cells] * rule.weights[cells, None]
        if rule.inverse_radii is not None:  # the divergence's hoop part
            on_value[:, :, 1] += flux * rule.inverse_radii[cells, None] * skew
        tests, points = inertia * values, values.shape[-1]
        on_value, values = (
            each.astype(self._blocks.dtype, copy=False)
            for each in (on_value * inertia[:, None], values)
        )
        for some in chunks(len(own), 2 * d * d * n * points):
            by_value = on_value[some, :, None] * values[some, None, :, None]
            by_value = by_value.reshape(len(by_value), -1, points) @ values[some].mT
            own[some] += by_value.reshape(-1, d, n, d, n)
        lower = (flux[:, :, None] * gradients.functions[:, None]).reshape(len(own), -1, points)
        moments = (lower @ tests.mT).reshape(len(own), d, -1, n).mT
        slopes = gradients.slopes[:, :, :d].swapaxes(1, 2).reshape(len(own), 1, d * n, -1)
        carried = (moments @ slopes.mT).reshape(own.shape)
        own += skew * carried
        advected = np.einsum("canam->cnm", carried)
        for axis in range(d):
            own[:, axis, :, axis] += advected
        return on_jump * inertia[:, None, :, rule.facets]

    def _add_pressure(self, cells: slice, gradients: _Gradients, beyond: Array) -> None:
        """Add the term −Σ w q div v, which momentum and mass share."""
        operators, rule, space, (d, n) = self._operators, self._rule, self._space, self._shape
        pressure = space.slices["pressure"]
        blocks, traces = self._blocks[cells], self._traces[cells]
        tests = space.basis("pressure")[cells] * rule.weights[cells, None]
        count, size = tests.shape[:2]
        traced = self._strains[: operators.diagonals].sum(axis=0) / -math.sqrt(2)
        own = (traced @ gradients.moments(tests)).swapaxes(1, 2).reshape(count, -1, size)
        closed = np.einsum("cit,ciat->cta", rule.normals[cells], operators.closing[cells])
        closed = (closed * rule.areas[cells, :, None]).astype(traces.dtype, copy=False)
        fluxes, others = (
            (closed[..., None] * each[:, :, None]).reshape(count, -1, d * n)
            for each in (traces, beyond)
        )
        own += fluxes.mT @ traces[..., :size]
        blocks[:, 0, self._velocity, pressure] += own
        blocks[:, 0, pressure, self._velocity] += own.mT
        on_momentum = self._by_side(fluxes).mT @ self._by_side(beyond[..., :size])
        blocks[:, 1:, self._velocity, pressure] += on_momentum
        on_mass = self._by_side(traces[..., :size]).mT @ self._by_side(others)
        blocks[:, 1:, pressure, self._velocity] -= on_mass

    def _tensor(self, vectors: Array) -> Array:
        """(cells, i, a, ...): the transpose of the strain map, for (cells, s, ...)."""
        table = self._strains.reshape(len(self._strains), -1).T
        flat = table @ vectors.reshape(*vectors.shape[:2], -1)
        return flat.reshape(len(flat), *self._strains.shape[1:], *vectors.shape[2:])

    def _beyond(self, table: Array, cells: slice) -> Array:
        """Return the other side's rows of a table (C, T, ...), and zero on the boundary."""
        domain = self._operators.domain
        rows = table.reshape(-1, *table.shape[2:]).take(domain.topology.twin_points[cells], axis=0)
        rows[~domain.is_inner[cells]] = 0
        return rows

    def _by_side(self, table: Array) -> Array:
        return table.reshape(len(table), self._sides, -1, table.shape[-1])

    def _of_velocity(self, cells: slice) -> Array:
        """(cells, 1 + F, i, n, j, m): a view."""
        blocks = self._blocks[cells, :, self._velocity, self._velocity]
        return blocks.reshape(*blocks.shape[:2], *self._shape, *self._shape)


def _facet_derivatives(at: Linearisation, cells: slice) -> tuple[Array, Array]:
    """(cells, d, d, T): the convective facet terms' derivatives by the trace and by the jump."""
    operators, motion = at.operators, at.motion
    normals, closing = operators.rule.normals[cells], operators.closing[cells]
    trace, deficit = motion.velocity[cells, :, operators.facets], motion.deficit[cells]
    outward = np.sum((trace + deficit) * normals, axis=1)
    inflow_areas = (outward < 0) * operators.upwind_areas[cells]
    by_outward = deficit * inflow_areas[:, None]
    by_normal_deficit = by_outward + trace * operators.rule.areas[cells, None] * operators.skew
    normal_closing = np.einsum("cit,ciat->cat", normals, closing)
    on_jump = by_normal_deficit[:, :, None] * normal_closing[:, None]
    on_jump += (outward * inflow_areas)[:, None, None] * closing
    return by_outward[:, :, None] * normals[:, None], on_jump
