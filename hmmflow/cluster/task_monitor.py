"""On a worker: sending a task's heartbeats, and telling it when to write a checkpoint and stop.

Dask cannot interrupt a task, so the task polls between its steps.
"""

from __future__ import annotations

import asyncio
import os
import pickle
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent import futures
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from typing import Any, Literal

import psutil
from distributed import Worker, get_worker
from distributed.core import Status

from hmmflow.cluster.activity import ActivityProbe
from hmmflow.cluster.children import descendants
from hmmflow.cluster.crashes import accept_crash_signals
from hmmflow.cluster.heartbeat import HEARTBEAT_INTERVAL, Heartbeat, TaskStatus, status_key
from hmmflow.cluster.task import Task, TaskOutcome

SHUTTING_DOWN = threading.Event()
"""Set once this worker's process is about to end."""

task_status = TaskStatus()
"""Under a node supervisor, this is replaced by a status in shared memory."""

_EARLY_HEARTBEAT_STEPS = (1, 4)
"""The steps after which a heartbeat is always sent, because a task may hang early."""
_HEARTBEATS_PER_TIMEOUT = 4
"""Under a short stall timeout, heartbeats come more often, so that this many fit into it."""
_LONG_STEP_SECONDS = 1.0
"""A task with longer steps waits for each heartbeat to go out, since a step may hold the GIL."""
_SENDING_SECONDS = 10.0
"""The longest wait for that."""
_HANDOVER_SECONDS = 1
"""How long a worker that shuts down waits for the controller to fetch its last outcome."""


def pickled_call(task: Task, topic: str, stall_timeout: float) -> bytes:
    """Return bytes for which `pickle.loads` runs the task, so a scheduler needs no hmmflow."""
    return pickle.dumps(_Call(task, topic, stall_timeout))


@dataclass(frozen=True)
class _Call:
    task: Task
    topic: str
    stall_timeout: float

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, (self.task, self.topic, self.stall_timeout)


def _run(task: Task, topic: str, stall_timeout: float) -> TaskOutcome:
    accept_crash_signals()
    monitor = _TaskMonitor(get_worker(), topic, stall_timeout)
    try:
        return task(monitor.should_stop)
    finally:
        monitor.end()


class _TaskMonitor:
    """Sends the heartbeats of one task. Any thread may call `should_stop`, even after the end."""

    def __init__(self, worker: Worker, topic: str, stall_timeout: float) -> None:
        self._worker, self._topic, self._lock = worker, topic, threading.Lock()
        self._interval = min(HEARTBEAT_INTERVAL, stall_timeout / _HEARTBEATS_PER_TIMEOUT)
        self._heartbeat = Heartbeat(str(worker.get_current_task()), worker.address)
        self._began = self._stepped = self._sent = time.monotonic()
        self._has_asked = False
        task_status.steps, task_status.key = 0, status_key(self._heartbeat.key)
        self._publish(send=True)
        self._watch = self._on_loop(self._report_activity(stall_timeout))
        self._wait_until_sent()  # the controller must know that it began, even if it now crashes

    def should_stop(self) -> bool:
        with self._lock:
            if self._heartbeat.state == "ended":
                return True
            now, steps = time.monotonic(), self._heartbeat.steps
            longest = self._heartbeat.step_seconds
            if self._has_asked:
                steps, last, self._stepped = steps + 1, now - self._stepped, now
                longest = max(longest, last) if steps > 2 else last
            self._has_asked = True
            stop = self._is_unwanted()
            state: Literal["stopping", "running"] = "stopping" if stop else "running"
            self._heartbeat = replace(
                self._heartbeat, state=state, steps=steps, step_seconds=longest
            )
            send = stop or steps in _EARLY_HEARTBEAT_STEPS or now - self._sent >= self._interval
            self._publish(send=send)
        if send and longest > _LONG_STEP_SECONDS:
            self._wait_until_sent()
        return stop

    def end(self) -> None:
        with self._lock:
            self._heartbeat = replace(self._heartbeat, state="ended")
            self._publish(send=True)
        self._watch.cancel()

    def _is_unwanted(self) -> bool:
        state = self._worker.state.tasks.get(self._heartbeat.key)
        is_closing = self._worker.status in (Status.closing, Status.closed)
        return SHUTTING_DOWN.is_set() or is_closing or state is None or state.state == "cancelled"

    def _publish(self, *, send: bool) -> None:
        now, heartbeat = time.monotonic(), self._heartbeat
        if send:
            self._sent = now
            self._send(heartbeat)
        task_status.deadline, task_status.steps = now + heartbeat.grace_period, heartbeat.steps
        task_status.is_running = heartbeat.state != "ended"

    def _send(self, heartbeat: Heartbeat) -> None:
        timed = replace(heartbeat, seconds=time.monotonic() - self._began)
        self._worker.log_event(self._topic, astuple(timed))

    async def _report_activity(self, stall_timeout: float) -> None:
        """Send heartbeats from the middle of a step that is long for a good reason."""
        probe = ActivityProbe(stall_timeout)
        while True:
            await asyncio.sleep(self._interval)
            heartbeat, seconds = self._heartbeat, time.monotonic() - self._stepped
            activity = probe.activity(seconds, is_first_step=not heartbeat.steps)
            is_current = heartbeat is self._heartbeat and heartbeat.state == "running"
            if activity and is_current and seconds >= self._interval:
                self._send(replace(heartbeat, activity=activity))

    def _wait_until_sent(self) -> None:
        async def drain() -> None:
            while self._worker.batched_stream.buffer and self._worker.status == Status.running:
                await asyncio.sleep(0.001)
            await asyncio.sleep(0.001)  # Dask writes a batch just after it has emptied its buffer

        draining = self._on_loop(drain())
        futures.wait([draining], _SENDING_SECONDS)
        draining.cancel()

    def _on_loop(self, work: Coroutine[Any, Any, None]) -> futures.Future[None]:
        loop = self._worker.loop.asyncio_loop  # type: ignore[attr-defined]
        return asyncio.run_coroutine_threadsafe(work, loop)


def shut_down(worker: Worker) -> None:
    """End this worker's process as soon as its task has written its checkpoint, or is hung."""

    def take_no_more_tasks() -> None:
        if worker.status == Status.running:
            worker.status = Status.closing_gracefully

    def has_outcomes() -> bool:
        is_done = worker.status == Status.closing_gracefully and not task_status.is_running
        return is_done and bool(worker.state.tasks) and time.monotonic() < deadline

    if worker.status == Status.running:
        worker.loop.add_callback(take_no_more_tasks)
    SHUTTING_DOWN.set()
    _wait_while(lambda: task_status.is_running and time.monotonic() < task_status.deadline)
    deadline = time.monotonic() + _HANDOVER_SECONDS
    _wait_while(has_outcomes)
    for process in descendants():  # an engine's own
        with suppress(psutil.Error):
            process.kill()
    os._exit(0)


def _wait_while(condition: Callable[[], bool]) -> None:
    while condition():
        time.sleep(0.01)
