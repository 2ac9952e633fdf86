"""The balance of mass, −Σ w q div u = 0 for each pressure function q, with the lifted gradient.

A density ρ₀ (1 + r) that varies adds Σ w (r u·∇q − q ∂r/∂t) − ∫ r̂ û·n q dS, with r̂ from upwind.
So the mass that leaves one cell enters the next.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, CellBlocks, Linearisation
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.equations.scalars import ScalarTerms
from hmmflow.flow.equations.state_blocks import add_scalar_rows
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

PRESSURE = FieldType("pressure", rank=0, degrees_below=1)
DIVERGENCE_ENTRY = 0.2
"""About the size of the divergence's entries, times the least depth of a cell's facet points."""


def continuity(operators: Operators, motion: FluidMotion) -> Array:
    """(C, 1, pressure functions): −Σ w q div u."""
    weights, basis = operators.rule.weights, operators.space.basis("pressure")

    def tested(cells: slice) -> Array:
        return -(motion.divergence[cells] * weights[cells])[:, None] @ basis[cells].mT

    return by_chunks(tested, len(weights), 2 * weights.shape[1])


class Mass(Balance):
    name = "pressure"

    @classmethod
    def field(cls, problem: Problem) -> FieldType:
        return PRESSURE

    def residual(self, at: Linearisation, history: Array) -> Array:
        rows, point = continuity(self.operators, at.motion), at.point
        if state := self._varying(at):
            rule, excess = self.operators.rule, state.fluid.density - 1
            on_value = np.zeros(excess.shape)
            on_value[:, rule.facets] = state.outward * rule.areas - state.mass_flux()
            if point.shift:
                rates = state.scalars.values(point.shift * point.unknowns - history).state
                on_value -= np.sum(self._storage(state) * rates, axis=1)
            on_gradient = (excess * rule.weights)[:, None] * at.motion.velocity
            terms = ScalarTerms(on_value[:, None], on_gradient[:, None])
            rows += state.scalars.tested(self.name, terms)
        return -rows

    def derivative(self, at: Linearisation, change: Array, moved: FluidMotion) -> Array:
        rows = continuity(self.operators, moved)
        if state := self._varying(at):
            terms = self._linearised(at, state, state.changes(change, moved))
            rows += state.scalars.tested(self.name, terms)
        return rows

    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        if state := self._varying(at):
            add_scalar_rows(self.operators, part, self.name, partial(self._linearised, at, state))

    def pivot_sizes(self, diagonal: Array) -> Array:
        """The block itself is zero, so these are of the Schur complement B K⁻¹ Bᵀ."""
        velocity = self.space.slices["velocity"]
        slopes = DIVERGENCE_ENTRY / self.operators.rule.depths.min(axis=1)
        own = diagonal[:, velocity, velocity]
        return (slopes**2 / self.operators.by_cells(lambda at: abs(own[at]).max((1, 2))))[:, None]

    def _varying(self, at: Linearisation) -> LocalState | None:
        return at.state if self.operators.domain.problem.is_compressible else None

    def _storage(self, state: LocalState) -> Array:
        """(C, 2, P): what multiplies ρ₀ Re ∂/∂t of the warming and of the pressure, weighted."""
        weights = self.operators.rule.weights / self.operators.domain.problem.inertia
        return state.slopes.density * weights[:, None]

    def _linearised(self, at: Linearisation, state: LocalState, by: Changes) -> ScalarTerms:
        rule = self.operators.rule
        flux = by.through(state.slopes.density)[:, :, None] * by.here(at.motion.velocity)
        flux += (by.here(state.fluid.density) - 1)[:, :, None] * by.velocity
        on_value = -at.point.shift * by.through(self._storage(state))
        on_value[..., by.facets] += by.outward * by.on_facets(rule.areas)
        on_value[..., by.facets] -= state.mass_flux_change(by)
        return ScalarTerms(on_value, flux * by.here(rule.weights)[:, :, None])
