"""The loop between a flow and the source of its law, with its checkpoints and its progress."""

from __future__ import annotations

import logging
import math
import time
from dataclasses import dataclass, replace
from typing import Generic

from hmmflow.demand import Demand, Outcome
from hmmflow.errors import DivergenceError, Interrupted
from hmmflow.flow.equations.law import Law
from hmmflow.flow.linear.krylov import watched
from hmmflow.flow.model import FlowModel, State
from hmmflow.records import Record, json_ready
from hmmflow.store.runs import RunFolder
from hmmflow.workflow.phases.source import LawSource
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.run.progress import SolverProgress

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    """A model's state with the ledger that was in force, in one record so that they cannot part."""

    record: Record
    ledger: Ledger | None

    def save(self, run: RunFolder) -> None:
        ledger = self.ledger.as_json() if self.ledger else None
        run["solver"].save(
            Record({**self.record.attributes, "ledger": ledger}, self.record.variables)
        )

    @classmethod
    def load(cls, run: RunFolder) -> Checkpoint | None:
        if (record := run["solver"].latest()) is None:
            return None
        ledger = record.attributes["ledger"]
        return cls(record, Ledger.from_json(ledger, run) if ledger else None)


class FlowRun(Generic[State]):
    """Solves a flow, and waits for MD whenever the flow needs more than the law has."""

    _state: State

    def __init__(
        self,
        controller: Controller,
        model: FlowModel[State],
        source: LawSource,
        start: Checkpoint | None,
        checkpoint_interval: float,
    ) -> None:
        self._controller, self._model, self._source = controller, model, source
        self._interval, self._saved_at = checkpoint_interval, -math.inf
        self._go_to(model.resume(start.record, source.law) if start else model.start(source.law))

    def solve(self) -> tuple[State, Demand]:
        """Returns the solved flow, and its review under the final law."""
        logger.info("Solving the flow with the %s solver", self._model.name)
        self._checkpoint()
        with watched(self._show_iteration):
            try:
                review = self._converge()
                self._propagate_errors()
            except DivergenceError as error:
                self._checkpoint()
                note = self._model.salvage(self._state, self._law, error)
                raise DivergenceError(f"{error} {note}") from error
            self._model.publish(self._state, self._law)
        return self._state, review

    def _converge(self) -> Demand:
        model = self._model
        while True:
            while not self._state.finished:
                self._safe_point()
                step = model.advance(self._state, self._law)
                if self._is_met(step.demand, must_restart=step.failure is not None):
                    if step.failure:
                        raise step.failure
                    self._go_to(model.accept(self._state, step.state, self._law))
            self._checkpoint()
            law = self._law
            if finer := model.refined(self._state, law):
                self._go_to(finer)
            elif self._is_met(review := model.review(self._state, law)):
                # A review may add to the law's errors, though it leaves its values.
                return review if self._law is law else model.review(self._state, self._law)

    def _is_met(self, demand: Demand, *, must_restart: bool = False) -> bool:
        """Satisfy the demand. If that changes the law, go to a state that suits the new one."""
        outcome = self._source.satisfy(demand, self._checkpoint)
        if outcome is Outcome.UNCHANGED:
            return True
        if outcome is Outcome.RESTART or must_restart:
            logger.info("Solving the flow again from its start")
            self._go_to(self._model.start(self._source.law))
            self._checkpoint()
        else:
            self._go_to(self._model.reopened(self._state, self._law))
        return False

    def _propagate_errors(self) -> None:
        """The ledger stays the one from before the last review, which a resumed run repeats."""
        solved = self._state
        while state := self._model.propagate_errors(self._state, self._law):
            self._state = state
            self._safe_point()
        if self._state is not solved:
            self._checkpoint()

    @property
    def _law(self) -> Law:
        return self._model.regularised(self._state, self._source.law)

    def _go_to(self, state: State) -> None:
        self._state, self._ledger = state, self._source.ledger

    def _safe_point(self) -> None:
        """Show the progress, stop if that is asked for, and save a checkpoint if one is due."""
        progress, (step, now, change) = self._controller.progress, self._state.progress
        progress.phase, progress.needed_rate = "flow", None
        progress.solver = SolverProgress(self._model.name, step, now, json_ready(change))
        self._controller.attend()
        self._poll()
        if time.monotonic() - self._saved_at >= self._interval:
            self._checkpoint()

    def _show_iteration(self, iterations: int, residual: float) -> None:
        """Called from within a long linear solve, which can be given up without harm."""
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
        Checkpoint(self._state.to_record(), self._ledger).save(self._controller.run)
        self._saved_at = time.monotonic()
