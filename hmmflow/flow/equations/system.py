"""The balances together: their residual, and their Jacobian as an operator or in dense blocks."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.balance import CellBlocks, Linearisation, LinearisationPoint
from hmmflow.flow.equations.law import Law, StressTangent
from hmmflow.flow.equations.mass import Mass
from hmmflow.flow.equations.momentum import Momentum
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.linear.base import BlockMatrix
from hmmflow.records import Array

BALANCES = (Momentum, Mass)
"""In the order of their fields among the unknowns, which checkpoints rely on."""
FIELDS = tuple(each.field for each in BALANCES)
CHUNK_NUMBERS = 200_000
"""The size of the work arrays of an assembly, chosen to stay in cache."""


class LinearisedSystem:
    """The equations A(x) = f about a point, with the Jacobian J = ∂A/∂x."""

    def __init__(self, operators: Operators, point: LinearisationPoint, law: Law) -> None:
        self.operators, self.space = operators, operators.space
        self.balances = {each.field.name: each(operators) for each in BALANCES}
        forcing = operators.forcing(point.time, point.ramp)
        motion = operators.motion(point.unknowns, forcing.wall_velocity)
        tangent = StressTangent.of(point.fluid(law), motion.strain, point.dual_stress)
        self.at = Linearisation(point, forcing, motion, tangent)

    def residual(self, history: Array | None = None) -> Array:
        """(C, block): f − A(x), where earlier time steps add `history` (C, block) to f."""
        rows = self.space.zeros() if history is None else history.copy()
        for name, balance in self.balances.items():
            own = self.space.field(name, rows)
            own[:] = balance.residual(self.at, own)
        return rows

    def __call__(self, change: Array) -> Array:
        """(C, block): J times a change of the unknowns."""
        moved, balances = self.operators.motion(change), self.balances.items()
        rows = {name: balance.derivative(self.at, change, moved) for name, balance in balances}
        return self.space.join(**rows)

    def blocks(self) -> Array:
        """(C, 1 + F, block, block): how each cell's equations depend on it and its neighbours."""
        operators, space, topology = self.operators, self.space, self.operators.domain.topology
        (count, sides), velocity = topology.twins.shape, space.slices["velocity"]
        size = velocity.stop - velocity.start
        blocks = np.zeros((count, 1 + sides, space.block, space.block))
        outgoing = np.zeros((2, count, sides, size, space.block))
        facet_values = space.values[..., operators.facets].swapaxes(1, 2)
        beyond = facet_values.reshape(-1, facet_values.shape[-1])[topology.twin_points]
        beyond = beyond.swapaxes(1, 2) * operators.inner
        step = max(1, CHUNK_NUMBERS // (size * self.at.motion.strain[0].size))
        for start in range(0, count, step):
            cells = slice(start, start + step)
            part = CellBlocks(operators, cells, blocks[cells], outgoing[:, cells], beyond[cells])
            for balance in self.balances.values():
                balance.add_blocks(self.at, part)
        incoming = outgoing.reshape(2, count * sides, size, space.block)
        for side in range(sides):
            blocks[:, 0, velocity] += incoming[0, topology.twins[:, side]]
            blocks[:, 1 + side, velocity] += incoming[1, topology.twins[:, side]]
        for name, balance in self.balances.items():
            rows = np.arange(space.block)[space.slices[name]]
            blocks[:, 0, rows, rows] += balance.mass_coefficient(self.at)
        return blocks

    def assemble(self) -> BlockMatrix:
        """J, made regular if the pressure has no level, with the scales that equilibrate it."""
        space, domain, blocks = self.space, self.operators.domain, self.blocks()
        pivots = space.zeros()
        for name, balance in self.balances.items():
            pivots[:, space.slices[name]] = balance.pivot_sizes(blocks[:, 0])
        if domain.is_closed:
            constant = space.slices["pressure"].start
            blocks[0, 0, constant, constant] -= pivots[0, constant]
        return BlockMatrix(blocks, pivots**-0.5, domain.topology.neighbours, space.frames.centres)
