"""Sample tasks on a pool: which have ended, and how much work is left."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TYPE_CHECKING, cast

from hmmflow.cluster.pool import Pool
from hmmflow.cluster.task import Report, Task
from hmmflow.conditions import Condition
from hmmflow.workflow.run.progress import FinishedSample, PendingRate, Progress, Work
from hmmflow.workflow.sampling.task import SampleTask

if TYPE_CHECKING:
    from hmmflow.cluster.dispatch import TaskBatch

logger = logging.getLogger(__name__)

_SHOWN_RATES, _SHOWN_SAMPLES = 40, 100
_REFRESH_SECONDS, _REFRESH_SHARE = 1.0, 0.02
"""The least time between two updates of the progress, and the most of the controller's time that
they may take. Each looks up the checkpoint of every running task."""


@dataclass
class _Replicas:
    """The tasks of one system and condition."""

    tasks: list[SampleTask] = field(default_factory=list)
    unfinished: int = 0
    has_failed: bool = False


class SampleBatch:
    """Tasks may be added at any time. Nothing here waits, except `close`."""

    def __init__(self, pool: Pool, progress: Progress) -> None:
        self._pool, self._progress = pool, progress
        self.on_pool: TaskBatch | None = None
        self._blocks_left: dict[SampleTask, int] = {}
        """Of each unfinished task, without the blocks of an attempt that is running."""
        self._replicas: dict[tuple[str, Condition], _Replicas] = {}
        self._withdrawn: deque[SampleTask] = deque()
        self._online: set[SampleTask] = set()
        self._done, self._seconds = 0, 0.0
        """The particle steps of the attempts that have ended, and their wall time."""
        self._next_refresh = 0.0
        self.seconds_left: float | None = None
        progress.tasks_done = progress.tasks_total = 0

    @property
    def unfinished(self) -> int:
        return len(self._blocks_left) + len(self._withdrawn)

    def add(self, tasks: Sequence[SampleTask], threads: int, *, is_online: bool = False) -> None:
        """Start these in order. None of them may be unfinished already."""
        tasks = [replace(task, threads=threads) for task in tasks]
        self.on_pool = self._pool.submit(tasks, self.on_pool)
        for task in tasks:
            self._blocks_left[task] = task.blocks_left()
            replicas = self._replicas.setdefault((task.system, task.condition), _Replicas())
            replicas.tasks.append(task)
            replicas.unfinished += 1
        self._online.update(tasks if is_online else ())
        self._progress.tasks_total += len(tasks)
        self._progress.md += Work(len(tasks), len(tasks) * is_online)

    def next_ended(self) -> tuple[SampleTask, str | None] | None:
        """Return a task that has ended, with the cause if it failed.

        A condition reports the failure of its lowest failing replica. Higher ones are therefore
        withdrawn, and end unfinished but without a cause.
        """
        if (batch := self.on_pool) is None:
            return None
        if batch.error:
            raise batch.error
        if time.monotonic() >= self._next_refresh:
            self._refresh()
        if self._withdrawn:
            return self._withdrawn.popleft(), None
        while batch.reports:
            report = batch.reports.popleft()
            task = self._count(report)
            if task in self._blocks_left and (report.outcome.finished or report.failure):
                if report.failure:
                    self._withdraw_above(task, report.failure)
                else:
                    self._show(task, report)
                self._end(task)
                return task, report.failure
        return None

    def close(self) -> None:
        """Stop the tasks that are left, and wait for their checkpoints."""
        if self.on_pool is not None:
            self._pool.stop(self.on_pool)
            while self.on_pool.reports:
                self._count(self.on_pool.reports.popleft())
        self._refresh()
        self._progress.waiting_for = ""

    def _count(self, report: Report) -> SampleTask:
        task, outcome, progress = cast(SampleTask, report.task), report.outcome, self._progress
        progress.md = progress.md.after(report)
        self._done += outcome.steps * task.step_cost
        self._seconds += outcome.seconds / task.threads
        if report.is_shared:
            progress.md += Work(-1, -(task in self._online))
        if outcome.progress:
            task.stored.slot.expect(outcome.progress)
        if outcome.remark:
            logger.warning("%s", outcome.remark)
        if task in self._blocks_left and not outcome.finished:
            self._blocks_left[task] = task.blocks_left()
        return task

    def _end(self, task: SampleTask) -> None:
        del self._blocks_left[task]
        self._online.discard(task)
        self._progress.tasks_done += 1
        replicas = self._replicas[key := (task.system, task.condition)]
        replicas.unfinished -= 1
        if not replicas.unfinished:
            del self._replicas[key]

    def _withdraw_above(self, failed: SampleTask, cause: str) -> None:
        replicas = self._replicas[failed.system, failed.condition]
        if not replicas.has_failed:
            text = "warning: %s fails each time, in the same block: %s."
            logger.warning(text, failed.name, cause.rstrip(". "))
        replicas.has_failed = True
        unneeded: dict[Task, SampleTask] = {
            task: task
            for task in replicas.tasks
            if task in self._blocks_left
            if task.replica > failed.replica and task.blocks <= failed.blocks
        }
        if unneeded and self.on_pool:
            self._pool.withdraw(self.on_pool, unneeded.__contains__)
        for task in unneeded.values():
            self._end(task)
            self._withdrawn.append(task)

    def _show(self, task: SampleTask, report: Report) -> None:
        viscosity, error = report.outcome.value or (None, None)
        sample = FinishedSample(
            task.condition.rate,
            _kind(task.condition),
            task.replica,
            viscosity,
            error,
            report.outcome.seconds,
            task.system,
        )
        self._progress.finished = (sample, *self._progress.finished[: _SHOWN_SAMPLES - 1])

    def _refresh(self) -> None:
        """Publish what is pending, and how long it will take at the pace so far."""
        started, progress = time.monotonic(), self._progress
        left, done, seconds = dict(self._blocks_left), self._done, self._seconds
        running = set()
        for task, heartbeat in self._pool.running():
            if isinstance(task, SampleTask) and task in left and heartbeat.steps:
                running.add(task)
                left[task] = max(left[task] - heartbeat.steps, 0)
                # Until a task has ended, the start of the engine would make the pace far too slow.
                is_early = not self._done and heartbeat.steps <= 4
                seconds += (
                    heartbeat.steps * heartbeat.step_seconds if is_early else heartbeat.seconds
                )
                done += heartbeat.steps * task.step_cost
        costs = [blocks * task.step_cost for task, blocks in left.items()]
        shown = islice(self._replicas.values(), _SHOWN_RATES)
        progress.pending = tuple(_pending(each, left, running) for each in shown)
        progress.particle_steps_left, self.seconds_left = sum(costs), None
        if costs and done and (workers := self._pool.state.workers):
            self.seconds_left = seconds_for(costs, workers, seconds / done)
        if progress.points is None:  # a study adds its flows
            progress.seconds_left = self.seconds_left
        pause = (time.monotonic() - started) / _REFRESH_SHARE
        self._next_refresh = started + max(pause, _REFRESH_SECONDS)


def seconds_for(costs: Sequence[int], workers: int, pace: float) -> float:
    """The least time for tasks of these particle steps, at `pace` seconds for each."""
    return max(sum(costs) / workers, max(costs)) * pace


def _kind(condition: Condition) -> str:
    return str(condition.state or condition.deformation)


def _pending(
    replicas: _Replicas, left: dict[SampleTask, int], running: set[SampleTask]
) -> PendingRate:
    tasks = replicas.tasks
    condition, blocks = tasks[0].condition, sum(task.blocks for task in tasks)
    unfinished = [task for task in tasks if task in left]
    return PendingRate(
        condition.rate,
        blocks - sum(task.blocks_left() if task in running else left[task] for task in unfinished),
        blocks,
        _kind(condition),
        blocks - sum(left[task] for task in unfinished),
        len(tasks) - len(unfinished),
        len(tasks),
        tasks[0].system,
    )
