"""The worker processes of one node: starting, replacing and stopping them."""

from __future__ import annotations

import itertools
import multiprocessing
import os
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import psutil

from hmmflow.cluster.crashes import WorkerExit, is_dumping_core
from hmmflow.cluster.heartbeat import TaskStatus
from hmmflow.cluster.node_reports import ReportChannel
from hmmflow.cluster.open_files import open_pipes, restore_limit
from hmmflow.cluster.worker import CANNOT_START, run_worker
from hmmflow.cluster.worker_names import new_supervisor_name, worker_name

_FORKS = sys.platform == "linux"
_RETRY_SECONDS = 1.0
"""The wait before the next report, after one that the scheduler did not answer."""
_EXIT_SECONDS = 2.0
"""How long a worker has to exit by itself, after its task's grace period."""


@dataclass(frozen=True, eq=False)
class _Worker:
    process: BaseProcess
    name: str
    task_status: TaskStatus

    def kill(self) -> None:
        """Kill the worker, and the processes that its engine has started."""
        children = []
        with suppress(psutil.Error):
            children = psutil.Process(self.process.pid).children(recursive=True)
        self.process.kill()
        for process in children:
            with suppress(psutil.Error):
                process.kill()


class WorkerGroup:
    def __init__(
        self, scheduler: str, host: str, key: Path | None, count: int, file_limit: int
    ) -> None:
        """`file_limit` is the soft limit on open files from before the supervisor raised it."""
        self._scheduler, self._host, self._key, self._file_limit = scheduler, host, key, file_limit
        self._name, self._numbers = new_supervisor_name(), itertools.count()
        self._channel = ReportChannel(scheduler, key, self._name)
        self._next_report = 0.0
        self.workers: list[_Worker] = []
        self.report_to_scheduler()  # first, so that the scheduler notices if this process dies
        self.workers += [self._spawn() for _ in range(count)]

    def sentinels(self) -> list[int]:
        return [worker.process.sentinel for worker in self.workers]

    def replace_dead(self) -> None:
        for worker in [each for each in self.workers if not each.process.is_alive()]:
            status = worker.process.exitcode or 0
            print(f"Worker process {worker.process.pid} ended with status {status}", flush=True)
            key, steps = worker.task_status.key, worker.task_status.steps
            self._channel.exits.append(WorkerExit(worker.name, status, key, steps))
            self._next_report = 0.0
            self.workers.remove(worker)
            if status != CANNOT_START or key:
                self.workers.append(self._spawn())

    def report_to_scheduler(self) -> bool:
        """Send a report if one is due, and kill stalled workers. Return False if no reply came."""
        if time.monotonic() < self._next_report:
            return True
        names = [worker.name for worker in self.workers]
        dumping = [each.name for each in self.workers if is_dumping_core(each.process.pid or 0)]
        try:
            reply = self._channel.report(names, dumping)
        except OSError:
            self._next_report = time.monotonic() + _RETRY_SECONDS
            return False
        self._next_report = 0.0 if self._channel.exits else time.monotonic() + reply.interval
        for worker in self.workers:
            if worker.name in reply.to_kill:
                print(f"Ending worker process {worker.process.pid}: it has stalled", flush=True)
                worker.kill()
        return True

    def shut_down(self) -> None:
        """Let each worker write its checkpoint, and kill those that are overdue."""
        began = time.monotonic()
        while workers := [each for each in self.workers if each.process.is_alive()]:
            for worker in workers:
                if time.monotonic() > max(worker.task_status.deadline, began) + _EXIT_SECONDS:
                    worker.kill()
                else:  # again and again, since one that is only just starting can miss the signal
                    worker.process.terminate()
            wait([worker.process.sentinel for worker in workers], timeout=0.5)
        self._channel.close()

    def _spawn(self) -> _Worker:
        context: Any = multiprocessing.get_context("fork" if _FORKS else "spawn")
        name, task_status = (
            worker_name(self._name, next(self._numbers)),
            context.RawValue(TaskStatus),
        )
        inherited = (self._channel, open_pipes()) if _FORKS else (None, [])
        arguments = (name, self._scheduler, self._host, self._key, os.getpid(), task_status)
        process = context.Process(target=_start, args=(*inherited, self._file_limit, arguments))
        process.start()
        return _Worker(process, name, task_status)


def _start(
    channel: ReportChannel | None, pipes: Sequence[int], file_limit: int, arguments: Sequence[Any]
) -> None:
    """Close what a new worker has inherited from its supervisor, and run it.

    With the pipes of hundreds of other workers open, an engine's own files would get descriptors
    that are too high for select().
    """
    if channel:
        channel.close_inherited()
    for pipe in pipes:
        os.close(pipe)
    restore_limit(file_limit)
    run_worker(*arguments)
