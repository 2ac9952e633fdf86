"""Running a study's points side by side, on one pool and in one thread.

A point takes turns (see `point_task`), and between them it waits for samples. Its result rests on
its own ledger, so the order of the turns changes nothing.
"""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, cast

from hmmflow.cluster.local import Local
from hmmflow.conditions import Condition
from hmmflow.errors import StoreError
from hmmflow.machine import available_cores, memory_limit
from hmmflow.store.claim import Claim, RunIsTaken, claimed, is_active
from hmmflow.store.runs import RunFolder
from hmmflow.studies.point_task import FlowTask, Turn, take_turn
from hmmflow.studies.shared_samples import SharedSamples
from hmmflow.studies.study import Point
from hmmflow.workflow.phases.controlling import PooledController
from hmmflow.workflow.phases.execution import needs_nothing
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.measurements import Measured
from hmmflow.workflow.run.progress import StudyProgress
from hmmflow.workflow.sampling.sampler import READ_PAUSES, Sampler
from hmmflow.workflow.sampling.task import SampleTask

if TYPE_CHECKING:
    from hmmflow.cluster.dispatch import TaskBatch

logger = logging.getLogger(__name__)

_FEWEST_OPEN = 64
"""So many points are under way at once, and more only to fill a larger pool. This is a choice by
judgement: each holds its measurements in memory."""
_FLOWS_MEMORY_SHARE = 0.6
"""The share of this machine's memory that the flows on local workers are predicted to need at most.
This is a choice by judgement, which leaves room for refined meshes."""
_SHOW_SECONDS, _TAKEN_SECONDS = 0.25, 1.0
_SHOWN_POINTS = 200


@dataclass(eq=False)
class _Entry:
    """A point that is not finished."""

    number: int
    job: Job
    run: RunFolder
    memory_bytes: int
    needs: Sequence[SampleTask] = ()
    """What its last turn lacked."""
    repeats: int = 0
    """How many turns in a row have lacked just that, although it was computed."""
    not_before: float = 0.0
    claim: Claim | None = None
    holding: ExitStack | None = None
    failures: dict[Condition, str] = field(default_factory=dict)
    measured: dict[Condition, Measured] = field(default_factory=dict)


class StudyRunner:
    def __init__(self, controller: PooledController, points: Sequence[Point]) -> None:
        """The points have jobs, and distinct runs."""
        self._controller, self._points = controller, points
        self._site, self._pool = controller.site, controller.site.pool
        self._samples = SharedSamples[_Entry](controller)
        self._flow_batch: TaskBatch | None = None
        self._unopened: deque[_Entry] = deque()
        """Those whose first samples have ended."""
        self._open: dict[str, _Entry] = {}
        self._ready: deque[_Entry] = deque()
        """The open ones that are due for a turn."""
        self._taken: deque[_Entry] = deque()
        """Those that another controller is working on."""
        self._on_workers: dict[str, _Entry] = {}
        self._memory_bytes = memory_limit().size
        self._complete = self._flows_solved = 0
        self._flow_seconds = self._shown = 0.0
        self.errors: dict[str, str] = {}
        """Why a point failed, by its run's id."""

    @property
    def _left(self) -> int:
        return len(self._points) - self._complete - len(self.errors)

    def run(self) -> None:
        """Bring every point to its end. Raises the first error that is not a point's own."""
        with ExitStack() as cleanup:
            cleanup.callback(self._close_all)
            cleanup.enter_context(closing(self._samples.batch))
            cleanup.callback(self._stop_flows)
            self._begin()
            while self._left:
                self._poll()
                self._pool.update()
                for entry in self._samples.released():
                    (self._ready if entry.claim else self._unopened).append(entry)
                has_ended = self._collect_flows()
                if not (self._give_turn() or self._open_next() or has_ended):
                    self._pool.pause()

    def _begin(self) -> None:
        """Order at once all that the points are known to need, so that no worker waits."""
        self._controller.progress.phase, entries = "sampling", []
        for number, point in enumerate(self._points, 1):
            self._poll()
            assert point.job and point.run_id
            run = self._site.store.run(point.run_id)
            if point.job.has_units_of(run) and needs_nothing(run):
                self._complete += 1
                continue
            entries.append(entry := _Entry(number, point.job, run, point.memory_bytes))
            entry.needs = self._first_tasks(entry.job.fresh())
        self._samples.order([(each, each.needs) for each in entries], is_alone=True)
        self._unopened.extend(each for each in entries if not self._samples.awaited(each))
        text = "%d of %d points are to be computed, starting with %d samples"
        logger.info(text, len(entries), len(self._points), self._samples.batch.unfinished)

    def _first_tasks(self, job: Job) -> list[SampleTask]:
        if not job.is_molecular or job.system.awaits_preparation:
            return []
        sampler = Sampler(self._controller, job.system)
        tasks = (task for request in job.first_requests() for task in sampler.tasks(request))
        return [task for task in tasks if task.blocks_left()]

    def _open_next(self) -> bool:
        queued = self._samples.batch.unfinished + len(self._on_workers) + len(self._ready)
        if len(self._open) >= _FEWEST_OPEN and queued >= 2 * self._pool.state.workers:
            return False
        if self._taken and self._taken[0].not_before <= time.monotonic():
            self._open_or_defer(self._taken.popleft())
        elif self._unopened:
            self._open_or_defer(self._unopened.popleft())
        else:
            return False
        return True

    def _open_or_defer(self, entry: _Entry) -> None:
        study, holding = self._controller, ExitStack()
        try:
            if not is_active(entry.run):
                entry.claim = holding.enter_context(claimed(entry.run, study.claim))
        except RunIsTaken:
            pass
        if entry.claim is None:
            if not entry.not_before:
                logger.info("[%d] Another controller has this point; waiting for it", entry.number)
            entry.not_before = time.monotonic() + _TAKEN_SECONDS
            self._taken.append(entry)
            return
        entry.holding, self._open[entry.run.id] = holding, entry
        is_done = needs_nothing(entry.run)
        owner = entry.run.attributes("case").get("study") if is_done else study.run.id
        entry.job.fresh().save(study.store, entry.run, study=owner)
        if is_done:
            self._finish(entry, None)
            return
        if entry.job.command != "sample":
            logger.info("Point %d of %d, %s", entry.number, len(self._points), entry.job.case.name)
        self._ready.append(entry)

    def _give_turn(self) -> bool:
        now = time.monotonic()
        entry = next((x for x in self._ready if x.not_before <= now and self._fits(x)), None)
        if entry is None:
            return False
        self._ready.remove(entry)
        entry.failures |= self._samples.failures(entry.needs)
        store, claim = self._site.store, entry.claim
        assert claim is not None
        if entry.job.command == "run":
            threads = self._site.threads_for(self._left + self._samples.batch.unfinished)
            parts = claim.token, entry.job.run_id, dict(entry.failures), threads
            task = FlowTask(store.path, entry.run.id, *parts)
            self._flow_batch = self._pool.submit([task], self._flow_batch, goes_first=True)
            self._on_workers[entry.run.id] = entry
            return True
        controller = Controller(
            store=store,
            run=claim.guarded_run,
            check=self._poll,
            title=f"[{entry.number}] ",
            failures=entry.failures,
            measured=entry.measured,
        )
        self._after_turn(entry, take_turn(entry.job.fresh(), controller))
        return True

    def _fits(self, entry: _Entry) -> bool:
        """Whether this machine has the memory for one more flow, if the workers are here."""
        if not (self._on_workers and self._site.is_own and isinstance(self._site.cluster, Local)):
            return True
        sizes = sorted(each.memory_bytes for each in (entry, *self._on_workers.values()))
        workers = self._site.cluster.workers or available_cores()
        return sum(sizes[-workers:]) <= _FLOWS_MEMORY_SHARE * self._memory_bytes

    def _collect_flows(self) -> bool:
        if (batch := self._flow_batch) is None:
            return False
        if batch.error:
            raise batch.error
        has_reports = bool(batch.reports)
        while batch.reports:
            report = batch.reports.popleft()
            self._flow_seconds += report.outcome.seconds
            if report.outcome.finished or report.failure:
                entry = self._on_workers.pop(cast(FlowTask, report.task).run_id)
                turn = report.outcome.value or Turn(error=f"Its flow fails: {report.failure}")
                self._flows_solved += not turn.missing
                self._after_turn(entry, turn)
        return has_reports

    def _after_turn(self, entry: _Entry, turn: Turn) -> None:
        if turn.error or (not turn.missing and entry.run["result"].generations()):
            self._finish(entry, turn.error)
            return
        # A shared file system may show another machine's records late.
        entry.repeats = entry.repeats + 1 if set(turn.missing) == set(entry.needs) else 0
        if entry.repeats >= len(READ_PAUSES):
            raise StoreError(
                f"{self._site.store.path}: what workers wrote for {entry.run.id} cannot be read on "
                "every machine. Check that all nodes share this folder."
            )
        entry.needs = turn.missing
        entry.not_before = time.monotonic() + READ_PAUSES[entry.repeats]
        if turn.ahead:
            self._pool.run_ahead(entry.run.id, turn.ahead)
        is_online = turn.phase in ("online", "audit")
        self._samples.order([(entry, turn.missing)], is_alone=self._left == 1, is_online=is_online)
        if awaited := self._samples.awaited(entry):
            progress = self._controller.progress
            progress.phase, progress.round = turn.phase, turn.round
            if entry.job.command == "run" and turn.round:  # a worker's own lines go to its log
                text = "[%d] Round %d (%s): %d samples"
                logger.info(text, entry.number, turn.round, turn.phase, awaited)
        else:
            self._ready.append(entry)

    def _finish(self, entry: _Entry, error: str | None) -> None:
        if error is None:
            self._complete += 1
        else:
            entry.run.write_progress({"status": "failed", "error": error})
            self.errors[entry.run.id] = error
        self._close(entry)

    def _close(self, entry: _Entry) -> None:
        progress = self._controller.progress
        for report in self._pool.stop_ahead(entry.run.id):
            progress.md = progress.md.after(report)
        del self._open[entry.run.id]
        assert entry.holding is not None
        entry.holding.close()

    def _stop_flows(self) -> None:
        if self._samples.batch.on_pool:  # so that all write their checkpoints at the same time
            self._pool.withdraw(self._samples.batch.on_pool)
        if self._flow_batch:
            self._pool.stop(self._flow_batch)

    def _close_all(self) -> None:
        for entry in list(self._open.values()):
            self._close(entry)
        self._show()

    def _poll(self) -> None:
        self._controller.poll()
        if self._taken and len(self._taken) == self._left:
            text = f"waiting for {len(self._taken)} points that another controller has"
            self._controller.progress.waiting_for = text
        if time.monotonic() - self._shown >= _SHOW_SECONDS:
            self._show()

    def _show(self) -> None:
        self._shown, progress = time.monotonic(), self._controller.progress
        running = {task.subject for task, _ in self._pool.running()}

        def activity(entry: _Entry) -> str:
            if awaited := self._samples.awaited(entry):
                return f"waits for {awaited} samples"
            return "on a worker" if entry.run.id in running else "queued"

        active = [(x.run.id, activity(x)) for x in islice(self._open.values(), _SHOWN_POINTS)]
        active += [(x.run.id, "has another controller") for x in islice(self._taken, _SHOWN_POINTS)]
        counts = len(self._points), self._complete, len(self.errors)
        progress.points = StudyProgress(*counts, tuple(active))
        progress.current_run = next(iter(self._open), self._controller.run.id)
        if self._on_workers and not self._samples.batch.unfinished:
            progress.phase = "flow"
        progress.seconds_left = self._samples.batch.seconds_left
        if self._flows_solved and self._left and progress.workers:
            turns = max(self._left / progress.workers, 1)
            seconds = turns * self._flow_seconds / self._flows_solved
            progress.seconds_left = seconds + (progress.seconds_left or 0.0)
