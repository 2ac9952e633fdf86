"""The balance of momentum, multiplied by Re.

With the strain e of the lifted gradient, the weak form is one sum over all quadrature points:

    Σ w [η(|e|) e·e(v) − p div v + ρ Re (∂u/∂t + u·∇u)·v − Re g·v] = 0.

For a constant viscosity the first term is the symmetric interior penalty method; for any rising
law it is the gradient of a convex energy. Convection is upwinded, in Temam's skew-symmetric form:

    Σ w (u·∇u + ½ u div u)·v + ∫ min(û·n, 0) (u_upwind − u)·v dS.

Where the density varies, it multiplies those terms point by point, and the one in div u is dropped.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from hmmflow.flow.cores import chunks, in_parallel
from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, CellBlocks, Linearisation
from hmmflow.flow.equations.law import scaled
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.equations.state_blocks import add_momentum_rows
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

VELOCITY = FieldType("velocity", rank=1)


def with_pressure(operators: Operators, stress: Array, unknowns: Array) -> Array:
    """In place: the stress vector (C, s, points) of −p I + τ, from that of τ."""
    pressure, basis = operators.space.field("pressure", unknowns), operators.space.basis("pressure")

    def add(cells: slice) -> None:
        normal = pressure[cells] @ basis[cells] / math.sqrt(2)
        stress[cells, : operators.diagonals, operators.cell_points] -= normal

    in_parallel(add, chunks(len(stress), operators.space.numbers_a_cell))
    return stress


class Momentum(Balance):
    name = "velocity"
    _convection: Array | None = None

    @classmethod
    def field(cls, problem: Problem) -> FieldType:
        return VELOCITY

    def residual(self, at: Linearisation, history: Array) -> Array:
        operators, point = self.operators, at.point
        viscous = scaled(at.tangent.viscosity, at.motion.strain)
        force = convection(operators, at.motion)
        force *= inertia_of(at)
        velocity, history = (self.space.field(self.name, x) for x in (point.unknowns, history))
        load = at.forcing.load + history - point.shift * velocity
        if at.state and point.shift:
            acceleration = (point.shift * velocity - history) @ self.space.values
            force += _excess_mass(at.state)[:, None] * acceleration
        return load - operators.work(with_pressure(operators, viscous, point.unknowns), force)

    def derivative(self, at: Linearisation, change: Array, moved: FluidMotion) -> Array:
        stress = with_pressure(self.operators, at.tangent(moved.strain), change)
        force = _convection_change(self.operators, at.motion, moved)
        force *= inertia_of(at)
        if at.state:
            by = at.state.changes(change, moved)
            of_state = self._state_change(at, at.state, by)
            stress, force = stress + of_state[0][:, 0], force + of_state[1][:, 0]
        time_derivative = at.point.shift * self.space.field("velocity", change)
        return self.operators.work(stress, force) + time_derivative

    def mass_coefficient(self, at: Linearisation) -> float:
        return at.point.shift

    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        if at.state:
            stress, force = self._state_change(at, at.state, part.changes[0])
            stress *= self.operators.weights[part.cells, None, None]
            add_momentum_rows(self.operators, part, stress, force)

    def _state_change(
        self, at: Linearisation, state: LocalState, by: Changes
    ) -> tuple[Array, Array]:
        """What the state's change adds to the stress, and with its weights to the force."""
        if self._convection is None:  # a balance serves one linearisation
            self._convection = at.point.inertia * convection(self.operators, at.motion)
        force = by.through(state.slopes.density)[:, :, None] * by.here(self._convection)
        force += at.point.shift * by.here(_excess_mass(state))[:, :, None] * by.velocity
        return state.stress_change(by) * (not at.point.viscosity), force

    def pivot_sizes(self, diagonal: Array) -> Array:
        velocity = self.space.slices["velocity"]
        return self.operators.by_cells(lambda at: abs(diagonal[at, velocity, velocity]).max(axis=2))


def inertia_of(at: Linearisation) -> Array | float:
    """The convective term's coefficient: a number, or (C, 1, P)."""
    return at.point.inertia * at.state.fluid.density[:, None] if at.state else at.point.inertia


def _excess_mass(state: LocalState) -> Array:
    """(C, P): what the density's variation adds to the mass matrix."""
    return (state.fluid.density - 1) * state.operators.rule.weights


def convection(operators: Operators, motion: FluidMotion) -> Array:
    """(C, d, P): the convective term at each point, times its weight."""
    inflow = np.minimum(operators.outward_velocity(motion), 0)
    return operators.by_cells(partial(_transport, operators, motion, inflow, motion))


def _convection_change(operators: Operators, motion: FluidMotion, change: FluidMotion) -> Array:
    """The derivative of `convection` along a change of the motion."""
    outward = operators.outward_velocity(motion)
    inflow, inflow_change = (
        np.minimum(outward, 0),
        (outward < 0) * operators.outward_velocity(change),
    )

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
