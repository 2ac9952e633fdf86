"""The balance of mass, −Σ w q div u = 0 for each pressure function q, with the lifted gradient."""

from __future__ import annotations

from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, CellBlocks, Linearisation
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

PRESSURE = FieldType("pressure", rank=0, degrees_below=1)
DIVERGENCE_ENTRY = 0.2
"""About the size of the divergence's entries, times the least depth of a cell's facet points."""


def continuity(operators: Operators, motion: FluidMotion) -> Array:
    """(C, 1, pressure functions): −Σ w q div u."""
    weighted = (motion.divergence * operators.rule.weights)[..., None]
    return -(operators.space.basis("pressure") @ weighted).swapaxes(1, 2)


class Mass(Balance):
    name = "pressure"

    @classmethod
    def field(cls, problem: Problem) -> FieldType:
        return PRESSURE

    def residual(self, at: Linearisation, history: Array) -> Array:
        return -continuity(self.operators, at.motion)

    def derivative(self, at: Linearisation, change: Array, moved: FluidMotion) -> Array:
        return continuity(self.operators, moved)

    def add_blocks(self, at: Linearisation, part: CellBlocks) -> None:
        blocks = part.blocks[:, :, self.space.slices["pressure"], self.space.slices["velocity"]]
        blocks[:, 0] += part.own_gradient.swapaxes(1, 2)
        blocks[:, 1:] += part.other_gradient.swapaxes(2, 3)

    def pivot_sizes(self, diagonal: Array) -> Array:
        """The block itself is zero, so these are of the Schur complement B K⁻¹ Bᵀ."""
        velocity = self.space.slices["velocity"]
        slopes = DIVERGENCE_ENTRY / self.operators.rule.depths.min(axis=1)
        return (slopes**2 / abs(diagonal[:, velocity, velocity]).max(axis=(1, 2)))[:, None]
