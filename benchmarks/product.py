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
        with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as logged:
            child = subprocess.Popen(words, cwd=folder, stdout=printed, stderr=logged)
            _, child.returncode, usage = os.wait4(child.pid, 0)  # others may end meanwhile
            printed.seek(0), logged.seek(0)
            if child.returncode:
                sys.exit(logged.read())
            seconds, summary = usage.ru_utime + usage.ru_stime, json.load(printed)
        law, at = hmmflow.load(summary["store"]).law, list(rates)
    return Invocation(summary, seconds, (law.viscosity(at), law.viscosity_error(at)))
