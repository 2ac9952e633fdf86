"""Telling a crash of the engine from a kill from outside, by how a worker's process ended."""

from __future__ import annotations

import signal
from pathlib import Path
from typing import NamedTuple

from hmmflow.cluster.task import TaskFault
from hmmflow.wording import process_ending

WORKER_LOST = TaskFault("lost", "its worker was ended from outside")
NOT_IMPLICATED = TaskFault("lost", "its worker ended for a reason that is not known to be its own")
"""The worker's process ended in another task, or its supervisor did not say how it ended."""

_CRASH_SIGNALS = {signal.SIGSEGV, signal.SIGILL, signal.SIGFPE, signal.SIGABRT, signal.SIGTRAP}
"""The signals that count as a crash of the engine. SIGBUS is not among them, because it mostly
means that the memory, or the file system of a library, has failed."""


class WorkerExit(NamedTuple):
    """How a worker's process ended, as its node supervisor saw it."""

    name: str
    status: int
    """The exit status, or minus the number of the signal."""
    key: bytes
    """The `TaskStatus.key` of the last task that began on it."""
    steps: int
    """The steps that this task had finished."""

    @property
    def fault(self) -> TaskFault:
        """The fault of the last task that began on it."""
        if not self.status:
            return WORKER_LOST
        is_crash = self.status > 0 or -self.status in _CRASH_SIGNALS
        cause = f"its process {process_ending(self.status)}"
        return TaskFault("crash" if is_crash else "lost", cause)


def block_crash_signals() -> None:
    """Keep these signals from the calling thread, and from the threads that it starts.

    A library may send such a signal to its whole process. If another thread took it, the task
    would run on for a moment, and could end in an error, or even finish, before the process died.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, _CRASH_SIGNALS)


def accept_crash_signals() -> None:
    """Let the calling thread, which runs the tasks, take the signals that the others block."""
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _CRASH_SIGNALS)


def is_dumping_core(pid: int) -> bool:
    """Return whether Linux is writing this process's core dump, which can take minutes."""
    try:
        return b"CoreDumping:\t1" in Path(f"/proc/{pid}/status").read_bytes()
    except OSError:
        return False
