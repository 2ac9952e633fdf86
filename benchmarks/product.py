"""Running hmmflow as a user does, and counting all of its processes' time."""

from __future__ import annotations

import json
import resource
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
    before = _children_seconds()
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "hmmflow", command, str(case), *flags, "--json"]
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)
        seconds, summary = _children_seconds() - before, json.loads(done.stdout)
        law, at = hmmflow.load(summary["store"]).law, list(rates)
    return Invocation(summary, seconds, (law.viscosity(at), law.viscosity_error(at)))


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
