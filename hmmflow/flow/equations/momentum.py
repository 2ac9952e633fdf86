"""The balance of momentum, multiplied by Re.

With the strain e of the lifted gradient, the weak form is one sum over all quadrature points:

    Σ w [η(|e|) e·e(v) − p div v + ρ Re (∂u/∂t + u·∇u)·v − Re g·v] = 0.

For a constant viscosity the first term is the symmetric interior penalty method; for any rising
law it is the gradient of a convex energy. Convection is upwinded, in Temam's skew-symmetric form:

    Σ w (u·∇u + ½ u div u)·v + ∫ min(û·n, 0) (u_upwind − u)·v dS.

Where the density varies, it multiplies those terms point by point, and the one in div u is dropped.

The residual and the Jacobian's product share this form: both are the `Operators.work` of a stress
and a force. `FlowBlocks` writes the same derivative as dense blocks, by sums that skip the zeros of
the basis functions' strains. The tests hold the three against each other.
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from hmmflow.flow.cores import chunks, in_parallel
from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import NEGLIGIBLE, Balance, FieldScale, Linearisation
from hmmflow.flow.equations.cell_blocks import CellBlocks
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law, scaled
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

VELOCITY = FieldType("velocity", rank=1)


def with_pressure(operators: Operators, stress: Array, unknowns: Array) -> Array:
    """Turn the stress vector (C, s, points) of τ into that of −p I + τ, in place."""
    pressure, basis = operators.space.field("pressure", unknowns), operators.space.basis("pressure")

    def add(cells: slice) -> None:
        normal = pressure[cells] @ basis[cells] / math.sqrt(2)
        stress[cells, : operators.diagonals, operators.cell_points] -= normal

    in_parallel(add, chunks(len(stress), operators.space.numbers_a_cell))
    return stress


class Momentum(Balance):
    name = "velocity"

    def __init__(self, at: Linearisation) -> None:
        super().__init__(at)
        self.has_blocks = at.state is not None

    @classmethod
    def field(cls, problem: Problem) -> FieldType:
        return VELOCITY

    @classmethod
    def initial(cls, operators: Operators) -> Array:
        return operators.space.project(operators.domain.initial_velocity())

    @classmethod
    def scale(cls, domain: Domain, law: Law, rate: float, viscosity: float) -> FieldScale:
        """Its time is the viscous time ρ Re L²/η. The slowest mode decays ten times faster."""
        norm = rate * domain.length * math.sqrt(domain.volume)
        time = domain.problem.inertia * domain.length**2 / viscosity
        return FieldScale(norm, NEGLIGIBLE * norm, time, time)

    def add_residual(self, history: Array, rows: Array) -> None:
        at, operators, point = self.at, self.operators, self.at.point
        stress = scaled(at.tangent.viscosity, at.motion.strain)
        stress = with_pressure(operators, stress, point.unknowns)
        force = convection(operators, at.motion)
        force *= inertia_of(at)
        velocity, past = self.own(point.unknowns), self.own(history)
        if at.state and point.shift:
            acceleration = (point.shift * velocity - past) @ self.space.values
            force += _excess_mass(at.state)[:, None] * acceleration
        load = at.forcing.load + past - point.shift * velocity
        self.own(rows)[:] = load - operators.work(stress, force)

    def add_derivative(self, change: Array, moved: FluidMotion, rows: Array) -> None:
        at, operators = self.at, self.operators
        stress = with_pressure(operators, at.tangent(moved.strain), change)
        force = _convection_change(operators, at.motion, moved)
        force *= inertia_of(at)
        if at.state:
            of_state = self._state_change(at.state, at.state.changes(change, moved))
            stress, force = stress + of_state[0][:, 0], force + of_state[1][:, 0]
        self.own(rows)[:] = operators.work(stress, force) + at.point.shift * self.own(change)

    def add_blocks(self, part: CellBlocks) -> None:
        if state := self.at.state:
            stress, force = self._state_change(state, part.changes[0])
            stress *= self.operators.weights[part.cells, None, None]
            part.add_momentum_rows(stress, force)

    def divide_by_mass(self, rows: Array) -> None:
        if state := self.at.state:
            force = self.own(rows) @ self.space.values
            self.own(rows)[:] = self.space.project(force / state.fluid.density[:, None])

    def _state_change(self, state: LocalState, by: Changes) -> tuple[Array, Array]:
        """Return what the state's change adds to the stress, and to the weighted force."""
        point = self.at.point
        force = by.through(state.slopes.density)[:, :, None] * by.here(self._convection)
        force += point.shift * by.here(_excess_mass(state))[:, :, None] * by.velocity
        return state.stress_change(by) * (not point.viscosity), force

    @cached_property
    def _convection(self) -> Array:
        return self.at.point.inertia * convection(self.operators, self.at.motion)

    def pivot_sizes(self, diagonal: Array) -> Array:
        velocity = self.space.slices["velocity"]
        return self.operators.by_cells(lambda at: abs(diagonal[at, velocity, velocity]).max(axis=2))


def inertia_of(at: Linearisation) -> Array | float:
    """Return the convective term's coefficient: a number, or (C, 1, P)."""
    return at.point.inertia * at.state.fluid.density[:, None] if at.state else at.point.inertia


def _excess_mass(state: LocalState) -> Array:
    """(C, P): what the density's variation adds to the mass matrix."""
    return (state.fluid.density - 1) * state.operators.rule.weights


def convection(operators: Operators, motion: FluidMotion) -> Array:
    """(C, d, P): the convective term at each point, times its weight."""
    inflow = np.minimum(operators.outward_velocity(motion), 0)
    return operators.by_cells(partial(_transport, operators, motion, inflow, motion))


def _convection_change(operators: Operators, motion: FluidMotion, change: FluidMotion) -> Array:
    """Differentiate `convection` along a change of the motion."""
    outward = operators.outward_velocity(motion)
    inflow = np.minimum(outward, 0)
    inflow_change = (outward < 0) * operators.outward_velocity(change)

    def both(cells: slice) -> Array:
        carried = _transport(operators, motion, inflow, change, cells)
        return carried + _transport(operators, change, inflow_change, motion, cells)

    return operators.by_cells(both)


def _transport(
    operators: Operators, wind: FluidMotion, inflow: Array, carried: FluidMotion, cells: slice
) -> Array:
    result = np.einsum("cijp,cjp->cip", carried.gradient[cells], wind.velocity[cells])
    result += carried.velocity[cells] * (wind.divergence[cells] * operators.skew)[:, None]
    result *= operators.rule.weights[cells, None]
    entering = inflow[cells] * operators.upwind_areas[cells]
    result[..., operators.facets] += entering[:, None] * carried.deficit[cells]
    return result
