"""Running tasks to their end on workers that may die."""

from __future__ import annotations

import asyncio
import logging
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.dashboard.tunnel import tunnel_command
from hmmflow.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Future

    from hmmflow.cluster.dashboard.page import Source

logger = logging.getLogger(__name__)

_ATTEMPTS_WITHOUT_PROGRESS = 8
_POLL_SECONDS = 0.1
_STOP_SECONDS = 60
_ANSWER_SECONDS = 2
_PAGE_SECONDS = 15


class Outcome(Protocol):
    @property
    def finished(self) -> bool:
        """False if the task was stopped early and has to be run again."""


OutcomeT = TypeVar("OutcomeT", bound=Outcome, covariant=True)


class Task(Hashable, Protocol[OutcomeT]):
    """Work that keeps its progress itself, so that running it again or twice is harmless."""

    @property
    def name(self) -> str:
        """As the dashboard shows it. Tasks are grouped by the word before the first dash."""

    def progress(self) -> int:
        """A number that grows with every checkpoint."""

    def __call__(self, should_stop: Callable[[], bool]) -> OutcomeT: ...


@dataclass(frozen=True)
class PoolState:
    workers: int = 0
    waiting_for: str = ""
    dashboard: str | None = None
    tunnel: str | None = None


@dataclass(frozen=True)
class _Attempt:
    task: Task
    future: Future
    outcome: futures.Future[Any]
    """Fetched in the background: waiting for a worker that is busy or dead holds up no other."""
    progress: int


class Pool:
    """Connects at its first task, so a run that finds all in the store starts no cluster."""

    def __init__(self, connect: Callable[[], Connection]) -> None:
        self._connect = connect
        self._connection: Connection | None = None
        self._source: Source | None = None
        self._name = uuid.uuid4().hex[:8]
        self.state = PoolState()

    def present(self, source: Source) -> None:
        """Feed the live page from `source`, which is pickled and called on the scheduler."""
        self._source = source
        if self._connection is not None:
            self._show(source)

    def run(
        self, tasks: Sequence[Task[OutcomeT]], poll: Callable[[], None]
    ) -> Generator[tuple[Task[OutcomeT], OutcomeT]]:
        """Start tasks in order, and yield outcomes as they come, unfinished ones too.

        `poll` is called several times a second. If it raises, or the generator is closed, the
        running tasks write their checkpoints and stop.
        """
        waiting = deque(tasks)
        running: dict[str, _Attempt] = {}
        done: queue.SimpleQueue[str] = queue.SimpleQueue()
        fruitless: Counter[Task] = Counter()

        def start(task: Task) -> None:
            key = f"{task.name}-{uuid.uuid4().hex[:8]}"  # a used key would return its old future
            running[key] = self._submit(task, key)
            running[key].outcome.add_done_callback(lambda _: done.put(key))

        def fill() -> None:
            while waiting and len(running) < self._window():
                start(waiting.popleft())

        try:
            while waiting or running:
                poll()
                fill()
                self.tend(len(waiting) + len(running))
                try:
                    attempt = running.pop(done.get(timeout=_POLL_SECONDS))
                except queue.Empty:
                    continue
                outcome = self._outcome(attempt)
                if outcome is None or not outcome.finished:
                    self._count_setback(attempt, fruitless)
                    waiting.appendleft(attempt.task)
                else:
                    fill()  # no worker idles while the caller handles the outcome
                if outcome is not None:
                    yield attempt.task, outcome
        finally:
            self._stop(running)
            self.tend()

    def tend(self, demand: int = 0) -> None:
        """Let the cluster replace or release workers. Cheap enough to call at every time step."""
        if (connection := self._connection) is None:
            return
        if demand and connection.client.status not in ("running", "connecting"):
            raise ClusterError(
                "The connection to the Dask scheduler is lost. Finished work is in the store: "
                "start the cluster again and continue with `hmmflow resume`."
            )
        waiting_for = connection.tend(demand)
        workers = connection.slots() if demand else self.state.workers
        self.state = replace(self.state, workers=workers, waiting_for=waiting_for)

    def close(self) -> None:
        if self._connection is not None:
            self._show(None)
            self._connection.close()
        self._connection, self.state = None, PoolState()

    def _connected(self) -> Connection:
        if self._connection is None:
            self._connection = self._connect()
            page, url = self._show(self._source), self._connection.dashboard()
            if url:
                url = f"{url.removesuffix('status')}{page}" if page else url
                tunnel = tunnel_command(url, self._connection.remote)
                self.state = PoolState(dashboard=url, tunnel=tunnel)
                logger.info("Dashboard: %s", url)
                if tunnel:
                    logger.info("  to open it, first run on your own machine: %s", tunnel)
        return self._connection

    def _window(self) -> int:
        connection = self._connected()
        return connection.window() if connection.client.status == "running" else 0

    def _show(self, source: Source | None) -> str:
        """The live page's path, or "" if this scheduler cannot serve it."""
        from hmmflow.cluster.dashboard.page import show

        client = self._connected().client
        if client.status != "running":
            return ""
        try:
            return client.run_on_scheduler(
                show, controller=self._name, source=source, callback_timeout=_PAGE_SECONDS
            )
        except Exception as error:  # such as a scheduler without hmmflow
            if source is not None:
                logger.info("No live page here (%s); use `hmmflow status --watch`", error)
            return ""

    def _submit(self, task: Task, key: str) -> _Attempt:
        from hmmflow.cluster.stopping import run_stoppable

        client, progress = self._connected().client, task.progress()
        future = client.submit(run_stoppable, task, key=key)

        async def fetch() -> Outcome:
            return await client.gather(future, asynchronous=True)

        loop = client.loop.asyncio_loop  # type: ignore[union-attr]
        return _Attempt(task, future, asyncio.run_coroutine_threadsafe(fetch(), loop), progress)

    def _outcome(self, attempt: _Attempt) -> Any:
        """What the task returned; None if the worker died first."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            return attempt.outcome.result()
        except (KilledWorker, futures.CancelledError, CommClosedError):
            return None
        except ImportError as error:
            raise ClusterError(
                f"A worker cannot run {attempt.task.name}: {error}. "
                "Start the workers in the Python environment that hmmflow is installed in."
            ) from error
        finally:
            attempt.future.release()

    def _count_setback(self, attempt: _Attempt, fruitless: Counter[Task]) -> None:
        task = attempt.task
        fruitless[task] = 0 if task.progress() > attempt.progress else fruitless[task] + 1
        if fruitless[task] >= _ATTEMPTS_WITHOUT_PROGRESS:
            raise ClusterError(
                f"The worker of {task.name} ended {fruitless[task]} times in a row before it "
                "could write a checkpoint. Either the engine crashes, or workers need more memory "
                "or wall-time, or md.checkpoint_interval is too long. "
                f"See {self._connected().logs()}."
            )
        logger.info("%s was cut off; it continues from its checkpoint", task.name)

    def _stop(self, running: dict[str, _Attempt]) -> None:
        if not running:
            return
        from hmmflow.cluster.stopping import any_running

        client, deadline = self._connected().client, time.monotonic() + _STOP_SECONDS
        with suppress(Exception):  # the cluster may be gone; the first error is the one to show
            client.cancel([attempt.future for attempt in running.values()])
            while time.monotonic() < deadline and client.status == "running":
                with suppress(TimeoutError):  # a worker that has just left never answers
                    busy = client.run(
                        any_running, {*running}, on_error="ignore", callback_timeout=_ANSWER_SECONDS
                    )
                    if not any(busy.values()):
                        return
                time.sleep(_POLL_SECONDS)
