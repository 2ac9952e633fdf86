"""Keeping the workers busy: what starts next, and what becomes of a task whose attempt fails."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import takewhile

from hmmflow.cluster.attempts import Attempt, Attempts
from hmmflow.cluster.connection import Connection
from hmmflow.cluster.crashes import NOT_IMPLICATED, WORKER_LOST
from hmmflow.cluster.retries import RetryHistory, host_of
from hmmflow.cluster.stalls import StallDetector
from hmmflow.cluster.task import Report, Task, TaskFault, TaskOutcome
from hmmflow.cluster.waiting import delays
from hmmflow.errors import ClusterError

logger = logging.getLogger(__name__)

_MAX_REQUEUES = 30
"""How often a task is requeued without a fault on its record, when it had no known part in its
worker's death. This is a choice by judgement: it outlasts lost jobs, but ends an endless cycle."""


@dataclass(eq=False)
class TaskBatch:
    """Tasks that were handed in together, and the reports that their owner has not yet read."""

    is_speculative: bool = False
    """Whether they only fill idle workers. Each is tried once, and gives way to any other task."""
    goes_first: bool = False
    """Whether they start before the tasks of other batches that are already waiting."""
    unfinished: int = 0
    reports: deque[Report] = field(default_factory=deque)
    error: Exception | None = None
    warned: set[str] = field(default_factory=set)
    """The causes that the user was already warned of."""


@dataclass(eq=False)
class _QueuedTask:
    task: Task
    batch: TaskBatch
    history: RetryHistory = field(default_factory=RetryHistory)
    start_from: float = 0.0
    requeues: int = 0
    """How often it had no known part in its worker's death, which does not count as a fault."""
    added: float = field(default_factory=time.monotonic)


class Dispatcher:
    """Submits tasks, and retries or moves those that fail or stall.

    No method blocks. Only one thread at a time may call them.
    """

    def __init__(self, connection: Connection, stall_timeout: float) -> None:
        self.connection, self._stalls = connection, StallDetector(stall_timeout)
        self.attempts = Attempts(connection, stall_timeout)
        self._waiting: deque[_QueuedTask] = deque()
        self._speculative: deque[_QueuedTask] = deque()
        self._started: dict[Attempt, _QueuedTask] = {}
        """A stalled attempt is removed from here, but holds its worker until that answers again."""
        self._working_hosts: set[str | None] = set()
        """The hosts that have finished a step."""
        self._reached: dict[Hashable, tuple[int, float]] = {}
        """For each subject, the progress with which its latest task ended, and the time."""
        self.waiting_for = ""
        """What delays the tasks that have a worker, in words for the user, if anything does."""

    def add(self, batch: TaskBatch, tasks: Iterable[Task]) -> None:
        entries = [_QueuedTask(task, batch) for task in tasks]
        batch.unfinished += len(entries)
        if batch.goes_first:
            place = sum(1 for _ in takewhile(lambda each: each.batch is batch, self._waiting))
            for offset, entry in enumerate(entries):
                self._waiting.insert(place + offset, entry)
        else:
            (self._speculative if batch.is_speculative else self._waiting).extend(entries)

    def withdraw(self, batch: TaskBatch, which: Callable[[Task], bool] = lambda _: True) -> None:
        """Drop the chosen tasks from the queue. Running ones first write their checkpoints."""
        self.dequeue(batch, which)
        for attempt, entry in self._started.items():
            if entry.batch is batch and attempt.stop_deadline is None and which(entry.task):
                self.attempts.stop(attempt)

    def dequeue(self, batch: TaskBatch, which: Callable[[Task], bool] = lambda _: True) -> None:
        """Drop the chosen tasks that have not started."""
        waiting = self._speculative if batch.is_speculative else self._waiting
        for _ in range(len(waiting)):
            if (entry := waiting.popleft()).batch is batch and which(entry.task):
                batch.unfinished -= 1
            else:
                waiting.append(entry)

    def demand(self) -> int:
        """Return the number of unfinished tasks that are not speculative."""
        started = sum(not entry.batch.is_speculative for entry in self._started.values())
        return len(self._waiting) + started

    def step(self) -> None:
        """Handle the events that have arrived, look for stalls, and fill the free slots."""
        for attempt in self.attempts.updated():
            self._handle_event(attempt)
        now = time.monotonic()
        for attempt in [each for each in self._started if each.stop_deadline is not None]:
            if not attempt.is_running or now > (attempt.stop_deadline or 0):
                last = attempt.heartbeat
                steps, seconds = (last.steps, last.seconds) if last else (0, 0.0)
                self._finish(attempt, TaskOutcome(False, steps, seconds))
        if self.attempts.refresh_snapshot():
            self._look_for_stalls()
            self._move_queued()
            self._describe_delays()
        elif not self._started:
            self.waiting_for = ""
        if self.connection.client.status == "running":
            self._fill_slots()

    def _handle_event(self, attempt: Attempt) -> None:
        self._stalls.observe(attempt)
        if (entry := self._started.get(attempt)) is None:
            self.attempts.forget(attempt)
            return
        if attempt.heartbeat and attempt.heartbeat.steps:
            entry.history.has_stepped = True
            self._note_working_host(attempt)
        if attempt.stop_deadline is not None or not attempt.has_reply:
            return
        try:
            outcome = self.attempts.outcome(attempt)
        except Exception as error:
            entry.batch.error, outcome = error, TaskOutcome(False)
        if outcome.steps:
            self._note_working_host(attempt)
        never_began = outcome.fault == WORKER_LOST and attempt.heartbeat is None
        if outcome.finished or entry.batch.is_speculative or entry.batch.error:
            self._finish(attempt, outcome)
        elif (never_began or outcome.fault == NOT_IMPLICATED) and entry.requeues < _MAX_REQUEUES:
            self._waiting.appendleft(self._release(attempt))
            entry.requeues += 1
        else:
            self.attempts.forget(attempt)
            self._handle_failure(attempt, outcome)

    def _note_working_host(self, attempt: Attempt) -> None:
        if attempt.worker and attempt.task.step_cost:  # other tasks do not run the engine
            self._working_hosts.add(host_of(attempt.worker))

    def _release(self, attempt: Attempt) -> _QueuedTask:
        self.attempts.forget(attempt)
        return self._started.pop(attempt)

    def _finish(self, attempt: Attempt, outcome: TaskOutcome) -> None:
        entry = self._release(attempt)
        entry.batch.unfinished -= 1
        entry.batch.reports.append(Report(entry.task, outcome))
        self._reached[entry.task.subject] = outcome.progress or 0, time.monotonic()

    def _handle_failure(self, attempt: Attempt, outcome: TaskOutcome) -> None:
        entry, fault = self._started.pop(attempt), outcome.fault or WORKER_LOST
        task, batch, worker = entry.task, entry.batch, attempt.worker
        hosts = self._working_hosts
        is_trusted = not (hosts and worker and task.step_cost) or host_of(worker) in hosts
        progress = task.progress() if outcome.progress is None else outcome.progress
        verdict = entry.history.record(fault, progress, worker, is_trusted=is_trusted)
        batch.reports.append(Report(task, outcome, fault.cause if verdict == "failed" else None))
        if verdict == "retry" and not batch.is_speculative:
            self._log_retry(entry, fault, worker)
            entry.task = task.with_early_checkpoints() if fault.kind in ("crash", "stall") else task
            entry.start_from = time.monotonic() + entry.history.pause
            self._waiting.appendleft(entry)
            return
        batch.unfinished -= 1
        if verdict == "exhausted":
            batch.error = ClusterError(entry.history.explanation(task.name, self.connection.logs()))

    def _log_retry(self, entry: _QueuedTask, fault: TaskFault, worker: str | None) -> None:
        name, cause = entry.task.name, fault.cause.rstrip(". ")
        if fault.kind == "lost":
            logger.info("%s was cut off, as %s; it continues from its checkpoint", name, cause)
        elif fault.kind == "stall" or cause not in entry.batch.warned:
            entry.batch.warned.add(cause)
            logger.warning(
                "warning: %s %s on worker %s: %s. It is tried again from its checkpoint, on "
                "another worker if there is one.%s",
                name,
                "stalled" if fault.kind == "stall" else "failed",
                worker or "unknown",
                cause,
                f" See {self.connection.logs()}." if fault.kind == "crash" else "",
            )

    def _look_for_stalls(self) -> None:
        snapshot = self.attempts.snapshot
        self._stalls.count_silence(self._started, snapshot)
        for attempt, entry in list(self._started.items()):
            timeout = self._stalls.timeout(attempt, entry.history.stalls)
            if attempt.stop_deadline is not None:
                continue
            if attempt.allowed_workers and not set(attempt.allowed_workers) & set(snapshot.workers):
                self._resubmit(attempt)  # all the workers that it was meant for have gone
            elif timeout is None:
                warned = entry.batch.warned
                if self._stalls.is_worth_a_warning(attempt) and "first block" not in warned:
                    warned.add("first block")
                    logger.warning(
                        "No sample has finished its first block after %.0f s. If the engine "
                        "should be faster, it may hang: see %s.",
                        attempt.silent_seconds,
                        self.connection.logs(),
                    )
            elif attempt.silent_seconds > timeout:
                self._handle_stall(attempt)

    def _handle_stall(self, attempt: Attempt) -> None:
        assert attempt.worker is not None
        if attempt.heartbeat is None and attempt.worker in self._stalls.suspects:
            if others := set(self.attempts.snapshot.workers) - self._stalls.suspects:
                self._resubmit(attempt, others)
            return
        self._stalls.suspects.add(attempt.worker)
        self.attempts.in_background(self.connection.remove_worker(attempt.worker))
        what = "finished no block" if attempt.is_running else "did not answer"
        seconds = attempt.silent_seconds
        cause = f"its worker {what} for {seconds:.0f} s, and hangs, is suspended or is cut off"
        if not attempt.is_running:  # or else Dask would take its worker for idle
            self.attempts.forget(attempt)
        self._handle_failure(attempt, TaskOutcome(False, fault=TaskFault("stall", cause)))

    def _move_queued(self) -> None:
        """Move attempts that have long waited behind other work to workers that are free.

        Dask does so itself, but only if the busy worker answers, and that may be suspended.
        """
        queued = [
            each
            for each in self._started
            if each.queued_seconds > self._stalls.min_timeout and each.stop_deadline is None
        ]
        if queued:
            snapshot, suspects = self.attempts.snapshot, self._stalls.suspects
            free = snapshot.free_threads(self.connection.threads_by_worker()).elements()
            usable = (each for each in free if each not in suspects and each not in snapshot.shared)
            for attempt, worker in zip(queued, usable, strict=False):
                self._resubmit(attempt, [worker])

    def _describe_delays(self) -> None:
        found = delays(self._started)
        self.waiting_for = ", ".join(delay.summary for delay in found)
        for delay in found:
            warned = self._started[delay.longest].batch.warned
            if delay.seconds > self._stalls.min_timeout / 2 and delay.reason not in warned:
                warned.add(delay.reason)
                name = delay.longest.task.name
                logger.info("%s is still %s after %.0f s", name, delay.reason, delay.seconds)

    def _resubmit(self, attempt: Attempt, allowed: Iterable[str] = ()) -> None:
        """Submit again an attempt that has not started. This does not count as a fault."""
        entry = self._release(attempt)
        self._started[self.attempts.start(entry.task, list(allowed), priority=1)] = entry

    def _fill_slots(self) -> None:
        if not self._waiting and not self._speculative:
            return
        # An attempt that waits for particular workers leaves the others free.
        taken = sum(each.is_running or not each.allowed_workers for each in self._started)
        taken += self._start_some(self._waiting, self.connection.window() - taken)
        if not self._waiting:
            self._start_some(self._speculative, self.connection.spare_slots() - taken)
        self._preempt_speculative()

    def _preempt_speculative(self) -> None:
        """Stop speculative attempts, the latest first, whose subject or slot is needed."""
        speculative = (each for each, entry in self._started.items() if entry.batch.is_speculative)
        ahead = [each for each in speculative if each.stop_deadline is None][::-1]
        subjects = {entry.task.subject for entry in self._waiting} if ahead else ()
        shortage = self.demand() + len(ahead) - self.connection.slots()
        for attempt in sorted(ahead, key=lambda each: each.task.subject not in subjects):
            if attempt.task.subject in subjects or shortage > 0:
                self.attempts.stop(attempt)
                shortage -= 1

    def _start_some(self, waiting: deque[_QueuedTask], slots: int) -> int:
        """Start tasks in order, skipping those that must wait. Return the slots that they take."""
        if slots <= 0:
            return 0
        busy: set[Hashable] = {entry.task.subject for entry in self._started.values()}
        passed, now, used = [], time.monotonic(), 0
        while waiting and used < slots:
            entry = waiting.popleft()
            if entry.start_from > now or entry.task.subject in busy:
                passed.append(entry)
                continue
            progress, when = self._reached.get(entry.task.subject, (0, 0.0))
            if progress >= entry.task.steps and when > entry.added:
                entry.batch.unfinished -= 1
                done = TaskOutcome(True, progress=progress)
                entry.batch.reports.append(Report(entry.task, done, is_shared=True))
                continue
            history = entry.history
            allowed = self._allowed_workers(history) if history.workers else []
            is_urgent = entry.batch.goes_first or bool(history.faults)
            priority = -1 if entry.batch.is_speculative else int(is_urgent)
            self._started[self.attempts.start(entry.task, allowed, priority)] = entry
            busy.add(entry.task.subject)
            used += not allowed
        waiting.extendleft(reversed(passed))
        return used

    def _allowed_workers(self, history: RetryHistory) -> list[str]:
        """Return the workers for a retry, or none for no restriction."""
        workers = self._workers()
        trusted = [each for each in workers if host_of(each) in self._working_hosts]
        if history.needs_trusted_host and 0 < len(trusted) < len(workers):
            return history.preferred_workers(trusted) or trusted
        return history.preferred_workers(workers)

    def _workers(self) -> list[str]:
        workers = self.connection.workers()
        return [each for each in workers if each not in self._stalls.suspects] or workers
