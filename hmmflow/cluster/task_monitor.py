"""On a worker: sending a task's heartbeats, and telling it when to write a checkpoint and stop.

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
from typing import Any, Literal

import psutil
from distributed import Worker, get_worker
from distributed.core import Status

from hmmflow.cluster.heartbeat import HEARTBEAT_INTERVAL, Heartbeat, TaskStatus
from hmmflow.cluster.task import Task, TaskOutcome

SHUTTING_DOWN = threading.Event()
"""Set once this worker's process is about to end."""

task_status = TaskStatus()
"""Under a node supervisor, this is replaced by a status in shared memory."""

_EARLY_HEARTBEAT_STEPS = (1, 4)
"""The steps after which a heartbeat is always sent, because a task may hang early."""
_LONG_STEP_SECONDS, _SENDING_SECONDS = 1.0, 0.01
"""A task with steps of over 1 s pauses for 10 ms after each, so that its heartbeat goes out."""
_HANDOVER_SECONDS = 1
"""How long a worker that shuts down waits for the controller to fetch its last outcome."""


def pickled_call(task: Task, topic: str) -> bytes:
    """Return bytes for which `pickle.loads` runs the task, so a scheduler needs no hmmflow."""
    return pickle.dumps(_Call(task, topic))


@dataclass(frozen=True)
class _Call:
    task: Task
    topic: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, (self.task, self.topic)


def _run(task: Task, topic: str) -> TaskOutcome:
    monitor = _TaskMonitor(get_worker(), topic)
    try:
        return task(monitor.should_stop)
    finally:
        monitor.end()


class _TaskMonitor:
    def __init__(self, worker: Worker, topic: str) -> None:
        self._worker, self._topic = worker, topic
        self._heartbeat = Heartbeat(str(worker.get_current_task()), worker.address)
        self._began = self._stepped = self._sent = time.monotonic()
        self._has_asked = False
        task_status.key = self._heartbeat.key.encode()[:255]
        self._publish(send=True)

    def should_stop(self) -> bool:
        now, steps, longest = time.monotonic(), self._heartbeat.steps, self._heartbeat.step_seconds
        if self._has_asked:
            steps, last, self._stepped = steps + 1, now - self._stepped, now
            longest = max(longest, last) if steps > 2 else last
        self._has_asked = True
        stop = self._is_unwanted()
        state: Literal["stopping", "running"] = "stopping" if stop else "running"
        self._heartbeat = replace(self._heartbeat, state=state, steps=steps, step_seconds=longest)
        is_due = steps in _EARLY_HEARTBEAT_STEPS or now - self._sent >= HEARTBEAT_INTERVAL
        self._publish(send=stop or is_due)
        if longest > _LONG_STEP_SECONDS:  # a step that holds the GIL keeps the worker from sending
            time.sleep(_SENDING_SECONDS)
        return stop

    def end(self) -> None:
        self._heartbeat = replace(self._heartbeat, state="ended")
        self._publish(send=True)
        task_status.key = b""

    def _is_unwanted(self) -> bool:
        state = self._worker.state.tasks.get(self._heartbeat.key)
        is_closing = self._worker.status in (Status.closing, Status.closed)
        return SHUTTING_DOWN.is_set() or is_closing or state is None or state.state == "cancelled"

    def _publish(self, *, send: bool) -> None:
        now = time.monotonic()
        task_status.deadline = now + self._heartbeat.grace_period
        if send:
            self._sent = now
            heartbeat = replace(self._heartbeat, seconds=now - self._began)
            self._worker.log_event(self._topic, astuple(heartbeat))


def shut_down(worker: Worker) -> None:
    """End this worker's process as soon as its task has written its checkpoint, or is hung."""

    def take_no_more_tasks() -> None:
        if worker.status == Status.running:
            worker.status = Status.closing_gracefully

    def has_outcomes() -> bool:
        is_done = worker.status == Status.closing_gracefully and not task_status.key
        return is_done and bool(worker.state.tasks) and time.monotonic() < deadline

    if worker.status == Status.running:
        worker.loop.add_callback(take_no_more_tasks)
    SHUTTING_DOWN.set()
    _wait_while(lambda: bool(task_status.key) and time.monotonic() < task_status.deadline)
    deadline = time.monotonic() + _HANDOVER_SECONDS
    _wait_while(has_outcomes)
    for process in psutil.Process().children(recursive=True):  # an engine's own
        with suppress(psutil.Error):
            process.kill()
    os._exit(0)


def _wait_while(condition: Callable[[], bool]) -> None:
    while condition():
        time.sleep(0.01)
