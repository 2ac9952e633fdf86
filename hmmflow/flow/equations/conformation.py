"""The transport of each mode's log-conformation Ψ, by upwinded discontinuous Galerkin.

With the source F of `LogConformation`, under the lifted velocity gradient, the weak form is

    Σ w (∂Ψ/∂t + u·∇Ψ − F) φ + ∫ min(û·n, 0) (Ψ_upwind − Ψ) φ dS + ∫ λ |û·n| (∂Ψ/∂t − F) φ dS = 0.

The last integral is over the inlets; see `Inflow`. A cubic term damps what a cell does not resolve;
see `DAMPING`. The rows are multiplied by η/2λ, so that near rest their coupling to the velocity is
minus the transpose of the momentum's coupling to them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.optimize import nnls

from hmmflow.flow.elements.space import FieldType, Space
from hmmflow.flow.equations.balance import NEGLIGIBLE, Balance, FieldScale, Linearisation
from hmmflow.flow.equations.cell_blocks import CellBlocks
from hmmflow.flow.equations.conformation_blocks import add_flow_blocks, add_mode_blocks
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.elastic_stress import FIELD
from hmmflow.flow.equations.law import Law, longest_time, modes_of, polymer_viscosity
from hmmflow.flow.equations.log_conformation import largest_stress
from hmmflow.flow.equations.mode_transport import Advection, ModeTransport
from hmmflow.flow.equations.operators import FluidMotion
from hmmflow.flow.equations.rotation import rotate_mode_blocks
from hmmflow.flow.linear.base import BlockMatrix, Inverse, LinearSolver, ModeBlocks
from hmmflow.flow.linear.modes import EliminatedModes, joined
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

MAX_LOG_CHANGE = 1.5
"""The most that one Newton step changes Ψ at any point. The stress is exponential in Ψ, so a
linearisation holds only over changes of order 1. The value is a choice by judgement."""
MAX_STRESS_GROWTH, MAX_HALVINGS = 12.0, 30
"""The factor by which a mode's stress may grow in one step, and how often a cell's step is halved
for that. It keeps FENE-P short of its pole. By judgement it is well above exp(`MAX_LOG_CHANGE`), so
that it seldom limits a model without a pole."""
SETTLING_TIMES = 20
"""The relaxation times in which a flow settles. By judgement it is twice ten decay times."""
FREQUENCIES, LOWEST_FREQUENCY = 30, 0.1
"""The number of frequencies in `equivalent_mode`, and the lowest times the longest relaxation time.
By judgement they cover the plateau and resolve each mode's smooth response."""


def conformation_field(components: int) -> FieldType:
    """It has the velocity's degree. One degree less leaves several times the error in a force."""
    return FieldType(FIELD, 2, components=components, is_separate=True)


class Conformation(Balance):
    """Its field holds the components of the first mode, then those of the second, and so on."""

    name = FIELD

    def __init__(self, at: Linearisation) -> None:
        super().__init__(at)
        assert at.elastic is not None, "the problem was laid out for a law with memory"
        self.elastic = at.elastic

    @classmethod
    def field(cls, problem: Problem) -> FieldType | None:
        components = problem.memory.modes * problem.conformation_components
        return conformation_field(components) if components else None

    @classmethod
    def norm(cls, space: Space, law: Law, unknowns: Array) -> float:
        """Sum the L² norms of the modes' (η/λ) Ψ, which is their stress near rest."""
        moduli = np.array([each.viscosity / each.relaxation_time for each in modes_of(law)])
        by_mode = space.field(FIELD, unknowns).reshape(space.cell_count, len(moduli), -1)
        return float(moduli @ np.linalg.norm(by_mode, axis=(0, 2)))

    @classmethod
    def scale(cls, domain: Domain, law: Law, rate: float, viscosity: float) -> FieldScale:
        stress, time = viscosity * rate * math.sqrt(domain.volume), longest_time(law)
        return FieldScale(stress, NEGLIGIBLE * stress, time, SETTLING_TIMES * time)

    @cached_property
    def transports(self) -> list[ModeTransport]:
        advection = Advection(self.at, self.elastic)
        return [ModeTransport(advection, index) for index in range(len(self.elastic.modes))]

    def add_residual(self, history: Array, rows: Array) -> None:
        past = self.elastic.coefficients(history) / self.problem.inertia
        self.own(rows)[:] = -np.hstack(list(map(ModeTransport.rows, self.transports, past)))
        work = self.elastic.work(self.elastic.stress, self.at.motion)
        self.space.field("velocity", rows)[:] -= work

    def add_derivative(self, change: Array, moved: FluidMotion, rows: Array) -> None:
        elastic, motion = self.elastic, self.transports[0].advection.of(moved)
        by = self.at.state.changes(change, moved) if self.at.state else None
        parts = elastic.coefficients(change), elastic.coefficients(rows)
        for mode, part, own in zip(self.transports, *parts, strict=True):
            own[:] = mode.rows_change(part, motion) + (mode.rows_by_state(by)[:, 0] if by else 0)
        self.space.field("velocity", rows)[:] += elastic.work(elastic.stress_change(change), moved)

    def add_blocks(self, part: CellBlocks) -> None:
        add_flow_blocks(self.elastic, self.at.motion, part)

    def divide_by_mass(self, rows: Array) -> None:
        rates = np.hstack([each.rate_of_change() for each in self.transports])
        self.own(rows)[:] = self.problem.inertia * rates

    def pivot_sizes(self, diagonal: Array) -> Array:
        """The `diagonal` blocks are those of one mode."""
        return np.abs(np.einsum("cii->ci", diagonal)).mean(axis=1, keepdims=True)

    def limit_step(self, change: Array, damping: float, unknowns: Array) -> tuple[float, float]:
        at, step = self.at, self.own(change)
        self.own(unknowns)[:], share = limited_logs(
            self.space, at.law, at.point.unknowns, damping * step, MAX_LOG_CHANGE
        )
        return share, float(np.abs(step @ self.elastic.basis).max())

    def eliminate(
        self,
        solver: LinearSolver,
        assemble: Callable[..., BlockMatrix],
        reassemble: Callable[[], Array],
        is_rough: bool,
    ) -> Inverse:
        """One mode is solved together with the flow. For several, see `EliminatedModes`."""
        solver.release()  # the modes' blocks need the memory
        space, topology, transports = self.space, self.operators.domain.topology, self.transports
        coupled = space.flow_block if self.at.state else space.slices["velocity"].stop
        size = transports[0].coefficients[0].size
        slots = (space.cell_count, 1 + topology.twins.shape[1])
        shapes = ((size, size), (size, coupled), (coupled, size))
        modes = [ModeBlocks(*(np.zeros(slots + each) for each in shapes)) for _ in transports]
        lead, weight, viscosity = 0, 1.0, 0.0
        if len(modes) > 1:
            solvent = float(np.median(self.at.tangent.viscosity[:, self.operators.cell_points]))
            lead, weight, viscosity = equivalent_mode(transports, solvent)
        pairs = zip(transports, modes, strict=True)
        flow = assemble(viscosity, also=[partial(add_mode_blocks, *pair) for pair in pairs])
        flow = flow._replace(is_rough=is_rough, viscosity=polymer_viscosity(self.at.law))
        rotate_mode_blocks(topology, space, modes)
        scales = [np.tile(self.pivot_sizes(each.own[:, 0]) ** -0.5, size) for each in modes]
        matrix = joined(flow, modes[lead], scales[lead], weight)
        if len(modes) == 1:
            del flow, modes, pairs  # before the factors need their memory
            return solver.invert(matrix)
        return EliminatedModes(solver, matrix, modes, scales, reassemble)


def equivalent_mode(modes: Sequence[ModeTransport], solvent: float) -> tuple[int, float, float]:
    """Find one mode and a viscosity that respond like all of the modes together.

    A wave that the flow carries past a fluid element at the frequency ω meets the complex viscosity
    Σ η/(1 + λ (shift + iω)). The equivalent mode is fitted to that at the frequencies that the mesh
    resolves. It serves only a preconditioner, so it does not change the solution.

    Return the best mode's index, a factor on its stress, and a viscosity to add.
    """
    advection = modes[0].advection
    rule = advection.operators.rule
    times = np.array([each.time for each in modes])
    viscosities = 2 * times * [each.scale for each in modes]
    crossing = np.max(np.abs(advection.carrier.outward) / rule.depths, axis=1)
    highest = max(float(np.median(crossing)), 1 / times.max())
    frequencies = np.geomspace(LOWEST_FREQUENCY / times.max(), highest, FREQUENCIES)[:, None]
    responses = viscosities / (1 + times * (advection.shift + 1j * frequencies))
    of_modes = responses.sum(axis=1)
    fits = []
    for index, response in enumerate(responses.T):
        columns = np.column_stack([response, np.full(len(response), viscosities.sum()), of_modes])
        columns /= np.abs(of_modes + solvent)[:, None]
        table = np.vstack([columns.real, columns.imag])
        (weight, share), misfit = nnls(table[:, :2], table[:, 2])
        fits.append((misfit, (index, float(weight), float(share * viscosities.sum()))))
    return min(fits)[1]


def limited_logs(
    space: Space, law: Law, unknowns: Array, change: Array, most: float
) -> tuple[Array, float]:
    """Return Ψ after as much of its `change` as each cell allows, and the least share taken.

    No point's Ψ changes by more than `most`. Each cell is limited on its own, so that a singular
    corner holds no other cell back.
    """
    modes, basis = modes_of(law), space.basis(FIELD)
    logs, least = space.field(FIELD, unknowns).copy(), 1.0
    parts = (np.split(each, len(modes), axis=1) for each in (logs, change))
    for mode, own, step in zip(modes, *parts, strict=True):
        before, added, cells = own @ basis, step @ basis, np.arange(len(own))
        shares = most / np.maximum(np.abs(added).max(axis=(1, 2), keepdims=True), most)
        allowed = MAX_STRESS_GROWTH * (1 + largest_stress(mode, before))
        for _ in range(MAX_HALVINGS):
            after = largest_stress(mode, before[cells] + shares[cells] * added[cells])
            if not len(cells := cells[(after > allowed[cells]).any(axis=1)]):
                break
            shares[cells] /= 2
        own += shares * step
        least = min(least, float(shares.min()))
    return logs, least
