"""Running tasks to their end on workers that may fail in any way."""

from __future__ import annotations

import threading
import time
import uuid
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.dashboard import link
from hmmflow.cluster.dask_settings import explaining_dask_failures
from hmmflow.cluster.task import Report, Task
from hmmflow.errors import ClusterError

if TYPE_CHECKING:
    from hmmflow.cluster.dashboard.page import Source
    from hmmflow.cluster.dispatch import Dispatcher, TaskBatch

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class PoolState:
    workers: int = 0
    waiting_for: str = ""
    dashboard: str | None = None
    tunnel: str | None = None


class Pool:
    """Runs tasks on a cluster.

    It connects at its first task, so a run that finds everything in the store starts no cluster.
    """

    def __init__(self, connect: Callable[[], Connection], stall_timeout: float) -> None:
        self._connect, self._stall_timeout = connect, stall_timeout
        self._dispatcher: Dispatcher | None = None
        self._source: Source | None = None
        self._name = uuid.uuid4().hex[:8]
        self._ahead: dict[Hashable, TaskBatch] = {}
        self._pending_ahead: dict[TaskBatch, Sequence[Task]] = {}
        """The speculative tasks that the dispatcher has not been given yet."""
        self._turn, self._holder = threading.Lock(), 0
        self.state = PoolState()

    def present(self, source: Source) -> None:
        """Feed the live page from `source`, which is pickled and called on the scheduler."""
        self._source = source
        if self._dispatcher is not None:
            link.serve(self._dispatcher.connection, self._name, source)

    def run(
        self, tasks: Sequence[Task], poll: Callable[[], None], is_unneeded: Callable[[Task], bool]
    ) -> Generator[Report]:
        """Start tasks in order, and yield a report on every attempt as it ends.

        `poll` is called several times a second. If it raises, or the generator is closed, the
        running tasks write their checkpoints and stop. After a failure, so do those for which
        `is_unneeded` is true.
        """
        if not tasks:
            return
        poll()
        with explaining_dask_failures():
            from hmmflow.cluster.dispatch import TaskBatch

            dispatcher, batch = self._ensure_dispatcher(), TaskBatch()
        dispatcher.add(batch, tasks)
        try:
            while batch.unfinished or batch.reports or batch.error:
                poll()
                self.update()  # first, so that no worker idles while the caller handles a report
                if batch.error:
                    raise batch.error
                if not batch.reports:
                    self.pause()
                    continue
                yield (report := batch.reports.popleft())
                if report.failure is not None:
                    dispatcher.withdraw(batch, is_unneeded)
        finally:
            self._withdraw(batch)

    def run_ahead(self, owner: Hashable, tasks: Sequence[Task]) -> None:
        """Give speculative tasks to idle workers, in place of the owner's earlier ones.

        This starts no cluster.
        """
        from hmmflow.cluster.dispatch import TaskBatch

        batch = self._ahead.setdefault(owner, TaskBatch(is_speculative=True))
        self._pending_ahead[batch] = tasks

    @property
    def is_running_ahead(self) -> bool:
        return bool(self._ahead)

    def stop_ahead(self, owner: Hashable) -> Sequence[Report]:
        """Stop the owner's speculative tasks, and return the reports on all that it has had."""
        if (batch := self._ahead.pop(owner, None)) is None:
            return ()
        self._pending_ahead.pop(batch, None)
        self._withdraw(batch)
        return batch.reports

    def update(self) -> None:
        """Start and collect tasks, and keep the workers alive.

        It is cheap enough for every step.
        """
        if self._dispatcher is None:
            return
        while self._pending_ahead:
            batch, tasks = self._pending_ahead.popitem()
            self._dispatcher.dequeue(batch)
            self._dispatcher.add(batch, tasks)
        self._dispatcher.step()
        connection, demand = self._dispatcher.connection, self._dispatcher.demand()
        if demand and connection.client.status not in ("running", "connecting"):
            raise ClusterError(
                "The connection to the Dask scheduler is lost. Finished work is in the store: "
                "start the cluster again and continue with `hmmflow resume`."
            )
        waiting_for = connection.maintain_workers(demand)
        workers = connection.slots() if demand else self.state.workers
        self.state = replace(self.state, workers=workers, waiting_for=waiting_for)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Hold the pool's lock. Threads that share a pool each run inside this.

        Only one of them runs at a time, until it calls `pause`.
        """
        self._take_turn()
        try:
            yield
        finally:
            self._give_turn()

    def pause(self) -> None:
        """Wait a moment, or until a task sends an event. Meanwhile another thread may run."""
        if has_turn := self._holder == threading.get_ident():
            self._give_turn()
        try:
            if self._dispatcher is None:
                time.sleep(_POLL_SECONDS)
            else:
                self._dispatcher.attempts.has_events.wait(_POLL_SECONDS)
        finally:
            if has_turn:
                self._take_turn()

    def close(self) -> None:
        if (dispatcher := self._dispatcher) is not None:
            with suppress(Exception):  # the cluster may be gone
                dispatcher.attempts.close()
            link.serve(dispatcher.connection, self._name, None)
            dispatcher.connection.close()
        self._dispatcher, self.state = None, PoolState()

    def _take_turn(self) -> None:
        self._turn.acquire()
        self._holder = threading.get_ident()

    def _give_turn(self) -> None:
        self._holder = 0
        self._turn.release()

    def _ensure_dispatcher(self) -> Dispatcher:
        from hmmflow.cluster.dispatch import Dispatcher

        if self._dispatcher is None:
            connection = self._connect()
            self._dispatcher = Dispatcher(connection, self._stall_timeout)
            page = link.serve(connection, self._name, self._source)
            url, tunnel = link.announce(connection, page)
            self.state = PoolState(dashboard=url, tunnel=tunnel)
        return self._dispatcher

    def _withdraw(self, batch: TaskBatch) -> None:
        """Stop the batch, and return once its tasks have written checkpoints or are overdue."""
        if self._dispatcher is None:
            return
        with suppress(Exception):  # the cluster may be gone; the first error is the one to show
            self._dispatcher.withdraw(batch)
            self.update()
            while batch.unfinished:
                self.pause()
                self.update()
