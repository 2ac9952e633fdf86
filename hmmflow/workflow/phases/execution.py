"""Carrying a job out, from wherever its run stands."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, get_args

from hmmflow.case.flow.base import Flow
from hmmflow.case.flow.kind import FlowKind
from hmmflow.closure.fit.extent import failure_text
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.data import Data
from hmmflow.conditions import Condition
from hmmflow.engines.preparation import FIRST_BLOCKS
from hmmflow.errors import SampleError, StoreError
from hmmflow.flow.model import FlowModel
from hmmflow.quantities import Quantity
from hmmflow.store.runs import ComputedPart, RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.phases import flow_summary, law_summary
from hmmflow.workflow.phases.galerkin import GalerkinModel
from hmmflow.workflow.phases.solving import Checkpoint, FlowRun
from hmmflow.workflow.phases.source import GivenSource, LawSource
from hmmflow.workflow.phases.training import Trainer
from hmmflow.workflow.reading.result_record import save_result
from hmmflow.workflow.reading.verification import needed_parts
from hmmflow.workflow.run.controller import Controller, Site, controlling
from hmmflow.workflow.run.corrections import has_todays_fit
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)


def execute(job: Job, site: Site, run: RunFolder) -> dict[str, Any]:
    """Bring the run to its end. Returns the JSON field `md`: the work of this invocation."""
    with controlling(site, run) as controller:
        job.save(site.store, run)
        carry_out(job, controller, {})
    return asdict(controller.progress.md)


def carry_out(job: Job, controller: Controller, failures: Mapping[Condition, str]) -> None:
    """Do the work of a run that is claimed and saved. `sample` leaves out the `failures`."""
    run, job = controller.run, _prepared(job, controller)
    for note in job.system.fluid.notes() if job.is_molecular and not controller.title else ():
        logger.info("%s", note)
    if job.command == "sample":
        _sample(job, controller, failures)
        return
    _retry_failures(job, controller)
    if all(run[part].latest() for part in needed_parts(run)):
        _heal_samples(job, controller)
        return
    with controller.running_ahead():
        save_result(run, *_train_and_solve(job, controller))
    run["frames"].clear()
    run["perturbed"].clear()


def _prepared(job: Job, controller: Controller) -> Job:
    """The job, once its fluid has been brought to its state."""
    if not (job.is_molecular and job.system.awaits_preparation):
        return job
    system, blocks = job.system, FIRST_BLOCKS
    sampler, controller.progress.phase = Sampler(controller, system), "preparing"
    while not system.preparation.is_done(sampler.preparation(blocks).series, blocks):
        blocks *= 2
    store = controller.site.store
    case = system.prepared_case(store, system.folder(store))
    if case is None:
        raise StoreError(f"{store.path}: the prepared fluid cannot be read. Run this again.")
    (job := replace(job, case=case)).check()
    job.save(store, controller.run, controller.run.attributes("case").get("study"))
    return job


def _retry_failures(job: Job, controller: Controller) -> None:
    """If a sample that failed now succeeds, all that was built on its failure is dropped."""
    ledger = Ledger.load(controller.run)
    if ledger is None or not ledger.failures:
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


def _sample(job: Job, controller: Controller, failures: Mapping[Condition, str]) -> None:
    controller.progress.phase = "sampling"
    sampler = Sampler(controller, job.system)
    requests = [each for each in job.first_requests() if each.condition not in failures]
    data = Data({}, failures).merged(sampler.gather(requests))
    sampler.publish(data)
    if data.failures:
        first, *others = data.failures.items()
        also = f" So did those at {', '.join(str(each) for each, _ in others)}." if others else ""
        raise SampleError(failure_text(*first) + also)
    warnings = law_summary.sample_warnings(job, data)
    save_result(controller.run, {"warnings": warnings, **law_summary.of_fluid(job)})


def _train_and_solve(job: Job, controller: Controller) -> tuple[dict[str, Any], Sequence[Quantity]]:
    """Returns the result's JSON fields, and the quantities of its flow."""
    checkpoint, case = Checkpoint.load(controller.run), job.case
    settings = case.flow if job.command == "run" else None
    source: LawSource
    if job.is_molecular:
        whole_law = settings is None or settings.tolerance is None
        source = trainer = Trainer(controller, job.system, whole_law=whole_law)
        of_law = partial(law_summary.of_law, job, trainer)
    else:
        source, of_law = GivenSource(job.given_law), partial(law_summary.of_given_law, job)
        controller.run["law"].save(job.given_law.to_record())
    model = settings and _flow_model(job, settings, controller.run, source)
    if job.is_molecular:
        _train(job, trainer, controller.run, checkpoint, model.typical_rate if model else None)
    if not (settings and model):
        return of_law(), ()
    source.anticipate_flow()
    for note in settings.notes():
        logger.info("%s", note)
    with controller.reserving_flow_memory():
        run = FlowRun(controller, model, source, checkpoint, case.md.checkpoint_interval)
        state, review = run.solve()
        return flow_summary.with_flow(of_law(), job, model, state, source.law, review)


def _flow_model(job: Job, flow: FlowKind, run: RunFolder, source: LawSource) -> FlowModel[Any]:
    if isinstance(flow, Flow):
        return GalerkinModel(job, flow, run, source)
    return flow.model(job.case.fluid.flow_density, job.response)


def _train(
    job: Job,
    trainer: Trainer,
    run: RunFolder,
    checkpoint: Checkpoint | None,
    typical_rate: Callable[[StressLaw], float] | None,
) -> None:
    """Bring the law to where the flow starts, or to where its checkpoint stands."""
    if checkpoint and checkpoint.ledger:
        trainer.restore(checkpoint.ledger)
        return
    ledger, store = Ledger.load(run), Store(run.disk.root)
    # Online rounds without the solver's state cannot be taken up. Their samples are reused.
    if ledger and all(each.phase == "offline" for each in ledger.rounds):
        trainer.restore(ledger)
    elif (former := job.predecessor(store)) and (ledger := Ledger.load(store.run(former))):
        # A corrected run starts from all that its predecessor sampled. Refining from the start
        # could take another path, and order MD that the law does not need.
        trainer.restore(ledger)
        if store.run(former)["result"].latest() and has_todays_fit(former):
            return
    trainer.train(typical_rate)


def _heal_samples(job: Job, controller: Controller) -> None:
    """Recompute damaged samples. The result stays as it was stored."""
    if ledger := Ledger.load(controller.run):
        controller.progress.phase = "offline"
        controller.progress.round = len(ledger.rounds)
        Sampler(controller, job.system).gather(ledger.requests())
