"""The process that holds LAMMPS. It runs jobs from standard input, and ends when that closes."""

from __future__ import annotations

import ctypes
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

OUTPUT = "lammps.out"


@dataclass(frozen=True)
class LammpsCall:
    folder: Path
    """The working directory. All that LAMMPS prints goes to `OUTPUT` there."""
    function: Callable[..., Any]
    """Called with a new LAMMPS instance, and then `arguments`."""
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class LammpsReply:
    value: Any = None
    error: str | None = None


def serve() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the worker finishes its block first
        signal.signal(number, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    jobs: queue.SimpleQueue[LammpsCall] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    while True:
        pickle.dump(_run(jobs.get()), replies)
        replies.flush()


def _listen(jobs: queue.SimpleQueue[LammpsCall]) -> None:
    """Pass jobs on, and end the process, even in mid-run, once its parent has gone."""
    job = None
    try:
        with os.fdopen(os.dup(0), "rb") as requests:
            while True:
                jobs.put(job := pickle.load(requests))
    finally:
        if job:
            shutil.rmtree(job.folder, ignore_errors=True)
        os._exit(0)


def _run(job: LammpsCall) -> LammpsReply:
    os.chdir(job.folder)
    with Path(OUTPUT).open("ab") as output:
        os.dup2(output.fileno(), sys.stdout.fileno())
        os.dup2(output.fileno(), sys.stderr.fileno())
    try:
        lammps = _new_lammps()
        value = job.function(lammps, *job.arguments)
        lammps.flush_buffers()
        lammps.close()
    except Exception as error:  # LAMMPS raises the bare class
        return LammpsReply(error=str(error) or type(error).__name__)
    return LammpsReply(value)


def _new_lammps() -> Any:
    if "lammps" not in sys.modules:
        _load_wheel_mpi()
    from lammps import lammps

    instance = lammps(cmdargs=["-log", "none", "-nocite", "-nonbuf"])
    # MPICH removes this segment only in MPI_Finalize, and a single rank has no one to share it.
    for segment in Path("/dev/shm").glob(f"mpich_shm_{os.getpid():x}_*"):
        segment.unlink(missing_ok=True)
    return instance


def _load_wheel_mpi() -> None:
    """The LAMMPS wheel links to the MPICH wheel's library, which is on no search path."""
    with suppress(metadata.PackageNotFoundError):
        for file in metadata.files("mpich") or ():
            if file.name in ("libmpi.so.12", "libmpi.12.dylib"):
                ctypes.CDLL(str(file.locate()), ctypes.RTLD_GLOBAL)
