"""The program that keeps one worker process on each core of a node.

A process a core, rather than a thread, keeps all cores busy even if an engine holds the GIL.
The crew replaces workers that die or hang. On SIGTERM or when the scheduler has gone, it lets them
write their checkpoints and leaves, so it cannot outlive a controller that was killed.
"""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import socket
import sys
from multiprocessing.connection import wait
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

FROM_STDIN = "-"
DIAGNOSIS = "hmmflow: "
"""Starts the line of a log that says why no worker could start."""

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_PRELOADED = ("hmmflow.cluster.shift", "hmmflow.workflow.sampling.task", "numba")
_CONNECT_SECONDS = 30


def crew_command(
    store: Path, workers: int | None, key: Path | None = None, scheduler: str = FROM_STDIN
) -> list[str]:
    """With `FROM_STDIN`, the crew reads the address from a pipe, and leaves when that closes."""
    # -P: no module of the working folder may shadow one of ours.
    command = [sys.executable, "-P", "-m", "hmmflow.cluster.crew", scheduler, f"--store={store}"]
    return command + [f"--workers={workers}"] * bool(workers) + [f"--key={key}"] * bool(key)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("scheduler")
    parser.add_argument("--store", type=Path, required=True)
    parser.add_argument("--workers", type=int, default=os.getenv("SLURM_CPUS_ON_NODE"))
    parser.add_argument("--key", type=Path)
    given = parser.parse_args()

    for number in (signal.SIGINT, signal.SIGHUP):  # these are the controller's to handle
        signal.signal(number, signal.SIG_IGN)
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_LIMITS})
    _check_files(given.store, given.key)
    for module in _PRELOADED:  # once for the node, which spares a shared file system
        importlib.import_module(module)

    piped = given.scheduler == FROM_STDIN
    if address := sys.stdin.readline().strip() if piped else given.scheduler:
        _supervise(address, given.workers, given.key, piped)


def _supervise(address: str, count: int, key: Path | None, piped: bool) -> None:
    from hmmflow.cluster.shift import Shift

    try:
        host = _route_to(address)
    except OSError as error:
        _give_up(
            f"cannot reach the scheduler at {address} ({error.strerror or error}). Set "
            "cluster.interface or cluster.host to a network that the compute nodes share with "
            "the controller, or run the controller inside a job."
        )
    signals: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    shift = Shift(address, host, key, count)
    while not signals:
        ready = wait(shift.sentinels() + [0] * piped, timeout=0.2)
        if 0 in ready or signals or (ready and _has_gone(address)):
            break
        shift.replace_dead()
        if not shift.workers:
            _give_up("cannot start: see the error above this line of the log.")
        if not shift.answer_roll_call() and _has_gone(address):
            break
    shift.end()


def _check_files(store: Path, key: Path | None) -> None:
    if not os.access(store / "zarr.json", os.R_OK):
        _give_up(
            f"cannot see the store {store}. "
            "Put the store on a file system that all nodes mount at the same path."
        )
    if key and not os.access(key, os.R_OK):
        _give_up(
            f"cannot read the TLS key {key}. Either the controller has ended, or "
            "cluster.log_directory is not on a file system that all nodes mount."
        )


def _route_to(address: str) -> str:
    """This node's own address on the network that leads to the scheduler."""
    parts = urlsplit(address)
    with socket.create_connection((parts.hostname, parts.port or 0), _CONNECT_SECONDS) as probe:
        return str(probe.getsockname()[0])


def _has_gone(address: str) -> bool:
    try:
        _route_to(address)
    except OSError:
        return True
    return False


def _give_up(problem: str) -> NoReturn:
    sys.exit(f"{DIAGNOSIS}the workers on {socket.gethostname()} {problem}")


if __name__ == "__main__":
    main()
