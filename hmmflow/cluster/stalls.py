"""Stall detection: telling a worker that hangs or is cut off from one whose steps are long.

The constants are choices by judgement. Larger ones leave a hung worker unnoticed for longer, and
smaller ones move samples off workers that are only slow.
"""

from __future__ import annotations

import time
from collections.abc import Collection

from hmmflow.cluster.attempts import Attempt
from hmmflow.cluster.snapshot import SchedulerSnapshot

_STEP_FACTOR = 10
"""A step may take this many times as long as the task's longest step so far."""
_PEER_FACTOR = 4
"""A first step may take this many times the longest first step of any task, scaled by cost."""
_LONGEST_GAP = 5.0
"""More seconds than this between two checks mean that the controller was asleep or busy."""
_ANSWER_SECONDS = 10.0
"""The least time that a worker gets to begin a task, or to hand over its outcome."""
_SUSPECT_SECONDS = 3.0
"""How long a task waits to start on a worker that has stalled before."""


class StallDetector:
    def __init__(self, min_timeout: float) -> None:
        self.min_timeout = min_timeout
        self._checked_at = time.monotonic()
        self._first_steps: dict[int, float] = {}
        """The seconds of the longest first step, for each cost of a step."""
        self.suspects: set[str] = set()
        """The workers that have stalled, and have sent no heartbeat since."""

    def observe(self, attempt: Attempt) -> None:
        """Learn from an attempt's latest heartbeat."""
        if heartbeat := attempt.heartbeat:
            self.suspects.discard(heartbeat.worker)
            ends_first_step = heartbeat.steps == 1 and heartbeat.state == "running"
            # The steps of a task without a cost are mere signs of life, and predict nothing.
            if (cost := attempt.task.step_cost) and ends_first_step and not heartbeat.activity:
                self._first_steps[cost] = max(self._first_steps.get(cost, 0.0), heartbeat.seconds)

    def count_silence(self, attempts: Collection[Attempt], snapshot: SchedulerSnapshot) -> None:
        """Add the time since the last check to each attempt from which a heartbeat is due."""
        now = time.monotonic()
        elapsed, self._checked_at = min(now - self._checked_at, _LONGEST_GAP), now
        busy = {each.worker for each in attempts if each.is_running} - self.suspects
        for attempt in attempts:
            worker = snapshot.worker_by_key.get(attempt.key)
            if worker and worker != attempt.worker:  # Dask may move it
                attempt.worker, attempt.heartbeat, attempt.silent_seconds = worker, None, 0.0
            is_unbegun = attempt.heartbeat is None
            # A task that the scheduler holds back waits for whichever worker is free first.
            is_behind_others = worker in snapshot.shared if worker else bool(snapshot.shared)
            if is_unbegun and is_behind_others and worker not in self.suspects:
                attempt.queued_seconds += elapsed
            else:
                attempt.queued_seconds = 0.0
            is_queued = is_unbegun and (attempt.queued_seconds or worker is None or worker in busy)
            has_died = attempt.worker not in snapshot.workers or worker in snapshot.dumping_core
            if is_queued or has_died:
                attempt.silent_seconds = 0.0
            else:
                attempt.silent_seconds += elapsed

    def timeout(self, attempt: Attempt, earlier_stalls: int) -> float | None:
        """Return the seconds of silence that count as a stall, or None before any first step.

        The timeout doubles with each stall of the task, so that a step that is only slow finishes.
        """
        heartbeat, cost = attempt.heartbeat, attempt.task.step_cost
        if heartbeat is None and attempt.worker in self.suspects:
            return _SUSPECT_SECONDS
        if heartbeat is None or heartbeat.state == "ended":
            expected = _ANSWER_SECONDS
        elif heartbeat.steps:
            expected = _STEP_FACTOR * heartbeat.step_seconds
        elif not cost:
            expected = _ANSWER_SECONDS
        elif self._first_steps:
            scaled = (seconds * max(cost / own, 1) for own, seconds in self._first_steps.items())
            expected = _PEER_FACTOR * max(scaled)
        else:
            return None
        return max(self.min_timeout, expected) * 2.0**earlier_stalls

    def is_worth_a_warning(self, attempt: Attempt) -> bool:
        return attempt.silent_seconds > 2 * self.min_timeout
