"""One Dask worker process with one thread. Its task writes a checkpoint before it exits."""

from __future__ import annotations

import asyncio
import faulthandler
import os
import signal
import sys
import threading
import traceback
from pathlib import Path

import dask
from distributed import Worker

from hmmflow.cluster import task_monitor
from hmmflow.cluster.connection import LOOPBACK
from hmmflow.cluster.crashes import block_crash_signals
from hmmflow.cluster.dask_settings import own_cluster_settings
from hmmflow.cluster.heartbeat import TaskStatus
from hmmflow.cluster.tls import security

CANNOT_START = 78
"""The exit status of a worker that never joined the scheduler. It is not replaced."""


def run_worker(
    name: str, scheduler: str, host: str, key: Path | None, parent_pid: int, task_status: TaskStatus
) -> None:
    """Listen on `host`, and serve until SIGTERM, or until the scheduler or the parent ends."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    faulthandler.enable()  # the log then shows where an engine crashed
    block_crash_signals()
    task_monitor.task_status = task_status
    dask.config.set(own_cluster_settings())
    asyncio.run(_serve(name, scheduler, host, key, parent_pid))


async def _serve(name: str, scheduler: str, host: str, key: Path | None, parent_pid: int) -> None:
    try:
        worker = await Worker(
            scheduler,
            name=name,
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
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task_monitor.SHUTTING_DOWN.set)
    threading.Thread(target=_shut_down_when_asked, args=(worker, parent_pid)).start()
    await worker.finished()
    task_monitor.SHUTTING_DOWN.set()
    await asyncio.Future()  # the thread ends the process


def _shut_down_when_asked(worker: Worker, parent_pid: int) -> None:
    while not task_monitor.SHUTTING_DOWN.wait(2) and os.getppid() == parent_pid:
        pass
    task_monitor.shut_down(worker)
