"""On a worker: telling a running task to write its checkpoint and return.

Dask cannot interrupt a task, so the task polls between blocks.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Collection
from typing import TypeVar

from distributed import Worker, get_worker
from distributed.core import Status

T = TypeVar("T")

LEAVING = threading.Event()
"""Set once this worker's process is about to end."""

_running: set[str] = set()
_GRACE_SECONDS = 60
_HANDOVER_SECONDS = 1


def run_stoppable(task: Callable[[Callable[[], bool]], T]) -> T:
    """Call `task` with a function that says whether it should stop."""
    worker = get_worker()
    key = worker.get_current_task()

    def should_stop() -> bool:
        state = worker.state.tasks.get(key)
        unwanted = state is None or state.state == "cancelled"
        return unwanted or LEAVING.is_set() or worker.status in (Status.closing, Status.closed)

    _running.add(str(key))
    try:
        return task(should_stop)
    finally:
        _running.discard(str(key))


def any_running(keys: Collection[str]) -> bool:
    return not _running.isdisjoint(keys)


def leave(worker: Worker) -> None:
    """End this worker's process as soon as its tasks have written their checkpoints."""

    def take_no_more_tasks() -> None:
        if worker.status == Status.running:
            worker.status = Status.closing_gracefully

    def has_outcomes() -> bool:
        return worker.status == Status.closing_gracefully and bool(worker.state.tasks)

    if worker.status == Status.running:
        worker.loop.add_callback(take_no_more_tasks)
    LEAVING.set()
    _wait_while(lambda: bool(_running), _GRACE_SECONDS)
    _wait_while(has_outcomes, _HANDOVER_SECONDS)
    os._exit(0)


def _wait_while(condition: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while condition() and time.monotonic() < deadline:
        time.sleep(0.01)
