"""One worker process of a crew: one thread, whose task writes a checkpoint before it leaves."""

from __future__ import annotations

import asyncio
import faulthandler
import os
import signal
import socket
import sys
import threading
import traceback
from pathlib import Path

import dask
from distributed import Worker

from hmmflow.cluster import supervision
from hmmflow.cluster.connection import LOOPBACK
from hmmflow.cluster.dask_settings import own_cluster_settings
from hmmflow.cluster.pulse import Badge
from hmmflow.cluster.tls import security

CANNOT_START = 78
"""The exit status of a worker that never joined, so that another would fare no better."""


def work(scheduler: str, host: str, key: Path | None, crew: int, badge: Badge) -> None:
    """Listen on `host`, and serve until SIGTERM or the end of the scheduler or process `crew`."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    faulthandler.enable()  # the log then shows where an engine crashed
    supervision.badge = badge
    dask.config.set(own_cluster_settings())
    asyncio.run(_serve(scheduler, host, key, crew))


def worker_name(pid: int) -> str:
    return f"{socket.gethostname()}-{pid}@{os.getenv('SLURM_JOB_ID', 'local')}"


def job_of(name: str) -> str:
    """The id of the SLURM job that a worker runs in."""
    return name.partition("@")[2]


async def _serve(scheduler: str, host: str, key: Path | None, crew: int) -> None:
    try:
        worker = await Worker(
            scheduler,
            name=worker_name(os.getpid()),
            nthreads=1,
            host=host,
            security=security(key),
            dashboard_address=f"{LOOPBACK}:0",
            memory_limit=0,
            death_timeout=120,
        )
    except Exception:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(CANNOT_START)
    # SLURM sends SIGTERM shortly before it kills a job.
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, supervision.LEAVING.set)
    threading.Thread(target=_leave_when_due, args=(worker, crew)).start()
    await worker.finished()
    supervision.LEAVING.set()
    await asyncio.Future()  # the thread ends the process


def _leave_when_due(worker: Worker, crew: int) -> None:
    while not supervision.LEAVING.wait(0.5) and os.getppid() == crew:
        pass
    supervision.leave(worker)
