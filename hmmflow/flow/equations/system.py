"""The balances together: their residual, and their Jacobian as an operator or in dense blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hmmflow.flow.cores import chunks, in_parallel
from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import Balance, Linearisation, LinearisationPoint
from hmmflow.flow.equations.cell_blocks import CellBlocks
from hmmflow.flow.equations.conformation import Conformation
from hmmflow.flow.equations.energy import Energy
from hmmflow.flow.equations.flow_blocks import FlowBlocks
from hmmflow.flow.equations.law import Law, StressTangent
from hmmflow.flow.equations.level import PressureLevel
from hmmflow.flow.equations.mass import Mass
from hmmflow.flow.equations.momentum import Momentum
from hmmflow.flow.equations.multigrid_mesh import multigrid_mesh
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.rotation import rotate_flow_blocks
from hmmflow.flow.linear.base import BlockMatrix, Inverse, LinearSolver
from hmmflow.flow.linear.low_rank import UpdatedInverse
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

BALANCES = (Momentum, Mass, Energy, Conformation)
"""They stand in the order of their fields among the unknowns, which checkpoints rely on."""
SINGLE_PRECISION_CONTRAST = 1e4
"""The ratio of viscosities up to which a matrix may be in single precision. Beyond it, round-off
could hinder a plug's motion. It is a choice by judgement, which leaves three of seven digits."""

Empty = Callable[[tuple[int, ...]], Array]
AddBlocks = Callable[[CellBlocks], None]


def balances_of(problem: Problem) -> list[type[Balance]]:
    return [each for each in BALANCES if each.field(problem)]


def fields(problem: Problem) -> list[FieldType]:
    return [field for each in BALANCES if (field := each.field(problem))]


def initial_unknowns(operators: Operators) -> Array:
    """Return the unknowns (C, block) from which a flow starts."""
    unknowns = operators.space.zeros()
    for each in balances_of(operators.domain.problem):
        operators.space.field(each.name, unknowns)[:] = each.initial(operators)
    return unknowns


class LinearisedSystem:
    """The equations A(x) = f about a point, with the Jacobian J = ∂A/∂x."""

    def __init__(self, operators: Operators, point: LinearisationPoint, law: Law) -> None:
        self.operators, self.space = operators, operators.space
        self.at = Linearisation(operators, point, law)
        self.balances = [each(self.at) for each in balances_of(operators.domain.problem)]
        self._level = PressureLevel.of(self.at)
        self._pin = 0.0
        """What `assemble` takes from the first cell's mean pressure, in a closed domain."""

    def residual(self, history: Array | None = None) -> Array:
        """Return f − A(x) as (C, block), where ρ₀ Re ∂x/∂t = shift × x − `history`."""
        rows, history = self.space.zeros(), self.space.zeros() if history is None else history
        for balance in self.balances:
            balance.add_residual(history, rows)
        return rows - self._level.source * self._level.misfit if self._level else rows

    def __call__(self, change: Array, wall_velocity: Array | float = 0.0) -> Array:
        """Multiply J by a change of the unknowns (C, block) and of the walls' velocity."""
        moved, rows = self.operators.motion(change, wall_velocity), self.space.zeros()
        for balance in self.balances:
            balance.add_derivative(change, moved, rows)
        if level := self._level:
            rows += level.source * np.vdot(level.gradient, change)
        return rows

    def acceleration(self) -> Array:
        """Return ρ₀ Re times the rate of change (C, block) that the steady residual causes."""
        rows = self.residual()
        for balance in self.balances:
            balance.divide_by_mass(rows)
        return rows

    def blocks(
        self, viscosity: float = 0.0, empty: Empty = np.empty, also: Sequence[AddBlocks] = ()
    ) -> Array:
        """Return the flow's Jacobian as (C, 1 + F, flow's block, flow's block).

        `viscosity` is added to the fluid's, and `empty` allocates the array. The functions in
        `also` are called for each chunk of cells, to fill the blocks of separate fields.
        """
        space, topology, tangent = self.space, self.operators.domain.topology, self.at.tangent
        if viscosity:
            tangent = tangent._replace(viscosity=tangent.viscosity + viscosity)
        block = space.flow_block
        blocks = empty((space.cell_count, 1 + topology.twins.shape[1], block, block))
        flow = FlowBlocks(self.at, tangent, blocks)
        flow.set_own_terms()
        adders = [*(each.add_blocks for each in self.balances if each.has_blocks), *also]
        outgoing = self._add_by_chunks(adders, tangent, blocks) if adders else None
        rotate_flow_blocks(topology, space, blocks, outgoing)
        flow.add_neighbours_terms()
        if outgoing is not None:
            self._deliver(outgoing, blocks)
        rows = np.arange(block)[space.slices["velocity"]]
        blocks[:, 0, rows, rows] += self.at.point.shift  # the mass matrix is the identity
        return blocks

    def _add_by_chunks(
        self, adders: Sequence[AddBlocks], tangent: StressTangent, blocks: Array
    ) -> Array:
        """Call them on the `CellBlocks` of every chunk, and return all `outgoing` terms."""
        operators, space, (count, slots, block, _) = self.operators, self.space, blocks.shape
        outgoing = np.zeros((2, count, slots - 1, block, block))

        def add(cells: slice) -> None:
            part = CellBlocks(operators, tangent, cells, blocks[cells], outgoing[:, cells])
            for adder in adders:
                adder(part)

        size = space.slices["velocity"].stop * self.at.motion.strain[0].size
        first, *others = chunks(count, size)
        add(first)  # alone, because it computes and caches what all cells share
        in_parallel(add, others)
        return outgoing

    def _deliver(self, outgoing: Array, blocks: Array) -> None:
        """Add each side's outgoing terms to the blocks of the cell beyond it."""
        twins = self.operators.domain.topology.twins
        by_side = outgoing.reshape(2, twins.size, *outgoing.shape[3:])

        def deliver(cells: slice) -> None:
            own, mixed = by_side[:, twins[cells]]
            blocks[cells, 0] += own.sum(axis=1)
            blocks[cells, 1:] += mixed

        in_parallel(deliver, chunks(len(twins), 2 * blocks[0].size))

    def assemble(
        self, viscosity: float = 0.0, empty: Empty = np.empty, also: Sequence[AddBlocks] = ()
    ) -> BlockMatrix:
        """Return the `blocks` with their equilibration, made regular in a closed domain."""
        space, domain = self.space, self.operators.domain
        blocks = self.blocks(viscosity, empty, also)
        pivots = np.zeros((len(blocks), blocks.shape[-1]))
        sizes: list[int] = []
        for balance in self.balances:
            if space.slices[balance.name].stop <= space.flow_block:
                pivots[:, space.slices[balance.name]] = balance.pivot_sizes(blocks[:, 0])
                components, polynomials = space.shapes[balance.name]
                sizes += [polynomials] * components
        if domain.is_closed:
            constant = space.slices["pressure"].start
            self._pin = pivots[0, constant]
            blocks[0, 0, constant, constant] -= self._pin
        cells = domain.topology.neighbours, space.frames.centres
        mesh = partial(multigrid_mesh, domain, space)
        return BlockMatrix(blocks, pivots**-0.5, *cells, tuple(sizes), mesh)

    def invert(self, solver: LinearSolver, is_rough: bool = False) -> Inverse:
        """Return the inverse of J. A rough one may be in single precision."""
        inverse = self._factorise(solver, is_rough)
        if not (level := self._level):
            return inverse
        first = self.space.zeros()
        first[0, self.space.slices["pressure"].start] = 1
        columns = np.stack([self._pin * first, level.source])
        rows = np.stack([first, level.gradient])
        return UpdatedInverse(inverse, columns, rows, solver.is_iterative)

    def _factorise(self, solver: LinearSolver, is_rough: bool) -> Inverse:
        again = partial(_flow_blocks, self.operators, self.at.point, self.at.law)
        for each in self.balances:
            if found := each.eliminate(solver, self.assemble, again, is_rough):
                return found
        viscosities = self.at.tangent.viscosity[:, self.operators.cell_points]
        is_rough = is_rough and viscosities.max() < SINGLE_PRECISION_CONTRAST * viscosities.min()
        return solver.invert(self.assemble(empty=partial(solver.empty_blocks, is_rough=is_rough)))


def _flow_blocks(operators: Operators, point: LinearisationPoint, law: Law) -> Array:
    return LinearisedSystem(operators, point, law).assemble().blocks
