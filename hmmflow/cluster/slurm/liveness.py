"""Whether a worker job is still alive, judged by its workers and by what SLURM says of it.

Workers that answer outweigh anything that `squeue` says. The states are those of squeue(1). The
time limits are choices by judgement: longer ones replace a dead job later, and shorter ones cancel
jobs that are only slow.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from hmmflow.cluster.slurm.commands import JobState

ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
UNLISTED_SECONDS = 60.0
"""How long a job may be missing from `squeue`. A SLURM that is restarting can list nothing, while
one that works lists ended jobs for minutes."""
SILENT_SECONDS = 30.0
"""How long a job may hold its node after its last worker has gone."""
STARTING_SECONDS = 900.0
"""How long a job may hold its node before its first worker joins."""

_HELD = {"REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"}
_QUEUED = {"PENDING", "REQUEUED", "REQUEUE_FED"}
_ALLOCATED = {"RUNNING", "SUSPENDED", "STOPPED"}


@dataclass
class TrackedJob:
    """What the controller knows of one worker job. The times are by `time.monotonic`."""

    state: JobState = field(default_factory=lambda: JobState("PENDING"))
    joined: bool = False
    submitted: float = field(default_factory=time.monotonic)
    last_needed: float = field(default_factory=time.monotonic)
    """When it last had a task, or the pool was no larger than the demand."""
    last_listed: float = field(default_factory=time.monotonic)
    last_alive: float = field(default_factory=time.monotonic)
    """When it last had workers, or was waiting for a node."""
    misses: int = 0
    """How many listings in a row have lacked it."""

    def note_workers(self) -> None:
        self.joined, self.state, self.misses = True, JobState("RUNNING"), 0
        self.last_listed = self.last_alive = time.monotonic()

    def reason_to_drop(self, state: JobState | None) -> str | None:
        """Record the listed state of a job without workers, and return why to drop it, or None."""
        now = time.monotonic()
        if state is None:
            self.misses += 1
            is_gone = self.misses > 1 and now - self.last_listed > UNLISTED_SECONDS
            return "unlisted" if is_gone else None
        was_allocated = self.state.name in _ALLOCATED
        self.state, self.last_listed, self.misses = state, now, 0
        if state.name in ENDED | _HELD:
            return state.name
        if "requeued held" in state.reason.replace("_", " "):  # nobody will release it
            return state.reason
        if state.name in _QUEUED:
            self.joined = False  # if it was requeued, it starts anew
        if not self.joined and not (was_allocated and state.name in _ALLOCATED):
            self.last_alive = now
        # A job on a dead node can be COMPLETING for hours.
        if self.joined and state.name == "COMPLETING":
            return state.name
        timeout = SILENT_SECONDS if self.joined else STARTING_SECONDS
        return f"{state.name}, but with no workers" if now - self.last_alive > timeout else None
