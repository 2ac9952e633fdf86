"""The state of a run, from the store alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hmmflow.errors import StoreError
from hmmflow.store.claim import is_active
from hmmflow.store.runs import RunFolder
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.progress import Progress

_CURVE_POINTS = 60


def run_status(run: RunFolder, name: str | None = None) -> dict[str, Any]:
    """Return the JSON of `hmmflow status`, except its list of runs.

    A `name` spares reading the run's case, which for a large study takes a second.
    """
    progress = Progress().as_json() | run.read_progress()
    current = StoredRun(run.sibling(progress["current_run"] or run.id))
    found: dict[str, Any] = {"samples": [], "law": None, "rheometer": []}
    warnings = list(run.attributes("result").get("warnings", []))
    try:
        if current.folder.command != "study" and current.has("case"):
            found["samples"] = current.measurements
            found["law"] = _curve(current)
            panels = current.record("rheometer")
            found["rheometer"] = panels.attributes["panels"] if panels else []
    except StoreError as error:
        warnings.append(str(error))
    return {**progress, **run_heading(run, name), **found, "warnings": warnings}


def live_status(run: RunFolder, query: Mapping[str, str]) -> dict[str, Any]:
    """What the dashboard shows of a single run, whatever its address asks for."""
    return run_status(run)


def run_heading(run: RunFolder, name: str | None = None) -> dict[str, Any]:
    name = name or run.attributes("case").get("case", {}).get("name", "case")
    return {"run": run.id, "name": name, "status": _state(run)}


def _state(run: RunFolder) -> str:
    if is_active(run):
        return "running"
    if run["result"].generations():
        return "complete"
    return "failed" if run.read_progress().get("status") == "failed" else "interrupted"


def _curve(run: StoredRun) -> dict[str, Any] | None:
    """The current law over the sampled range."""
    positive = [row["rate"] for row in run.measurements if row["rate"] > 0]
    if not (positive and run.has("law")):
        return None
    law = run.law
    rates = np.geomspace(min(positive) / 2, law.valid_rate, _CURVE_POINTS)
    return {
        "valid_rate": law.valid_rate,
        "rate": rates.tolist(),
        "viscosity": law.viscosity(rates).tolist(),
        "viscosity_error": law.viscosity_error(rates).tolist(),
    }
