"""Asking the cluster where the tasks are, and which workers are busy with somebody else's."""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from distributed import Worker

from hmmflow.cluster.connection import Connection

_ANSWER_SECONDS = 2.0
"""How long a worker has to say what it runs. If it does not, it is asked again the next time."""


@dataclass(frozen=True)
class SchedulerSnapshot:
    """The workers and the tasks as the scheduler saw them at one moment."""

    workers: Collection[str] = ()
    worker_by_key: Mapping[str, str] = field(default_factory=dict)
    """The worker that each task has been sent to."""
    shared: Collection[str] = ()
    """The workers that have tasks of somebody else."""
    dumping_core: Collection[str] = ()
    """The workers that have crashed, and whose exit status will follow."""

    def free_threads(self, threads: Mapping[str, int]) -> Counter[str]:
        """Return how many of each worker's `threads` have no task, if any have none."""
        return Counter(threads) - Counter(self.worker_by_key.values())


async def take_snapshot(
    connection: Connection, is_own: Callable[[object], bool], doubtful: Collection[str]
) -> SchedulerSnapshot:
    """Ask the scheduler, and also the `doubtful` workers, on which a task is slow to begin.

    The scheduler does not know of a cancelled task that still holds a worker's thread.
    """
    by_worker = await connection.client.scheduler.processing(workers=None)
    shared = {worker for worker, keys in by_worker.items() if not all(map(is_own, keys))}
    if connection.is_shared and (asked := sorted(set(doubtful).intersection(by_worker) - shared)):
        answers = await asyncio.gather(*(_ask(connection, worker) for worker in asked))
        for worker, keys in zip(asked, answers, strict=True):
            if not all(map(is_own, keys)):
                shared.add(worker)
    worker_by_key = {str(key): worker for worker, keys in by_worker.items() for key in keys}
    return SchedulerSnapshot(tuple(by_worker), worker_by_key, shared, connection.dumping_core())


async def _ask(connection: Connection, worker: str) -> list[str]:
    # A local function is pickled by value. Any other would make the worker import hmmflow, perhaps
    # while its task does so on another thread, and such concurrent imports can fail.
    def executing_keys(dask_worker: Worker) -> list[str]:
        return [str(task.key) for task in dask_worker.state.executing]

    try:
        async with asyncio.timeout(_ANSWER_SECONDS):
            return (await connection.client.run(executing_keys, workers=[worker]))[worker]
    except Exception:  # it is suspended, is cut off or has just left
        return []
