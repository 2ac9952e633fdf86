"""The balances together: their residual, and their Jacobian as an operator or in dense blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hmmflow.flow.cores import chunks, in_parallel
from hmmflow.flow.elements.space import FieldType
from hmmflow.flow.equations.balance import CellBlocks, Linearisation, LinearisationPoint
from hmmflow.flow.equations.conformation import Conformation
from hmmflow.flow.equations.elastic_stress import ElasticStress
from hmmflow.flow.equations.energy import Energy
from hmmflow.flow.equations.flow_blocks import FlowBlocks
from hmmflow.flow.equations.law import (
    ConstantViscosity,
    Law,
    StressTangent,
    modes_of,
    polymer_viscosity,
)
from hmmflow.flow.equations.level import PressureLevel
from hmmflow.flow.equations.local_state import LocalState
from hmmflow.flow.equations.mass import Mass
from hmmflow.flow.equations.momentum import Momentum, inertia_of
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.rotation import turn_blocks
from hmmflow.flow.equations.scalars import STATE
from hmmflow.flow.equations.stand_in import stand_in
from hmmflow.flow.equations.state_blocks import basis_changes
from hmmflow.flow.linear.base import BlockMatrix, Inverse, LinearSolver, ModeBlocks
from hmmflow.flow.linear.low_rank import UpdatedInverse
from hmmflow.flow.linear.modes import EliminatedModes, joined
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

BALANCES = (Momentum, Mass, Energy, Conformation)
"""In the order of their fields among the unknowns, which checkpoints rely on."""
ROUGH_CONTRAST = 1e4
"""Of the viscosity. Beyond it, a plug's round-off in single precision could hinder its motion."""

Empty = Callable[[tuple[int, ...]], Array]


def fields(problem: Problem) -> list[FieldType]:
    return [field for each in BALANCES if (field := each.field(problem))]


class LinearisedSystem:
    """The equations A(x) = f about a point, with the Jacobian J = ∂A/∂x."""

    def __init__(self, operators: Operators, point: LinearisationPoint, law: Law) -> None:
        self.operators, self.space, self._law = operators, operators.space, law
        present = (each for each in BALANCES if each.name in self.space.slices)
        self.balances = {each.name: each(operators) for each in present}
        forcing = operators.forcing(point.time, point.ramp)
        motion = operators.motion(point.unknowns, forcing.wall_velocity)
        state, fluid = None, operators.viscous_part(law)
        if operators.domain.problem.has_states:
            flow = point.unknowns, motion, forcing, point.time
            fluid = (state := LocalState(operators, law, *flow, point.coupling)).law
        if point.viscosity:
            fluid = ConstantViscosity(point.viscosity)
        tangent = StressTangent.of(fluid, motion.strain, point.dual_stress)
        elastic = None
        if modes_of(law):
            elastic = ElasticStress(operators, law, point.unknowns, point.elasticity, state)
        self.at = Linearisation(point, forcing, motion, tangent, elastic, fluid, state)
        self._level = None
        if state and operators.domain.is_closed:
            self._level = PressureLevel(self.at, state, law)
        self._pin = 0.0
        """What `assemble` takes from the first cell's mean pressure, in a closed domain."""

    def residual(self, history: Array | None = None) -> Array:
        """(C, block): f − A(x), where ρ₀ Re ∂x/∂t = shift × x − `history` (C, block)."""
        rows, history = self.space.zeros(), self.space.zeros() if history is None else history
        for name, balance in self.balances.items():
            self.space.field(name, rows)[:] = balance.residual(self.at, history)
            balance.add_force(self.at, self.space.field("velocity", rows))
        return rows - self._level.source * self._level.misfit if self._level else rows

    def __call__(self, change: Array, wall_velocity: Array | float = 0.0) -> Array:
        """(C, block): J times a change of the unknowns, with that of the walls' velocity."""
        moved, balances = self.operators.motion(change, wall_velocity), self.balances.items()
        rows = {name: balance.derivative(self.at, change, moved) for name, balance in balances}
        for _, balance in balances:
            balance.add_force_change(self.at, change, moved, rows["velocity"])
        product = self.space.join(**rows)
        if level := self._level:
            product += level.source * np.vdot(level.gradient, change)
        return product

    def acceleration(self) -> Array:
        """(C, block): ρ Re times the rate of change that the steady residual asks of each field."""
        rows, balance = self.residual(), self.balances.get(Conformation.name)
        if isinstance(balance, Conformation):
            rates = np.hstack([each.rate_of_change() for each in balance.transports(self.at)])
            self.space.field(balance.name, rows)[:] = self.operators.domain.problem.inertia * rates
        if state := self.at.state:
            self._divide_by_storage(state, rows)
        return rows

    def _divide_by_storage(self, state: LocalState, rows: Array) -> None:
        """Point by point, which is exact where the fluid's properties are uniform in a cell."""
        space, problem = self.space, self.operators.domain.problem
        momentum, sources = space.field(Momentum.name, rows), state.scalars.values(rows).state
        momentum[:] = space.project(momentum @ space.values / state.fluid.density[:, None])
        storage = np.zeros((*state.fluid.density.shape, 2, 2)) + np.eye(2)
        if isinstance(energy := self.balances.get(Energy.name), Energy):
            storage[..., 0, :] = energy.terms(self.at).storage.mT
            storage[..., 0, :] /= self.operators.rule.weights[..., None]
        if problem.is_compressible and state.slopes.density[:, 1].all():
            storage[..., 1, :] = -state.slopes.density.mT / problem.inertia
        else:
            sources[:, 1] = 0
        solved: Array = np.linalg.solve(storage, sources.mT[..., None]).astype(float)
        rates = space.project(solved[..., 0].mT)
        for name, rate in zip(STATE, rates.swapaxes(0, 1), strict=True):
            if name in space.slices:
                rows[:, space.slices[name]] = rate[:, : space.shapes[name][1]]

    def blocks(
        self, modes: Sequence[ModeBlocks] = (), viscosity: float = 0.0, empty: Empty = np.empty
    ) -> Array:
        """(C, 1 + F, flow's, flow's): how each cell's flow depends on it and on its neighbours.

        `modes` are filled too, and `viscosity` is added to the fluid's. `empty` makes the array.
        """
        space, topology, at = self.space, self.operators.domain.topology, self.at
        if viscosity:
            # The balance keeps its first terms, and those must not hold the added viscosity.
            if isinstance(energy := self.balances.get(Energy.name), Energy):
                energy.terms(at)
            at = at._replace(
                tangent=at.tangent._replace(viscosity=at.tangent.viscosity + viscosity)
            )
        block = space.flow_block
        blocks = empty((space.cell_count, 1 + topology.twins.shape[1], block, block))
        flow = FlowBlocks(self.operators, at, inertia_of(at), blocks)
        flow.set_own_terms()
        outgoing = self._add_others(at, blocks, modes) if at.state or at.elastic else None
        turn_blocks(topology, space, blocks, outgoing, modes)
        flow.add_neighbours_terms()
        if outgoing is not None:
            self._deliver(outgoing, blocks)
        for name, balance in self.balances.items():
            rows = np.arange(block)[space.slices[name]]
            blocks[:, 0, rows, rows] += balance.mass_coefficient(at)
        return blocks

    def _add_others(self, at: Linearisation, blocks: Array, modes: Sequence[ModeBlocks]) -> Array:
        """Add the terms of the state and the modes. Returns those that are `outgoing`."""
        operators, space, (count, slots, block, _) = self.operators, self.space, blocks.shape
        size, heat = space.slices["velocity"].stop, space.slices.get(Energy.name, slice(0, 0))
        outgoing = np.zeros((2, count, slots - 1, size + heat.stop - heat.start, block))
        traces = space.values[..., operators.facets].mT.reshape(-1, space.values.shape[1])

        def add(cells: slice) -> None:
            beyond = (
                traces[operators.domain.topology.twin_points[cells]].mT * operators.inner[cells]
            )
            part = CellBlocks(operators, cells, blocks[cells], outgoing[:, cells], beyond, modes)
            if at.state:
                part.changes = [basis_changes(operators, part, is_own) for is_own in (True, False)]
            for balance in self.balances.values():
                balance.add_blocks(at, part)

        first, *others = chunks(count, size * at.motion.strain[0].size)
        add(first)  # which computes what the cells share
        in_parallel(add, others)
        return outgoing

    def _deliver(self, outgoing: Array, blocks: Array) -> None:
        twins, velocity = self.operators.domain.topology.twins, self.space.slices["velocity"]
        by_side = outgoing.reshape(2, twins.size, *outgoing.shape[3:])
        rows = velocity, self.space.slices.get(Energy.name, slice(0, 0))

        def deliver(cells: slice) -> None:
            parts = np.split(by_side[:, twins[cells]], [velocity.stop], axis=3)
            for equations, (own, mixed) in zip(rows, parts, strict=True):
                blocks[cells, 0, equations] += own.sum(axis=1)
                blocks[cells, 1:, equations] += mixed

        in_parallel(deliver, chunks(len(twins), 2 * blocks[0].size))

    def assemble(
        self, modes: Sequence[ModeBlocks] = (), viscosity: float = 0.0, empty: Empty = np.empty
    ) -> BlockMatrix:
        """The flow's part of J, made regular if the pressure has no level, and equilibrated."""
        space, domain = self.space, self.operators.domain
        blocks = self.blocks(modes, viscosity, empty)
        pivots = np.zeros((len(blocks), blocks.shape[-1]))
        for name in self.balances.keys() - {Conformation.name}:
            pivots[:, space.slices[name]] = self.balances[name].pivot_sizes(blocks[:, 0])
        if domain.is_closed:
            constant = space.slices["pressure"].start
            self._pin = pivots[0, constant]
            blocks[0, 0, constant, constant] -= self._pin
        shapes = (shape for name, shape in space.shapes.items() if name != Conformation.name)
        sizes = tuple(size for components, size in shapes for _ in range(components))
        cells = domain.topology.neighbours, space.frames.centres
        return BlockMatrix(blocks, pivots**-0.5, *cells, sizes, self.operators.skeleton)

    def invert(self, solver: LinearSolver, is_rough: bool = False) -> Inverse:
        inverse = self._factorised(solver, is_rough)
        if not (level := self._level):
            return inverse
        first = self.space.zeros()
        first[0, self.space.slices["pressure"].start] = 1
        columns = np.stack([self._pin * first, level.source])
        return UpdatedInverse(inverse, columns, np.stack([first, level.gradient]))

    def _factorised(self, solver: LinearSolver, is_rough: bool) -> Inverse:
        balance, space = self.balances.get(Conformation.name), self.space
        if not isinstance(balance, Conformation):
            viscosities = self.at.tangent.viscosity[:, self.operators.cell_points]
            is_rough = is_rough and viscosities.max() < ROUGH_CONTRAST * viscosities.min()
            empty = partial(solver.empty_blocks, is_rough=is_rough)
            return solver.invert(self.assemble(empty=empty))
        solver.release()  # the modes' blocks need the room
        transports = balance.transports(self.at)
        coupled = space.flow_block if self.at.state else space.slices["velocity"].stop
        size = transports[0].coefficients[0].size
        slots = (space.cell_count, 1 + self.operators.domain.topology.twins.shape[1])
        shapes = ((size, size), (size, coupled), (coupled, size))
        modes = [ModeBlocks(*(np.zeros(slots + each) for each in shapes)) for _ in transports]
        lead, weight, viscosity = 0, 1.0, 0.0
        if len(modes) > 1:
            solvent = float(np.median(self.at.tangent.viscosity[:, self.operators.cell_points]))
            lead, weight, viscosity = stand_in(transports, solvent)
        flow = self.assemble(modes, viscosity)
        flow = flow._replace(is_rough=is_rough, viscosity=polymer_viscosity(self._law))
        scales = [np.tile(balance.pivot_sizes(each.own[:, 0]) ** -0.5, size) for each in modes]
        matrix = joined(flow, modes[lead], scales[lead], weight)
        if len(modes) == 1:
            del flow, modes  # before the factors need their memory
            return solver.invert(matrix)
        again = partial(LinearisedSystem, self.operators, self.at.point, self._law)
        return EliminatedModes(solver, matrix, modes, scales, lambda: again().assemble().blocks)
