"""How a running task shows that it is alive: to the controller, and to its node's supervisor."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from typing import Literal

HEARTBEAT_INTERVAL = 5.0
"""The least seconds between the heartbeats of a task, after its first few steps."""

_SPARE_SECONDS = 4.0
"""What a task gets on top of two steps, to notice that it must stop. This is a choice by judgement:
more would delay Ctrl-C on a hung worker, and less would lose checkpoints on a busy machine."""
_LONGEST_STEP_SECONDS = 25.0
"""The cap on that wait. By default, SLURM kills a job 30 s after it has sent SIGTERM."""
_CHECKPOINT_SECONDS = 60.0
"""How long a task that has noticed may take to write its checkpoint."""


@dataclass(frozen=True)
class Heartbeat:
    """The state of a running task, which its worker sends to the controller as a Dask event."""

    key: str
    worker: str
    """The worker's address."""
    state: Literal["running", "stopping", "ended"] = "running"
    steps: int = 0
    step_seconds: float = 0.0
    """The duration of the longest step. The first includes the set-up, so the second replaces
    it."""
    seconds: float = 0.0
    """The time since the task began."""

    @property
    def grace_period(self) -> float:
        """The seconds that a stop waits for the next heartbeat, before the task counts as hung."""
        if self.state == "stopping":
            return _CHECKPOINT_SECONDS
        return min(_SPARE_SECONDS + 2 * self.step_seconds, _LONGEST_STEP_SECONDS)


class TaskStatus(ctypes.Structure):
    """A worker's current task, in shared memory that its supervisor can read after a crash."""

    _fields_ = (("deadline", ctypes.c_double), ("key", ctypes.c_char * 255))
    deadline: float
    """When the running task's grace period ends, by `time.monotonic`."""
    key: bytes
    """The Dask key of the running task. It is empty if there is none."""
