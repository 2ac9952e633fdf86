"""The balance of mass, −Σ w q div u = 0 for each pressure function q, with the lifted gradient.

A density ρ₀ (1 + r) that varies adds Σ w (r u·∇q − q ∂r/∂t) − ∫ r̂ û·n q dS, with r̂ from upwind.
So the mass that leaves one cell enters the next.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, Linearisation
from hmmflow.flow.equations.cell_blocks import CellBlocks
from hmmflow.flow.equations.local_state import Changes
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.equations.scalars import TEMPERATURE, ScalarTerms
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

PRESSURE = FieldType("pressure", rank=0, degrees_below=1)
DIVERGENCE_ENTRY = 0.2
"""The rough size of the divergence's entries, times the least depth of a cell's facet points. It
is an estimate, which only scales the pressure's rows for the linear solver."""


def continuity(operators: Operators, motion: FluidMotion) -> Array:
    """(C, 1, pressure functions): −Σ w q div u."""
    weights, basis = operators.rule.weights, operators.space.basis("pressure")

    def tested(cells: slice) -> Array:
        return -(motion.divergence[cells] * weights[cells])[:, None] @ basis[cells].mT

    return by_chunks(tested, len(weights), 2 * weights.shape[1])


class Mass(Balance):
    name = "pressure"

    def __init__(self, at: Linearisation) -> None:
        super().__init__(at)
        self.has_blocks = self.problem.is_compressible

    @classmethod
    def field(cls, problem: Problem) -> FieldType:
        return PRESSURE

    def add_residual(self, history: Array, rows: Array) -> None:
        at, point, rule = self.at, self.at.point, self.operators.rule
        own = continuity(self.operators, at.motion)
        if self.problem.is_compressible and (state := at.state):
            on_value = np.zeros(rule.weights.shape)
            on_value[:, rule.facets] = state.outward * rule.areas - state.mass_flux()
            if point.shift:
                rates = state.scalars.values(point.shift * point.unknowns - history).state
                on_value -= np.sum(self._storage * rates, axis=1)
            on_gradient = ((state.fluid.density - 1) * rule.weights)[:, None] * at.motion.velocity
            terms = ScalarTerms(on_value[:, None], on_gradient[:, None])
            own += state.scalars.tested(self.name, terms)
        self.own(rows)[:] = -own

    def add_derivative(self, change: Array, moved: FluidMotion, rows: Array) -> None:
        self.own(rows)[:] = continuity(self.operators, moved)
        if self.problem.is_compressible and (state := self.at.state):
            terms = self._linearised(state.changes(change, moved))
            self.own(rows)[:] += state.scalars.tested(self.name, terms)

    def add_blocks(self, part: CellBlocks) -> None:
        part.add_scalar_rows(self.name, self._linearised)

    def divide_by_mass(self, rows: Array) -> None:
        """If there is an energy balance, it does this for both of them."""
        if self.at.state and TEMPERATURE not in self.space.slices:
            self.at.state.divide_by_storage(rows)

    def pivot_sizes(self, diagonal: Array) -> Array:
        """The block itself is zero, so these are of the Schur complement B K⁻¹ Bᵀ."""
        velocity = self.space.slices["velocity"]
        slopes = DIVERGENCE_ENTRY / self.operators.rule.depths.min(axis=1)
        own = diagonal[:, velocity, velocity]
        return (slopes**2 / self.operators.by_cells(lambda at: abs(own[at]).max((1, 2))))[:, None]

    @cached_property
    def _storage(self) -> Array:
        """(C, 2, P): what multiplies ρ₀ Re ∂/∂t of the warming and of the pressure, weighted."""
        assert self.at.state is not None
        weights = self.operators.rule.weights / self.problem.inertia
        return self.at.state.slopes.density * weights[:, None]

    def _linearised(self, by: Changes) -> ScalarTerms:
        at, state, rule = self.at, self.at.state, self.operators.rule
        assert state is not None
        flux = by.through(state.slopes.density)[:, :, None] * by.here(at.motion.velocity)
        flux += (by.here(state.fluid.density) - 1)[:, :, None] * by.velocity
        on_value = -at.point.shift * by.through(self._storage)
        on_value[..., by.facets] += by.outward * by.on_facets(rule.areas)
        on_value[..., by.facets] -= state.mass_flux_change(by)
        return ScalarTerms(on_value, flux * by.here(rule.weights)[:, :, None])
