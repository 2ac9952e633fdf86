"""What every kind of cluster provides."""

from __future__ import annotations

import logging
from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING

from hmmflow.case.section import Section

if TYPE_CHECKING:
    from distributed import Client


class Connection:
    """A Dask client. As it is, it serves a cluster that someone else owns and scales."""

    def __init__(self, client: Client) -> None:
        self.client = client

    def slots(self) -> int:
        """The tasks that the workers can run at once, now."""
        return sum(self.client.nthreads().values())

    def window(self) -> int:
        """How many tasks to keep submitted. An adaptive owner must see the demand."""
        return 2000

    def tend(self, demand: int) -> str:
        """Keep workers alive for `demand` unfinished tasks; called often, also with none.

        Returns what is being waited for, or "". Raises `ClusterError` if waiting is hopeless.
        """
        if demand and not self.slots():
            return f"waiting for a worker to join {self.client.scheduler.address}"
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


QUIET = logging.CRITICAL
"""The log level for schedulers of our own: a dead worker is routine, and the pool reports it."""
