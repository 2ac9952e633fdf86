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
from hmmflow.cluster.dask_settings import blaming_site_settings
from hmmflow.cluster.task import Report, Task
from hmmflow.errors import ClusterError

if TYPE_CHECKING:
    from hmmflow.cluster.dashboard.page import Source
    from hmmflow.cluster.dispatch import Dispatcher, Order

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class PoolState:
    workers: int = 0
    waiting_for: str = ""
    dashboard: str | None = None
    tunnel: str | None = None


class Pool:
    """Connects at its first task, so a run that finds all in the store starts no cluster."""

    def __init__(self, connect: Callable[[], Connection], stall_timeout: float) -> None:
        self._connect, self._stall_timeout = connect, stall_timeout
        self._connection: Connection | None = None
        self._dispatcher: Dispatcher | None = None
        self._source: Source | None = None
        self._name = uuid.uuid4().hex[:8]
        self._ahead: dict[Hashable, Order] = {}
        self._guesses: dict[Order, Sequence[Task]] = {}
        """Those that the dispatcher has not been given yet."""
        self._turn, self._holder = threading.Lock(), 0
        self.state = PoolState()

    def present(self, source: Source) -> None:
        """Feed the live page from `source`, which is pickled and called on the scheduler."""
        self._source = source
        if self._connection is not None:
            link.serve(self._connection, self._name, source)

    def run(
        self, tasks: Sequence[Task], poll: Callable[[], None], is_needless: Callable[[Task], bool]
    ) -> Generator[Report]:
        """Start tasks in order, and yield a report on every attempt as it ends.

        `poll` is called several times a second. If it raises, or the generator is closed, the
        running tasks write their checkpoints and stop. So do those that a failure makes needless.
        """
        if not tasks:
            return
        poll()
        with blaming_site_settings():
            from hmmflow.cluster.dispatch import Order

            dispatcher, order = self._dispatching(), Order()
        dispatcher.add(order, tasks)
        try:
            while order.unsettled or order.reports or order.error:
                poll()
                self.tend()  # first, so that no worker idles while the caller handles a report
                if order.error:
                    raise order.error
                if not order.reports:
                    self.pause()
                    continue
                yield (report := order.reports.popleft())
                if report.failure is not None:
                    dispatcher.withdraw(order, is_needless)
        finally:
            self._withdraw(order)

    def run_ahead(self, owner: Hashable, tasks: Sequence[Task]) -> None:
        """Give these to idle workers, in place of the owner's earlier ones. Starts no cluster."""
        from hmmflow.cluster.dispatch import Order

        order = self._ahead.setdefault(owner, Order(is_ahead=True))
        self._guesses[order] = tasks

    @property
    def is_running_ahead(self) -> bool:
        return bool(self._ahead)

    def stop_ahead(self, owner: Hashable) -> Sequence[Report]:
        """Stop those tasks. Returns the reports on all that the owner has had run ahead."""
        if (order := self._ahead.pop(owner, None)) is None:
            return ()
        self._guesses.pop(order, None)
        self._withdraw(order)
        return order.reports

    def tend(self) -> None:
        """Let tasks and workers come and go. Cheap enough to call at every time step."""
        if (connection := self._connection) is None or self._dispatcher is None:
            return
        while self._guesses:
            order, tasks = self._guesses.popitem()
            self._dispatcher.withdraw(order, running=False)
            self._dispatcher.add(order, tasks)
        self._dispatcher.step()
        demand = self._dispatcher.demand()
        if demand and connection.client.status not in ("running", "connecting"):
            raise ClusterError(
                "The connection to the Dask scheduler is lost. Finished work is in the store: "
                "start the cluster again and continue with `hmmflow resume`."
            )
        waiting_for = connection.tend(demand)
        workers = connection.slots() if demand else self.state.workers
        self.state = replace(self.state, workers=workers, waiting_for=waiting_for)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Threads that share the pool each run inside this: one at a time, until it pauses."""
        self._take_turn()
        try:
            yield
        finally:
            self._give_turn()

    def pause(self) -> None:
        """Wait a moment, or until a task has news. Meanwhile another thread may take its turn."""
        if has_turn := self._holder == threading.get_ident():
            self._give_turn()
        try:
            if self._dispatcher is None:
                time.sleep(_POLL_SECONDS)
            else:
                self._dispatcher.attempts.has_news.wait(_POLL_SECONDS)
        finally:
            if has_turn:
                self._take_turn()

    def close(self) -> None:
        if self._connection is not None:
            if self._dispatcher is not None:
                with suppress(Exception):  # the cluster may be gone
                    self._dispatcher.attempts.close()
            link.serve(self._connection, self._name, None)
            self._connection.close()
        self._connection, self._dispatcher, self.state = None, None, PoolState()

    def _take_turn(self) -> None:
        self._turn.acquire()
        self._holder = threading.get_ident()

    def _give_turn(self) -> None:
        self._holder = 0
        self._turn.release()

    def _dispatching(self) -> Dispatcher:
        from hmmflow.cluster.dispatch import Dispatcher

        if self._dispatcher is None:
            self._connection = self._connect()
            self._dispatcher = Dispatcher(self._connection, self._stall_timeout)
            page = link.serve(self._connection, self._name, self._source)
            url, tunnel = link.announce(self._connection, page)
            self.state = PoolState(dashboard=url, tunnel=tunnel)
        return self._dispatcher

    def _withdraw(self, order: Order) -> None:
        """Return once its tasks have written their checkpoints, or are overdue."""
        if self._dispatcher is None:
            return
        with suppress(Exception):  # the cluster may be gone; the first error is the one to show
            self._dispatcher.withdraw(order)
            self.tend()
            while order.unsettled:
                self.pause()
                self.tend()
