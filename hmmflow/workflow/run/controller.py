"""What a run works with: its store, its workers, its claim and its progress."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import psutil
from threadpoolctl import threadpool_limits

from hmmflow.cluster.connection import ClusterKind, Connection
from hmmflow.cluster.pool import Pool
from hmmflow.errors import Interrupted, StoreError
from hmmflow.machine import memory_limit
from hmmflow.store.claim import claimed
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.run.interrupts import StopRequest, deferred_signals
from hmmflow.workflow.run.progress import Progress, published
from hmmflow.workflow.run.status import run_status

if TYPE_CHECKING:
    from hmmflow.cluster.connection import Client

_SHARED_MEMORY = 0.2


@dataclass(frozen=True)
class Site:
    """What the runs of one invocation share."""

    store: Store
    pool: Pool
    stop: StopRequest
    cluster: ClusterKind
    is_own: bool
    """Whether that is the cluster in use, rather than a client of the user's."""
    open_flows: set[str] = field(default_factory=set)
    """The runs that hold a flow's matrices."""


@dataclass(frozen=True)
class Controller:
    site: Site
    run: RunFolder
    progress: Progress
    claim_lost: threading.Event
    title: str = ""
    """Starts its lines in the log, where several runs go on at once."""

    def poll(self) -> None:
        """A safe point: raise if the run must stop, and show the state of the workers."""
        if (number := self.site.stop.signal_number) is not None:
            raise Interrupted(number, self.site.store.path)
        if self.site.stop.error is not None:
            raise self.site.stop.error
        if self.claim_lost.is_set():
            raise StoreError(
                f"{self.site.store.path}: another controller took this run over while this one "
                "was unresponsive. Follow it with `hmmflow status --watch`."
            )
        pool, progress = self.site.pool.state, self.progress
        progress.workers, progress.dashboard = pool.workers, pool.dashboard
        progress.waiting_for, progress.tunnel = pool.waiting_for, pool.tunnel
        progress.current_run = self.run.id

    def threads_for(self, tasks: int) -> int:
        """For each task of a batch. It may use idle workers' cores if nothing else will."""
        site = self.site
        is_alone = site.is_own and not (self.title or site.pool.is_running_ahead)
        return site.cluster.threads or (site.cluster.spare_threads(tasks) if is_alone else 1)

    @contextmanager
    def room_for_a_flow(self) -> Iterator[None]:
        """Waits while flows that are blocked on samples hold much of the memory."""
        most = _SHARED_MEMORY * memory_limit().size
        while self.site.open_flows and psutil.Process().memory_info().rss > most:
            self.poll()
            self.site.pool.tend()
            self.site.pool.pause()
        self.site.open_flows.add(self.run.id)
        try:
            yield
        finally:
            self.site.open_flows.remove(self.run.id)

    @contextmanager
    def running_ahead(self) -> Iterator[None]:
        """What idle workers do for this run stops at the end, and counts as its work."""
        try:
            yield
        finally:
            for report in self.site.pool.stop_ahead(self.run.id):
                self.progress.md = self.progress.md.after(report)


@contextmanager
def opened_site(store: Store, cluster: ClusterKind, client: Client | None) -> Iterator[Site]:
    """The user's `client` takes the place of `cluster`, and is left open."""
    import scipy.linalg  # noqa: F401  # loads scipy's own BLAS, so that the limit reaches it

    pool = Pool(
        lambda: cluster.connect(store.path) if client is None else Connection(client),
        cluster.stall_timeout,
    )
    # Sums in a threaded BLAS depend on the core count, and a resumed run may have another.
    with deferred_signals() as stop, threadpool_limits(1), closing(pool):
        yield Site(store, pool, stop, cluster, client is None)


@contextmanager
def controlling(site: Site, run: RunFolder) -> Iterator[Controller]:
    """Claim the run, publish its progress, and record how it ends."""
    progress = Progress()
    with claimed(run) as claim, published(progress, claim) as lost:
        try:
            site.pool.present(partial(run_status, run))
            yield Controller(site, run, progress, lost)
        except KeyboardInterrupt:
            progress.status = "interrupted"
            raise
        except Exception as error:
            progress.status, progress.error = "failed", str(error)
            raise
        else:
            progress.status, progress.phase = "complete", "done"
        finally:
            progress.workers, progress.waiting_for = 0, ""
            progress.dashboard = progress.tunnel = progress.current_run = None
