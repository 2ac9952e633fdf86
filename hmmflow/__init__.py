"""Predict how a complex fluid flows from its molecular model.

The names exported here are the public API; everything else may change between releases.
They are imported on first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hmmflow.api import check, resume, run, sample, study, train
    from hmmflow.closure.laws.base import StressLaw
    from hmmflow.engine import Block, Engine, Particles, Plan
    from hmmflow.errors import HmmflowError, InputError, SampleError
    from hmmflow.result import Result, StudyResult, load

__all__ = [
    "Block",
    "Engine",
    "HmmflowError",
    "InputError",
    "Particles",
    "Plan",
    "Result",
    "SampleError",
    "StressLaw",
    "StudyResult",
    "check",
    "load",
    "resume",
    "run",
    "sample",
    "study",
    "train",
]

_HOMES = {
    "api": ("check", "resume", "run", "sample", "study", "train"),
    "closure.laws.base": ("StressLaw",),
    "engine": ("Block", "Engine", "Particles", "Plan"),
    "errors": ("HmmflowError", "InputError", "SampleError"),
    "result": ("Result", "StudyResult", "load"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("hmmflow")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hmmflow.{module}"), name)
    raise AttributeError(f"module 'hmmflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
