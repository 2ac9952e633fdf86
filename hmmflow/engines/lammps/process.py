"""Calls into LAMMPS, made in a child process so that its crashes and exits harm nobody."""

from __future__ import annotations

import atexit
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from hmmflow.engines.lammps.server import OUTPUT, LammpsCall, LammpsReply
from hmmflow.wording import process_ending

T = TypeVar("T")

# A launcher's variables would make MPI join the job's other ranks, and LAMMPS_POTENTIALS would
# let it read files that no digest covers.
_DROPPED = ("PMI", "SLURM_", "HYDRA_", "MPIR_CVAR_", "OMPI_", "I_MPI_", "LAMMPS_POTENTIALS")
_ALONE = {  # left to itself, even one rank listens on every network interface
    "UCX_TLS": "self",
    "UCX_HANDLE_ERRORS": "none",
    "FI_TCP_IFACE": "lo",
    "FI_SOCKETS_IFACE": "lo",
    "OMPI_MCA_btl": "self",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_OUTPUT_LINES = 6
_FROM_OUTSIDE = (-signal.SIGKILL, -signal.SIGTERM, -signal.SIGINT, -signal.SIGHUP)
_SHORTAGES = ("Failed to allocate", "Failed to reallocate", "No space left")


class LammpsError(Exception):
    """LAMMPS's own message, or how its process ended."""


class MachineError(LammpsError):
    """It was ended from outside, or lacked memory: no fault of the model."""


class _Server:
    def __init__(self) -> None:
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_DROPPED)}
        environment |= _ALONE | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self.process = subprocess.Popen(
            # Without -P, Python would import modules from the folder that holds a model's files.
            [sys.executable, "-P", "-c", f"from {LammpsCall.__module__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            cwd=Path(sys.executable).parent,
        )

    def run(self, job: LammpsCall) -> LammpsReply | None:
        """Return the reply, or None if the process ends instead."""
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(timeout=10)
            return None

    def close(self) -> None:
        with suppress(BrokenPipeError), self.process:
            self.process.kill()


_idle: list[_Server] = []
_lock = threading.Lock()


def call(files: Iterable[tuple[str, bytes]], function: Callable[..., T], *arguments: Any) -> T:
    """`function(lammps, *arguments)`, on a new instance in a temporary folder with these files."""
    with tempfile.TemporaryDirectory(prefix="hmmflow-lammps-") as name:
        job = LammpsCall(Path(name), function, arguments)
        for file_name, content in files:
            (job.folder / Path(file_name).name).write_bytes(content)
        reply, status = _run(job)
        if reply is None and status == -signal.SIGKILL:  # from outside: no fault of this job
            reply, status = _run(job)
        if reply is None:
            kind = MachineError if status in _FROM_OUTSIDE else LammpsError
            raise kind(_ending(status or 0, job.folder / OUTPUT))
        if reply.error is not None:
            lacks = any(sign in reply.error for sign in _SHORTAGES)
            raise (MachineError if lacks else LammpsError)(reply.error.strip())
        return reply.value


def _run(job: LammpsCall) -> tuple[LammpsReply | None, int | None]:
    """The reply, and the exit status. A process is used again only after a success."""
    with _lock:
        server = _idle.pop() if _idle else _Server()
    reply = None
    try:
        reply = server.run(job)
        return reply, server.process.returncode
    finally:
        if reply and reply.error is None:
            with _lock:
                _idle.append(server)
        else:
            server.close()


def _ending(status: int, output: Path) -> str:
    how = process_ending(status)
    if status == -signal.SIGKILL:
        how += " twice, perhaps for lack of memory"
    lines = output.read_text(errors="replace").splitlines() if output.exists() else []
    return "\n".join([f"its process {how}. Its last output:", *lines[-_OUTPUT_LINES:]])


@atexit.register
def close_idle() -> None:
    """End the processes that wait for work. The next call starts a new one."""
    with _lock:
        while _idle:
            _idle.pop().close()
