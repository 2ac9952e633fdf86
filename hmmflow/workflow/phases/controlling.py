"""The controller of a command's own run, which has the site's workers and waits for them."""

from __future__ import annotations

import logging
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from hmmflow.cluster.task import Task
from hmmflow.store.claim import Claim, claimed
from hmmflow.store.notices import is_under_way
from hmmflow.store.runs import RunFolder
from hmmflow.workflow.reading.status import live_status
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.progress import Progress, published
from hmmflow.workflow.run.site import Site
from hmmflow.workflow.sampling.batch import SampleBatch
from hmmflow.workflow.sampling.task import SampleTask

if TYPE_CHECKING:
    from hmmflow.cluster.dashboard.page import Source

logger = logging.getLogger(__name__)

_PRUNE_POLL_SECONDS = 0.2


@dataclass(frozen=True, kw_only=True)
class PooledController(Controller):
    site: Site
    claim: Claim

    def poll(self) -> None:
        self.site.raise_if_stopped()
        self.check()
        pool, progress = self.site.pool.state, self.progress
        progress.workers, progress.dashboard = pool.workers, pool.dashboard
        progress.waiting_for, progress.tunnel = pool.waiting_for, pool.tunnel

    def attend(self) -> None:
        self.site.pool.update()

    def pause(self) -> None:
        self.site.pool.update()
        self.site.pool.pause()

    def compute(self, tasks: Sequence[SampleTask]) -> Generator[tuple[SampleTask, str | None]]:
        if not tasks:
            return
        self.poll()
        pool, is_online = self.site.pool, self.progress.phase in ("online", "audit")
        with closing(SampleBatch(pool, self.progress)) as batch:
            batch.add(tasks, self.site.threads_for(len(tasks)), is_online=is_online)
            while batch.unfinished:
                self.poll()
                pool.update()  # first, so that no worker idles while the caller handles a task
                if ended := batch.next_ended():
                    yield ended
                else:
                    pool.pause()

    def run_ahead(self, tasks: Sequence[Task]) -> None:
        self.site.pool.run_ahead(self.run.id, tasks)

    @contextmanager
    def running_ahead(self) -> Iterator[None]:
        try:
            yield
        finally:
            for report in self.site.pool.stop_ahead(self.run.id):
                self.progress.md = self.progress.md.after(report)


@contextmanager
def controlling(
    site: Site, run: RunFolder, page: Source | None = None
) -> Iterator[PooledController]:
    """Claim the run, publish its progress, and record how it ends. `page` feeds the dashboard."""
    progress = Progress(current_run=run.id)
    site.store.prepare_for_writing()
    with _claimed_between_prunes(site, run) as claim, published(progress, claim) as lost:

        def check() -> None:
            if lost.is_set():
                claim.check()

        try:
            site.pool.present(page or partial(live_status, run))
            yield PooledController(
                store=site.store, run=run, progress=progress, check=check, site=site, claim=claim
            )
        except KeyboardInterrupt:
            progress.status = "interrupted"
            raise
        except Exception as error:
            progress.status, progress.error = "failed", str(error)
            raise
        else:
            progress.status, progress.phase = "complete", "done"
        finally:
            progress.workers, progress.waiting_for, progress.seconds_left = 0, "", None
            progress.dashboard = progress.tunnel = progress.current_run = None


@contextmanager
def _claimed_between_prunes(site: Site, run: RunFolder) -> Iterator[Claim]:
    """A `prune` that began before the claim may remove what the run is about to use."""
    while True:
        if is_under_way(run.disk, "prune"):
            logger.info("Waiting for `hmmflow prune` to end")
        while is_under_way(run.disk, "prune"):
            site.raise_if_stopped()
            time.sleep(_PRUNE_POLL_SECONDS)
        with claimed(run) as claim:
            if not is_under_way(run.disk, "prune"):
                yield claim
                return
