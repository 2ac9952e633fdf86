"""When to retry a task: telling a failure of the work, which repeats, from one of the machine.

A step depends only on the checkpoint before it. So if the work itself is at fault, the same step
fails on every worker. A fault that moves to another step or goes away is the machine's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal
from urllib.parse import urlsplit

from hmmflow.cluster.task import TaskFault

_FAILURE_REPEATS = 3
"""How many errors, or crashes, in the same step show that the work itself fails."""
_MAX_STALLS = 3
"""How many stalls without a new checkpoint exhaust the retries."""
_MAX_FAULTS = 8
"""How many other faults do so. All three limits are choices by judgement: higher ones outlast more
bad nodes, and take longer to report a lasting fault."""
_FIRST_PAUSE = 0.25
"""The unit of the exponential back-off between attempts, in seconds."""


@dataclass
class RetryHistory:
    """The faults of one task since its latest checkpoint."""

    progress: int = -1
    faults: list[TaskFault] = field(default_factory=list)
    workers: list[str] = field(default_factory=list)
    repeats: Counter[str] = field(default_factory=Counter)
    has_stepped: bool = False
    """Whether any attempt has finished a step, so that the duration of a step is known."""
    needs_trusted_host: bool = False
    """Whether the last error or crash proved nothing, as its machine had never finished a step."""

    @property
    def stalls(self) -> int:
        return sum(fault.kind == "stall" for fault in self.faults)

    @property
    def pause(self) -> float:
        """The seconds before the next attempt: a file system or a licence server may come back."""
        count = sum(fault.kind in ("error", "machine") for fault in self.faults)
        return _FIRST_PAUSE * 2 ** (count - 1) if count > 1 else 0.0

    def record(
        self, fault: TaskFault, progress: int, worker: str | None, *, is_trusted: bool
    ) -> Literal["retry", "failed", "exhausted"]:
        """Record a fault, and return what follows from it.

        "failed" means that the work itself fails, and "exhausted" that this cluster cannot do it.
        `is_trusted` is false for a machine that has not yet finished a step of any task.
        """
        if progress != self.progress:
            self.progress, self.faults, self.workers, self.repeats = progress, [], [], Counter()
        self.faults.append(fault)
        self.workers += [worker] if worker else []
        self.repeats[fault.kind] += is_trusted
        self.needs_trusted_host = fault.kind in ("error", "crash") and not is_trusted
        if fault.kind in ("error", "crash") and self.repeats[fault.kind] >= _FAILURE_REPEATS:
            return "failed"
        hangs = self.has_stepped and self.stalls >= _MAX_STALLS
        return "exhausted" if hangs or len(self.faults) - self.stalls >= _MAX_FAULTS else "retry"

    def preferred_workers(self, workers: Collection[str]) -> list[str]:
        """Return the workers to which the next attempt is restricted, or none for no restriction.

        Another host is preferred, then another worker, and then any but the last that failed.
        """
        hosts = set(map(host_of, self.workers))
        choices = (
            [each for each in workers if host_of(each) not in hosts],
            [each for each in workers if each not in self.workers],
            [each for each in workers if each not in self.workers[-1:]],
        )
        chosen = next(filter(None, choices), [])
        return chosen if len(chosen) < len(workers) else []

    def explanation(self, name: str, logs: str) -> str:
        """Return the message for a task whose retries are exhausted."""
        last = self.faults[-1]
        remedy = {
            "stall": "If such a block is only slow, raise cluster.stall_timeout",
            "lost": "Either the engine crashes, or workers need more memory or wall-time, or "
            "md.checkpoint_interval is too long",
        }.get(last.kind, "Correct that")
        return (
            f"{name} got no further in {len(self.faults)} attempts. The last one ended since "
            f"{last.cause.rstrip('. ')}. {remedy}, then continue with `hmmflow resume`. "
            f"See {logs}."
        )


@lru_cache(maxsize=2**16)  # each retry looks at the address of every worker
def host_of(worker: str) -> str | None:
    return urlsplit(worker).hostname
