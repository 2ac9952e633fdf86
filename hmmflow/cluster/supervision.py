"""On a worker: reporting a task's pace, and telling it to write its checkpoint and return.

Dask cannot interrupt a task, so the task polls between its steps.
"""

from __future__ import annotations

import os
import pickle
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from typing import Any

import psutil
from distributed import Worker, get_worker
from distributed.core import Status

from hmmflow.cluster.pulse import PULSE_SECONDS, Badge, Pulse
from hmmflow.cluster.task import Outcome, Task

LEAVING = threading.Event()
"""Set once this worker's process is about to end."""

badge = Badge()
"""A crew puts one in shared memory in its place."""

_EARLY_PULSES = (1, 4)
"""The steps after which the pace is reported whatever the time: a hang may come early."""
_LONG_STEP_SECONDS, _SENDING_SECONDS = 1.0, 0.01
_HANDOVER_SECONDS = 1


def packed(task: Task, topic: str) -> bytes:
    """What `pickle.loads` runs the task from. To a scheduler, bytes need no hmmflow."""
    return pickle.dumps(_Call(task, topic))


@dataclass(frozen=True)
class _Call:
    task: Task
    topic: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, (self.task, self.topic)


def _run(task: Task, topic: str) -> Outcome:
    supervisor = _Supervisor(get_worker(), topic)
    try:
        return task(supervisor.should_stop)
    finally:
        supervisor.end()


class _Supervisor:
    def __init__(self, worker: Worker, topic: str) -> None:
        self._worker, self._topic = worker, topic
        self._pulse = Pulse(str(worker.get_current_task()), worker.address, "running", 0, 0.0, 0.0)
        self._began = self._stepped = self._sent = time.monotonic()
        self._has_asked = False
        badge.key = self._pulse.key.encode()[:255]
        self._beat(send=True)

    def should_stop(self) -> bool:
        now, steps, pace = time.monotonic(), self._pulse.steps, self._pulse.pace
        if self._has_asked:
            steps, last, self._stepped = steps + 1, now - self._stepped, now
            pace = max(pace, last) if steps > 2 else last
        self._has_asked = True
        stop = self._is_unwanted()
        self._pulse = replace(
            self._pulse, state="stopping" if stop else "running", steps=steps, pace=pace
        )
        self._beat(send=stop or steps in _EARLY_PULSES or now - self._sent >= PULSE_SECONDS)
        if pace > _LONG_STEP_SECONDS:  # a step that holds the GIL keeps the worker from talking
            time.sleep(_SENDING_SECONDS)
        return stop

    def end(self) -> None:
        self._pulse = replace(self._pulse, state="ended")
        self._beat(send=True)
        badge.key = b""

    def _is_unwanted(self) -> bool:
        state = self._worker.state.tasks.get(self._pulse.key)
        is_closing = LEAVING.is_set() or self._worker.status in (Status.closing, Status.closed)
        return is_closing or state is None or state.state == "cancelled"

    def _beat(self, *, send: bool) -> None:
        now = time.monotonic()
        badge.due = now + self._pulse.grace
        if send:
            self._sent = now
            pulse = replace(self._pulse, seconds=now - self._began)
            self._worker.log_event(self._topic, astuple(pulse))


def leave(worker: Worker) -> None:
    """End this worker's process as soon as its task has written its checkpoint, or is hung."""

    def take_no_more_tasks() -> None:
        if worker.status == Status.running:
            worker.status = Status.closing_gracefully

    def has_outcomes() -> bool:
        is_done = worker.status == Status.closing_gracefully and not badge.key
        return is_done and bool(worker.state.tasks) and time.monotonic() < deadline

    if worker.status == Status.running:
        worker.loop.add_callback(take_no_more_tasks)
    LEAVING.set()
    _wait_while(lambda: bool(badge.key) and time.monotonic() < badge.due)
    deadline = time.monotonic() + _HANDOVER_SECONDS
    _wait_while(has_outcomes)
    for process in psutil.Process().children(recursive=True):  # an engine's own
        with suppress(psutil.Error):
            process.kill()
    os._exit(0)


def _wait_while(condition: Callable[[], bool]) -> None:
    while condition():
        time.sleep(0.01)
