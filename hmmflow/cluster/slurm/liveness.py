"""Whether a worker job can still be counted on, by its workers and by what SLURM says of it.

Workers that answer outweigh anything that `squeue` says. Its states are those of squeue(1).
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
"""A SLURM that is restarting can list nothing. One that works lists ended jobs for minutes."""
SILENT_SECONDS = 30.0
"""How long a job may hold its node after its last worker has gone."""
STARTING_SECONDS = 900.0

_HELD = {"REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"}
_QUEUED = {"PENDING", "REQUEUED", "REQUEUE_FED"}
_ALLOCATED = {"RUNNING", "SUSPENDED", "STOPPED"}


@dataclass
class Job:
    state: JobState = field(default_factory=lambda: JobState("PENDING"))
    joined: bool = False
    submitted: float = field(default_factory=time.monotonic)
    needed: float = field(default_factory=time.monotonic)
    """When it last had a task, or the pool was no larger than the demand."""
    listed: float = field(default_factory=time.monotonic)
    hopeful: float = field(default_factory=time.monotonic)
    """When it last had workers, or was waiting for a node."""
    misses: int = 0

    def note_workers(self) -> None:
        self.joined, self.state, self.misses = True, JobState("RUNNING"), 0
        self.listed = self.hopeful = time.monotonic()

    def ending(self, state: JobState | None) -> str | None:
        """Given a listing, of a job that has no workers: why it is given up, if it is."""
        now = time.monotonic()
        if state is None:
            self.misses += 1
            return "unlisted" if self.misses > 1 and now - self.listed > UNLISTED_SECONDS else None
        was_allocated = self.state.name in _ALLOCATED
        self.state, self.listed, self.misses = state, now, 0
        if state.name in ENDED | _HELD:
            return state.name
        if "requeued held" in state.reason.replace("_", " "):  # nobody will release it
            return state.reason
        if state.name in _QUEUED:
            self.joined = False  # if it was requeued, it starts anew
        if not self.joined and not (was_allocated and state.name in _ALLOCATED):
            self.hopeful = now
        # A job on a dead node can be COMPLETING for hours.
        if self.joined and state.name == "COMPLETING":
            return state.name
        patience = SILENT_SECONDS if self.joined else STARTING_SECONDS
        return f"{state.name}, but with no workers" if now - self.hopeful > patience else None
