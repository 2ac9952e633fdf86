"""The task attempts that are on the cluster: submitting them, following them and stopping them."""

from __future__ import annotations

import asyncio
import pickle
import queue
import signal
import threading
import time
import uuid
from collections.abc import Collection, Coroutine, Iterator, Mapping
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from distributed import Future, KilledWorker
from distributed.comm import CommClosedError

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.heartbeat import Heartbeat
from hmmflow.cluster.task import Task, TaskFault, TaskOutcome
from hmmflow.cluster.task_monitor import pickled_call
from hmmflow.errors import ClusterError
from hmmflow.wording import process_ending

T = TypeVar("T")

WORKER_LOST = TaskFault("lost", "its worker was ended from outside")
_CRASHES = {signal.SIGSEGV, signal.SIGILL, signal.SIGFPE, signal.SIGABRT, signal.SIGTRAP}
"""The signals that count as a crash of the engine. SIGBUS is not among them, because it mostly
means that the memory, or the file system of a library, has failed."""
_SNAPSHOT_INTERVAL = 1.0
"""The seconds between two questions to the scheduler about where the tasks are."""


@dataclass(eq=False)
class Attempt:
    """One submission of a task to Dask."""

    task: Task
    key: str
    future: Future
    reply: futures.Future[TaskOutcome]
    """The outcome. It is fetched in the background, so a busy or dead worker delays no other."""
    allowed_workers: Collection[str]
    """The only workers that it may run on; empty for any."""
    worker: str | None = None
    heartbeat: Heartbeat | None = None
    """The latest heartbeat from that worker."""
    silent_seconds: float = 0.0
    """How long the next heartbeat has been awaited."""
    stop_deadline: float | None = None
    """When to give up waiting for an attempt that was told to stop, by `time.monotonic`."""

    @property
    def is_running(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.state != "ended"


@dataclass(frozen=True)
class SchedulerSnapshot:
    """The workers and the tasks as the scheduler saw them at one moment."""

    workers: Collection[str] = ()
    worker_by_key: Mapping[str, str] = field(default_factory=dict)
    """The worker that each task has been sent to."""


class Attempts:
    """The open attempts. Their heartbeats and replies arrive on Dask's thread, and are queued."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._client = connection, connection.client
        self._topic = f"hmmflow-{uuid.uuid4().hex[:8]}"
        self._events: queue.SimpleQueue[Heartbeat | str] = queue.SimpleQueue()
        self._is_subscribed = False
        self._pending_snapshot: futures.Future[SchedulerSnapshot] | None = None
        self._snapshot_time = 0.0
        self.by_key: dict[str, Attempt] = {}
        self.snapshot = SchedulerSnapshot()
        self.has_events = threading.Event()

    def start(self, task: Task, allowed: Collection[str] = (), priority: int = 0) -> Attempt:
        self._subscribe()
        key = f"{task.name}-{uuid.uuid4().hex[:8]}"  # a used key would return its old future
        future = self._client.submit(
            pickle.loads,
            pickled_call(task, self._topic),
            key=key,
            workers=list(allowed) or None,
            priority=priority,
        )
        reply = self.in_background(self._fetch(future, key))
        attempt = self.by_key[key] = Attempt(task, key, future, reply, allowed)
        reply.add_done_callback(lambda _: self._post(key))
        return attempt

    def stop(self, attempt: Attempt) -> None:
        """Tell the attempt to write its checkpoint and return. It stays listed until it has."""
        last = attempt.heartbeat if attempt.is_running else None
        attempt.stop_deadline = time.monotonic() + (last.grace_period if last else 0.0)
        self._cancel(attempt)

    def forget(self, attempt: Attempt) -> None:
        del self.by_key[attempt.key]
        if attempt.reply.done():
            attempt.future.release()
        elif attempt.stop_deadline is None:
            self._cancel(attempt)

    def updated(self) -> Iterator[Attempt]:
        """Record the queued heartbeats and replies, and yield the attempt of each."""
        self._subscribe()
        self.has_events.clear()
        while not self._events.empty():
            item = self._events.get()
            if attempt := self.by_key.get(item.key if isinstance(item, Heartbeat) else item):
                if isinstance(item, Heartbeat):
                    attempt.worker, attempt.heartbeat = item.worker, item
                    attempt.silent_seconds = 0.0
                    if attempt.stop_deadline is not None and item.state == "stopping":
                        attempt.stop_deadline = time.monotonic() + item.grace_period
                yield attempt

    def outcome(self, attempt: Attempt) -> TaskOutcome:
        """Return the outcome of an attempt whose reply has arrived."""
        try:
            return attempt.reply.result()
        except futures.CancelledError:  # the client has closed
            return TaskOutcome(False, fault=WORKER_LOST)
        except ImportError as error:
            raise ClusterError(
                f"A worker cannot run {attempt.task.name}: {error}. "
                "Start the workers in the Python environment that hmmflow is installed in."
            ) from error

    def refresh_snapshot(self) -> bool:
        """Return whether `snapshot` has just been renewed. This never waits for the scheduler."""
        if self._pending_snapshot is None:
            if self.by_key and time.monotonic() - self._snapshot_time >= _SNAPSHOT_INTERVAL:
                self._pending_snapshot = self.in_background(self._take_snapshot())
            return False
        if not self._pending_snapshot.done():
            return False
        reply, self._pending_snapshot = self._pending_snapshot, None
        self._snapshot_time = time.monotonic()
        with suppress(Exception, futures.CancelledError):  # a lost scheduler is noticed elsewhere
            self.snapshot = reply.result()
            return True
        return False

    def in_background(self, work: Coroutine[Any, Any, T]) -> futures.Future[T]:
        loop = self._client.loop.asyncio_loop  # type: ignore[union-attr]
        return asyncio.run_coroutine_threadsafe(work, loop)

    def close(self) -> None:
        for attempt in list(self.by_key.values()):
            self.forget(attempt)
        if self._is_subscribed and self._client.status == "running":
            self._client.unsubscribe_topic(self._topic)

    def _subscribe(self) -> None:
        if self._client.status != "running":
            self._is_subscribed = False  # a scheduler that comes back has forgotten it
        elif not self._is_subscribed:
            self._client.subscribe_topic(
                self._topic, lambda event: self._post(Heartbeat(*event[1]))
            )
            self._is_subscribed = True

    def _post(self, item: Heartbeat | str) -> None:
        self._events.put(item)
        self.has_events.set()

    def _cancel(self, attempt: Attempt) -> None:
        async def cancel() -> None:
            with suppress(Exception):  # the cluster may be gone
                await self._client.cancel([attempt.future], asynchronous=True)

        if self._client.status == "running":
            self.in_background(cancel())

    async def _fetch(self, future: Future, key: str) -> TaskOutcome:
        try:
            return await self._client.gather(future, asynchronous=True)
        except (futures.CancelledError, CommClosedError):
            return TaskOutcome(False, fault=WORKER_LOST)
        except KilledWorker as error:
            status = await self._connection.exit_status(str(error.last_worker.name), key)
        if not status:
            return TaskOutcome(False, fault=WORKER_LOST)
        is_crash, cause = status > 0 or -status in _CRASHES, f"its process {process_ending(status)}"
        return TaskOutcome(False, fault=TaskFault("crash" if is_crash else "lost", cause))

    async def _take_snapshot(self) -> SchedulerSnapshot:
        by_worker = await self._client.scheduler.processing(workers=None)
        worker_by_key = {key: worker for worker, keys in by_worker.items() for key in keys}
        return SchedulerSnapshot(tuple(by_worker), worker_by_key)
