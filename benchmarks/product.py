"""Running hmmflow as a user does, and counting all of its processes' time."""

from __future__ import annotations

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import hmmflow

WORKFLOWS = Path(__file__).parents[1] / "workflows"
AVX2_ALONE = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
"""The environment in which a processor with wider vectors runs the kernels of AVX2."""


def processor() -> str:
    from llvmlite.binding import get_host_cpu_name

    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{named[1] if named else platform.machine()} ({get_host_cpu_name()})"


@dataclass(frozen=True)
class Invocation:
    summary: dict[str, Any]
    core_seconds: float
    """Of the controller, the scheduler and the workers, their start-up included."""
    viscosities: tuple[np.ndarray, np.ndarray]
    """The law's, and their errors, at the rates that were asked for."""


def invoke(
    command: str, case: Path, settings: dict[str, Any], rates: Iterable[float] = ()
) -> Invocation:
    """Run a command in a new store."""
    flags = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "hmmflow", command, str(case), *flags, "--json"]
        printed, seconds = timed(words, Path(folder))
        summary = json.loads(printed)
        law, at = hmmflow.load(summary["store"]).law, list(rates)
    return Invocation(summary, seconds, (law.viscosity(at), law.viscosity_error(at)))


def timed(
    words: list[str], folder: Path, given: str = "", environment: dict[str, str] | None = None
) -> tuple[str, float]:
    """A program's output, and the CPU seconds of it and its children, whatever else is running.

    Raises `RuntimeError` with the end of its log if it fails.
    """
    with ExitStack() as files:
        read, printed, logged = (
            files.enter_context(tempfile.TemporaryFile("w+", errors="replace")) for _ in range(3)
        )
        read.write(given)
        read.seek(0)
        child = subprocess.Popen(
            words, stdin=read, stdout=printed, stderr=logged, cwd=folder, env=environment
        )
        _, child.returncode, usage = os.wait4(child.pid, 0)
        printed.seek(0)
        logged.seek(0)
        if child.returncode:
            raise RuntimeError(logged.read()[-2000:])
        return printed.read(), usage.ru_utime + usage.ru_stime
