"""Telling the user why tasks make no progress although nothing is wrong with them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from hmmflow.cluster.attempts import Attempt

_QUEUED = "queued behind other work on the cluster"
_REASONS = {"compiling": "compiling", "setting up": "setting up or compiling"}


@dataclass(frozen=True)
class Delay:
    """The attempts that are delayed for one reason."""

    reason: str
    count: int
    longest: Attempt
    seconds: float
    """How long the `longest` has been delayed."""

    @property
    def summary(self) -> str:
        return f"{self.count} {'task is' if self.count == 1 else 'tasks are'} {self.reason}"


def delays(attempts: Iterable[Attempt]) -> list[Delay]:
    """Group the delayed attempts by their reason."""
    found: dict[str, dict[Attempt, float]] = defaultdict(dict)
    for attempt in attempts:
        if attempt.queued_seconds:
            found[_QUEUED][attempt] = attempt.queued_seconds
        elif (heartbeat := attempt.heartbeat) and heartbeat.activity:
            found[_REASONS[heartbeat.activity]][attempt] = heartbeat.seconds
    return [
        Delay(reason, len(seconds), max(seconds, key=seconds.__getitem__), max(seconds.values()))
        for reason, seconds in sorted(found.items())
    ]
