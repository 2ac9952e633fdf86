"""The task attempts that are on the cluster: submitting them, following them and stopping them."""

from __future__ import annotations

import asyncio
import itertools
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Collection, Coroutine, Iterator
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Future, KilledWorker
from distributed.comm import CommClosedError

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.crashes import NOT_IMPLICATED, WORKER_LOST
from hmmflow.cluster.heartbeat import Heartbeat, status_key
from hmmflow.cluster.snapshot import SchedulerSnapshot, take_snapshot
from hmmflow.cluster.task import Task, TaskFault, TaskOutcome
from hmmflow.cluster.task_monitor import pickled_call
from hmmflow.errors import ClusterError

T = TypeVar("T")

_SNAPSHOT_INTERVAL = 1.0
"""The seconds between two questions to the scheduler about where the tasks are."""
_DOUBT_SECONDS = 4.0
"""How long a task may fail to begin before its worker is asked what else it runs."""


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
    queued_seconds: float = 0.0
    """How long it has waited for a worker that is busy with somebody else's tasks."""
    has_reply: bool = False
    """Whether the reply has arrived, and all heartbeats before it are recorded."""
    stop_deadline: float | None = None
    """When to give up waiting for an attempt that was told to stop, by `time.monotonic`."""

    @property
    def is_running(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.state != "ended"


class Attempts:
    """The open attempts. Their heartbeats and replies arrive on Dask's thread, and are queued."""

    def __init__(self, connection: Connection, stall_timeout: float) -> None:
        self._connection, self._client = connection, connection.client
        self._stall_timeout = stall_timeout
        self._id, self._numbers = uuid.uuid4().hex[:8], itertools.count()
        self._topic = f"hmmflow-{self._id}"
        self._events: queue.SimpleQueue[Heartbeat | str] = queue.SimpleQueue()
        self._is_subscribed = False
        self._pending_snapshot: futures.Future[SchedulerSnapshot] | None = None
        self._snapshot_time = 0.0
        self.by_key: dict[str, Attempt] = {}
        self.snapshot = SchedulerSnapshot()
        self.has_events = threading.Event()

    def start(self, task: Task, allowed: Collection[str] = (), priority: int = 0) -> Attempt:
        self._subscribe()
        # A key that was used before would return its old future.
        key = f"{task.name}-{self._id}{next(self._numbers)}"
        future = self._client.submit(
            pickle.loads,
            pickled_call(task, self._topic, self._stall_timeout),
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
                    attempt.silent_seconds = attempt.queued_seconds = 0.0
                    if attempt.stop_deadline is not None and item.state == "stopping":
                        attempt.stop_deadline = time.monotonic() + item.grace_period
                else:
                    attempt.has_reply = True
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
            return TaskOutcome(False, fault=await self._fault_of_death(error, key))

    async def _fault_of_death(self, death: KilledWorker, key: str) -> TaskFault:
        try:
            ended = await self._connection.worker_exit(str(death.last_worker.name))
        except TimeoutError:
            return NOT_IMPLICATED
        if ended is None:
            return WORKER_LOST
        if ended.key != status_key(key):
            return NOT_IMPLICATED
        # The task's own last heartbeats may never have left its worker.
        self._post(Heartbeat(key, death.last_worker.address, "ended", ended.steps))
        return ended.fault

    def _take_snapshot(self) -> Coroutine[Any, Any, SchedulerSnapshot]:
        doubtful = {
            each.worker
            for each in self.by_key.values()
            if each.worker and each.heartbeat is None
            if each.queued_seconds or each.silent_seconds > _DOUBT_SECONDS
        }
        return take_snapshot(self._connection, lambda key: self._id in str(key), doubtful)
