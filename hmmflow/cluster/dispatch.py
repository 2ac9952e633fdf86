"""Keeping the workers busy: what starts next, and what becomes of a task whose attempt fails."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

from hmmflow.cluster.attempts import CUT_OFF, Attempt, Attempts
from hmmflow.cluster.connection import Connection
from hmmflow.cluster.setbacks import Setbacks, host_of
from hmmflow.cluster.task import Fault, Outcome, Report, Task
from hmmflow.cluster.watch import Watch
from hmmflow.errors import ClusterError

logger = logging.getLogger(__name__)

_MOST_RETURNS = 30


@dataclass(eq=False)
class Order:
    """Tasks that were handed in together, and what their owner has yet to be told."""

    is_ahead: bool = False
    """Whether they only fill idle workers: each is tried once, and gives way to any other."""
    unsettled: int = 0
    reports: deque[Report] = field(default_factory=deque)
    error: Exception | None = None
    said: set[str] = field(default_factory=set)


@dataclass(eq=False)
class _Entry:
    task: Task
    order: Order
    setbacks: Setbacks = field(default_factory=Setbacks)
    start_from: float = 0.0
    returns: int = 0
    """How often its worker died before it could begin, which is no setback of its own."""
    added: float = field(default_factory=time.monotonic)


class Dispatcher:
    """No method waits. One thread at a time may call them."""

    def __init__(self, connection: Connection, stall_timeout: float) -> None:
        self._connection, self._watch = connection, Watch(stall_timeout)
        self.attempts = Attempts(connection)
        self._waiting: deque[_Entry] = deque()
        self._ahead: deque[_Entry] = deque()
        self._started: dict[Attempt, _Entry] = {}
        """An attempt that has stalled is not among them, but holds its worker until it stirs."""
        self._proven: set[str | None] = set()
        """The hosts that have finished a step."""
        self._reached: dict[Hashable, tuple[int, float]] = {}
        """By subject, the progress that its latest task ended with, and when."""

    def add(self, order: Order, tasks: Iterable[Task]) -> None:
        entries = [_Entry(task, order) for task in tasks]
        order.unsettled += len(entries)
        (self._ahead if order.is_ahead else self._waiting).extend(entries)

    def withdraw(
        self, order: Order, which: Callable[[Task], bool] = lambda _: True, *, running: bool = True
    ) -> None:
        """Those that run write their checkpoints, and are settled once they have."""
        waiting = self._ahead if order.is_ahead else self._waiting
        for _ in range(len(waiting)):
            if (entry := waiting.popleft()).order is order and which(entry.task):
                order.unsettled -= 1
            else:
                waiting.append(entry)
        for attempt, entry in self._started.items() if running else ():
            if entry.order is order and attempt.stop_by is None and which(entry.task):
                self.attempts.stop(attempt)

    def demand(self) -> int:
        """The unfinished tasks that someone waits for."""
        return len(self._waiting) + sum(not each.order.is_ahead for each in self._started.values())

    def step(self) -> None:
        for attempt in self.attempts.news():
            self._hear(attempt)
        now = time.monotonic()
        for attempt in [each for each in self._started if each.stop_by is not None]:
            if not attempt.is_running or now > (attempt.stop_by or 0):
                pulse = attempt.pulse
                self._settle(
                    attempt, Outcome(False, *((pulse.steps, pulse.seconds) if pulse else ()))
                )
        if self.attempts.surveyed():
            self._look_for_stalls()
        if self._connection.client.status == "running":
            self._fill()

    def _hear(self, attempt: Attempt) -> None:
        self._watch.hear(attempt)
        if (entry := self._started.get(attempt)) is None:
            self.attempts.forget(attempt)
            return
        if attempt.pulse and attempt.pulse.steps:
            entry.setbacks.has_stepped = True
            self._proven.add(host_of(attempt.pulse.worker))
        if attempt.stop_by is not None or not attempt.reply.done():
            return
        try:
            outcome = self.attempts.outcome(attempt)
        except Exception as error:
            entry.order.error, outcome = error, Outcome(False)
        if outcome.finished or entry.order.is_ahead or entry.order.error:
            self._settle(attempt, outcome)
        elif outcome.fault == CUT_OFF and attempt.pulse is None and entry.returns < _MOST_RETURNS:
            self.attempts.forget(attempt)
            self._waiting.appendleft(self._started.pop(attempt))
            entry.returns += 1
        else:
            self.attempts.forget(attempt)
            self._set_back(attempt, outcome)

    def _settle(self, attempt: Attempt, outcome: Outcome) -> None:
        self.attempts.forget(attempt)
        entry = self._started.pop(attempt)
        entry.order.unsettled -= 1
        entry.order.reports.append(Report(entry.task, outcome))
        self._reached[entry.task.subject] = outcome.progress or 0, time.monotonic()

    def _set_back(self, attempt: Attempt, outcome: Outcome) -> None:
        entry, fault = self._started.pop(attempt), outcome.fault or CUT_OFF
        task, order, worker = entry.task, entry.order, attempt.worker
        is_trusted = not self._proven or worker is None or host_of(worker) in self._proven
        progress = task.progress() if outcome.progress is None else outcome.progress
        verdict = entry.setbacks.note(fault, progress, worker, is_trusted=is_trusted)
        order.reports.append(Report(task, outcome, fault.cause if verdict == "failed" else None))
        if verdict == "retry" and not order.is_ahead:
            self._announce(entry, fault, worker)
            entry.task = task.wary() if fault.kind in ("crash", "stall") else task
            entry.start_from = time.monotonic() + entry.setbacks.pause
            self._waiting.appendleft(entry)
            return
        order.unsettled -= 1
        if verdict == "hopeless":
            order.error = ClusterError(
                entry.setbacks.explanation(task.name, self._connection.logs())
            )

    def _announce(self, entry: _Entry, fault: Fault, worker: str | None) -> None:
        name, cause = entry.task.name, fault.cause.rstrip(". ")
        if fault.kind == "lost":
            logger.info("%s was cut off, as %s; it continues from its checkpoint", name, cause)
        elif fault.kind == "stall" or cause not in entry.order.said:
            entry.order.said.add(cause)
            logger.warning(
                "warning: %s %s on worker %s: %s. It is tried again from its checkpoint, on "
                "another worker if there is one.%s",
                name,
                "stalled" if fault.kind == "stall" else "failed",
                worker or "unknown",
                cause,
                f" See {self._connection.logs()}." if fault.kind == "crash" else "",
            )

    def _look_for_stalls(self) -> None:
        survey = self.attempts.survey
        self._watch.count_silence(self._started, survey)
        for attempt, entry in list(self._started.items()):
            patience = self._watch.patience(attempt, entry.setbacks.stalls)
            if attempt.stop_by is not None:
                continue
            if attempt.allowed and not set(attempt.allowed) & set(survey.workers):
                self._move(attempt)  # all the workers that it was meant for have gone
            elif patience is None:
                if self._watch.is_long(attempt) and "first block" not in entry.order.said:
                    entry.order.said.add("first block")
                    logger.warning(
                        "No sample has finished its first block after %.0f s. If the engine "
                        "should be faster, it may hang: see %s.",
                        attempt.silence,
                        self._connection.logs(),
                    )
            elif attempt.silence > patience:
                self._abandon(attempt)

    def _abandon(self, attempt: Attempt) -> None:
        assert attempt.worker is not None
        if attempt.pulse is None and attempt.worker in self._watch.suspects:
            if others := set(self.attempts.survey.workers) - self._watch.suspects:
                self._move(attempt, others)
            return
        self._watch.suspects.add(attempt.worker)
        self.attempts.in_background(self._connection.dismiss(attempt.worker))
        what = "finished no block" if attempt.is_running else "did not answer"
        cause = (
            f"its worker {what} for {attempt.silence:.0f} s, and hangs, is suspended or is cut off"
        )
        if not attempt.is_running:  # or else Dask would take its worker for idle
            self.attempts.forget(attempt)
        self._set_back(attempt, Outcome(False, fault=Fault("stall", cause)))

    def _move(self, attempt: Attempt, allowed: Iterable[str] = ()) -> None:
        """Submit anew one that has not started, through no fault of its own."""
        self.attempts.forget(attempt)
        entry = self._started.pop(attempt)
        self._started[self.attempts.start(entry.task, list(allowed), priority=1)] = entry

    def _fill(self) -> None:
        if not self._waiting and not self._ahead:
            return
        # One that waits for certain workers leaves the others free.
        taken = sum(each.is_running or not each.allowed for each in self._started)
        taken += self._start_some(self._waiting, self._connection.window() - taken)
        if not self._waiting:
            self._start_some(self._ahead, self._connection.spare_slots() - taken)
        subjects = {entry.task.subject for entry in self._waiting} if self._runs_ahead() else ()
        lacking = self.demand() + len(ahead := self._runs_ahead()) - self._connection.slots()
        for attempt in sorted(ahead, key=lambda each: each.task.subject not in subjects):
            if attempt.task.subject in subjects or lacking > 0:
                self.attempts.stop(attempt)
                lacking -= 1

    def _runs_ahead(self) -> list[Attempt]:
        """The latest first."""
        started = reversed(self._started.items())
        return [each for each, entry in started if entry.order.is_ahead and each.stop_by is None]

    def _start_some(self, waiting: deque[_Entry], slots: int) -> int:
        """In order, passing over those that must wait. Returns the slots that they take."""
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
                entry.order.unsettled -= 1
                done = Outcome(True, progress=progress)
                entry.order.reports.append(Report(entry.task, done, is_shared=True))
                continue
            setbacks = entry.setbacks
            allowed = setbacks.elsewhere(self._workers()) if setbacks.workers else []
            priority = -1 if entry.order.is_ahead else int(bool(setbacks.faults))
            self._started[self.attempts.start(entry.task, allowed, priority)] = entry
            busy.add(entry.task.subject)
            used += not allowed
        waiting.extendleft(reversed(passed))
        return used

    def _workers(self) -> list[str]:
        workers = self._connection.workers()
        return [each for each in workers if each not in self._watch.suspects] or workers
