"""Columns of a study's table against each other. Bars are 95% intervals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hmmflow.case.study import Plot
from hmmflow.closure.measure.statistics import Z95
from hmmflow.report.plots.axes import plain
from hmmflow.studies.canvas import Canvas, PlotLine, title_of
from hmmflow.studies.columns import RELATIVE_VISCOSITY, VOLUME_FRACTION
from hmmflow.studies.study import shown

_EINSTEIN, _CLOSE_PACKING = 2.5, 0.64
"""The intrinsic viscosity of hard spheres without slip, and their random close packing."""


def draw_table(canvas: Canvas, plot: Plot) -> None:
    x = str(plot.x)
    for title, lines in canvas.lines(plot, x):
        for y in plot.y:
            names = (
                name if name in canvas.stored.keys else canvas.units.label(name) for name in (x, y)
            )
            axes = canvas.panel(title, *names)
            numeric = all(
                isinstance(row.get(x), int | float) for each in lines for row in each.rows
            )
            for line in lines:
                _draw_line(axes, line, x, y, numeric)
            if x != "rate":
                _draw_reference(axes, canvas, plot, title, y)
            if (x, y) == (VOLUME_FRACTION, RELATIVE_VISCOSITY) and numeric:
                _draw_hard_spheres(axes, max(row[x] for each in lines for row in each.rows))
            drawn = [np.asarray(each.get_ydata(), float) for each in axes.lines]
            if y in plot.log and any((values > 0).any() for values in drawn):
                _logarithmic(axes)
            elif y.endswith("_error") or "seconds" in y:  # of these only the ratios matter
                axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            if x in plot.log and numeric:
                axes.set_xscale("log")


def _draw_hard_spheres(axes: Axes, highest: float) -> None:
    """Einstein's line, and the curve of Krieger and Dougherty short of its divergence."""
    fractions = np.linspace(0, min(1.05 * highest, 0.9 * _CLOSE_PACKING), 100)
    crowded = (1 - fractions / _CLOSE_PACKING) ** (-_EINSTEIN * _CLOSE_PACKING)
    style: dict[str, Any] = {"color": "0.35", "linewidth": 1}
    axes.plot(fractions, 1 + _EINSTEIN * fractions, ":", label="Einstein, 1 + 2.5 φ", **style)
    axes.plot(fractions, crowded, "--", label="Krieger-Dougherty, packed at 0.64", **style)


def _logarithmic(axes: Axes) -> None:
    """Over a decade at least, so that what is constant looks constant."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    widening = math.sqrt(max(10 * low / high, 1))
    axes.set_ylim(low / widening, high * widening)


def _draw_line(axes: Axes, line: PlotLine, x: str, y: str, numeric: bool) -> None:
    rows = sorted(line.rows, key=lambda row: row[x]) if numeric else line.rows
    places = [row[x] if numeric else plain(shown(row.get(x))) for row in rows]
    values = np.array([row.get(y) for row in rows], float)  # None becomes NaN
    errors = np.array([row.get(f"{y}_error") for row in rows], float)
    style: dict[str, Any] = line.markers | {"linestyle": "-" if numeric else "none"}
    bars = Z95 * np.nan_to_num(errors)
    axes.errorbar(places, values, bars, linewidth=0.9, elinewidth=0.8, label=line.label, **style)


def _draw_reference(axes: Axes, canvas: Canvas, plot: Plot, title: str, y: str) -> None:
    for each in canvas.stored.points:
        for row in each.rows if each.point.is_reference else ():
            here = set(title_of(row, plot).split(", ")) <= {"", *title.split(", ")}
            if here and row.get(y) is not None:
                label = plain(each.point.title)
                axes.axhline(row[y], color="0.45", linestyle="--", linewidth=1, label=label)
