"""Solving the flow, blocking on MD whenever the solver needs more than the law has."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.audit import PATH_INTERVALS
from hmmflow.closure.refine.goal import LinearisedTarget, QuantityTarget
from hmmflow.conditions import Region
from hmmflow.errors import DivergenceError, Interrupted
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import modes_of
from hmmflow.flow.linear.krylov import watched
from hmmflow.flow.results.history import flow_history
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.path_lines import Film, telling_paths
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers.adaptive import Assessment
from hmmflow.flow.solvers.lost import SteadyStateLost
from hmmflow.flow.solvers.runaway import Runaway
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Record, json_ready
from hmmflow.states import Visits
from hmmflow.store.runs import RunFolder
from hmmflow.workflow.diagnostics.impossible_states import refuse_absolute_zero
from hmmflow.workflow.phases.extremes import Extremes
from hmmflow.workflow.phases.film import add_frame, stored_film
from hmmflow.workflow.phases.training import Trainer
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.run.progress import SolverProgress

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    """The solver's state with the ledger that was in force, so that the two cannot part."""

    state: FlowState
    ledger: Ledger | None
    extremes: Extremes
    is_from_level: bool = True
    """Whether its pressures are measured from the level that the openings share. In release 0.2
    they were not, for a law with states."""

    def save(self, run: RunFolder) -> None:
        state, extremes = self.state.to_record(), self.extremes.to_record()
        ledger = self.ledger.as_json() if self.ledger else None
        attributes = {"state": state.attributes, "ledger": ledger, **extremes.attributes}
        attributes["is_from_level"] = self.is_from_level
        run["solver"].save(Record(attributes, {**state.variables, **extremes.variables}))

    @classmethod
    def load(cls, run: RunFolder) -> Checkpoint | None:
        if (record := run["solver"].latest()) is None:
            return None
        state = FlowState.from_record(Record(record.attributes["state"], record.variables))
        ledger = record.attributes["ledger"]
        return cls(
            state,
            Ledger.from_json(ledger, run) if ledger else None,
            Extremes.from_record(record),
            record.attributes.get("is_from_level", False),
        )

    def obstacle(self, domain: Domain) -> str | None:
        """What an earlier release did otherwise, if that keeps the flow from going on from here."""
        if _first_cell_count(self.state) != len(domain.problem.mesh.cells):
            return "had other cells"
        is_absolute = domain.problem.has_states and not self.is_from_level
        if is_absolute and domain.driving(self.state.time).pressure_level:
            return "stored the pressure in another way"
        return None


def _first_cell_count(state: FlowState) -> int:
    """Of the mesh that it began on."""
    return len(state.refinements[0] if state.refinements else state.unknowns)


class FlowRun:
    def __init__(
        self,
        controller: Controller,
        job: Job,
        source: Trainer | StressLaw,
        start: Checkpoint | None,
    ) -> None:
        """`source` is a given law, or the trainer that can extend a sampled one."""
        case = job.case
        assert case.flow is not None
        self._controller, self._flow, self._source = controller, case.flow, source
        self._trainer = source if isinstance(source, Trainer) else None
        self._interval = case.md.checkpoint_interval
        self._job = job
        self._set_up()
        if start and (obstacle := start.obstacle(job.domain)):
            logger.warning("An earlier release %s. The flow starts again.", obstacle)
            controller.run["snapshots"].clear()
            controller.run["frames"].clear()
            start = None
        self._state = start.state if start else self._solver.initial_state()
        self._extremes = start.extremes if start else Extremes()
        self._saved_at = -math.inf

    @property
    def law(self) -> StressLaw:
        return self._source.law if isinstance(self._source, Trainer) else self._source

    def solve(self) -> FlowSolution:
        for note in self._flow.notes():
            logger.info("%s", note)
        logger.info("Solving the flow with the %s solver", self._solver.name)
        with watched(self._iterated):
            return self._solve()

    def _solve(self) -> FlowSolution:
        self._checkpoint()
        try:
            self._march()
            while self._refined() or self._sharpened() or self._audited():
                self._march()
        except SteadyStateLost as error:
            self._checkpoint()
            last = self._solver.solution(error.state, self.law)
            self._controller.run["flow"].save(last.to_record())
            raise DivergenceError(
                f"{error} The last steady flow is in the store; it is not the flow of this case."
            ) from error
        except DivergenceError as error:
            self._checkpoint()
            self._publish()
            raise DivergenceError(
                f"{error} The last good state, at step {self._state.step}, is in the store."
            ) from error
        if self._trainer:
            self._trainer.visits = self._visits(self._state)
        return self._publish()

    def evaluated(self) -> EvaluatedFlow:
        return self._solver.on_mesh_of(self._state).gauged(self._state, self.law)

    def at_extremes(self) -> Iterator[EvaluatedFlow]:
        """An unsteady flow at the instants of its `Extremes`."""
        for state in self._extremes.states(self._state.ramp_time):
            yield self._solver.on_mesh_of(state).gauged(state, self.law)

    def quantity_half_width(self) -> float:
        """The relative 95% half-width of `flow.quantity`."""
        value, error = self._solver.on_mesh_of(self._state).quantity(self._state, self.law)
        return Z95 * error / abs(value) if value else math.inf

    def mesh_assessment(self) -> Assessment:
        return self._solver.assess(self._state, self.law)

    def history(self) -> dict[str, Any]:
        """From the snapshots, so that a resumed run has all of it. A damaged one leaves a gap."""
        slot = self._controller.run["snapshots"]
        records = filter(None, map(slot.read, slot.generations()))
        snapshots = (FlowSolution.from_record(each, self.law) for each in records)
        return flow_history(snapshots, self._flow.probes)

    def _set_up(self) -> None:
        """A law that is learned from MD decides the flow's fields, and its path lines' length."""
        domain = self._job.domain
        if self._trainer and isinstance(self.law, LearnedLaw):
            domain = self._flow.domain(self._job.case.fluid.flow_density, self.law)
            self._path_interval = self._trainer.path_interval()
        self._solver = self._flow.adaptive_solver(domain)

    def _start_over(self, reason: str = "under the new law") -> None:
        """Another law with memory has other fields, and would have given another past."""
        logger.info("Solving the flow again, %s", reason)
        self._set_up()
        self._state, self._extremes = self._solver.initial_state(), Extremes()
        self._checkpoint()

    def _march(self) -> None:
        while not self._state.finished:
            self._safe_point()
            try:
                trial = self._solver.advance(self._state, self.law)
            except Runaway as error:  # which an extrapolated law must not decide
                if not self._visited(error.visits):
                    raise
                self._start_over()
                continue
            if self._extended(trial) or self._visited(self._visits(trial)):
                if self._job.case.closure.state and self._state.stage:
                    self._state = self._solver.reopened(self._state)
                continue  # the step is redone under the new law
            if trial.finished or self._flow.end_time:  # other states are only iterates
                refuse_absolute_zero(self._solver.on_mesh_of(trial), trial)
            if self._state.step == 0 and self._job.case.closure.memory:  # an earlier law's
                self._controller.run["snapshots"].clear()
                self._controller.run["frames"].clear()
            self._film(trial)
            if self._state.step == 0 and self._flow.output_interval:
                self._snapshot(self._solver.on_mesh_of(self._state).at_start(self._state, self.law))
            if self._flow.end_time:
                self._extremes = self._extremes.updated(self._solver.on_mesh_of(trial), trial)
            self._state = trial
            self._snapshot(trial)
        self._checkpoint()

    def _extended(self, trial: FlowState) -> bool:
        trainer, law = self._trainer, self.law
        if trainer is None or not trainer.can_cover(demand := self._solver.demand(trial, law)):
            return False
        self._checkpoint()
        if law.region.covers(Region(demand.max_rate)):
            rate = self._controller.progress.needed_rate = demand.planar or demand.uniaxial
            logger.info("The flow needs extension at rate %.4g", rate)
        else:
            rate = self._controller.progress.needed_rate = demand.max_rate
            logger.info("The flow needs rate %.4g, above the law's %.4g", rate, law.valid_rate)
        has_changed = trainer.cover(demand)
        if has_changed and (modes_of(law) or modes_of(self.law)):
            self._start_over()
        return has_changed

    def _visits(self, state: FlowState) -> Visits | None:
        return self._solver.visits(state, self.law) if self._trainer else None

    def _visited(self, visits: Visits | None) -> bool:
        """Sample for these states, if the law lacks them. True if it did."""
        if not (self._trainer and visits and (requests := self._trainer.requests_for(visits))):
            return False
        self._checkpoint()
        low, high = visits.outline.min(axis=0), visits.outline.max(axis=0)
        logger.info(
            "The flow needs temperatures from %.4g to %.4g, and pressures from %+.4g to %+.4g",
            *(low[0], high[0], low[1], high[1]),
        )
        self._trainer.serve(requests)
        return True

    def _film(self, trial: FlowState) -> None:
        """Keep the first state in each half of a path's interval, and the last."""
        if not (self._trainer and isinstance(self.law, LearnedLaw) and self._flow.end_time):
            return
        solver, slot = self._solver.on_mesh_of(trial), self._controller.run["frames"]
        if self._state.step == 0:
            add_frame(slot, solver.frame(self._state, self.law), 0, 0.0)
        spacing = self._path_interval / 2
        if trial.time // spacing > self._state.time // spacing or trial.finished:
            add_frame(slot, solver.frame(trial, self.law), trial.step, self._state.time)

    def _audited(self) -> bool:
        """True if the flow must be solved again."""
        if not (self._trainer and isinstance(self.law, LearnedLaw)):
            return False
        self._checkpoint()
        solver, turn = self._solver.on_mesh_of(self._state), len(self._trainer.ledger.audits)
        film: Film | None
        if self._flow.end_time:
            film = stored_film(
                self._controller.run["frames"], self._path_interval / 2, self._state.time
            )
        else:
            film = Film(np.zeros(1), np.ones(1), [solver.frame(self._state, self.law)].__getitem__)
        if film is None:
            self._start_over("since the frames that its audit needs are lost")
            return True
        interval = self._path_interval
        paths = telling_paths(
            solver.domain, solver.space.frames, film, interval, PATH_INTERVALS, turn
        )
        if has_changed := self._trainer.audit(paths):
            self._start_over()
        return has_changed

    def _refined(self) -> bool:
        if self._solver.tolerance is None:
            return False
        state, error = self._state, self.mesh_assessment().error
        finer = self._solver.refined(state, self.law)
        if error and (finer or state.refinements):
            logger.info(
                "Mesh level %d: %s cells, %s unknowns, estimated error %.3g%%",
                len(state.refinements),
                f"{len(state.unknowns):,}",
                f"{state.unknowns.size:,}",
                100 * error.worst,
            )
        self._state = finer or state
        return finer is not None

    def _sharpened(self) -> bool:
        if self._trainer is None or self._flow.tolerance is None:
            return False
        if modes_of(self.law) or self._job.domain.problem.has_states:
            solver = self._solver.on_mesh_of(self._state)
            value, changes = solver.quantity_errors(self._state, self.law)
            target = LinearisedTarget(changes, self._flow.tolerance * abs(value) / Z95)
            self._checkpoint()
            is_sharper = self._trainer.sharpen_once(target, self._visits(self._state))
            if is_sharper and modes_of(self.law):
                self._start_over()
            elif is_sharper:
                self._state = self._solver.reopened(self._state)
            return is_sharper
        value, rates, weights = self._solver.sensitivity(self._state, self.law)
        error = self._flow.tolerance * abs(value) / Z95
        if is_sharper := self._trainer.sharpen(QuantityTarget(rates, weights, error)):
            self._state = self._solver.reopened(self._state)
            if modes_of(self.law):  # the new samples have shown the fluid's memory
                self._start_over()
        return is_sharper

    def _safe_point(self) -> None:
        controller, state = self._controller, self._state
        controller.progress.phase, controller.progress.needed_rate = "flow", None
        controller.progress.solver = SolverProgress(
            self._solver.name, state.step, state.time, json_ready(state.change)
        )
        controller.site.pool.tend()
        self._poll()
        if time.monotonic() - self._saved_at >= self._interval:
            self._checkpoint()

    def _iterated(self, iterations: int, residual: float) -> None:
        """Within a long step, which can be given up at no cost but its own."""
        progress = self._controller.progress
        if progress.solver:
            progress.solver = replace(progress.solver, iterations=iterations, residual=residual)
        self._poll()

    def _poll(self) -> None:
        try:
            self._controller.poll()
        except Interrupted:
            self._checkpoint()
            raise

    def _checkpoint(self) -> None:
        ledger = self._trainer.ledger if self._trainer else None
        Checkpoint(self._state, ledger, self._extremes).save(self._controller.run)
        self._saved_at = time.monotonic()

    def _snapshot(self, state: FlowState) -> None:
        if (interval := self._flow.output_interval) is None:
            return
        number = round(state.time / interval)
        is_due = partial(math.isclose, number * interval, rel_tol=1e-9)
        # Within a very brief pulse, several steps may end that close to it.
        if is_due(state.time) and not (state.past and is_due(state.time - state.past[0].duration)):
            solution = self._solver.on_mesh_of(state).solution(state, self.law)
            self._controller.run["snapshots"].add(solution.to_record(), number)

    def _publish(self) -> FlowSolution:
        solution = self._solver.solution(self._state, self.law)
        self._controller.run["flow"].save(solution.to_record())
        return solution
