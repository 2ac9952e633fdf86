"""The periodic reports from node supervisors to the controller's own scheduler.

A worker that has crashed or frozen can neither say so nor be told to exit. So its supervisor
reports how it died, and the scheduler's reply names the workers to kill.

Each supervisor keeps one connection open. The operating system keeps it up while the supervisor is
busy or suspended, and closes it when the supervisor or its node dies. So the scheduler can tell a
report that is late from one that will never come.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Scheduler
from distributed.comm import Comm, CommClosedError, connect
from distributed.core import Status

from hmmflow.cluster.crashes import WorkerExit
from hmmflow.cluster.tls import security
from hmmflow.cluster.worker_names import supervisor_of

_OPERATION = "hmmflow_node_reports"
_MIN_INTERVAL = 3.0
_WORKERS_PER_SECOND = 200
"""The interval between reports grows with the pool. The rate is a choice by judgement: it trades
the scheduler's load against how soon a hung worker is killed."""
_ANSWER_SECONDS = 5.0
"""How long a supervisor waits for a reply before it looks after its workers again."""
_MAX_MISSED_REPORTS = 3
_PATIENCE_SECONDS = 60.0
"""How long a task waits for the report on its dead worker, before it is simply tried again."""


class Reply(NamedTuple):
    to_kill: Collection[str]
    """The names of the workers that have stalled."""
    interval: float
    """The seconds until the next report."""


class ReportChannel:
    """A node supervisor's connection to the scheduler.

    It needs no thread, because a process with threads cannot fork safely.
    """

    def __init__(self, scheduler: str, key: Path | None, supervisor: str) -> None:
        self._scheduler, self._key, self._supervisor = scheduler, key, supervisor
        self._loop = asyncio.new_event_loop()
        self._comm: Any = None
        self._exchange: asyncio.Task[Reply] | None = None
        self.exits: list[WorkerExit] = []
        """The exits that the scheduler has not confirmed yet."""

    def report(self, workers: Sequence[str], dumping_core: Sequence[str]) -> Reply:
        """Report the node's workers and `exits`. Raises `OSError` if there is no reply.

        If the scheduler is only slow, the next call goes on waiting for the same reply.
        """
        if self._exchange is None:
            self._exchange = self._loop.create_task(self._send(workers, dumping_core))
        self._loop.run_until_complete(asyncio.wait([self._exchange], timeout=_ANSWER_SECONDS))
        if not self._exchange.done():
            raise TimeoutError
        exchange, self._exchange = self._exchange, None
        return exchange.result()

    def close(self) -> None:
        if self._exchange is not None:
            self._exchange.cancel()
            self._loop.run_until_complete(asyncio.gather(self._exchange, return_exceptions=True))
        if self._comm is not None:
            self._comm.abort()
        self._loop.close()

    def close_inherited(self) -> None:
        """Close a forked worker's copy of the socket, which must not outlive the supervisor."""
        if self._comm is not None and not self._comm.closed():
            self._comm.stream.socket.close()

    async def _send(self, workers: Sequence[str], dumping_core: Sequence[str]) -> Reply:
        if self._comm is None or self._comm.closed():
            arguments = security(self._key).get_connection_args("worker")
            self._comm = await connect(self._scheduler, **arguments)
            await self._comm.write({"op": _OPERATION, "supervisor": self._supervisor})
        exits = [tuple(each) for each in self.exits]
        await self._comm.write({"workers": workers, "dumping_core": dumping_core, "exits": exits})
        reply = Reply(*await self._comm.read())
        del self.exits[: len(exits)]
        return reply


class WorkerRegistry:
    """What the scheduler knows from the reports. All methods run on the scheduler's thread."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._last_report: dict[str, float] = {}
        self._exits: dict[str, WorkerExit] = {}
        self._removed: set[str] = set()
        self._connections: dict[str, Comm | None] = {}
        """The connection of each supervisor, or None once it has closed."""
        self._dumping_core: dict[str, Sequence[str]] = {}
        scheduler.handlers[_OPERATION] = self._serve

    async def worker_exit(self, name: str) -> WorkerExit | None:
        """Wait for the report on a worker that has died. Return None if there will be none.

        Raises `TimeoutError` if its supervisor is still connected, but stays silent.
        """
        supervisor = supervisor_of(name)
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while name not in self._removed:
                if name in self._exits:
                    return self._exits[name]
                if supervisor in self._connections and self._connections[supervisor] is None:
                    break
                await asyncio.sleep(0.02)
        return None

    def dumping_core(self) -> set[str]:
        """Return the addresses of the workers that have crashed, and are writing a core dump."""
        addresses = self._scheduler.aliases
        names = (name for names in self._dumping_core.values() for name in names)
        return {addresses[name] for name in names if name in addresses}

    async def remove_worker(self, address: str) -> None:
        """Remove a stalled worker, and all others on its host whose supervisor is silent too."""
        workers = self._scheduler.workers
        heard_since = time.monotonic() - _MAX_MISSED_REPORTS * self._interval() - _ANSWER_SECONDS
        host = workers[address].host if address in workers else None
        for worker in [each for each in workers.values() if each.host == host]:
            name = str(worker.name)
            if worker.address == address or self._last_report.get(name, heard_since) < heard_since:
                self._removed.add(name)
                await self._scheduler.remove_worker(worker.address, stimulus_id="hmmflow-stall")

    async def _serve(self, comm: Comm, supervisor: str) -> Status:
        self._connections[supervisor] = comm
        try:
            with suppress(CommClosedError):
                while True:
                    await comm.write(await self._handle_report(supervisor, **await comm.read()))
        finally:
            if self._connections[supervisor] is comm:
                self._connections[supervisor] = None
                self._dumping_core.pop(supervisor, None)
        return Status.dont_reply

    async def _handle_report(
        self,
        supervisor: str,
        workers: Sequence[str],
        dumping_core: Sequence[str],
        exits: Sequence[Sequence[Any]],
    ) -> tuple[list[str], float]:
        self._last_report.update(dict.fromkeys(workers, time.monotonic()))
        self._dumping_core[supervisor] = dumping_core
        for ended in map(WorkerExit._make, exits):
            self._exits[ended.name] = ended
            # A process that the engine has forked can keep a dead worker's connections open.
            if address := self._scheduler.aliases.get(ended.name):
                await self._scheduler.remove_worker(address, stimulus_id="hmmflow-exit")
        return sorted(self._removed.intersection(workers)), self._interval()

    def _interval(self) -> float:
        return max(_MIN_INTERVAL, len(self._scheduler.workers) / _WORKERS_PER_SECOND)
