"""Workers on this machine, listening on loopback only.

They are plain subprocesses rather than `multiprocessing` children, so a script that calls
hmmflow needs no `__main__` guard, and they load their imports while the scheduler starts.
"""

from __future__ import annotations

import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import Field

from hmmflow.case.section import Count
from hmmflow.cluster.connection import QUIET, ClusterKind, Connection
from hmmflow.errors import ClusterError

logger = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_FAILED_STARTS = 3
_EXIT_SECONDS = 30


class Local(ClusterKind):
    """Worker processes on this machine."""

    kind: Literal["local"] = "local"
    workers: Count | None = Field(default=None, le=1024)
    """Worker processes, one core each. By default one for each available core, up to 16."""

    def connect(self, store: Path) -> Connection:
        return LocalConnection(self.workers or min(_available_cores(), 16))


class LocalConnection(Connection):
    def __init__(self, workers: int) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="hmmflow-workers-"))
        self._keep_logs = False
        self._failed_starts = 0
        self._processes = [self._launch() for _ in range(workers)]

        from distributed import Client, LocalCluster

        self._cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=dashboard_address(),
            silence_logs=QUIET,
            # A laptop that slept has not lost its workers; `tend` sees the ones that did die.
            scheduler_kwargs={"worker_ttl": "10000 hours", "allowed_failures": 0},
        )
        super().__init__(Client(self._cluster, set_as_default=False))
        for process in self._processes:
            self._introduce(process)

    def slots(self) -> int:
        return len(self._cluster.scheduler.workers)

    def window(self) -> int:
        return self.slots()  # a task waits here, not behind another, for the first free worker

    def tend(self, demand: int) -> str:
        if self.slots():
            self._failed_starts = 0
        for index, process in enumerate(self._processes):
            if demand and process.poll() is not None:
                self._failed_starts += process.returncode > 0
                if self._failed_starts > _FAILED_STARTS * len(self._processes):
                    raise ClusterError(f"The local workers fail to start. See {self.logs()}.")
                logger.info("A worker ended with status %d; starting another", process.returncode)
                _dismiss(process)
                self._processes[index] = self._launch()
                self._introduce(self._processes[index])
        return "starting the workers" if demand and not self.slots() else ""

    def logs(self) -> str:
        self._keep_logs = True
        return str(self._folder / "workers.log")

    def close(self) -> None:
        for process in self._processes:
            _dismiss(process)
        for process in self._processes:
            try:
                process.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self.client.close()
        self._cluster.close()
        if not self._keep_logs:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _launch(self) -> subprocess.Popen[bytes]:
        # -P with this process's path: the same hmmflow, and no module of the working folder.
        path = os.pathsep.join([str(Path(__file__).parents[2]), os.getenv("PYTHONPATH", "")])
        with (self._folder / "workers.log").open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", "hmmflow.cluster.local_worker", str(self._folder)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": path.rstrip(os.pathsep)},
            )

    def _introduce(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):  # it died already, and `tend` replaces it
            process.stdin.write(f"{self._cluster.scheduler_address}\n".encode())


def dashboard_address(port: int = 8787) -> str:
    """On loopback: Dask's usual port if it is free, and otherwise any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            port = 0
    return f"{LOOPBACK}:{port}"


def _dismiss(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    process.stdin.close()


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
