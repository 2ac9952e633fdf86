"""The tasks that are on the cluster now: submitting them, hearing from them, and stopping them."""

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
from hmmflow.cluster.pulse import Pulse
from hmmflow.cluster.supervision import packed
from hmmflow.cluster.task import Fault, Outcome, Task
from hmmflow.errors import ClusterError
from hmmflow.wording import process_ending

T = TypeVar("T")

CUT_OFF = Fault("lost", "its worker was ended from outside")
_CRASHES = {signal.SIGSEGV, signal.SIGILL, signal.SIGFPE, signal.SIGABRT, signal.SIGTRAP}
"""Not SIGBUS, which mostly means that a library's file system or the memory has failed."""
_SURVEY_SECONDS = 1.0


@dataclass(eq=False)
class Attempt:
    task: Task
    key: str
    future: Future
    reply: futures.Future[Outcome]
    """Fetched in the background: waiting for a worker that is busy or dead holds up no other."""
    allowed: Collection[str]
    """The only workers that it may run on; empty for any."""
    worker: str | None = None
    pulse: Pulse | None = None
    """The latest from that worker."""
    silence: float = 0.0
    """The seconds for which a pulse has been waited for."""
    stop_by: float | None = None
    """Once it has been told to stop: when to give up waiting, by `time.monotonic`."""

    @property
    def is_running(self) -> bool:
        return self.pulse is not None and self.pulse.state != "ended"


@dataclass(frozen=True)
class Survey:
    """The scheduler's view."""

    workers: Collection[str] = ()
    places: Mapping[str, str] = field(default_factory=dict)
    """The worker that each task has been sent to."""


class Attempts:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._client = connection, connection.client
        self._topic = f"hmmflow-{uuid.uuid4().hex[:8]}"
        self._news: queue.SimpleQueue[Pulse | str] = queue.SimpleQueue()
        self._is_subscribed = False
        self._surveying: futures.Future[Survey] | None = None
        self._surveyed_at = 0.0
        self.by_key: dict[str, Attempt] = {}
        self.survey = Survey()
        self.has_news = threading.Event()

    def start(self, task: Task, allowed: Collection[str] = (), priority: int = 0) -> Attempt:
        self._subscribe()
        key = f"{task.name}-{uuid.uuid4().hex[:8]}"  # a used key would return its old future
        future = self._client.submit(
            pickle.loads,
            packed(task, self._topic),
            key=key,
            workers=list(allowed) or None,
            priority=priority,
        )
        reply = self.in_background(self._fetch(future, key))
        attempt = self.by_key[key] = Attempt(task, key, future, reply, allowed)
        reply.add_done_callback(lambda _: self._tell(key))
        return attempt

    def stop(self, attempt: Attempt) -> None:
        """Tell it to write its checkpoint and return. It stays listed until it has."""
        grace = attempt.pulse.grace if attempt.pulse and attempt.is_running else 0.0
        attempt.stop_by = time.monotonic() + grace
        self._cancel(attempt)

    def forget(self, attempt: Attempt) -> None:
        del self.by_key[attempt.key]
        if attempt.reply.done():
            attempt.future.release()
        elif attempt.stop_by is None:
            self._cancel(attempt)

    def news(self) -> Iterator[Attempt]:
        """Each attempt that has sent a pulse or has got its reply, with that noted."""
        self._subscribe()
        self.has_news.clear()
        while not self._news.empty():
            item = self._news.get()
            if attempt := self.by_key.get(item.key if isinstance(item, Pulse) else item):
                if isinstance(item, Pulse):
                    attempt.worker, attempt.pulse, attempt.silence = item.worker, item, 0.0
                    if attempt.stop_by is not None and item.state == "stopping":
                        attempt.stop_by = time.monotonic() + item.grace
                yield attempt

    def outcome(self, attempt: Attempt) -> Outcome:
        """Of one that has its reply."""
        try:
            return attempt.reply.result()
        except futures.CancelledError:  # the client has closed
            return Outcome(False, fault=CUT_OFF)
        except ImportError as error:
            raise ClusterError(
                f"A worker cannot run {attempt.task.name}: {error}. "
                "Start the workers in the Python environment that hmmflow is installed in."
            ) from error

    def surveyed(self) -> bool:
        """Whether `survey` has just been renewed. Never waits for the scheduler."""
        if self._surveying is None:
            if self.by_key and time.monotonic() - self._surveyed_at >= _SURVEY_SECONDS:
                self._surveying = self.in_background(self._survey())
            return False
        if not self._surveying.done():
            return False
        reply, self._surveying, self._surveyed_at = self._surveying, None, time.monotonic()
        with suppress(Exception, futures.CancelledError):  # a lost scheduler is noticed elsewhere
            self.survey = reply.result()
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
            self._client.subscribe_topic(self._topic, lambda event: self._tell(Pulse(*event[1])))
            self._is_subscribed = True

    def _tell(self, item: Pulse | str) -> None:
        self._news.put(item)
        self.has_news.set()

    def _cancel(self, attempt: Attempt) -> None:
        async def cancel() -> None:
            with suppress(Exception):  # the cluster may be gone
                await self._client.cancel([attempt.future], asynchronous=True)

        if self._client.status == "running":
            self.in_background(cancel())

    async def _fetch(self, future: Future, key: str) -> Outcome:
        try:
            return await self._client.gather(future, asynchronous=True)
        except (futures.CancelledError, CommClosedError):
            return Outcome(False, fault=CUT_OFF)
        except KilledWorker as error:
            status = await self._connection.exit_status(str(error.last_worker.name), key)
        if not status:
            return Outcome(False, fault=CUT_OFF)
        is_crash, cause = status > 0 or -status in _CRASHES, f"its process {process_ending(status)}"
        return Outcome(False, fault=Fault("crash" if is_crash else "lost", cause))

    async def _survey(self) -> Survey:
        by_worker = await self._client.scheduler.processing(workers=None)
        places = {key: worker for worker, keys in by_worker.items() for key in keys}
        return Survey(tuple(by_worker), places)
