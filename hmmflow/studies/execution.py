"""Running a study. Each point is an ordinary run, so other runs and studies share its work."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

from hmmflow.conditions import Condition
from hmmflow.errors import ClusterError, HmmflowError, StoreError
from hmmflow.records import Record
from hmmflow.store.claim import claimed
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.studies.study import Study
from hmmflow.workflow.phases.execution import carry_out
from hmmflow.workflow.run.controller import Controller, Site, controlling
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.sampling.batch import run_batch
from hmmflow.workflow.sampling.sampler import Sampler
from hmmflow.workflow.sampling.task import SampleTask

logger = logging.getLogger(__name__)

_Sample = tuple[str, Condition, int]
_Failures = Mapping[_Sample, str]


def execute_study(study: Study, site: Site, run: RunFolder) -> dict[str, Any]:
    """Bring every point to its end. Returns the JSON field `md`: the work of this invocation."""
    with controlling(site, run) as controller:
        study.save(site.store, run)
        # A point that failed would fail again, in the same way.
        errors = dict(run.attributes("result").get("errors", {}))
        jobs = {p.run_id: p.job for p in study.points if p.run_id and p.job}
        jobs = {run_id: job for run_id, job in jobs.items() if run_id not in errors}
        failures = _sample_together(controller, jobs.values())
        for number, (run_id, job) in enumerate(jobs.items(), 1):
            if job.command != "sample":
                logger.info("Point %d of %d, %s", number, len(jobs), job.case.name)
            if error := _finish_point(controller, job, site.store.run(run_id), failures):
                errors[run_id] = error
        result = {"errors": errors, "warnings": _warnings(study, site.store, errors)}
        if result != run.attributes("result"):
            run["result"].save(Record(result))
    return asdict(controller.progress.md)


def _first_tasks(controller: Controller, job: Job) -> list[SampleTask]:
    if not job.is_molecular:
        return []
    sampler = Sampler(controller, job.system)
    return [task for request in job.first_requests() for task in sampler.tasks(request)]


def _sample_together(controller: Controller, jobs: Iterable[Job]) -> _Failures:
    """Run in one batch all that the points are known to need, so that no worker waits."""
    controller.progress.phase = "sampling"
    longest: dict[_Sample, tuple[int, SampleTask]] = {}
    for job in jobs:
        for task in _first_tasks(controller, job):
            blocks = task.blocks - task.progress()
            cost = blocks * job.system.plan(task.condition).particle_steps
            if cost > longest.get(_sample_of(task), (0, task))[0]:
                longest[_sample_of(task)] = cost, task
    tasks = [task for _, task in sorted(longest.values(), key=lambda pair: -pair[0])]
    logger.info("%d samples are to be computed", len(tasks))
    with closing(run_batch(controller, tasks)) as ended:
        return {_sample_of(task): cause for task, cause in ended if cause is not None}


def _sample_of(task: SampleTask) -> _Sample:
    return task.system, task.condition, task.replica


def _finish_point(study: Controller, job: Job, run: RunFolder, failures: _Failures) -> str | None:
    """The point's run, under the study's progress. Returns why it failed, if it did."""
    study.poll()
    study.progress.round, study.progress.solver = 0, None
    failed = {
        task.condition: f"replica {task.replica}: {failures[_sample_of(task)]}"
        for task in reversed(_first_tasks(study, job))
        if _sample_of(task) in failures and task.progress() < task.blocks
    }
    with claimed(run):
        job.save(study.site.store, run, study=study.run.id)
        try:
            carry_out(replace(job), replace(study, run=run), failed)
        except (StoreError, ClusterError):
            raise
        except HmmflowError as error:
            run.write_progress({"status": "failed", "error": str(error)})
            return str(error)
    return None


def _warnings(study: Study, store: Store, errors: Mapping[str, str]) -> list[str]:
    """Each text once, with the points that it is about unless it is about all."""
    titles = defaultdict(list)
    for point in study.points:
        if point.run_id is None:
            texts = [f"Left out: {point.refusal}"]
        elif point.run_id in errors:
            texts = [f"Failed: {errors[point.run_id]}"]
        else:
            texts = store.run(point.run_id).attributes("result").get("warnings", [])
        for text in texts:
            titles[text].append(point.title)
    return [
        text if len(about) == len(study.points) else f"[{'; '.join(about)}] {text}"
        for text, about in titles.items()
    ]
