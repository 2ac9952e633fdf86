"""What every kind of cluster provides."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hmmflow.settings import Section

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
        self._slots, self._asked = 0, -math.inf

    def slots(self) -> int:
        """The tasks that the workers can run at once, now."""
        if self.client.status == "running" and time.monotonic() - self._asked >= _ASK_SECONDS:
            with suppress(OSError):  # the client notices by itself if the scheduler has gone
                self._slots = sum(self.client.nthreads(callback_timeout=_ASK_SECONDS).values())
            self._asked = time.monotonic()
        return self._slots

    def window(self) -> int:
        """How many tasks to keep submitted. An adaptive owner must see the demand."""
        return 2000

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
            return self.client.dashboard_link
        except KeyError:
            return ""

    def logs(self) -> str:
        """Where to read why a worker died."""
        return "the workers' logs"

    def close(self) -> None:
        """Release all that this connection started."""


class ClusterKind(Section):
    """`[cluster]`. Each kind adds `kind: Literal["its-name"]` and its own keys."""

    def check(self) -> None:
        """Raise `InputError` if this cluster cannot be used from here. Starts nothing."""

    @abstractmethod
    def connect(self, store: Path) -> Connection:
        """Start or join the cluster, without waiting for workers."""
