"""The balance of energy, for the warming θ = T − T₀:

    ρ DH/Dt = ∇·(k ∇T)/Re + Φ + (1 − ρ/ρ₀) Dp/Dt.

Φ is the power of the viscous and elastic stresses. H is the enthalpy less p/ρ₀; see `LocalFluid`.
At a constant density the left side is ρ c DT/Dt and the last term vanishes.

Conduction uses the lifted gradient, like the viscous stress. Advection is upwinded, and in the form
of a conservation law about the cell's mean H̄:

    −Σ w ρ (H − H̄) u·∇φ + ∫ ρ̂ û·n (Ĥ − H̄) φ dS + Σ w [ρ ∂H/∂t + (H − H̄) ∂ρ/∂t] φ.

For φ = 1 the terms in H̄ are the cell's balance of mass, so heat is conserved exactly. And a
uniform H stays uniform, although the velocity's divergence vanishes only against the pressure's
functions.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, CellBlocks, Linearisation
from hmmflow.flow.equations.law import dot
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.operators import FluidMotion
from hmmflow.flow.equations.scalars import TEMPERATURE, ScalarTerms
from hmmflow.flow.equations.state_blocks import add_scalar_rows
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

WARMING = FieldType(TEMPERATURE, rank=0)


class HeatTerms:
    """The parts of the balance in one flow, whose stress vector is `stress`."""

    def __init__(self, state: LocalState, stress: Array) -> None:
        self.state, self.stress, self.operators = state, stress, state.operators
        self.rule, self.problem = state.operators.rule, state.operators.domain.problem
        self.shares = self.rule.weights / self.rule.weights.sum(axis=1, keepdims=True)
        mean = np.sum(self.shares * state.fluid.heat, axis=1, keepdims=True)
        self.excess, self.upwind_excess = state.fluid.heat - mean, state.upwind.heat - mean
        """H − H̄ and Ĥ − H̄."""
        self.conducted = state.fluid.conductivity[:, None] * state.values.gradient[:, 0]
        """(C, d, P): k ∇T."""
        self.closed_areas = (
            state.scalars.closing[:, :1] * self.rule.normals * self.rule.areas[:, None]
        )
        self.pressure_slope = dot(state.motion.velocity, state.values.gradient[:, 1])

    @cached_property
    def generated(self) -> Array:
        """(C, P): the sources of a steady flow, times their weights."""
        power = self.operators.weights * dot(self.stress, self.state.motion.strain)
        squeeze = (1 - self.state.fluid.density) * self.pressure_slope
        return _in_cells(power, self.shares.shape[1]) + squeeze * self.rule.weights

    def leaving(self) -> Array:
        """(C, T): the heat that is conducted and carried out of each cell in unit time."""
        state, facets = self.state, self.operators.facets
        conducted = -dot(self.conducted[..., facets], self.closed_areas)
        conducted -= state.scalars.from_neighbours(conducted) + state.driving.supply
        carried = self.problem.density * state.mass_flux() * state.upwind.heat
        return conducted / self.problem.reynolds + carried

    def steady(self) -> ScalarTerms:
        state, facets, problem = self.state, self.operators.facets, self.problem
        carried = (state.fluid.density * self.excess)[:, None] * state.motion.velocity
        on_gradient = (self.conducted - problem.inertia * carried) * self.rule.weights[:, None]
        on_value = -problem.reynolds * self.generated
        on_value[:, facets] += problem.inertia * state.mass_flux() * self.upwind_excess
        on_value[:, facets] -= state.driving.supply
        on_jump = dot(self.conducted[..., facets], self.closed_areas)
        return ScalarTerms(on_value[:, None], on_gradient[:, None], on_jump[:, None])

    @cached_property
    def storage(self) -> Array:
        """(C, 2, P): what multiplies ρ₀ Re ∂/∂t of the warming and of the pressure, weighted."""
        fluid, slopes = self.state.fluid, self.state.slopes
        storage = fluid.density[:, None] * slopes.heat + self.excess[:, None] * slopes.density
        storage[:, 1] -= (1 - fluid.density) / self.problem.density
        return storage * self.rule.weights[:, None]

    def linearised(self, at: Linearisation, by: Changes) -> ScalarTerms:
        """A time step neglects the change of `storage`, which is of second order in its length."""
        state, problem, here, facets = self.state, self.problem, by.here, by.facets
        weights, velocity = here(self.rule.weights), here(state.motion.velocity)
        density, conductivity, heat = (by.through(each) for each in state.slopes[3:])
        mean = np.sum(here(self.shares) * heat, axis=-1, keepdims=True)
        own_density, excess = here(state.fluid.density), here(self.excess)

        conducted = conductivity[:, :, None] * here(state.values.gradient[:, 0])
        conducted += here(state.fluid.conductivity)[:, :, None] * by.scalars.gradient[:, :, 0]
        carried = (density * excess + own_density * (heat - mean))[:, :, None] * velocity
        carried += (own_density * excess)[:, :, None] * by.velocity
        on_gradient = (conducted - problem.inertia * carried) * weights[:, :, None]
        on_jump = np.sum(conducted[..., facets] * by.on_facets(self.closed_areas), axis=2)

        slope = by.velocity * here(state.values.gradient[:, 1])
        slope = np.sum(slope + velocity * by.scalars.gradient[:, :, 1], axis=2)
        squeeze = (1 - own_density) * slope - density * here(self.pressure_slope)
        on_value = -problem.reynolds * (self._power_change(at, by) + weights * squeeze)
        upwind = state.upwind_change(state.upwind_slopes.heat, by) - mean
        flux = state.mass_flux_change(by) * by.on_facets(self.upwind_excess)
        on_value[..., facets] += problem.inertia * (flux + by.on_facets(state.mass_flux()) * upwind)
        if at.point.shift:
            on_value += at.point.shift * by.through(self.storage)
        return ScalarTerms(on_value, on_gradient, on_jump)

    def _power_change(self, at: Linearisation, by: Changes) -> Array:
        """Weighted, and but for the modes' own change."""
        cut = by.at_strain_points
        strain, (viscosity, direction, excess) = cut(at.motion.strain), map(cut, at.tangent)
        along = np.sum(excess * strain, axis=2, keepdims=True)
        by_strain = cut(self.stress) + viscosity[:, :, None] * strain + along * direction
        power = np.sum(by_strain * by.strain, axis=2)
        if not at.point.viscosity:
            power += np.sum(self.state.stress_change(by) * strain, axis=2)
        return _in_cells(power * cut(self.operators.weights), by.velocity.shape[-1])


class Energy(Balance):
    name = TEMPERATURE

    @classmethod
    def field(cls, problem: Problem) -> FieldType | None:
        return WARMING if problem.heating else None

    def residual(self, at: Linearisation, history: Array) -> Array:
        heat = self.terms(at)
        terms = heat.steady()
        if at.point.shift:
            rates = heat.state.scalars.values(at.point.shift * at.point.unknowns - history).state
            terms.on_value[:, 0] += np.sum(heat.storage * rates, axis=1)
        return -heat.state.scalars.tested(self.name, terms)

    def derivative(self, at: Linearisation, change: Array, moved: FluidMotion) -> Array:
        heat = self.terms(at)
        terms = heat.linearised(at, heat.state.changes(change, moved))
        if at.elastic:
            power = dot(at.elastic.stress_change(change), at.motion.strain) * self.operators.weights
            terms.on_value[:, 0] -= heat.problem.reynolds * power[:, self.operators.cell_points]
        return heat.state.scalars.tested(self.name, terms)

    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        heat, cells, rule = self.terms(at), part.cells, self.operators.rule
        add_scalar_rows(self.operators, part, self.name, partial(heat.linearised, at))
        if not (elastic := at.elastic):
            return
        strain = at.motion.strain[cells, :, self.operators.cell_points]
        tests = -heat.problem.reynolds * part.values * rule.weights[cells, None]
        if elastic.modulus_slopes is not None:
            power = np.einsum("csp,cbsp->cpb", strain, elastic.stress_by_state(part.changes[0]))
            part.blocks[:, 0, self.space.slices[self.name]] += tests @ power
        for tangent, blocks in zip(elastic.tangents, part.modes, strict=False):
            power = np.einsum("csp,sacp->cap", strain, tangent[:, :, cells])
            trials = power[:, :, None] * elastic.basis[cells, None]
            trials = trials.reshape(len(tests), -1, tests.shape[-1])
            blocks.on_flow[cells, 0, self.space.slices[self.name]] = tests @ trials.mT

    def pivot_sizes(self, diagonal: Array) -> Array:
        rows = self.space.slices[self.name]
        return np.abs(diagonal[:, rows, rows]).max(axis=2)

    def terms(self, at: Linearisation) -> HeatTerms:
        """A balance serves one linearisation, so they are kept."""
        if self._terms is None:
            assert at.state is not None
            stress = at.tangent.viscosity[:, None] * at.motion.strain
            self._terms = HeatTerms(at.state, stress + at.elastic.stress if at.elastic else stress)
        return self._terms

    _terms: HeatTerms | None = None


def _in_cells(values: Array, count: int) -> Array:
    """(..., count), from the strain's points: a slipping wall heats the fluid beside it."""
    inside, slipping = values[..., :count].copy(), values[..., count:]
    inside[..., count - slipping.shape[-1] :] += slipping
    return inside
