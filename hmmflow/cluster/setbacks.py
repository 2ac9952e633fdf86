"""Telling a failure of the work, which repeats, from one of the machine.

A step depends on nothing but the checkpoint before it. So if the work itself is at fault, the very
same step fails on every worker, and no fault that moves about or goes away can be its own.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import urlsplit

from hmmflow.cluster.task import Fault

_REPEATS = 3
_MOST_STALLS = 3
_MOST_FAULTS = 8
_FIRST_PAUSE = 0.25


@dataclass
class Setbacks:
    """What has gone wrong with one task since its latest checkpoint."""

    progress: int = -1
    faults: list[Fault] = field(default_factory=list)
    workers: list[str] = field(default_factory=list)
    repeats: Counter[str] = field(default_factory=Counter)
    has_stepped: bool = False
    """Whether any attempt has finished a step, so that the task's own pace is known."""

    @property
    def stalls(self) -> int:
        return sum(fault.kind == "stall" for fault in self.faults)

    @property
    def pause(self) -> float:
        """The seconds before the next attempt: a file system or a licence server may come back."""
        count = sum(fault.kind in ("error", "machine") for fault in self.faults)
        return _FIRST_PAUSE * 2 ** (count - 1) if count > 1 else 0.0

    def note(
        self, fault: Fault, progress: int, worker: str | None, *, is_trusted: bool
    ) -> Literal["retry", "failed", "hopeless"]:
        """Whether to try again, or the work has failed, or this cluster cannot do it.

        `is_trusted` is false for a machine that has yet to finish a step of any task.
        """
        if progress != self.progress:
            self.progress, self.faults, self.workers, self.repeats = progress, [], [], Counter()
        self.faults.append(fault)
        self.workers += [worker] if worker else []
        self.repeats[fault.kind] += is_trusted
        if fault.kind in ("error", "crash") and self.repeats[fault.kind] >= _REPEATS:
            return "failed"
        hangs = self.has_stepped and self.stalls >= _MOST_STALLS
        return "hopeless" if hangs or len(self.faults) - self.stalls >= _MOST_FAULTS else "retry"

    def elsewhere(self, workers: Collection[str]) -> list[str]:
        """Those of these workers that the next attempt should keep to; empty for any."""
        hosts = set(map(host_of, self.workers))
        choices = (
            [each for each in workers if host_of(each) not in hosts],
            [each for each in workers if each not in self.workers],
            [each for each in workers if each not in self.workers[-1:]],
        )
        chosen = next(filter(None, choices), [])
        return chosen if len(chosen) < len(workers) else []

    def explanation(self, name: str, logs: str) -> str:
        """For a task that is hopeless."""
        last = self.faults[-1]
        remedy = {
            "stall": "If such a block is only slow, raise cluster.stall_timeout",
            "lost": "Either the engine crashes, or workers need more memory or wall-time, or "
            "md.checkpoint_interval is too long",
        }.get(last.kind, "Mend that")
        return (
            f"{name} got no further in {len(self.faults)} attempts. The last one ended since "
            f"{last.cause.rstrip('. ')}. {remedy}, then continue with `hmmflow resume`. "
            f"See {logs}."
        )


def host_of(worker: str) -> str | None:
    return urlsplit(worker).hostname
