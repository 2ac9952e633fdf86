"""What every kind of cluster provides."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from hmmflow.cluster.dask_settings import is_link_usable
from hmmflow.settings import Count, Positive, Section

if TYPE_CHECKING:
    from distributed import Client

    from hmmflow.cluster.crashes import WorkerExit

LOOPBACK = "127.0.0.1"
_ASK_SECONDS = 1.0
"""How long the list of workers is cached, and how long the scheduler may take to give it."""


class Connection:
    """A Dask client. This base class serves a cluster that someone else owns and scales."""

    remote = False
    """Whether the controller surely runs on another machine than the user's browser."""
    is_shared = True
    """Whether the workers may also run tasks that are not this pool's."""

    def __init__(self, client: Client, cleanup: ExitStack | None = None) -> None:
        self.client, self._cleanup = client, cleanup or ExitStack()
        self._threads: dict[str, int] = {}
        self._asked = -math.inf

    def slots(self) -> int:
        """Return how many tasks the present workers can run at once."""
        return sum(self.threads_by_worker().values())

    def workers(self) -> list[str]:
        """Return the addresses of the workers."""
        return list(self.threads_by_worker())

    def threads_by_worker(self) -> dict[str, int]:
        """Return the number of threads of each worker, by its address."""
        if self.client.status == "running" and time.monotonic() - self._asked >= _ASK_SECONDS:
            with suppress(OSError):  # the client notices by itself if the scheduler has gone
                self._threads = self.client.nthreads(callback_timeout=_ASK_SECONDS)
            self._asked = time.monotonic()
        return self._threads

    def window(self) -> int:
        """Return how many tasks to keep submitted. An adaptive cluster must see the demand."""
        return 2000

    def spare_slots(self) -> int:
        """Return how many slots may run speculative tasks while they have nothing else to do."""
        return self.slots()

    async def worker_exit(self, name: str) -> WorkerExit | None:
        """Return how the named worker ended, or None if no node supervisor will report it.

        Raises `TimeoutError` if the report is overdue.
        """
        return None

    def dumping_core(self) -> Collection[str]:
        """Return the addresses of the workers that write a core dump. Call it on Dask's thread."""
        return ()

    async def remove_worker(self, address: str) -> None:
        """Remove a worker that has stalled, if hmmflow started it."""

    def maintain_workers(self, demand: int) -> str:
        """Keep workers alive for `demand` unfinished tasks. It is called often, also with none.

        Returns what is being waited for, or "". Raises `ClusterError` if no worker will come.
        """
        if self.client.status == "connecting":
            return "trying to reach the scheduler again"
        if demand and not self.slots():
            return f"waiting for a worker to join {self.client.scheduler.address}"
        return ""

    def dashboard(self) -> str:
        """The URL of Dask's own status page, or "" if there is none."""
        try:
            return self.client.dashboard_link if is_link_usable() else ""
        except KeyError:
            return ""

    def logs(self) -> str:
        """Where to read why a worker died."""
        return "the workers' logs"

    def close(self) -> None:
        """Release all that this connection started, by unwinding its `cleanup`."""
        self._cleanup.close()


class ClusterKind(Section):
    """`[cluster]`. Each kind adds `kind: Literal["its-name"]` and its own keys."""

    stall_timeout: Positive = 60.0
    """The least seconds without a finished block after which a sample moves to another worker.
    One with long blocks gets ten times its longest."""
    threads: Annotated[Count, Field(le=128)] | None = None
    """The cores of each worker, which a sample of many atoms can share. It changes no result.
    Default: one, and on this machine also those of workers that a round leaves idle."""

    def spare_threads(self, tasks: int) -> int:
        """Return how many cores each of these tasks can use, if each worker has one core."""
        return 1

    def check(self) -> None:
        """Raise `InputError` if this cluster cannot be used from here. Starts nothing."""

    @abstractmethod
    def connect(self, store: Path) -> Connection:
        """Start or join the cluster, without waiting for workers."""
