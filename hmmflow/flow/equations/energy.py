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

import math
from functools import cached_property, partial

import numpy as np

from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, FieldScale, LinearisationPoint
from hmmflow.flow.equations.cell_blocks import CellBlocks
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.heat_boundaries import HeatBoundaries
from hmmflow.flow.equations.law import Law, StressTangent, dot, states_of
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.equations.scalars import TEMPERATURE, ScalarTerms
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

WARMING = FieldType(TEMPERATURE, rank=0)
SMALL_WARMING, NEGLIGIBLE_WARMING = 1e-6, 1e-9
"""Over the law's scale of temperature: the step by which the heat capacity is found, and the
warming that counts as zero. Both are chosen to lie well above round-off."""
SETTLING_TIMES = 4
"""The thermal diffusion times in which a flow settles. With one wall insulated, the slowest mode
decays in 4/π² of one."""


class HeatTerms:
    """The terms of the energy balance in one flow, whose stress vector is `stress`."""

    def __init__(self, state: LocalState, stress: Array) -> None:
        self.state, self.stress, self.operators = state, stress, state.operators
        self.rule, self.problem = state.operators.rule, state.operators.domain.problem
        self.shares = self.rule.weights / self.rule.weights.sum(axis=1, keepdims=True)
        mean = np.sum(self.shares * state.fluid.heat, axis=1, keepdims=True)
        self.excess, self.upwind_excess = state.fluid.heat - mean, state.upwind.heat - mean
        """H − H̄ and Ĥ − H̄."""
        self.conducted = state.fluid.conductivity[:, None] * state.values.gradient[:, 0]
        """(C, d, P): k ∇T."""
        rule = self.rule
        self.closed_areas = state.scalars.closing[:, :1] * rule.normals * rule.areas[:, None]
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

    def linearised(
        self, point: LinearisationPoint, tangent: StressTangent, by: Changes
    ) -> ScalarTerms:
        """Return the change of the terms, except for that of the elastic stress.

        A time step neglects the change of `storage`, which is of second order in its length.
        """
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
        on_value = -problem.reynolds * (self._power_change(point, tangent, by) + weights * squeeze)
        upwind = state.upwind_change(state.upwind_slopes.heat, by) - mean
        flux = state.mass_flux_change(by) * by.on_facets(self.upwind_excess)
        on_value[..., facets] += problem.inertia * (flux + by.on_facets(state.mass_flux()) * upwind)
        if point.shift:
            on_value += point.shift * by.through(self.storage)
        return ScalarTerms(on_value, on_gradient, on_jump)

    def _power_change(
        self, point: LinearisationPoint, tangent: StressTangent, by: Changes
    ) -> Array:
        cut = by.at_strain_points
        strain, (viscosity, direction, excess) = cut(self.state.motion.strain), map(cut, tangent)
        along = np.sum(excess * strain, axis=2, keepdims=True)
        by_strain = cut(self.stress) + viscosity[:, :, None] * strain + along * direction
        power = np.sum(by_strain * by.strain, axis=2)
        if not point.viscosity:
            power += np.sum(self.state.stress_change(by) * strain, axis=2)
        return _in_cells(power * cut(self.operators.weights), by.velocity.shape[-1])


class Energy(Balance):
    name = TEMPERATURE
    is_quadratic_in_strain = True  # the heat of friction is

    @classmethod
    def field(cls, problem: Problem) -> FieldType | None:
        return WARMING if problem.heating else None

    @classmethod
    def initial(cls, operators: Operators) -> Array:
        return operators.space.project(operators.scalars.boundaries.initial_warming()[:, None])

    @classmethod
    def scale(cls, domain: Domain, law: Law, rate: float, viscosity: float) -> FieldScale | None:
        """The warming comes from the boundaries, or from friction until the end or steady state."""
        if not (states := states_of(law)):
            return None
        problem, step, root = domain.problem, SMALL_WARMING * states.scales[0], domain.volume**0.5
        fluid = states.at(np.array([states.temperature + step]), np.zeros(1))
        capacity, conductivity = float(fluid.heat[0]) / step, float(fluid.conductivity[0])
        time = problem.inertia * capacity * domain.length**2 / conductivity
        friction = problem.reynolds * viscosity * (rate * domain.length) ** 2 / conductivity
        friction *= min(1 / 8, (problem.end_time or math.inf) / time)  # 1/8 as in Couette flow
        given = abs(HeatBoundaries(domain).driving(domain.generic_time).warming).max()
        negligible = NEGLIGIBLE_WARMING * states.scales[0] * root
        return FieldScale(max(friction, given) * root, negligible, time, SETTLING_TIMES * time)

    @cached_property
    def terms(self) -> HeatTerms:
        at = self.at
        assert at.state is not None
        stress = at.tangent.viscosity[:, None] * at.motion.strain
        return HeatTerms(at.state, stress + at.elastic.stress if at.elastic else stress)

    def add_residual(self, history: Array, rows: Array) -> None:
        point, scalars, terms = self.at.point, self.operators.scalars, self.terms.steady()
        if point.shift:
            rates = scalars.values(point.shift * point.unknowns - history).state
            terms.on_value[:, 0] += np.sum(self.terms.storage * rates, axis=1)
        self.own(rows)[:] = -scalars.tested(self.name, terms)

    def add_derivative(self, change: Array, moved: FluidMotion, rows: Array) -> None:
        at, operators = self.at, self.operators
        terms = self.terms.linearised(at.point, at.tangent, self.terms.state.changes(change, moved))
        if at.elastic:
            power = dot(at.elastic.stress_change(change), at.motion.strain) * operators.weights
            terms.on_value[:, 0] -= self.problem.reynolds * power[:, operators.cell_points]
        self.own(rows)[:] = operators.scalars.tested(self.name, terms)

    def add_blocks(self, part: CellBlocks) -> None:
        """The elastic stress's part is in `conformation_blocks`."""
        part.add_scalar_rows(self.name, partial(self.terms.linearised, self.at.point, part.tangent))

    def divide_by_mass(self, rows: Array) -> None:
        storage = self.terms.storage / self.operators.rule.weights[:, None]
        self.terms.state.divide_by_storage(rows, storage)

    def pivot_sizes(self, diagonal: Array) -> Array:
        rows = self.space.slices[self.name]
        return np.abs(diagonal[:, rows, rows]).max(axis=2)


def _in_cells(values: Array, count: int) -> Array:
    """Reduce the strain's points to a cell's `count`: a slipping wall heats the fluid by it."""
    inside, slipping = values[..., :count].copy(), values[..., count:]
    inside[..., count - slipping.shape[-1] :] += slipping
    return inside
