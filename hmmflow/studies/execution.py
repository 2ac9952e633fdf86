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
from hmmflow.studies.plot_choice import plot_warnings
from hmmflow.studies.study import Study
from hmmflow.studies.together import run_together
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
        jobs = {p.run_id: p.job for p in study.points if p.run_id and p.job}
        failures = _sample_together(controller, jobs.values())
        found: dict[str, str] = {}

        def finish(point: Controller, number: int) -> None:
            job = jobs[point.run.id]
            if job.command != "sample":
                logger.info("Point %d of %d, %s", number, len(jobs), job.case.name)
            if error := _finish_point(point, job, run.id, failures):
                found[point.run.id] = error

        run_together(controller, map(site.store.run, jobs), finish)
        errors = {run_id: found[run_id] for run_id in jobs if run_id in found}
        warnings = [*_warnings(study, site.store, errors), *plot_warnings(study)]
        result = {"errors": errors, "warnings": warnings}
        if result != run.attributes("result"):
            run["result"].save(Record(result))
    return asdict(controller.progress.md)


def _first_tasks(controller: Controller, job: Job) -> list[SampleTask]:
    if not job.is_molecular or job.system.awaits_preparation:
        return []
    sampler = Sampler(controller, job.system)
    return [task for request in job.first_requests() for task in sampler.tasks(request)]


def _sample_together(controller: Controller, jobs: Iterable[Job]) -> _Failures:
    """Run in one batch all that the points are known to need, so that no worker waits."""
    controller.progress.phase = "sampling"
    longest: dict[_Sample, SampleTask] = {}
    for job in jobs:
        for task in _first_tasks(controller, job):
            if task.blocks > longest.setdefault(task.subject, task).blocks:
                longest[task.subject] = task
    costs = {task: task.remaining_cost() for task in longest.values()}
    tasks = sorted(filter(costs.get, costs), key=lambda task: -costs[task])
    logger.info("%d samples are to be computed", len(tasks))
    with closing(run_batch(controller, tasks)) as ended:
        return {task.subject: cause for task, cause in ended if cause is not None}


def _finish_point(point: Controller, job: Job, study: str, failures: _Failures) -> str | None:
    """Returns why the point's run failed, if it did."""
    point.poll()
    failed = {
        task.condition: f"replica {task.replica}: {failures[task.subject]}"
        for task in reversed(_first_tasks(point, job))
        if task.subject in failures and task.progress() < task.blocks
    }
    with claimed(point.run):
        job.save(point.site.store, point.run, study=study)
        try:
            carry_out(replace(job), point, failed)
        except (StoreError, ClusterError):
            raise
        except HmmflowError as error:
            point.run.write_progress({"status": "failed", "error": str(error)})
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
