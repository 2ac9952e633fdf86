"""Running tasks to their end on workers that may fail in any way."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.dashboard import link
from hmmflow.cluster.dask_settings import explaining_dask_failures
from hmmflow.cluster.heartbeat import Heartbeat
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
        self.state = PoolState()

    def present(self, source: Source) -> None:
        """Feed the live page from `source`, which is pickled and called on the scheduler."""
        self._source = source
        if self._dispatcher is not None:
            link.serve(self._dispatcher.connection, self._name, source)

    def submit(
        self, tasks: Sequence[Task], batch: TaskBatch | None = None, *, goes_first: bool = False
    ) -> TaskBatch:
        """Queue tasks in order, as a new batch or as more of an earlier one.

        `update` starts them, and adds a report to the batch for every attempt that ends.
        """
        with explaining_dask_failures():
            from hmmflow.cluster.dispatch import TaskBatch

            dispatcher = self._ensure_dispatcher()
        dispatcher.add(batch := batch or TaskBatch(goes_first=goes_first), tasks)
        return batch

    def withdraw(self, batch: TaskBatch, which: Callable[[Task], bool] = lambda _: True) -> None:
        """Drop the chosen tasks. Running ones write their checkpoints, which is not waited for."""
        if self._dispatcher is not None:
            with suppress(Exception):  # the cluster may be gone; the first error is the one to show
                self._dispatcher.withdraw(batch, which)

    def stop(self, batch: TaskBatch) -> None:
        """Stop the batch, and return once its tasks have written checkpoints or are overdue."""
        self.withdraw(batch)
        with suppress(Exception):
            self.update()
            while batch.unfinished:
                self.pause()
                self.update()

    def running(self) -> list[tuple[Task, Heartbeat]]:
        """Return the tasks that workers are running, each with its latest heartbeat."""
        attempts = self._dispatcher.attempts.by_key.values() if self._dispatcher else ()
        return [(x.task, x.heartbeat) for x in attempts if x.heartbeat and x.is_running]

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
        self.stop(batch)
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
        waiting_for = connection.maintain_workers(demand) or self._dispatcher.waiting_for
        workers = connection.slots() if demand else self.state.workers
        self.state = replace(self.state, workers=workers, waiting_for=waiting_for)

    def pause(self) -> None:
        """Wait a moment, or until a task sends an event."""
        if self._dispatcher is None:
            time.sleep(_POLL_SECONDS)
        else:
            self._dispatcher.attempts.has_events.wait(_POLL_SECONDS)

    def close(self) -> None:
        if (dispatcher := self._dispatcher) is not None:
            with suppress(Exception):  # the cluster may be gone
                dispatcher.attempts.close()
            link.serve(dispatcher.connection, self._name, None)
            dispatcher.connection.close()
        self._dispatcher, self.state = None, PoolState()

    def _ensure_dispatcher(self) -> Dispatcher:
        from hmmflow.cluster.dispatch import Dispatcher

        if self._dispatcher is None:
            connection = self._connect()
            self._dispatcher = Dispatcher(connection, self._stall_timeout)
            page = link.serve(connection, self._name, self._source)
            url, tunnel = link.announce(connection, page)
            self.state = PoolState(dashboard=url, tunnel=tunnel)
        return self._dispatcher
