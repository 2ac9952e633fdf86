"""A flow's forces, flow rates and probed velocities over time: as a table, a dataset and plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.flow.results.history import flow_history
from hmmflow.report.units import Units
from hmmflow.workflow.reading.stored import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_MOST_CURVES = 10
_FAINTEST = 1e-3
"""Curves that stay under this share of the largest are left out of a plot."""


def _history(run: StoredRun) -> dict[str, Any]:
    """That of the result, or as far as the snapshots go."""
    settings = run.job.case.flow
    if settings is None or not run.has("snapshots"):
        remedy = "Run a case with flow.end_time and flow.output_interval"
        raise InputError("the run has no history", remedy, "--table", run.store.path)
    stored = run.result.get("flow", {}).get("history")
    return stored or flow_history(run.snapshots(with_last=False), settings.probes)


def history_columns(run: StoredRun) -> dict[str, NDArray[Any]]:
    """`time`, and the likes of `force_x (walls)`, `flow_rate (outlet)`, `velocity_y (probe 1)`."""
    history = _history(run)
    probes = {f"probe {number}": each for number, each in enumerate(history["velocities"], 1)}
    columns = {"time": np.array(history["time"])}
    for kind, vectors in (("force", history["forces"]), ("velocity", probes)):
        for name, series in vectors.items():
            for axis, values in zip("xyz", np.transpose(series), strict=False):
                columns[f"{kind}_{axis} ({name})"] = values
    temperatures = dict(zip(probes, history.get("temperatures", ()), strict=False))
    for kind, scalars in (
        ("flow_rate", history["flow_rates"]),
        ("heat_flow", history.get("heat_flows", {})),
        ("temperature", temperatures),
    ):
        columns |= {f"{kind} ({name})": np.array(series) for name, series in scalars.items()}
    return columns


def history_dataset(run: StoredRun) -> Dataset:
    """A periodic boundary has a flow rate, and NaN for its force."""
    import xarray

    history, settings = _history(run), run.job.case.flow
    assert settings is not None
    names, shape = list(history["flow_rates"]), (len(history["time"]), settings.dimension)
    forces = [history["forces"].get(name, np.full(shape, np.nan)) for name in names]
    axes, points = list("xyz"[: shape[1]]), np.reshape(settings.probes, (-1, shape[1]))
    variables: dict[str, Any] = {
        "force": (("boundary", "time", "axis"), np.array(forces)),
        "flow_rate": (("boundary", "time"), np.array(list(history["flow_rates"].values()))),
        "velocity": (("probe", "time", "axis"), np.reshape(history["velocities"], (-1, *shape))),
    }
    if "heat_flows" in history:
        variables["heat_flow"] = (
            ("boundary", "time"),
            np.array([history["heat_flows"][n] for n in names]),
        )
        variables["temperature"] = (
            ("probe", "time"),
            np.reshape(history["temperatures"], (-1, shape[0])),
        )
    places = {axis: ("probe", points[:, index]) for index, axis in enumerate(axes)}
    coordinates = {"time": history["time"], "boundary": names, "axis": axes}
    return xarray.Dataset(variables, coordinates | places)


def history_figure(run: StoredRun, units: Units) -> Figure | None:
    """A panel for each kind of quantity that is not zero throughout."""
    from hmmflow.report.overview import panels

    columns, kinds = history_columns(run), {}
    for kind in ("force", "flow_rate", "velocity", "heat_flow", "temperature"):
        sizes = {
            name: np.abs(each).max() for name, each in columns.items() if name.startswith(kind)
        }
        least = _FAINTEST * max(sizes.values(), default=0)
        if shown := [name for name, size in sizes.items() if size > least]:
            kinds[kind] = shown[:_MOST_CURVES]
    if not kinds:
        return None
    figure, row = panels(len(kinds), width=3.9)
    for axes, (kind, names) in zip(row, kinds.items(), strict=True):
        for name in names:
            axis, _, place = name.removeprefix(kind).removesuffix(")").partition(" (")
            label = (place + axis.replace("_", ", along ")).replace("$", "\\$")
            axes.plot(columns["time"], columns[name], ".-", markersize=3, label=f" {label}")
        axes.set(xlabel=units.label("time"), ylabel=units.label(kind))
        axes.legend(frameon=False, fontsize="small")
    return figure
