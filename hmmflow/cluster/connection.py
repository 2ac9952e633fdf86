"""What every kind of cluster provides."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from hmmflow.cluster.dask_settings import is_link_usable
from hmmflow.settings import Count, Positive, Section

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
_ASK_SECONDS = 1.0


class Connection:
    """A Dask client. As it is, it serves a cluster that someone else owns and scales."""

    remote = False
    """Whether the controller surely runs on another machine than the user's browser."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._threads: dict[str, int] = {}
        self._asked = -math.inf

    def slots(self) -> int:
        """The tasks that the workers can run at once, now."""
        return sum(self._threads_by_worker().values())

    def workers(self) -> list[str]:
        """Their addresses."""
        return list(self._threads_by_worker())

    def _threads_by_worker(self) -> dict[str, int]:
        if self.client.status == "running" and time.monotonic() - self._asked >= _ASK_SECONDS:
            with suppress(OSError):  # the client notices by itself if the scheduler has gone
                self._threads = self.client.nthreads(callback_timeout=_ASK_SECONDS)
            self._asked = time.monotonic()
        return self._threads

    def window(self) -> int:
        """How many tasks to keep submitted. An adaptive owner must see the demand."""
        return 2000

    def spare_slots(self) -> int:
        """The slots that may run ahead, if they have nothing else to do."""
        return self.slots()

    async def exit_status(self, worker: str, key: str) -> int | None:
        """Of the worker of this name, if it is known to have died while it ran this task."""
        return None

    async def dismiss(self, address: str) -> None:
        """Get rid of a worker that has fallen silent, if it is ours to end."""

    def tend(self, demand: int) -> str:
        """Keep workers alive for `demand` unfinished tasks; called often, also with none.

        Returns what is being waited for, or "". Raises `ClusterError` if waiting is hopeless.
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
        """Release all that this connection started."""


class ClusterKind(Section):
    """`[cluster]`. Each kind adds `kind: Literal["its-name"]` and its own keys."""

    stall_timeout: Positive = 60.0
    """The least seconds without a finished block after which a sample moves to another worker.
    One with long blocks gets ten times its longest."""
    threads: Annotated[Count, Field(le=128)] | None = None
    """The cores of each worker, which a sample of many atoms can share. It changes no result.
    Default: one, and on this machine also those of workers that a round leaves idle."""

    def spare_threads(self, tasks: int) -> int:
        """The cores that each of so many tasks can have, if each worker has one."""
        return 1

    def check(self) -> None:
        """Raise `InputError` if this cluster cannot be used from here. Starts nothing."""

    @abstractmethod
    def connect(self, store: Path) -> Connection:
        """Start or join the cluster, without waiting for workers."""
