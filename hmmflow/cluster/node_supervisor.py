"""The node supervisor: the program that keeps one Dask worker process on each core of a node.

One process for each core, rather than one thread, keeps all cores busy even if an engine holds the
GIL. The supervisor replaces workers that die or hang. On SIGTERM, or when the scheduler has gone,
it lets them write their checkpoints and exits, so it cannot outlive a controller that was killed.
"""

from __future__ import annotations

import argparse
import gc
import importlib
import os
import signal
import socket
import sys
from multiprocessing.connection import wait
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from hmmflow.cluster.open_files import allow_files, soft_limit, supervisor_files
from hmmflow.errors import InputError

FROM_STDIN = "-"
DIAGNOSIS = "hmmflow: "
"""The prefix of the log line that says why no worker could start."""

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_PRELOADED = ("hmmflow.cluster.worker_group", "hmmflow.workflow.sampling.task", "numba")
_CONNECT_SECONDS = 30
_STDIN = 0


def supervisor_command(
    store: Path, workers: int | None, key: Path | None = None, scheduler: str = FROM_STDIN
) -> list[str]:
    """Return the command line that starts a node supervisor.

    With `FROM_STDIN`, it reads the scheduler's address from a pipe, and exits when that pipe
    closes.
    """
    # -P: no module of the working folder may shadow one of ours.
    command = [sys.executable, "-P", "-m", "hmmflow.cluster.node_supervisor", scheduler]
    options = {"store": store, "workers": workers, "key": key}
    return command + [f"--{name}={value}" for name, value in options.items() if value]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("scheduler")
    parser.add_argument("--store", type=Path, required=True)
    parser.add_argument("--workers", type=int, default=os.getenv("SLURM_CPUS_ON_NODE"))
    parser.add_argument("--key", type=Path)
    arguments = parser.parse_args()

    for number in (signal.SIGINT, signal.SIGHUP):  # these are the controller's to handle
        signal.signal(number, signal.SIG_IGN)
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS})
    _check_files(arguments.store, arguments.key)
    for module in _PRELOADED:  # once for the node, which spares a shared file system
        importlib.import_module(module)
    gc.freeze()  # or else a forked worker's garbage collector would copy all these modules' pages

    is_piped = arguments.scheduler == FROM_STDIN
    if address := sys.stdin.readline().strip() if is_piped else arguments.scheduler:
        _supervise(address, arguments.workers, arguments.key, is_piped)


def _supervise(address: str, count: int, key: Path | None, is_piped: bool) -> None:
    from hmmflow.cluster.worker_group import WorkerGroup

    file_limit = soft_limit()
    try:
        allow_files(supervisor_files(count), count)
    except InputError as error:
        _exit_with(f"cannot start: {error}")
    try:
        host = _route_to(address)
    except OSError as error:
        _exit_with(
            f"cannot reach the scheduler at {address} ({error.strerror or error}). Set "
            "cluster.interface or cluster.host to a network that the compute nodes share with "
            "the controller, or run the controller inside a job."
        )
    signals: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    group = WorkerGroup(address, host, key, count, file_limit)
    while not signals:
        ready = wait(group.sentinels() + ([_STDIN] if is_piped else []), timeout=0.2)
        if _STDIN in ready or signals or (ready and _is_unreachable(address)):
            break
        group.replace_dead()
        if not group.workers:
            _exit_with("cannot start: see the error above this line of the log.")
        if not group.report_to_scheduler() and _is_unreachable(address):
            break
    group.shut_down()


def _check_files(store: Path, key: Path | None) -> None:
    if not os.access(store / "zarr.json", os.R_OK):
        _exit_with(
            f"cannot see the store {store}. "
            "Put the store on a file system that all nodes mount at the same path."
        )
    if key and not os.access(key, os.R_OK):
        _exit_with(
            f"cannot read the TLS key {key}. Either the controller has ended, or "
            "cluster.log_directory is not on a file system that all nodes mount."
        )


def _route_to(address: str) -> str:
    """This node's own address on the network that leads to the scheduler."""
    parts = urlsplit(address)
    with socket.create_connection((parts.hostname, parts.port or 0), _CONNECT_SECONDS) as probe:
        return str(probe.getsockname()[0])


def _is_unreachable(address: str) -> bool:
    try:
        _route_to(address)
    except OSError:
        return True
    return False


def _exit_with(problem: str) -> NoReturn:
    sys.exit(f"{DIAGNOSIS}the workers on {socket.gethostname()} {problem}")


if __name__ == "__main__":
    main()
