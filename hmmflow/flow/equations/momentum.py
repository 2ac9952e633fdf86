"""The balance of momentum, multiplied by Re.

With the strain e of the lifted gradient, the weak form is one sum over all quadrature points:

    Σ w [η(|e|) e·e(v) − p div v + ρ Re (∂u/∂t + u·∇u)·v − Re g·v] = 0.

For a constant viscosity the first term is the symmetric interior penalty method; for any rising
law it is the gradient of a convex energy.
"""

from __future__ import annotations

import math

import numpy as np

from hmmflow.flow.equations.assembly import CellBlocks
from hmmflow.flow.equations.balance import Balance, Linearisation
from hmmflow.flow.equations.convection import add_convection, convection, convection_change
from hmmflow.flow.equations.operators import Motion, Operators
from hmmflow.records import Array


def with_pressure(operators: Operators, stress: Array, unknowns: Array) -> Array:
    """(C, s, points): the stress vector of −p I + τ, from that of τ."""
    total = stress.copy()
    pressure = operators.space.field("pressure", unknowns) @ operators.space.basis("pressure")
    total[:, : operators.dimension, operators.cell_points] -= pressure / math.sqrt(2)
    return total


class Momentum(Balance):
    field = "velocity"

    @staticmethod
    def field_shape(dimension: int, degree: int) -> tuple[int, int]:
        return dimension, degree

    def residual(self, at: Linearisation, history: Array) -> Array:
        operators, point = self.operators, at.point
        viscous = at.tangent.viscosity[:, None] * at.motion.strain
        force = point.inertia * convection(operators, at.motion)
        load = (
            at.forcing.load + history - point.shift * self.space.field("velocity", point.unknowns)
        )
        return load - operators.work(with_pressure(operators, viscous, point.unknowns), force)

    def derivative(self, at: Linearisation, change: Array, moved: Motion) -> Array:
        stress = with_pressure(self.operators, at.tangent(moved.strain), change)
        force = at.point.inertia * convection_change(self.operators, at.motion, moved)
        return self.operators.work(stress, force) + at.point.shift * self.space.field(
            "velocity", change
        )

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
        flat = (*stress.shape[:2], -1)
        blocks[:, 0, :, velocity] += part.own_strain.reshape(flat) @ stress.reshape(flat).swapaxes(
            1, 2
        )
        own, other = part.by_side(part.own_strain[..., facets]), part.by_side(part.other_strain)
        other_stress = part.by_side(weighted_stress(part.other_strain, facets)).swapaxes(2, 3)
        blocks[:, 1:, :, velocity] += own @ other_stress
        blocks[:, 0, :, pressure] += part.own_gradient
        part.outgoing[0, ..., velocity] = other @ other_stress
        part.outgoing[1, ..., velocity] = other @ part.by_side(stress[..., facets]).swapaxes(2, 3)
        part.outgoing[1, ..., pressure] = part.other_gradient
        if at.point.inertia:
            add_convection(self.operators, at.motion, at.point.inertia, part)

    def pivot_sizes(self, diagonal: Array) -> Array:
        velocity = self.space.slices["velocity"]
        return np.abs(diagonal[:, velocity, velocity]).max(axis=2)
