"""A flow's forces, flow rates and probed values over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmflow.errors import InputError
from hmmflow.flow.results.history import flow_history
from hmmflow.records import Array
from hmmflow.workflow.reading.stored import StoredRun

SERIES = {
    "force": ("forces", ("boundary", "time", "axis")),
    "velocity": ("velocities", ("probe", "time", "axis")),
    "flow_rate": ("flow_rates", ("boundary", "time")),
    "heat_flow": ("heat_flows", ("boundary", "time")),
    "temperature": ("temperatures", ("probe", "time")),
}
"""For each variable, its field in the JSON object `flow.history`, and its dimensions."""


def stored_history(run: StoredRun) -> dict[str, Any]:
    """The history of a complete run, or else as much as its snapshots hold."""
    if stored := run.result.get("flow", {}).get("history"):
        return stored
    if (settings := run.job.case.flow) is None or not run.has("snapshots"):
        remedy = "Run a case with flow.end_time and flow.output_interval"
        raise InputError("the run has no history", remedy, "--table", run.store.path)
    return flow_history(run.snapshots(with_last=False), settings.probes)


def history_series(history: dict[str, Any]) -> list[tuple[str, str, dict[str, Array]]]:
    """Each variable's name, its suffix ("" or "_error"), and its values by boundary or probe.

    An error that is unknown throughout is left out.
    """
    found = []
    for suffix in ("", "_error"):
        for name, (field, dimensions) in SERIES.items():
            if (places := history.get(field + suffix)) is None:
                continue
            if dimensions[0] == "probe":
                places = {f"probe {number}": each for number, each in enumerate(places, 1)}
            arrays = {key: np.array(each, float) for key, each in places.items()}
            if not suffix or any(np.isfinite(each).any() for each in arrays.values()):
                found.append((name, suffix, arrays))
    return found


def history_columns(run: StoredRun) -> dict[str, Array]:
    """`time`, then the likes of `force_x (walls)` and `velocity_y (probe 1)`, then their errors."""
    history = stored_history(run)
    columns = {"time": np.array(history["time"])}
    for name, suffix, places in history_series(history):
        for place, values in places.items():
            axes = ("_x", "_y", "_z") if values.ndim == 2 else ("",)
            for axis, column in zip(axes, np.atleast_2d(values.T), strict=False):
                columns[f"{name}{axis}{suffix} ({place})"] = column
    return columns
