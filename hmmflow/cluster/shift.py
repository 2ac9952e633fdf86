"""A crew's worker processes, from the first to start until the last has gone."""

from __future__ import annotations

import multiprocessing
import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import psutil

from hmmflow.cluster.pulse import Badge
from hmmflow.cluster.roster import Death, roll_call
from hmmflow.cluster.worker import CANNOT_START, work, worker_name

_RETRY_SECONDS = 10.0
_LEAVING_SECONDS = 2.0
"""What a worker gets beyond its task's grace, to end by itself."""


@dataclass(frozen=True, eq=False)
class _Worker:
    process: BaseProcess
    name: str
    badge: Badge

    def kill(self) -> None:
        """With the processes that its engine has started."""
        family = []
        with suppress(psutil.Error):
            family = psutil.Process(self.process.pid).children(recursive=True)
        self.process.kill()
        for process in family:
            with suppress(psutil.Error):
                process.kill()


class Shift:
    def __init__(self, scheduler: str, host: str, key: Path | None, count: int) -> None:
        self._scheduler, self._host, self._key = scheduler, host, key
        self._context: Any = multiprocessing.get_context(
            "fork" if sys.platform == "linux" else "spawn"
        )
        self._deaths: list[Death] = []
        self._call_at = 0.0
        self.workers = [self._hire() for _ in range(count)]

    def sentinels(self) -> list[int]:
        return [worker.process.sentinel for worker in self.workers]

    def replace_dead(self) -> None:
        for worker in [each for each in self.workers if not each.process.is_alive()]:
            status = worker.process.exitcode or 0
            print(f"Worker process {worker.process.pid} ended with status {status}", flush=True)
            self._deaths.append((worker.name, status, worker.badge.key.decode(errors="replace")))
            self._call_at = 0.0
            self.workers.remove(worker)
            if status != CANNOT_START or worker.badge.key:
                self.workers.append(self._hire())

    def answer_roll_call(self) -> bool:
        """If it is due. False if it went unanswered."""
        if time.monotonic() < self._call_at:
            return True
        names = [worker.name for worker in self.workers]
        try:
            dismissed, interval = roll_call(self._scheduler, self._key, names, self._deaths)
        except OSError:
            self._call_at = time.monotonic() + _RETRY_SECONDS
            return False
        self._deaths, self._call_at = [], time.monotonic() + interval
        for worker in self.workers:
            if worker.name in dismissed:
                print(f"Ending worker process {worker.process.pid}: it fell silent", flush=True)
                worker.kill()
        return True

    def end(self) -> None:
        """Let each worker write its checkpoint, and kill those that are overdue."""
        began = time.monotonic()
        while workers := _living(self.workers):
            for worker in workers:
                if time.monotonic() > max(worker.badge.due, began) + _LEAVING_SECONDS:
                    worker.kill()
                else:  # again and again, since one that is only just starting can miss the signal
                    worker.process.terminate()
            wait([worker.process.sentinel for worker in workers], timeout=0.5)

    def _hire(self) -> _Worker:
        badge = self._context.RawValue(Badge)
        arguments = (self._scheduler, self._host, self._key, os.getpid(), badge)
        process = self._context.Process(target=work, args=arguments)
        process.start()
        return _Worker(process, worker_name(process.pid), badge)


def _living(workers: Iterable[_Worker]) -> list[_Worker]:
    return [worker for worker in workers if worker.process.is_alive()]
