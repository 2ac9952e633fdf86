"""How a running task shows that it is alive: to the controller, and to its node's supervisor."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from typing import Literal, TypeAlias

Activity: TypeAlias = Literal["compiling", "setting up"]
"""Why a step takes long, although it does not hang."""

HEARTBEAT_INTERVAL = 5.0
"""The usual seconds between the heartbeats of a task, after its first few steps."""

_SPARE_SECONDS = 4.0
"""What a task gets on top of two steps, to notice that it must stop. This is a choice by judgement:
more would delay Ctrl-C on a hung worker, and less would lose checkpoints on a busy machine."""
_LONGEST_STEP_SECONDS = 25.0
"""The cap on that wait. By default, SLURM kills a job 30 s after it has sent SIGTERM."""
_CHECKPOINT_SECONDS = 60.0
"""How long a task that has noticed may take to write its checkpoint."""
_KEY_BYTES = 255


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
    activity: Activity | None = None
    """Set in a heartbeat that comes from the middle of a long step."""

    @property
    def grace_period(self) -> float:
        """The seconds that a stop waits for the next heartbeat, before the task counts as hung."""
        if self.state == "stopping":
            return _CHECKPOINT_SECONDS
        return min(_SPARE_SECONDS + 2 * self.step_seconds, _LONGEST_STEP_SECONDS)


class TaskStatus(ctypes.Structure):
    """A worker's latest task, in shared memory that its supervisor can read after a crash."""

    _fields_ = (
        ("deadline", ctypes.c_double),
        ("steps", ctypes.c_int64),
        ("is_running", ctypes.c_bool),
        ("key", ctypes.c_char * _KEY_BYTES),
    )
    deadline: float
    """When the running task's grace period ends, by `time.monotonic`."""
    steps: int
    is_running: bool
    key: bytes
    """The task's `status_key`. It stays after the task's end, because a process that an engine has
    corrupted can crash before the outcome has left it."""


def status_key(key: str) -> bytes:
    """Return as much of a Dask key as a `TaskStatus` holds. The end of a key makes it unique."""
    return key.encode()[-_KEY_BYTES:]
