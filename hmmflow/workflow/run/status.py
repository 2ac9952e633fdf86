"""The state of a run, from the store alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmflow.closure.laws.stored import law_from_record
from hmmflow.records import rows_of
from hmmflow.store.claim import is_active
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.run.measurements import measurement_columns
from hmmflow.workflow.run.progress import Progress

_CURVE_POINTS = 60


def run_status(run: RunFolder) -> dict[str, Any]:
    """Return the JSON of `hmmflow status`, except its list of runs."""
    progress = Progress().as_json() | run.read_progress()
    current = Store(run.disk.root).run(progress["current_run"] or run.id)
    samples = rows_of(measurement_columns(current))
    return {
        **progress,
        **run_heading(run),
        "samples": samples,
        "law": _curve(current, [row["rate"] for row in samples]),
        "rheometer": current.attributes("rheometer").get("panels", []),
        "warnings": run.attributes("result").get("warnings", []),
    }


def run_heading(run: RunFolder) -> dict[str, Any]:
    name = run.attributes("case").get("case", {}).get("name", "case")
    return {"run": run.id, "name": name, "status": _state(run)}


def _state(run: RunFolder) -> str:
    if is_active(run):
        return "running"
    if run["result"].generations():
        return "complete"
    return "failed" if run.read_progress().get("status") == "failed" else "interrupted"


def _curve(run: RunFolder, sampled: list[float]) -> dict[str, Any] | None:
    """The current law over the sampled range."""
    record = run["law"].latest()
    positive = [rate for rate in sampled if rate > 0]
    if record is None or not positive:
        return None
    law = law_from_record(record)
    rates = np.geomspace(min(positive) / 2, law.valid_rate, _CURVE_POINTS)
    return {
        "valid_rate": law.valid_rate,
        "rate": rates.tolist(),
        "viscosity": law.viscosity(rates).tolist(),
        "viscosity_error": law.viscosity_error(rates).tolist(),
    }
