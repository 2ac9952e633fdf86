"""Carrying a job out, from wherever its run stands."""

from __future__ import annotations

import logging
from dataclasses import asdict, replace
from typing import Any, get_args

from hmmflow.engines.preparation import FIRST_BLOCKS
from hmmflow.errors import StoreError
from hmmflow.store.runs import ComputedPart, RunFolder
from hmmflow.workflow.phases.computing import compute
from hmmflow.workflow.phases.controlling import controlling
from hmmflow.workflow.phases.restoring import restore
from hmmflow.workflow.reading.stored import StoredRun, is_whole
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.run.site import Site
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)


def execute(job: Job, site: Site, run: RunFolder) -> dict[str, Any]:
    """Bring the run to its end. Returns the JSON field `md`: the work of this invocation."""
    with controlling(site, run) as controller:
        job.save(site.store, run)
        carry_out(job, controller)
    return asdict(controller.progress.md)


def carry_out(job: Job, controller: Controller) -> None:
    """Do the work of a run that is claimed and saved."""
    run, job = controller.run, _prepared(job, controller)
    for note in job.system.fluid.notes() if job.is_molecular and not controller.title else ():
        logger.info("%s", note)
    _retry_failures(job, controller)
    if run.attributes("result"):
        restore(job, controller)
        return
    if _has_lost_result_and_frames(job, run):
        run.remove(
            "solver"
        )  # its audit cannot be repeated, so only a new start gives the same bits
    compute(job, controller)


def _has_lost_result_and_frames(job: Job, run: RunFolder) -> bool:
    """An unsteady flow with memory drops the frames of its audit once its result is stored."""
    is_audited = job.case.closure.memory and job.is_molecular and job.is_unsteady
    return is_audited and bool(run["flow"].generations()) and not run["frames"].generations()


def needs_nothing(run: RunFolder) -> bool:
    """Whether the run is whole, and has no failed sample to try again."""
    return is_whole(run) and not StoredRun(run).failures


def _prepared(job: Job, controller: Controller) -> Job:
    """The job, once its fluid has been brought to its state."""
    if not (job.is_molecular and job.system.awaits_preparation):
        return job
    system, blocks = job.system, FIRST_BLOCKS
    sampler, controller.progress.phase = Sampler(controller, system), "preparing"
    while not system.preparation.is_done(sampler.preparation(blocks).series, blocks):
        blocks *= 2
    store = controller.store
    if (case := system.prepared_case(store)) is None:
        raise StoreError(f"{store.path}: the prepared fluid cannot be read. Run this again.")
    (job := replace(job, case=case)).check()
    job.save(store, controller.run, controller.run.attributes("case").get("study"))
    return job


def _retry_failures(job: Job, controller: Controller) -> None:
    """If a sample that failed now succeeds, all that was built on its failure is dropped."""
    ledger = Ledger.load(controller.run)
    if ledger is None or ledger.failures.keys() <= controller.failures.keys():
        return
    controller.progress.phase = "offline"
    logger.info("Trying again what failed before: %s", ", ".join(map(str, ledger.failures)))
    if mended := Sampler(controller, job.system).gather(ledger.failed_requests()).measurements:
        logger.warning(
            "The sample at %s no longer fails. The run is computed anew, from the stored samples.",
            next(iter(mended)),
        )
        # The ledger last: until it has gone, another start comes here again.
        for part in get_args(ComputedPart):
            controller.run[part].clear()
