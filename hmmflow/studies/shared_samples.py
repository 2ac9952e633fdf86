"""The samples that a study's points wait for. One that several need is computed once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Generic, TypeVar

from hmmflow.conditions import Condition
from hmmflow.workflow.phases.controlling import PooledController
from hmmflow.workflow.sampling.batch import SampleBatch
from hmmflow.workflow.sampling.sampler import replica_failure
from hmmflow.workflow.sampling.task import SampleTask

Waiter = TypeVar("Waiter", bound=Hashable)


class SharedSamples(Generic[Waiter]):
    def __init__(self, controller: PooledController) -> None:
        self._site = controller.site
        self.batch = SampleBatch(controller.site.pool, controller.progress)
        self._ordered: dict[Hashable, list[SampleTask]] = defaultdict(list)
        """The unfinished tasks of each sample."""
        self._waiters: dict[SampleTask, list[Waiter]] = defaultdict(list)
        self._awaited: dict[Waiter, int] = {}
        self._causes: dict[Hashable, str] = {}
        """Why a sample fails each time."""

    def order(
        self,
        needs: Sequence[tuple[Waiter, Sequence[SampleTask]]],
        *,
        is_alone: bool = False,
        is_online: bool = False,
    ) -> None:
        """Start what is not under way yet, the longest first. `is_alone` lends idle cores to it."""
        wanted = [(waiter, task) for waiter, tasks in needs for task in self._worth_trying(tasks)]
        new = []
        for waiter, task in sorted(wanted, key=lambda each: -each[1].blocks):
            ordered = self._ordered[task.subject]
            if (cover := next((x for x in ordered if x.blocks >= task.blocks), None)) is None:
                ordered.append(cover := task)
                new.append(task)
            self._waiters[cover].append(waiter)
            self._awaited[waiter] = self.awaited(waiter) + 1
        if new:
            new.sort(key=SampleTask.remaining_cost, reverse=True)
            threads = self._site.threads_for(len(new)) if is_alone else self._site.cluster.threads
            self.batch.add(new, threads or 1, is_online=is_online)

    def awaited(self, waiter: Waiter) -> int:
        """Return how many samples it still waits for."""
        return self._awaited.get(waiter, 0)

    def released(self) -> Iterator[Waiter]:
        """Yield those whose last sample has just ended."""
        while ended := self.batch.next_ended():
            task, cause = ended
            if cause is not None:
                self._causes[task.subject] = cause
            self._ordered[task.subject].remove(task)
            if not self._ordered[task.subject]:
                del self._ordered[task.subject]
            for waiter in self._waiters.pop(task):
                self._awaited[waiter] -= 1
                if not self._awaited[waiter]:
                    del self._awaited[waiter]
                    yield waiter

    def failures(self, tasks: Sequence[SampleTask]) -> dict[Condition, str]:
        """Return why conditions of these tasks fail, as each one's lowest failing replica tells."""
        return {
            condition: replica_failure(task.replica, self._causes[task.subject])
            for condition, task in self._lowest_failing(tasks).items()
        }

    def _lowest_failing(self, tasks: Sequence[SampleTask]) -> dict[Condition, SampleTask]:
        failing = [task for task in tasks if task.subject in self._causes and task.blocks_left()]
        return {task.condition: task for task in sorted(failing, key=lambda x: -x.replica)}

    def _worth_trying(self, tasks: Sequence[SampleTask]) -> list[SampleTask]:
        failing = self._lowest_failing(tasks)
        return [
            task
            for task in tasks
            if task.condition not in failing or task.replica < failing[task.condition].replica
        ]
