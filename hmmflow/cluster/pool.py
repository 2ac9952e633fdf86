"""Running tasks to their end on workers that may die."""

from __future__ import annotations

import logging
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeVar

from hmmflow.cluster.connection import Connection
from hmmflow.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Future

logger = logging.getLogger(__name__)

_ATTEMPTS_WITHOUT_PROGRESS = 8
_POLL_SECONDS = 0.1
_STOP_SECONDS = 60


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


@dataclass(frozen=True)
class _Attempt:
    task: Task
    future: Future
    progress: int


class Pool:
    """Connects at its first task, so a run that finds all in the store starts no cluster."""

    def __init__(self, connect: Callable[[], Connection]) -> None:
        self._connect = connect
        self._connection: Connection | None = None
        self.state = PoolState()

    def run(
        self, tasks: Sequence[Task[OutcomeT]], poll: Callable[[], None]
    ) -> Generator[tuple[Task[OutcomeT], OutcomeT]]:
        """Start tasks in order, and yield outcomes as they come, unfinished ones too.

        `poll` is called several times a second. If it raises, or the generator is closed, the
        running tasks write their checkpoints and stop.
        """
        waiting = deque(tasks)
        running: dict[str, _Attempt] = {}
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        fruitless: Counter[Task] = Counter()

        def fill() -> None:
            while waiting and len(running) < self._connected().window():
                attempt = self._submit(waiting.popleft())
                running[str(attempt.future.key)] = attempt
                attempt.future.add_done_callback(done.put)

        try:
            while waiting or running:
                poll()
                fill()
                self.tend(len(waiting) + len(running))
                try:
                    attempt = running.pop(str(done.get(timeout=_POLL_SECONDS).key))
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

    def tend(self, demand: int = 0) -> None:
        """Let the cluster replace or release workers. Cheap enough to call at every time step."""
        if (connection := self._connection) is None:
            return
        if demand and connection.client.status == "closed":
            raise ClusterError(
                "The connection to the Dask scheduler is lost. Finished work is in the store: "
                "start the cluster again and continue with `hmmflow resume`."
            )
        waiting_for = connection.tend(demand)
        workers = connection.slots() if demand else self.state.workers
        self.state = PoolState(workers, waiting_for, self.state.dashboard)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection, self.state = None, PoolState()

    def _connected(self) -> Connection:
        if self._connection is None:
            self._connection = self._connect()
            self.state = PoolState(dashboard=self._connection.client.dashboard_link)
            logger.info("Dashboard: %s", self.state.dashboard)
        return self._connection

    def _submit(self, task: Task) -> _Attempt:
        from hmmflow.cluster.stopping import run_stoppable

        progress = task.progress()
        key = f"{task.name}-{uuid.uuid4().hex[:8]}"  # a used key would return its old future
        return _Attempt(
            task, self._connected().client.submit(run_stoppable, task, key=key), progress
        )

    @staticmethod
    def _outcome(attempt: _Attempt) -> Outcome | None:
        """None if the worker died first."""
        from distributed import KilledWorker

        try:
            return attempt.future.result(timeout=30)
        except (KilledWorker, CancelledError, TimeoutError):
            return None
        finally:
            attempt.future.release()

    def _count_setback(self, attempt: _Attempt, fruitless: Counter[Task]) -> None:
        task = attempt.task
        fruitless[task] = 0 if task.progress() > attempt.progress else fruitless[task] + 1
        if fruitless[task] >= _ATTEMPTS_WITHOUT_PROGRESS:
            raise ClusterError(
                f"The worker of {task.name} ended {fruitless[task]} times in a row before it "
                "could write a checkpoint. Give workers more memory or wall-time, or shorten "
                f"md.checkpoint_interval. See {self._connected().logs()}."
            )
        logger.info("%s lost its worker; it continues from its checkpoint", task.name)

    def _stop(self, running: dict[str, _Attempt]) -> None:
        if not running:
            return
        from hmmflow.cluster.stopping import any_running

        client, deadline = self._connected().client, time.monotonic() + _STOP_SECONDS
        with suppress(Exception):  # the cluster may be gone; the first error is the one to show
            client.cancel([attempt.future for attempt in running.values()])
            while time.monotonic() < deadline:
                busy = client.run(any_running, list(running), on_error="ignore")
                if not any(busy.values()):
                    return
                time.sleep(_POLL_SECONDS)
