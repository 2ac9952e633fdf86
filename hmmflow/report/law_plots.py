"""The stress law with its 95% band and its samples."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.measure.statistics import Z95
from hmmflow.records import Array
from hmmflow.report.law_range import rate_range
from hmmflow.workflow.reading.stored import StoredRun

LAW_COLOUR, SAMPLE_COLOUR, CAUTION_COLOUR = "#1f6fb2", "#222222", "#c8402f"


def draw_law(axes: Axes, run: StoredRun, *, viscosity: bool) -> None:
    """The viscosity or the shear stress against the rate. Bars and band are 95% intervals."""
    low, high = rate_range(run)
    logarithmic = (viscosity and low > 0) or high > 1e3 * low > 0
    if run.has("law"):
        _draw_curve(axes, run, viscosity, low if logarithmic else 1e-3 * low)
    _draw_samples(axes, run, viscosity)
    si = run.job.case.fluid.is_si
    name, unit = ("viscosity", "Pa s") if viscosity else ("shear stress", "Pa")
    rate_name = "shear rate"
    if not (condition := run.condition(1)).is_shear:
        name, rate_name = _column(run, viscosity).replace("_", " "), f"{condition.deformation} rate"
    axes.set(xlabel=rate_name + " (1/s)" * si, ylabel=name + f" ({unit})" * si)
    if logarithmic:
        axes.set_xscale("log")
        shown = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
        if shown.max() > 10 * shown.min() > 0:
            axes.set_yscale("log")
    if (span := axes.dataLim).height < 1e-9 * span.ymax:  # a constant, but for round-off
        axes.set_ylim(0, 2 * span.ymax)
    axes.legend(frameon=False, fontsize="small")
    label_short_logarithms(axes)


def label_short_logarithms(axes: Axes) -> None:
    """Mark 1, 2 and 5 on a logarithmic axis of a decade or two, whose own labels collide."""
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if axis.get_scale() == "log" and 5 < high / low < 150:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _draw_curve(axes: Axes, run: StoredRun, viscosity: bool, low: float) -> None:
    law, high = run.law, rate_range(run)[1]

    def curve(rates: Array) -> tuple[Array, Array]:
        scale = 1.0 if viscosity else rates
        return law.viscosity(rates) * scale, Z95 * law.viscosity_error(rates) * scale

    rates = np.geomspace(low, min(high, law.valid_rate), 200)
    values, half_width = curve(rates)
    axes.plot(rates, values, color=LAW_COLOUR, label="law")
    if half_width.any():
        band = (values - half_width, values + half_width)
        axes.fill_between(rates, *band, color=LAW_COLOUR, alpha=0.2, lw=0, label="95% band")
    if high > law.valid_rate * 1.001:
        rates = np.geomspace(law.valid_rate, high, 20)
        axes.plot(rates, curve(rates)[0], "--", color=CAUTION_COLOUR, label="extrapolated")


def _column(run: StoredRun, viscosity: bool) -> str:
    if run.condition(1).is_shear:
        return "viscosity" if viscosity else "shear_stress"
    return "extensional_viscosity" if viscosity else "extensional_stress"


def _draw_samples(axes: Axes, run: StoredRun, viscosity: bool) -> None:
    end = run.law.valid_rate if run.has("law") else math.inf
    groups: dict[str, list[tuple[float, float, float]]] = {}
    name = _column(run, viscosity)
    for row in run.measurements:
        label = "strings" if row["ordered"] else "MD" if row["rate"] <= end else "not used"
        rate = row["rate"]
        if rate == 0 and viscosity and (edge := rate_range(run)[0]) > 0:
            label, rate = "MD at rest (Green-Kubo)", edge
        if row[name] is not None:
            groups.setdefault(label, []).append((rate, row[name], row[f"{name}_error"] or 0.0))
    if not run.measurements and isinstance(run.law, FittedLaw):
        points = run.law.points
        scale = 1.0 if viscosity else points.rates
        groups["data"] = list(
            zip(points.rates, points.values * scale, points.errors * scale, strict=True)
        )
    for label, rows in groups.items():
        rates, values, errors = np.transpose(rows)
        unused, shown = label in ("strings", "not used"), axes.dataLim.frozen()
        axes.errorbar(
            rates,
            values,
            Z95 * errors,
            fmt="x" if unused else "<" if "rest" in label else "o",
            color=CAUTION_COLOUR if unused else SAMPLE_COLOUR,
            markersize=4.5,
            elinewidth=0.8,
            label=label,
        )
        if run.has("law"):  # one noisy sample's bar must not flatten the law
            axes.dataLim.set_points(shown.get_points())
            axes.update_datalim(np.column_stack([rates, values]))
