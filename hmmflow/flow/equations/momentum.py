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

import numpy as np

from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, CellBlocks, Linearisation
from hmmflow.flow.equations.local_state import Changes, LocalState
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.equations.state_blocks import add_momentum_rows
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

VELOCITY = FieldType("velocity", rank=1)


def with_pressure(operators: Operators, stress: Array, unknowns: Array) -> Array:
    """(C, s, points): the stress vector of −p I + τ, from that of τ."""
    total = stress.copy()
    pressure = operators.space.field("pressure", unknowns) @ operators.space.basis("pressure")
    total[:, : operators.diagonals, operators.cell_points] -= pressure / math.sqrt(2)
    return total


class Momentum(Balance):
    name = "velocity"
    _convection: Array | None = None

    @classmethod
    def field(cls, problem: Problem) -> FieldType:
        return VELOCITY

    def residual(self, at: Linearisation, history: Array) -> Array:
        operators, point = self.operators, at.point
        viscous = at.tangent.viscosity[:, None] * at.motion.strain
        force = _inertia(at) * convection(operators, at.motion)
        velocity, history = (self.space.field(self.name, x) for x in (point.unknowns, history))
        load = at.forcing.load + history - point.shift * velocity
        if at.state and point.shift:
            acceleration = (point.shift * velocity - history) @ self.space.values
            force += _excess_mass(at.state)[:, None] * acceleration
        return load - operators.work(with_pressure(operators, viscous, point.unknowns), force)

    def derivative(self, at: Linearisation, change: Array, moved: FluidMotion) -> Array:
        stress = with_pressure(self.operators, at.tangent(moved.strain), change)
        force = _inertia(at) * _convection_change(self.operators, at.motion, moved)
        if at.state:
            by = at.state.changes(change, moved)
            of_state = self._state_change(at, at.state, by)
            stress, force = stress + of_state[0][:, 0], force + of_state[1][:, 0]
        time_derivative = at.point.shift * self.space.field("velocity", change)
        return self.operators.work(stress, force) + time_derivative

    def mass_coefficient(self, at: Linearisation) -> float:
        return at.point.shift

    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        velocity, pressure = self.space.slices["velocity"], self.space.slices["pressure"]
        facets, blocks = self.operators.facets, part.blocks[:, :, velocity]

        def weighted_stress(strain: Array, points: slice) -> Array:
            viscosity, direction, excess = (each[part.cells, ..., points] for each in at.tangent)
            weights = self.operators.weights[part.cells, None, points]
            along = np.einsum("cnsp,csp->cnp", strain, direction)
            stress = strain * (weights * viscosity[:, None])[:, None]
            stress += along[:, :, None] * (weights * excess)[:, None]
            return stress

        stress = weighted_stress(part.own_strain, slice(None))
        tests, trials = (each.reshape(*each.shape[:2], -1) for each in (part.own_strain, stress))
        blocks[:, 0, :, velocity] += tests @ trials.swapaxes(1, 2)
        own, other = part.by_side(part.own_strain[..., facets]), part.by_side(part.other_strain)
        other_stress = part.by_side(weighted_stress(part.other_strain, facets)).swapaxes(2, 3)
        blocks[:, 1:, :, velocity] += own @ other_stress
        blocks[:, 0, :, pressure] += part.own_gradient
        part.outgoing[0, ..., velocity] = other @ other_stress
        part.outgoing[1, ..., velocity] = other @ part.by_side(stress[..., facets]).swapaxes(2, 3)
        part.outgoing[1, ..., pressure] = part.other_gradient
        if at.point.inertia:
            inertia = _inertia(at)
            here = inertia[part.cells] if isinstance(inertia, np.ndarray) else inertia
            _add_convection(self.operators, at.motion, here, part)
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
        return np.abs(diagonal[:, velocity, velocity]).max(axis=2)


def _inertia(at: Linearisation) -> Array | float:
    """The convective term's coefficient: a number, or (C, 1, P)."""
    return at.point.inertia * at.state.fluid.density[:, None] if at.state else at.point.inertia


def _excess_mass(state: LocalState) -> Array:
    """(C, P): what the density's variation adds to the mass matrix."""
    return (state.fluid.density - 1) * state.operators.rule.weights


def convection(operators: Operators, motion: FluidMotion) -> Array:
    """(C, d, P): the convective term at each point, times its weight."""
    return _transport(operators, motion, np.minimum(operators.outward_velocity(motion), 0), motion)


def _convection_change(operators: Operators, motion: FluidMotion, change: FluidMotion) -> Array:
    """The derivative of `convection` along a change of the motion."""
    outward = operators.outward_velocity(motion)
    carried = _transport(operators, motion, np.minimum(outward, 0), change)
    inflow_change = (outward < 0) * operators.outward_velocity(change)
    return carried + _transport(operators, change, inflow_change, motion)


def _transport(
    operators: Operators, wind: FluidMotion, inflow: Array, carried: FluidMotion
) -> Array:
    result = np.einsum("cijp,cjp->cip", carried.gradient, wind.velocity)
    result += carried.velocity * (wind.divergence * operators.skew)[:, None]
    result *= operators.rule.weights[:, None]
    result[..., operators.facets] += (inflow * operators.upwind_areas)[:, None] * carried.deficit
    return result


def _add_convection(
    operators: Operators, motion: FluidMotion, inertia: Array | float, part: CellBlocks
) -> None:
    """Add `inertia` times the derivative to the velocity's blocks."""
    cells, facets, dimension = part.cells, operators.facets, operators.dimension
    rows, weights = operators.space.slices["velocity"], operators.rule.weights[cells]
    own, others = part.blocks[:, 0, rows, rows], part.blocks[:, 1:, rows, rows]
    skew = operators.skew
    on_facet, on_jump = _facet_derivatives(operators, motion, cells)
    expansion = np.eye(dimension)[..., None] * motion.divergence[cells, None, None] * skew
    on_value = (motion.gradient[cells] + expansion) * weights[:, None, None]
    on_value[..., facets] += on_facet - on_jump
    flux = motion.velocity[cells] * weights[:, None]
    if (inverse_radii := operators.rule.inverse_radii) is not None:  # the divergence's hoop part
        on_value[:, :, 1] += flux * inverse_radii[cells, None] * skew
    # Axes: cell, equation's component, unknown's component, unknown's polynomial, point.
    trial = on_value[:, :, :, None] * part.values[:, None, None]
    trial += flux[:, :, None, None] * skew * part.gradients.swapaxes(1, 2)[:, None]
    advected = np.einsum("cnjp,cjp->cnp", part.gradients, flux)
    for axis in range(dimension):
        trial[:, axis, axis] += advected
    tests = inertia * part.values
    trial = trial.reshape(len(trial), dimension, own.shape[-1], -1)
    own += (tests[:, None] @ trial.swapaxes(2, 3)).reshape(own.shape)
    other = on_jump[:, :, :, None] * part.beyond[:, None, None]
    other = part.by_side(other.reshape(len(other), -1, other.shape[-1]))
    other = other.reshape(*other.shape[:2], dimension, own.shape[-1], -1).swapaxes(3, 4)
    others += (part.by_side(tests[..., facets])[:, :, None] @ other).reshape(others.shape)


def _facet_derivatives(
    operators: Operators, motion: FluidMotion, cells: slice
) -> tuple[Array, Array]:
    """(cells, d, d, T): the facet terms' derivatives by the cell's trace and by the jump."""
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
