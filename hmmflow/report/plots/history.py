"""An unsteady flow's history, with its 95% bands."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from hmmflow.report.history import history_columns
from hmmflow.report.plots.axes import draw_band, finish_axes, panels, plain
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.stored import StoredRun

_MOST_CURVES = 10
"""Matplotlib has this many colours."""
_FAINTEST = 1e-3
"""A curve that stays under this share of the largest would lie on the axis, so it is left out."""


def history_figure(run: StoredRun, units: ResultUnits) -> Figure | None:
    """A panel for each kind of quantity that is not zero throughout."""
    columns, kinds = history_columns(run), {}
    curves = [name for name in columns if not name.partition(" (")[0].endswith("_error")]
    for kind in ("force", "flow_rate", "velocity", "heat_flow", "temperature"):
        sizes = {name: np.abs(columns[name]).max() for name in curves if name.startswith(kind)}
        least = _FAINTEST * max(sizes.values(), default=0)
        if shown := [name for name, size in sizes.items() if size > least]:
            kinds[kind] = shown[:_MOST_CURVES]
    if not kinds:
        return None
    figure, row = panels(len(kinds), width=3.9)
    for axes, (kind, names) in zip(row, kinds.items(), strict=True):
        for index, name in enumerate(names):
            axis, _, place = name.removeprefix(kind).removesuffix(")").partition(" (")
            label = plain(place + axis.replace("_", ", along "))
            curve = columns["time"], columns[name]
            axes.plot(*curve, ".-", color=f"C{index}", markersize=3, label=f" {label}")
            if (errors := columns.get(name.replace(" (", "_error (", 1))) is not None:
                draw_band(axes, *curve, errors, f"C{index}")
        axes.set(xlabel=units.label("time"), ylabel=units.label(kind))
        finish_axes(axes)
    return figure
