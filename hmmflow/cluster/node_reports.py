"""The periodic reports from node supervisors to the controller's own scheduler.

A worker that has crashed or frozen can neither say so nor be told to exit. So its supervisor
reports how it died, and the scheduler's reply names the workers to kill.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from distributed import Scheduler
from distributed.core import rpc

from hmmflow.cluster.tls import security

WorkerExit: TypeAlias = tuple[str, int, str]
"""A worker's name, its exit status (minus the signal's number), and the key that it was running."""

_OPERATION = "hmmflow_node_report"
_MIN_INTERVAL = 3.0
_WORKERS_PER_SECOND = 200
"""The interval between reports grows with the pool, because each is a new TLS connection. The rate
is a choice by judgement: it trades the scheduler's load against how soon a hung worker is
killed."""
_ANSWER_SECONDS = 5.0
_MAX_MISSED_REPORTS = 3


def send_node_report(
    scheduler: str, key: Path | None, workers: Sequence[str], exits: Sequence[WorkerExit]
) -> tuple[Collection[str], float]:
    """Report a node's workers and their exits. Raises `OSError` if there is no reply.

    Returns the names of the workers to kill, and the seconds until the next report.
    """

    async def call() -> Any:
        arguments = security(key).get_connection_args("worker")
        async with rpc(scheduler, connection_args=arguments) as remote:
            return await getattr(remote, _OPERATION)(workers=workers, exits=exits)

    removed, interval = asyncio.run(asyncio.wait_for(call(), _ANSWER_SECONDS))
    return removed, interval


class WorkerRegistry:
    """What the scheduler knows from the reports. All methods run on the scheduler's thread."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._last_report: dict[str, float] = {}
        self._exits: dict[str, tuple[int, str]] = {}
        self._removed: set[str] = set()
        scheduler.handlers[_OPERATION] = self._handle_report

    async def exit_status(self, worker: str, key: str) -> int | None:
        """Return the exit status of a worker that has just died, if it was running `key`."""
        deadline = time.monotonic() + _ANSWER_SECONDS
        while worker not in self._exits and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        status, running = self._exits.get(worker, (None, ""))
        return status if running == key else None

    async def remove_worker(self, address: str) -> None:
        """Remove a stalled worker, and all others on its host whose supervisor is silent too."""
        workers = self._scheduler.workers
        heard_since = time.monotonic() - _MAX_MISSED_REPORTS * self._interval() - _ANSWER_SECONDS
        host = workers[address].host if address in workers else None
        for worker in [each for each in workers.values() if each.host == host]:
            name = str(worker.name)
            if worker.address == address or self._last_report.get(name, heard_since) < heard_since:
                self._removed.add(name)
                self._exits.setdefault(name, (0, ""))
                await self._scheduler.remove_worker(worker.address, stimulus_id="hmmflow-stall")

    def _handle_report(
        self, workers: Sequence[str], exits: Sequence[WorkerExit]
    ) -> tuple[list[str], float]:
        self._last_report.update(dict.fromkeys(workers, time.monotonic()))
        self._exits.update({name: (status, key) for name, status, key in exits})
        return sorted(self._removed.intersection(workers)), self._interval()

    def _interval(self) -> float:
        return max(_MIN_INTERVAL, len(self._scheduler.workers) / _WORKERS_PER_SECOND)
