"""What a run works with: its store, its workers, its claim and its progress."""

from __future__ import annotations

import signal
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
from hmmflow.workflow.run.progress import Progress, published
from hmmflow.workflow.run.status import run_status

if TYPE_CHECKING:
    from hmmflow.cluster.connection import Client

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_FLOWS_MEMORY_SHARE = 0.2
"""The share of the memory above which a study opens no further flow. This is a choice by judgement:
it leaves the rest to the flow that is solved, and to local workers."""


@dataclass
class StopRequest:
    signal_number: int | None = None
    error: BaseException | None = None
    """The error that has ended one of several concurrent runs, and so ends the others."""


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Record signals instead of exiting. A second Ctrl-C still interrupts at once."""
    request = StopRequest()

    def note(number: int, _: object) -> None:
        if request.signal_number == number == signal.SIGINT:
            raise KeyboardInterrupt
        request.signal_number = request.signal_number or number

    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {
        number: signal.signal(number, note)
        for number in numbers
        if (number, signal.getsignal(number)) != (signal.SIGHUP, signal.SIG_IGN)  # under nohup
    }
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@dataclass(frozen=True)
class Site:
    """What the runs of one invocation share."""

    store: Store
    pool: Pool
    stop: StopRequest
    cluster: ClusterKind
    is_own: bool
    """Whether `cluster` is in use, rather than a Dask client that the user passed in."""
    open_flows: set[str] = field(default_factory=set)
    """The runs that hold a flow's matrices."""


@dataclass(frozen=True)
class Controller:
    """One claimed run, with its progress and the site that it runs on."""

    site: Site
    run: RunFolder
    progress: Progress
    claim_lost: threading.Event
    title: str = ""
    """The prefix of its lines in the log, where several runs go on at once."""

    def poll(self) -> None:
        """Raise if the run must stop, and copy the workers' state into the progress.

        Call it only where the run can be interrupted safely.
        """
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
        """Return the threads for each task of a batch: idle workers' too, if nothing needs them."""
        site = self.site
        is_alone = site.is_own and not (self.title or site.pool.is_running_ahead)
        return site.cluster.threads or (site.cluster.spare_threads(tasks) if is_alone else 1)

    @contextmanager
    def reserving_flow_memory(self) -> Iterator[None]:
        """Wait to open a flow while others, which wait for samples, hold much of the memory."""
        most = _FLOWS_MEMORY_SHARE * memory_limit().size
        while self.site.open_flows and psutil.Process().memory_info().rss > most:
            self.poll()
            self.site.pool.update()
            self.site.pool.pause()
        self.site.open_flows.add(self.run.id)
        try:
            yield
        finally:
            self.site.open_flows.remove(self.run.id)

    @contextmanager
    def running_ahead(self) -> Iterator[None]:
        """Stop this run's speculative tasks on exit, and count their cost as its work."""
        try:
            yield
        finally:
            for report in self.site.pool.stop_ahead(self.run.id):
                self.progress.md = self.progress.md.after(report)


@contextmanager
def opened_site(store: Store, cluster: ClusterKind, client: Client | None) -> Iterator[Site]:
    """Set up what the runs share. A user's `client` replaces `cluster`, and is left open."""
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
