"""On a worker: telling a running task to write its checkpoint and return.

Dask cannot interrupt a task, so the task polls between blocks.
"""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Collection
from typing import TypeVar

from distributed import get_worker
from distributed.core import Status

T = TypeVar("T")

_leaving = threading.Event()
_running: set[str] = set()
_GRACE_SECONDS = 60


def run_stoppable(task: Callable[[Callable[[], bool]], T]) -> T:
    """Call `task` with a function that says whether it should stop."""
    worker = get_worker()
    key = worker.get_current_task()

    def should_stop() -> bool:
        state = worker.state.tasks.get(key)
        unwanted = state is None or state.state == "cancelled"
        return unwanted or _leaving.is_set() or worker.status in (Status.closing, Status.closed)

    _running.add(str(key))
    try:
        return task(should_stop)
    finally:
        _running.discard(str(key))


def any_running(keys: Collection[str]) -> bool:
    return not _running.isdisjoint(keys)


def leave() -> None:
    """End this worker's process as soon as its tasks have written their checkpoints."""
    _leaving.set()
    deadline = time.monotonic() + _GRACE_SECONDS
    while _running and time.monotonic() < deadline:
        time.sleep(0.01)
    os._exit(0)


def leave_on_sigterm() -> None:
    """SLURM sends SIGTERM shortly before it kills a job. Call this on the main thread."""
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=leave).start())
