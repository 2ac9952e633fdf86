"""The settings that all kinds of cluster share whose workers run on other nodes."""

from __future__ import annotations

import importlib.util
import shutil
import socket
from pathlib import Path

import psutil

from hmmflow.cluster.connection import ClusterKind
from hmmflow.errors import InputError, missing_extra


class Networked(ClusterKind):
    interface: str | None = None
    """The controller's network interface that the compute nodes can reach, such as `ib0`."""
    host: str | None = None
    """The controller's address or name, in place of `interface`. Default: its host name."""
    tls: bool = True
    """Admit only workers that hold this run's key. Without it, anyone who can reach the
    scheduler can run code as you."""
    log_directory: Path | None = None
    """For the workers' logs and the TLS key; all nodes must see it. Default: beside the store,
    with `.logs` for `.zarr`."""

    def check(self) -> None:
        self.address()

    def address(self) -> str:
        """The one address on which the scheduler listens."""
        networks = {
            name: each.address
            for name, addresses in psutil.net_if_addrs().items()
            for each in reversed(addresses)
            if each.family == socket.AF_INET
        }
        choices = ", ".join(f"{name} ({address})" for name, address in networks.items())
        remedy = f"Set cluster.interface to one of {choices}"
        if self.interface is not None:
            if self.host is not None:
                raise InputError("cluster.interface is set too", "Remove one", "cluster.host")
            if self.interface not in networks:
                problem = f"this machine has no interface `{self.interface}`"
                raise InputError(problem, remedy, "cluster.interface")
            return networks[self.interface]
        host = self.host or socket.gethostname()
        try:
            with socket.socket() as probe:
                probe.bind((host, 0))
                return str(probe.getsockname()[0])
        except (OSError, TypeError, ValueError):
            problem = f"`{host}` is no address of this machine"
            raise InputError(problem, f"Remove it. {remedy}", "cluster.host") from None

    def log_folder(self, store: Path) -> Path:
        beside = store.with_name(f"{store.name.removesuffix('.zarr')}.logs")
        return (self.log_directory or beside).expanduser().absolute()

    def made_log_folder(self, store: Path) -> Path:
        folder = self.log_folder(store)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            problem = f"cannot make {folder}: {error.strerror}"
            raise InputError(problem, "Choose another folder", "cluster.log_directory") from None
        return folder


def require_jobqueue() -> None:
    if importlib.util.find_spec("dask_jobqueue") is None:
        raise missing_extra("dask-jobqueue", "slurm", "cluster.kind")


def require_commands(*names: str) -> None:
    for name in names:
        if shutil.which(name) is None:
            remedy = 'Start hmmflow on a login node of the cluster, or set kind = "local"'
            raise InputError(f"SLURM's `{name}` is not on the PATH", remedy, "cluster.kind")
