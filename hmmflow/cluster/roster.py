"""The roll call between crews and the controller's own scheduler.

A worker that has crashed or frozen can neither say so nor be told to leave. Its crew can do both.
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

Death: TypeAlias = tuple[str, int, str]
"""A worker's name, its exit status (minus the signal's number), and the key that it was running."""

_OPERATION = "hmmflow_roll_call"
_LEAST_INTERVAL = 3.0
_WORKERS_A_SECOND = 200
"""The interval grows with the pool, since each call is a new TLS connection."""
_ANSWER_SECONDS = 5.0
_MISSED_CALLS = 3


def roll_call(
    scheduler: str, key: Path | None, workers: Sequence[str], deaths: Sequence[Death]
) -> tuple[Collection[str], float]:
    """On a crew: the workers to end, and the seconds to the next call. Raises `OSError`."""

    async def call() -> Any:
        arguments = security(key).get_connection_args("worker")
        async with rpc(scheduler, connection_args=arguments) as remote:
            return await getattr(remote, _OPERATION)(workers=workers, deaths=deaths)

    dismissed, interval = asyncio.run(asyncio.wait_for(call(), _ANSWER_SECONDS))
    return dismissed, interval


class Roster:
    """The scheduler's side. All of it runs on the scheduler's thread."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._called: dict[str, float] = {}
        self._deaths: dict[str, tuple[int, str]] = {}
        self._dismissed: set[str] = set()
        scheduler.handlers[_OPERATION] = self._answer

    async def exit_status(self, worker: str, key: str) -> int | None:
        """Of a worker that has just died; None unless its crew reports that it was running this."""
        deadline = time.monotonic() + _ANSWER_SECONDS
        while worker not in self._deaths and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        status, running = self._deaths.get(worker, (None, ""))
        return status if running == key else None

    async def dismiss(self, address: str) -> None:
        """Drop a silent worker, and with it all of any node whose crew has fallen silent too."""
        workers = self._scheduler.workers
        heard_since = time.monotonic() - _MISSED_CALLS * self._interval() - _ANSWER_SECONDS
        host = workers[address].host if address in workers else None
        for worker in [each for each in workers.values() if each.host == host]:
            name = str(worker.name)
            if worker.address == address or self._called.get(name, heard_since) < heard_since:
                self._dismissed.add(name)
                self._deaths.setdefault(name, (0, ""))
                await self._scheduler.remove_worker(worker.address, stimulus_id="hmmflow-stall")

    def _answer(self, workers: Sequence[str], deaths: Sequence[Death]) -> tuple[list[str], float]:
        self._called.update(dict.fromkeys(workers, time.monotonic()))
        self._deaths.update({name: (status, key) for name, status, key in deaths})
        return sorted(self._dismissed.intersection(workers)), self._interval()

    def _interval(self) -> float:
        return max(_LEAST_INTERVAL, len(self._scheduler.workers) / _WORKERS_A_SECOND)
