"""The stress law with its 95% band and its samples, and the course of its refinement."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.statistics import Z95
from hmmflow.records import Array
from hmmflow.report.plots.axes import (
    CAUTION_COLOUR,
    LAW_COLOUR,
    SAMPLE_COLOUR,
    draw_band,
    finish_axes,
    panels,
)
from hmmflow.report.tables import rate_range
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.ledger import Ledger


def draw_law(axes: Axes, run: StoredRun, units: ResultUnits, *, viscosity: bool) -> None:
    """The viscosity or the shear stress against the rate. Bars and band are 95% intervals."""
    low, high = rate_range(run)
    has_plateau = run.has("law") and run.law.yield_stress > 0
    logarithmic = ((viscosity or has_plateau) and low > 0) or high > 1e3 * low > 0
    if run.has("law"):
        _draw_curve(axes, run, viscosity, low if logarithmic else 1e-3 * low)
    _draw_samples(axes, run, viscosity)
    kind = "shear" if (condition := run.condition(1)).is_shear else condition.deformation
    axes.set(
        xlabel=units.label("rate", f"{kind} rate"), ylabel=units.label(_column(run, viscosity))
    )
    if logarithmic:
        axes.set_xscale("log")
        shown = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
        if shown.max() > 10 * shown.min() > 0:
            axes.set_yscale("log")
    if (span := axes.dataLim).height < 1e-9 * span.ymax:  # a constant, but for round-off
        axes.set_ylim(0, 2 * span.ymax)
    finish_axes(axes)


def _draw_curve(axes: Axes, run: StoredRun, viscosity: bool, low: float) -> None:
    law, high = run.law, rate_range(run)[1]

    def curve(rates: Array) -> tuple[Array, Array]:
        scale = 1.0 if viscosity else rates
        return law.viscosity(rates) * scale, law.viscosity_error(rates) * scale

    rates = np.geomspace(low, min(high, law.valid_rate), 200)
    values, errors = curve(rates)
    axes.plot(rates, values, color=LAW_COLOUR, label="law")
    if errors.any():
        draw_band(axes, rates, values, errors, LAW_COLOUR, "95% band")
    if not viscosity and (yielding := summarize(law).yield_stress):
        axes.axhline(yielding.value, color=CAUTION_COLOUR, linestyle=":", label="yield stress")
        if margin := Z95 * yielding.error:
            ends = max(yielding.value - margin, 0.0), yielding.value + margin
            axes.axhspan(*ends, color=CAUTION_COLOUR, alpha=0.12, linewidth=0)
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
        if rate == 0 and run.has("law") and run.law.least_rate:
            continue  # its stress does not relax, so it has no viscosity
        if rate == 0 and viscosity and (edge := rate_range(run)[0]) > 0:
            label, rate = "MD at rest (Green-Kubo)", edge
        if row[name] is not None:
            groups.setdefault(label, []).append((rate, row[name], row[f"{name}_error"] or 0.0))
    if not run.measurements and (curve := run.description.curve):
        points = curve.points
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


def refinement_figure(ledger: Ledger, tolerance: float, singular_values: Sequence[float]) -> Figure:
    """The law's widest error after each round, and the singular values of its samples' stresses."""
    figure, (rounds, modes) = panels(2)
    _draw_rounds(rounds, ledger, tolerance)
    modes.plot(range(1, len(singular_values) + 1), singular_values, "o", color=LAW_COLOUR)
    modes.set(xlabel="mode", ylabel="singular value")
    modes.set_yscale("log" if min(singular_values) > 0 else "linear")
    for axes in (rounds, modes):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _draw_rounds(axes: Axes, ledger: Ledger, tolerance: float) -> None:
    done = [(n, each) for n, each in enumerate(ledger.rounds, 1) if each.half_width is not None]
    axes.plot([n for n, _ in done], [100 * (r.half_width or 0) for _, r in done], color="0.7")
    for phase, label, marker in (
        ("offline", "offline", "o"),
        ("online", "on demand", "s"),
        ("audit", "audit", "^"),
    ):
        if points := [(n, 100 * (r.half_width or 0)) for n, r in done if r.phase == phase]:
            axes.plot(*zip(*points, strict=True), marker, label=label)
    axes.axhline(100 * tolerance, color=CAUTION_COLOUR, linestyle="--", label="closure.tolerance")
    axes.set(xlabel="round", ylabel="95% half-width of the viscosity (%)", ylim=(0, None))
    finish_axes(axes)
