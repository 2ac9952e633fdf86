"""A Dask scheduler in the controller's own process."""

from __future__ import annotations

import logging
import socket
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hmmflow.cluster.connection import LOOPBACK, Connection
from hmmflow.cluster.crashes import WorkerExit
from hmmflow.cluster.dask_settings import is_link_usable, own_cluster_settings


class OwnScheduler(Connection):
    """A scheduler whose workers a subclass supplies. `cleanup` is unwound when it closes."""

    is_shared = False

    def __init__(self, cleanup: ExitStack, host: str = LOOPBACK, key: Path | None = None) -> None:
        """With a `key` file, only clients and workers that hold the key can connect."""
        import dask
        from distributed import Client, LocalCluster

        from hmmflow.cluster.dashboard.page import load_dask_pages_on_first_visit
        from hmmflow.cluster.node_reports import WorkerRegistry
        from hmmflow.cluster.tls import security

        with dask.config.set(own_cluster_settings()):
            cluster = LocalCluster(
                n_workers=0,
                host=host,
                security=security(key),
                protocol="tls" if key else "tcp",
                dashboard_address=_dashboard_address(),
                silence_logs=logging.CRITICAL,  # a dead worker is routine, and the pool reports it
                scheduler_kwargs={
                    "dashboard": False,
                    "allowed_failures": 0,
                    # Neither a laptop that slept nor an engine that holds the GIL has lost its
                    # worker. The pool detects a stall from its task's heartbeats.
                    "worker_ttl": "10000 hours",
                },
            )
            cleanup.enter_context(cluster)
            super().__init__(Client(cluster, set_as_default=False), cleanup)
        cleanup.callback(self.client.close)
        self.scheduler = cluster.scheduler
        self._keep_client_connected()
        self._registry = WorkerRegistry(self.scheduler)
        load_dask_pages_on_first_visit(self.scheduler)

    def slots(self) -> int:
        return len(self.scheduler.running)

    def workers(self) -> list[str]:
        return [worker.address for worker in tuple(self.scheduler.running)]

    def window(self) -> int:
        return self.slots()  # a task waits here, not behind another, for the first free worker

    async def worker_exit(self, name: str) -> WorkerExit | None:
        return await self._registry.worker_exit(name)

    def dumping_core(self) -> Collection[str]:
        return self._registry.dumping_core()

    async def remove_worker(self, address: str) -> None:
        await self._registry.remove_worker(address)

    def dashboard(self) -> str:
        from distributed.utils import format_dashboard_link

        port = self.scheduler.http_server.port
        plain = f"http://{LOOPBACK}:{port}/status"
        return format_dashboard_link(LOOPBACK, port) if is_link_usable() else plain

    def _keep_client_connected(self) -> None:
        """Lift the timeout of the connection between the client and the scheduler.

        Linux closes a Dask connection whose reader is 30 s behind, which cancels every task. On an
        overloaded machine it can be, and both ends are in this process, so neither is ever lost.
        """
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            ends: Any = self.client.scheduler_comm, self.scheduler.client_comms[self.client.id]
            for end in ends:
                end.comm.stream.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 0)


def _dashboard_address(port: int = 8787) -> str:
    """Return an address on loopback: Dask's usual port if it is free, and otherwise any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            port = 0
    return f"{LOOPBACK}:{port}"
