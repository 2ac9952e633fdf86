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

from hmmflow.conditions import Condition
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.progress import PendingRate
from hmmflow.workflow.sampling.task import SampleTask

logger = logging.getLogger(__name__)

_SHOWN_RATES = 40
_REFRESH_SECONDS = 2.0


def run_batch(
    controller: Controller, tasks: Sequence[SampleTask]
) -> Generator[tuple[SampleTask, str | None]]:
    """Yield each task as it ends, with the cause if its sample failed. Close this generator."""
    progress = controller.progress
    unfinished: dict[tuple[str, Condition], set[SampleTask]] = defaultdict(set)
    for task in tasks:
        unfinished[task.system, task.condition].add(task)
    groups = {key: tuple(group) for key, group in unfinished.items()}
    refreshed = -_REFRESH_SECONDS

    def poll() -> None:
        nonlocal refreshed
        controller.poll()
        if time.monotonic() - refreshed >= _REFRESH_SECONDS:
            refreshed = time.monotonic()
            progress.pending = tuple(
                _pending(groups[key]) for key in islice(unfinished, _SHOWN_RATES)
            )

    progress.tasks_done, progress.tasks_total = 0, len(tasks)
    progress.md = replace(
        progress.md,
        tasks=progress.md.tasks + len(tasks),
        online_tasks=progress.md.online_tasks + len(tasks) * (progress.phase == "online"),
    )
    with closing(controller.site.pool.run(tasks, poll)) as outcomes:
        for ended, outcome in outcomes:
            progress.md = replace(
                progress.md,
                particle_steps=progress.md.particle_steps + outcome.particle_steps,
                core_seconds=progress.md.core_seconds + outcome.core_seconds,
            )
            task = cast(SampleTask, ended)
            if outcome.defect:
                logger.warning("The stored sample %s was redone: %s", task.name, outcome.defect)
            if outcome.finished:
                unfinished[task.system, task.condition].remove(task)
                if not unfinished[task.system, task.condition]:
                    del unfinished[task.system, task.condition]
                progress.tasks_done += 1
                yield task, outcome.failure
    progress.pending, progress.waiting_for = (), ""


def _pending(tasks: Sequence[SampleTask]) -> PendingRate:
    done = sum(min(task.progress(), task.blocks) for task in tasks)
    return PendingRate(tasks[0].condition.rate, done, sum(task.blocks for task in tasks))
