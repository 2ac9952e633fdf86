"""The material functions of a law with memory, beside the MD or the measurements behind it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmmflow.case.fluids.rheometry import Rheometry
from hmmflow.closure.laws.description import MemoryDescription
from hmmflow.closure.laws.material_functions import MaterialFunctions
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.measure.transient import Transient
from hmmflow.closure.refine.audit import predicted
from hmmflow.records import Array
from hmmflow.report.plots.axes import CAUTION_COLOUR, LAW_COLOUR, finish_axes, panels
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.run import rheometer
from hmmflow.workflow.run.rheometer import Panel

_POINTS = 120
_COLUMN_OF_AXIS = {
    "extension rate": "rate",
    "shear rate": "rate",
    "modulus": "stress",
    "normal-stress difference": "stress",
    "time": "time",
}
"""For its unit. Any other axis, except the frequency, is a viscosity."""
_COMPONENTS = ("σxy", "σxz", "σyz", "(σxx − σyy)/2", "(σxx + σyy − 2σzz)/√12")


def formula_panels(memory: MemoryDescription) -> list[Panel]:
    """The law alone, over the rates at which its modes matter."""
    times, functions = [each.relaxation_time for each in memory.modes], memory.functions
    rates = np.geomspace(0.03 / max(times), 30 / min(times), _POINTS)
    return [
        rheometer.moduli_panel(functions, rates),
        rheometer.normal_stress_panel(functions, rates),
        rheometer.extension_panel(functions, rates),
    ]


def measured_panels(functions: MaterialFunctions, data: Rheometry) -> list[Panel]:
    """The law through the rheometer's points that it was fitted to."""
    linear, shear = data.linear, data.shear
    at, along = linear.abscissae, _spanning(linear.abscissae)
    if linear.is_dynamic:
        points = (rheometer.points(at, each) for each in (linear.values.real, linear.values.imag))
        found = [rheometer.moduli_panel(functions, along, *points)]
    else:
        found = [rheometer.relaxation_panel(functions, along, rheometer.points(at, linear.values))]
    if shear:
        rates = _spanning(shear.rates)
        viscosities = rheometer.points(shear.rates, shear.stresses / shear.rates)
        found.append(rheometer.viscosity_panel(functions, rates, viscosities))
        if shear.normal_rates.size:
            differences = rheometer.points(shear.normal_rates, shear.normal_differences)
            found.append(rheometer.normal_stress_panel(functions, rates, differences))
    return found


def _spanning(values: Array) -> Array:
    return np.geomspace(values.min(), values.max(), _POINTS)


def panels_figure(shown: Sequence[Panel], units: ResultUnits) -> Figure:
    figure, row = panels(len(shown), width=min(11.4 / len(shown), 5.7))
    for axes, panel in zip(row, shown, strict=True):
        _draw_panel(axes, panel, units)
    return figure


def _draw_panel(axes: Axes, panel: Panel, units: ResultUnits) -> None:
    """Both axes are logarithmic, so bands and bars are kept from reaching zero."""
    for curve, colour in zip(panel["curves"], (LAW_COLOUR, CAUTION_COLOUR), strict=False):
        x, values, errors = np.array([*curve["law"].values()])
        axes.loglog(x, values, color=colour, label=curve["label"])
        spread = np.exp(np.minimum(Z95 * errors / values, 3))
        axes.fill_between(x, values / spread, values * spread, color=colour, alpha=0.2, lw=0)
        x, values, errors = np.array([*curve["samples"].values()])
        bars = [np.minimum(Z95 * errors, 0.7 * values), Z95 * errors]
        face = colour if errors.any() else "none"
        axes.errorbar(x, values, bars, fmt="o", color=colour, mfc=face, ms=3.5, elinewidth=0.8)
    if (panel["x"], panel["y"]) == ("time", "modulus") and values.size:  # G(t) falls without end
        axes.set_ylim(max(values.min() / 2, 1e-6 * values.max()), 2 * values.max())
    x_label, y_label = (
        units.label(_COLUMN_OF_AXIS.get(each, "viscosity"), each)
        for each in (panel["x"], panel["y"])
    )
    if panel["x"] == "angular frequency":
        x_label = "angular frequency (rad/s)" if units.is_si else "angular frequency"
    axes.set(xlabel=x_label, ylabel=y_label)
    finish_axes(axes)


def audit_figure(
    functions: MaterialFunctions, replays: Sequence[tuple[Transient, float]], units: ResultUnits
) -> Figure:
    """A panel for each path line. Each replay comes with the time that builds up its memory."""
    figure, row = panels(len(replays), width=min(11.4 / len(replays), 5.4))
    for axes, (seen, lead) in zip(row, replays, strict=True):
        parts = zip(
            seen.components, predicted(functions.law, seen), seen.stress, seen.errors, strict=True
        )
        for component, by_law, measured, errors in parts:
            colour = f"C{(0, 2, 4, 3, 1)[component]}"
            axes.plot(seen.times, by_law, color=colour, label=_COMPONENTS[component])
            axes.errorbar(
                seen.times, measured, Z95 * errors, fmt="o", color=colour, ms=2.5, elinewidth=0.6
            )
        axes.axvspan(0, lead, color="0.92", lw=0, zorder=0)
        axes.set(xlabel=units.label("time", "time along the path"))
    row[0].set(ylabel=units.label("stress"))
    finish_axes(row[0])
    return figure
