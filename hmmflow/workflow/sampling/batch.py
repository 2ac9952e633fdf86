"""Running a batch of sample tasks, and keeping count of them."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import cast

from hmmflow.cluster.task import Task
from hmmflow.conditions import Condition
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.progress import PendingRate, Work
from hmmflow.workflow.sampling.task import SampleTask

logger = logging.getLogger(__name__)

_SHOWN_RATES = 40
_REFRESH_SECONDS = 2.0


def run_batch(
    controller: Controller, tasks: Sequence[SampleTask]
) -> Generator[tuple[SampleTask, str | None]]:
    """Yield each task as it ends, with the cause if it failed. The caller must close this.

    A condition reports the failure of its lowest failing replica, so higher ones are withdrawn.
    """
    progress, threads = controller.progress, controller.threads_for(len(tasks))
    tasks = [replace(task, threads=threads) for task in tasks]
    unfinished: dict[tuple[str, Condition], set[SampleTask]] = defaultdict(set)
    for task in tasks:
        unfinished[task.system, task.condition].add(task)
    groups = {key: tuple(group) for key, group in unfinished.items()}
    failed: dict[tuple[str, Condition], SampleTask] = {}
    refreshed = -_REFRESH_SECONDS

    def poll() -> None:
        nonlocal refreshed
        controller.poll()
        if time.monotonic() - refreshed >= _REFRESH_SECONDS:
            refreshed = time.monotonic()
            progress.pending = tuple(
                _pending(groups[key]) for key in islice(unfinished, _SHOWN_RATES)
            )

    def is_unneeded(task: Task) -> bool:
        assert isinstance(task, SampleTask)
        lowest = failed.get((task.system, task.condition))
        return lowest is not None and task.replica > lowest.replica and task.blocks <= lowest.blocks

    progress.tasks_done, progress.tasks_total = 0, len(tasks)
    is_online = progress.phase in ("online", "audit")
    progress.md += Work(len(tasks), len(tasks) * is_online)
    with closing(controller.site.pool.run(tasks, poll, is_unneeded)) as reports:
        for report in reports:
            task, outcome = cast(SampleTask, report.task), report.outcome
            key = task.system, task.condition
            progress.md = progress.md.after(report)
            if report.is_shared:
                progress.md += Work(-1, -is_online)
            if outcome.progress:
                task.stored.slot.expect(outcome.progress)
            if outcome.remark:
                logger.warning("%s", outcome.remark)
            if report.failure is not None:
                if key not in failed:
                    cause = report.failure.rstrip(". ")
                    logger.warning(
                        "warning: %s fails each time, in the same block: %s.", task.name, cause
                    )
                failed[key] = min(failed.get(key, task), task, key=lambda each: each.replica)
            elif not outcome.finished:
                continue
            unfinished[key].remove(task)
            if not unfinished[key]:
                del unfinished[key]
            progress.tasks_done += 1
            yield task, report.failure
    progress.pending, progress.waiting_for = (), ""


def _pending(tasks: Sequence[SampleTask]) -> PendingRate:
    done = sum(min(task.progress(), task.blocks) for task in tasks)
    condition, blocks = tasks[0].condition, sum(task.blocks for task in tasks)
    return PendingRate(condition.rate, done, blocks, str(condition.state or condition.deformation))
