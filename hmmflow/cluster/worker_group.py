"""The worker processes of one node: starting, replacing and stopping them."""

from __future__ import annotations

import multiprocessing
import os
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import psutil

from hmmflow.cluster.heartbeat import TaskStatus
from hmmflow.cluster.node_reports import WorkerExit, send_node_report
from hmmflow.cluster.worker import CANNOT_START, run_worker, worker_name

_RETRY_SECONDS = 10.0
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
    def __init__(self, scheduler: str, host: str, key: Path | None, count: int) -> None:
        self._scheduler, self._host, self._key = scheduler, host, key
        self._context: Any = multiprocessing.get_context(
            "fork" if sys.platform == "linux" else "spawn"
        )
        self._exits: list[WorkerExit] = []
        self._next_report = 0.0
        self.workers = [self._spawn() for _ in range(count)]

    def sentinels(self) -> list[int]:
        return [worker.process.sentinel for worker in self.workers]

    def replace_dead(self) -> None:
        for worker in [each for each in self.workers if not each.process.is_alive()]:
            status = worker.process.exitcode or 0
            print(f"Worker process {worker.process.pid} ended with status {status}", flush=True)
            key = worker.task_status.key.decode(errors="replace")
            self._exits.append((worker.name, status, key))
            self._next_report = 0.0
            self.workers.remove(worker)
            if status != CANNOT_START or key:
                self.workers.append(self._spawn())

    def report_to_scheduler(self) -> bool:
        """Send a report if one is due, and kill stalled workers. Return False if no reply came."""
        if time.monotonic() < self._next_report:
            return True
        names = [worker.name for worker in self.workers]
        try:
            removed, interval = send_node_report(self._scheduler, self._key, names, self._exits)
        except OSError:
            self._next_report = time.monotonic() + _RETRY_SECONDS
            return False
        self._exits, self._next_report = [], time.monotonic() + interval
        for worker in self.workers:
            if worker.name in removed:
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

    def _spawn(self) -> _Worker:
        task_status = self._context.RawValue(TaskStatus)
        arguments = (self._scheduler, self._host, self._key, os.getpid(), task_status)
        process = self._context.Process(target=run_worker, args=arguments)
        process.start()
        return _Worker(process, worker_name(process.pid), task_status)
