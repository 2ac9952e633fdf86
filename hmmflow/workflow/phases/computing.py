"""Computing a run's result: its samples, or its law and then its flow."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from hmmflow.case.flow.base import Flow
from hmmflow.case.flow.kind import FlowKind
from hmmflow.closure.fit.extent import failure_text
from hmmflow.closure.laws.base import StressLaw
from hmmflow.errors import SampleError
from hmmflow.flow.model import FlowModel
from hmmflow.quantities import Quantity
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.phases import flow_summary, law_summary
from hmmflow.workflow.phases.arrest import with_enough_strain
from hmmflow.workflow.phases.galerkin import GalerkinModel
from hmmflow.workflow.phases.solving import Checkpoint, FlowRun
from hmmflow.workflow.phases.source import GivenSource, LawSource
from hmmflow.workflow.phases.training import Trainer
from hmmflow.workflow.reading.result_record import save_result
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.corrections import has_todays_fit
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)


def compute(job: Job, controller: Controller) -> None:
    """Complete the run, from its checkpoints. Its fluid is prepared already."""
    run = controller.run
    if job.command == "sample":
        _sample(job, controller)
        return
    with controller.running_ahead():
        save_result(run, *_train_and_solve(job, controller))
    run.remove("frames")
    run.remove("perturbed")


def _sample(job: Job, controller: Controller) -> None:
    controller.progress.phase = "sampling"
    sampler = Sampler(controller, job.system)
    data = sampler.gather(job.first_requests())
    sampler, data = with_enough_strain(job, controller, sampler, data)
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
    ledger, store = Ledger.load(run), Store(run.disk)
    # Online rounds without the solver's state cannot be taken up. Their samples are reused.
    if ledger and all(each.phase == "offline" for each in ledger.rounds):
        trainer.restore(ledger)
    elif (former := job.predecessor(store)) and (ledger := Ledger.load(store.run(former))):
        # A corrected run starts from all that its predecessor sampled. Refining from the start
        # could take another path, and order MD that the law does not need.
        trainer.restore(ledger)
        is_same = trainer.ledger.is_arrested == ledger.is_arrested
        if store.run(former)["result"].latest() and has_todays_fit(former) and is_same:
            return
    trainer.train(typical_rate)
