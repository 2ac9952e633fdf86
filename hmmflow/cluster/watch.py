"""Telling a worker that hangs, is suspended or is cut off from one whose steps are merely long."""

from __future__ import annotations

import time
from collections.abc import Collection

from hmmflow.cluster.attempts import Attempt, Survey

_PACE_FACTOR = 10
"""A step may take this many times the task's longest so far."""
_PEER_FACTOR = 4
"""A first step may take this many times the longest first step of any task, by their costs."""
_LONGEST_GAP = 5.0
"""More between two looks means that the controller itself was asleep or busy."""
_ANSWER_SECONDS = 10.0
"""The least for a worker to begin a task, or to hand over its outcome."""
_SUSPECT_SECONDS = 3.0
"""How long a task waits to start on a worker that has stalled before."""


class Watch:
    def __init__(self, least_patience: float) -> None:
        self._least = least_patience
        self._looked_at = time.monotonic()
        self._first_steps: dict[int, float] = {}
        """By the cost of a step, the longest seconds."""
        self.suspects: set[str] = set()

    def hear(self, attempt: Attempt) -> None:
        """Learn from an attempt's latest pulse."""
        if pulse := attempt.pulse:
            self.suspects.discard(pulse.worker)
            if pulse.steps == 1:
                cost = attempt.task.step_cost
                self._first_steps[cost] = max(self._first_steps.get(cost, 0.0), pulse.seconds)

    def count_silence(self, attempts: Collection[Attempt], survey: Survey) -> None:
        """Add the time since the last look to each attempt from which a pulse is due."""
        now = time.monotonic()
        passed, self._looked_at = min(now - self._looked_at, _LONGEST_GAP), now
        busy = {each.worker for each in attempts if each.is_running} - self.suspects
        for attempt in attempts:
            place = survey.places.get(attempt.key)
            if place and place != attempt.worker:  # Dask may move it
                attempt.worker, attempt.pulse, attempt.silence = place, None, 0.0
            is_queued = attempt.pulse is None and (place is None or place in busy)
            if is_queued or attempt.worker not in survey.workers:
                attempt.silence = 0.0
            else:
                attempt.silence += passed

    def patience(self, attempt: Attempt, earlier_stalls: int) -> float | None:
        """The silence after which it counts as stalled. None while no task has shown its pace.

        It doubles with each stall of the task, so that a step that is only slow gets through.
        """
        pulse, cost = attempt.pulse, attempt.task.step_cost
        if pulse is None and attempt.worker in self.suspects:
            return _SUSPECT_SECONDS
        if pulse is None or pulse.state == "ended":
            expected = _ANSWER_SECONDS
        elif pulse.steps:
            expected = _PACE_FACTOR * pulse.pace
        elif self._first_steps:
            scaled = (seconds * max(cost / own, 1) for own, seconds in self._first_steps.items())
            expected = _PEER_FACTOR * max(scaled)
        else:
            return None
        return max(self._least, expected) * 2.0**earlier_stalls

    def is_long(self, attempt: Attempt) -> bool:
        return attempt.silence > 2 * self._least
