"""The signs of life of a running task: to the controller, and to the crew on its node."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from typing import Literal

PULSE_SECONDS = 5.0
"""The least time between pulses of a task that is well under way."""

_SPARE_SECONDS = 4.0
_LONGEST_STEP_SECONDS = 25.0
"""SLURM kills a job 30 s after it has warned it, by default."""
_CHECKPOINT_SECONDS = 60.0


@dataclass(frozen=True)
class Pulse:
    key: str
    worker: str
    """Its address."""
    state: Literal["running", "stopping", "ended"]
    steps: int
    pace: float
    """The seconds of its longest step. The first, which includes setting up, counts only alone."""
    seconds: float
    """Since the task began."""

    @property
    def grace(self) -> float:
        """How long a stop waits for the task's next sign of life, before it counts as hung."""
        if self.state == "stopping":
            return _CHECKPOINT_SECONDS
        return min(_SPARE_SECONDS + 2 * self.pace, _LONGEST_STEP_SECONDS)


class Badge(ctypes.Structure):
    """In memory that a worker shares with its crew, which can read it even after a crash."""

    _fields_ = (("due", ctypes.c_double), ("key", ctypes.c_char * 255))
    due: float
    """By `time.monotonic`, when the running task's grace ends."""
    key: bytes
    """Of the running task; empty if there is none."""
