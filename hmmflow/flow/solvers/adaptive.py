"""A solver on a sequence of ever finer meshes: solve, estimate, mark, refine.

A state lists the refinements that lead to its mesh, so a checkpoint rebuilds that mesh, and the
next refinement is a pure function of the state and the law. A level halves the edges that hold most
of the error. If that would cost more unknowns than one degree more, and the flow is resolved well
enough for a higher degree to pay, it raises the degree instead. If an elastic flow loses its
steady state on a level, the one before is solved again and is the last.

A mesh that is too coarse for the layers that heat or pressure make can have no steady state where
the flow has one. So such a loss is tried again on finer meshes, for as long as they get further.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from hmmflow.errors import DivergenceError, InputError, TooLargeError
from hmmflow.flow.cost import Size, has_room, predicted_cost
from hmmflow.flow.elements.transfer import Transfer
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law
from hmmflow.flow.mesh.cells import Indices
from hmmflow.flow.mesh.refinement import Splits, marked_edges, refine
from hmmflow.flow.mesh.wall_gaps import wall_gaps
from hmmflow.flow.results.indicators import edge_indicators, viscosity_variations
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.mesh_error import EnrichedFlow, MeshError, mesh_error
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.results.stalling import leading_errors, stalled_totals
from hmmflow.flow.results.totals import without_creep
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.enriched import enriched_flow
from hmmflow.flow.solvers.lost import SteadyStateLost
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array

# No measurement is on record for these limits and shares. They are choices by judgement.
MAX_LEVELS = 20
"""Ends a refinement that keeps halving the cells at a singular point."""
MAX_REFINED_UNKNOWNS = {2: 300_000, 3: 600_000}
"""The largest level, by dimension. One of this size takes minutes."""
MAX_RAISED_DEGREE = {2: 5, 3: 3}
"""The highest degree that refinement goes to, by dimension."""
MARKED_SHARE = 0.7
"""The edges that are halved hold this share of the error (Dörfler marking). A larger share needs
fewer levels, and a smaller one fewer cells."""
RESOLVED_ERROR = 0.03
"""The relative error under which a higher degree pays."""
GEOMETRY_SHARE = 0.3
"""An error under this share of the one from the walls' shape is not worth refining for."""
LOSS_SHARE = 0.9
"""Takes the place of `MARKED_SHARE` after a loss of the steady state, which must be decisive."""
LEAST_GAIN = 1.03
"""A loss is the flow's own if a finer mesh does not raise the share that is steady by this factor.
The continuation finds that share to 3% with memory, and to 0.3% without."""
_TRY_FINER = "A coarse mesh can cause this too: set flow.mesh_tolerance = 0.005 to try finer ones."

Limit: TypeAlias = Literal["levels", "unknowns", "memory", "geometry", "steadiness"]


@dataclass(frozen=True, eq=False)
class _Level:
    refinements: tuple[Splits, ...]
    domain: Domain
    gaps: Array
    """(C, F): the gap from each facet to a round wall. Refinement does not close it."""
    parents: Indices
    """(C,): the cell of the level before that each was cut from."""

    def refined(self, splits: Splits) -> _Level:
        """The next level: with these edges halved, or with one degree more if there are none."""
        problem, refinements = self.domain.problem, (*self.refinements, splits)
        if not splits.any():
            domain = Domain(replace(problem, degree=problem.degree + 1))
            return _Level(refinements, domain, self.gaps, np.arange(len(splits)))
        fine = refine(problem.mesh, self.domain.topology, splits)
        gaps = np.append(self.gaps, 0.0)[fine.parent_sides]
        return _Level(refinements, Domain(replace(problem, mesh=fine.mesh)), gaps, fine.parents)

    @property
    def unknowns(self) -> int:
        return Size.of(self.domain.problem).unknowns


@dataclass(frozen=True, eq=False)
class Assessment:
    """What the estimate says of a finished state."""

    error: MeshError | None
    failure: str = ""
    """Why there is no estimate."""
    limit: Limit | None = None
    """What keeps refinement from reaching its tolerance."""
    finer: _Level | None = None
    """The level to go on to."""
    past_errors: tuple[Array, ...] = ()
    """The leading errors of this level and the earlier ones, for the next level's states."""


class AdaptiveSolver:
    """Refines the mesh until its error is under `tolerance`. With None it only estimates the error.

    Whatever it keeps between calls is a cache.
    """

    def __init__(
        self, domain: Domain, make_solver: Callable[[Domain], Solver], tolerance: float | None
    ) -> None:
        self.tolerance, self._make_solver = tolerance, make_solver
        gaps = _wall_gaps(domain)
        self._first = self._level = _Level((), domain, gaps, np.arange(len(gaps)))
        self._solver = make_solver(domain)
        self._assessed: tuple[FlowState, Law, Assessment] | None = None
        self.name = self._solver.name

    def on_mesh_of(self, state: FlowState) -> Solver:
        """The solver for this state's mesh and degree."""
        known, wanted = self._level.refinements, state.refinements
        if known is not wanted:
            if len(known) != len(wanted) or not all(map(np.array_equal, known, wanted)):
                level = self._first
                for splits in wanted:
                    level = level.refined(splits)
                self._level, self._solver = level, self._make_solver(level.domain)
            self._level = replace(self._level, refinements=wanted)
        return self._solver

    def initial_state(self) -> FlowState:
        return self.on_mesh_of(FlowState(np.zeros(0))).initial_state()

    def advance(self, state: FlowState, law: Law) -> FlowState:
        try:
            after = self.on_mesh_of(state).advance(state, law)
        except DivergenceError as error:
            if isinstance(error, SteadyStateLost):
                if state.refinements and state.lost_share is None:
                    coarser = replace(state, refinements=state.refinements[:-1], is_finest=True)
                    return self._started(coarser)
                error.state = _on_level_of(state, error.state)
            if (last := self._last_steady(state, law)) is None:
                raise
            if finer := self._finer_after_loss(state, last):
                return self._started(finer)
            if self.tolerance is None:
                error.args = (f"{error} {_TRY_FINER}",)
            raise
        return _on_level_of(state, after) if state.refinements or state.is_finest else after

    def _started(self, level: FlowState) -> FlowState:
        """The initial state, on the mesh of the given state."""
        return _on_level_of(level, self.on_mesh_of(level).initial_state())

    def _last_steady(self, state: FlowState, law: Law) -> EvaluatedFlow | None:
        """The flow of the last stage that was solved, if heat or pressure matters to it."""
        solver, stage = self.on_mesh_of(state), state.stage
        if not (solver.problem.has_states and stage and 0 < stage.solved_share < 1):
            return None
        return solver.evaluated(FlowState(stage.solved, stage=stage, is_partial=True), law)

    def _finer_after_loss(self, state: FlowState, last: EvaluatedFlow) -> FlowState | None:
        """A state on the level to try next, if the mesh may be why the flow ends at `last`."""
        if self.tolerance is None or state.is_finest or len(state.refinements) >= MAX_LEVELS:
            return None
        if state.lost_share and last.share < LEAST_GAIN * state.lost_share:
            return None
        domain, errors = self._level.domain, viscosity_variations(last)
        splits = marked_edges(domain.problem.mesh, domain.topology, errors, LOSS_SHARE)
        if _size_limit(level := self._level.refined(splits)):
            return None
        return replace(state, refinements=level.refinements, lost_share=last.share)

    def solution(self, state: FlowState, law: Law) -> FlowSolution:
        """The solution, with the mesh's errors if the state is finished."""
        error = self.assess(state, law).error if state.finished else None
        solution = self.on_mesh_of(state).solution(state, law)
        solution = replace(solution, unknowns=state.unknowns.size)
        if error is None:
            return solution
        rows = dict(zip(error.boundaries, error.absolute.tolist(), strict=True))
        solution = replace(
            solution,
            force_mesh_errors={name: tuple(rows[name][:-1]) for name in solution.forces},
            flow_rate_mesh_errors={name: rows[name][-1] for name in solution.flow_rates},
            heat=solution.heat and replace(solution.heat, flow_mesh_errors=error.heat_flows),
            plug=solution.plug and replace(solution.plug, fraction_mesh_error=error.unyielded),
        )
        return without_creep(solution)

    def refined(self, state: FlowState, law: Law) -> FlowState | None:
        """A finished state carried to the next level, or None if it is on the last."""
        if self.tolerance is None or (level := self.assess(state, law).finer) is None:
            return None
        past_errors = self.assess(state, law).past_errors
        coarse = self.on_mesh_of(state).space
        self._level, self._solver = level, self._make_solver(level.domain)
        unknowns = Transfer(coarse, self._solver.space, level.parents).prolong(state.unknowns)
        start = self._solver.restarted(state, unknowns)
        return replace(start, refinements=level.refinements, past_errors=past_errors)

    def assess(self, state: FlowState, law: Law) -> Assessment:
        kept = self._assessed
        if not (kept and kept[0] is state and kept[1] is law):
            with np.errstate(all="ignore"):
                kept = self._assessed = state, law, self._assess(state, law)
        return kept[2]

    def _assess(self, state: FlowState, law: Law) -> Assessment:
        solver = self.on_mesh_of(state)
        names, dimension = list(solver.domain.points_on), solver.problem.dimension
        stalled = stalled_totals(state.past_errors, names, dimension)
        try:
            flow = enriched_flow(solver, state, law)
            error = mesh_error(flow, self._level.gaps, stalled)
        except (DivergenceError, InputError, TooLargeError) as failure:
            return Assessment(None, str(failure))
        if self.tolerance is None or error.worst <= self.tolerance:
            return Assessment(error)
        room = self.tolerance * error.scales - error.geometry
        excess = error.discretisation / np.maximum(room, GEOMETRY_SHARE * error.geometry)
        thermal = error.thermal / self.tolerance
        if max(excess.max(), thermal) <= 1:
            return Assessment(error, limit="geometry")
        if state.is_finest:
            return Assessment(error, limit="steadiness")
        if len(state.refinements) >= MAX_LEVELS:
            return Assessment(error, limit="levels")
        finer = self._finer(flow, excess, thermal, error.worst < RESOLVED_ERROR)
        if limit := _size_limit(finer):
            return Assessment(error, limit=limit)
        past_errors = (*state.past_errors, leading_errors(error, excess, self.tolerance))
        return Assessment(error, finer=finer, past_errors=past_errors)

    def _finer(
        self, flow: EnrichedFlow, excess: Array, thermal: float, is_resolved: bool
    ) -> _Level:
        domain, problem = self._level.domain, self._level.domain.problem
        errors = edge_indicators(flow, excess, thermal)
        splits = marked_edges(problem.mesh, domain.topology, errors, MARKED_SHARE)
        finer = self._level.refined(splits)
        raised = Size.of(problem)._replace(degree=problem.degree + 1).unknowns
        may_rise = problem.degree < MAX_RAISED_DEGREE[problem.dimension]
        if raised <= finer.unknowns and may_rise and is_resolved:
            return self._level.refined(np.zeros_like(splits))
        return finer


def _wall_gaps(domain: Domain) -> Array:
    slip_lengths = domain.slip_lengths.reshape(domain.topology.twins.size, -1)[:, 0]
    walls, mirrors = np.flatnonzero(~np.isnan(slip_lengths)), np.flatnonzero(np.isinf(slip_lengths))
    cuts = np.concatenate([mirrors, *(each.sides for each in domain.topology.rotations)])
    return wall_gaps(domain.problem.mesh, walls, cuts)


def _on_level_of(state: FlowState, other: FlowState) -> FlowState:
    """`other`, with the refinements of `state`. A `Solver` does not carry them along."""
    names = ("refinements", "is_finest", "past_errors", "lost_share")
    return replace(other, **{name: getattr(state, name) for name in names})


def _size_limit(level: _Level) -> Limit | None:
    domain = level.domain
    if level.unknowns > MAX_REFINED_UNKNOWNS[domain.problem.dimension]:
        return "unknowns"
    return None if has_room(predicted_cost(domain).bytes) else "memory"
