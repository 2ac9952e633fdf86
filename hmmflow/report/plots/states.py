"""A law's viscosity at several states, and the map of the states that were sampled."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmmflow.closure.laws.material_functions import AskedState, flow_curve
from hmmflow.closure.measure.statistics import Z95
from hmmflow.flow.mesh.cells import node_points
from hmmflow.records import Array
from hmmflow.report.plots.axes import (
    CAUTION_COLOUR,
    LAW_COLOUR,
    SAMPLE_COLOUR,
    finish_axes,
    label_short_logarithms,
    panels,
)
from hmmflow.report.tables import rate_range
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.stored import StoredRun

_MOST_DOTS, _FEW_CELLS = 3000, 100
"""The map shows at most so many points of the flow, and more of each cell if the cells are few."""


def states_figure(run: StoredRun, units: ResultUnits) -> Figure | None:
    """None if the viscosity does not depend on the state."""
    if not (described := run.description.states):
        return None
    if not (shown := described.examples or _extreme_states(run)):
        return None
    figure, axes = panels(2 if described.sampled_density else 1)
    _draw_curves(axes[0], run, shown, units)
    if described.sampled_density:
        _draw_map(axes[1], run, described.sampled_density, units)
    return figure


def _extreme_states(run: StoredRun) -> list[AskedState]:
    """The fluid's own state, and the flow's hottest and most compressed, if they differ from it."""
    if not (run.law.states and run.has("flow") and (flow := run.flow.states)):
        return []
    ends = [AskedState(flow.temperature_range[1]), AskedState(pressure=flow.pressure_range[1])]
    ends = [each for each in ends if each.fluid(run.law).log_viscosity.any()]
    return [AskedState(run.law.states.temperature), *ends] if ends else []


def _draw_curves(
    axes: Axes, run: StoredRun, states: Sequence[AskedState], units: ResultUnits
) -> None:
    rates = np.geomspace(*rate_range(run), 60)
    for state in dict.fromkeys(states):
        curve = flow_curve(run.law, rates, state)
        values, half_width = curve["viscosity"], Z95 * curve["viscosity_error"]
        label = ", ".join(
            f"{s} = {x:.4g}"
            for s, x in zip("Tρp", vars(state).values(), strict=True)
            if x is not None
        )
        (line,) = axes.plot(rates, np.where(curve["extrapolated"], np.nan, values), label=label)
        axes.plot(rates, values, "--", color=line.get_color(), lw=0.8)
        band = np.maximum(values - half_width, values / 3), values + half_width
        axes.fill_between(rates, *band, color=line.get_color(), alpha=0.15, lw=0)
    axes.set(xscale="log", xlabel=units.label("shear_rate"), ylabel=units.label("viscosity"))
    axes.set_yscale("log" if axes.dataLim.ymax > 10 * axes.dataLim.ymin else "linear")
    axes.legend(
        frameon=False, fontsize="x-small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2
    )
    label_short_logarithms(axes)


def _draw_map(
    axes: Axes, run: StoredRun, density_at: Callable[[Array, Array], Array], units: ResultUnits
) -> None:
    if run.has("flow") and run.flow.states:
        order = 8 if len(run.flow.mesh.cells) < _FEW_CELLS else 2
        fields = run.flow.cell_fields(lambda cell_type: node_points(cell_type, order))
        assert fields.temperature is not None
        some = slice(None, None, 1 + len(fields.pressure) // _MOST_DOTS)
        temperature = fields.temperature[some]
        visited = temperature, density_at(temperature, fields.pressure[some])
        axes.plot(*visited, ".", color=LAW_COLOUR, alpha=0.4, markersize=4, label="the flow")
    tried = {each.state for each in (*run.rows, *run.failures) if each.state}
    ended = {each.state for each, row in run.rows.items() if row.get("phase")}
    ended |= {each.state for each in run.failures if each.state and each.rate == 0}
    for points, marker, colour, label in (
        (tried - ended, "o", SAMPLE_COLOUR, "MD"),
        (ended, "x", CAUTION_COLOUR, "no liquid"),
    ):
        if points:
            axes.plot(*np.array(sorted(points)).T, marker, color=colour, mfc="none", label=label)
    axes.set(xlabel=units.label("temperature"), ylabel=units.label("density"))
    finish_axes(axes)
