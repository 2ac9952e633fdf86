"""The names of Dask workers, which tell their node supervisor and their SLURM job."""

from __future__ import annotations

import os
import socket
import uuid


def new_supervisor_name() -> str:
    # Process ids are reused, and a report on an earlier worker must not stand for a later one.
    return f"{socket.gethostname()}-{uuid.uuid4().hex[:8]}"


def worker_name(supervisor: str, number: int) -> str:
    return f"{supervisor}-{number}@{os.getenv('SLURM_JOB_ID', 'local')}"


def supervisor_of(name: str) -> str:
    """Return the name of the node supervisor that started a worker."""
    return name.partition("@")[0].rpartition("-")[0]


def job_of(name: str) -> str:
    """Return the id of the SLURM job that a worker runs in."""
    return name.partition("@")[2]
