"""The report's section on a law's dependence on the state, and a flow's temperature profile."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.closure.laws.states.sampled import SampledStates
from hmmflow.closure.measure.statistics import Z95
from hmmflow.flow.mesh.cells import node_points
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.report import numbers
from hmmflow.report.law_plots import (
    CAUTION_COLOUR,
    LAW_COLOUR,
    SAMPLE_COLOUR,
    label_short_logarithms,
)
from hmmflow.report.law_range import rate_range
from hmmflow.report.markup import Html, joined, picture, tag
from hmmflow.report.overview import panels
from hmmflow.report.state_curves import AskedState, curve_at
from hmmflow.report.units import Units
from hmmflow.workflow.reading.stored import StoredRun

_HEADINGS = {
    "temperature": "temperature",
    "density": "density",
    "rate": "shear rate",
    "viscosity": "viscosity",
    "pressure": "pressure",
    "conductivity": "conductivity",
    "time": "time sampled",
    "remark": "",
}
_MOST_CURVES, _MOST_DOTS, _FEW_CELLS = 6, 3000, 100


def draw_temperature(axes: Axes, flow: FlowSolution, units: Units) -> None:
    """Across the flow, with its 95% band."""
    cut = flow.profile()
    fields = flow.probe(cut.points)
    assert fields.temperature is not None and fields.temperature_error is not None
    values, half_width = fields.temperature, Z95 * fields.temperature_error
    axes.plot(*cut.curves(values), color=CAUTION_COLOUR)
    distance, low, high = cut.curves(values - half_width, values + half_width)
    axes.fill_between(distance, low, high, color=CAUTION_COLOUR, alpha=0.2, lw=0)
    axes.ticklabel_format(scilimits=(-1, 4), useOffset=False)
    axes.set(xlabel=units.label("xyz"[cut.across]), ylabel=units.label("temperature"))


def states_section(run: StoredRun, units: Units) -> Html:
    law = run.law if run.has("law") else None
    if law is None or not (states := _shown_states(run, law)):
        return Html()
    is_sampled = isinstance(law.states, SampledStates)
    figure, axes = panels(1 + is_sampled)
    _draw_curves(axes[0], run, law, states, units)
    caption = "The viscosity at some states, with 95% bands; dashed where it is extrapolated."
    if not is_sampled:
        return picture(figure, caption)
    _draw_map(axes[1], run, units)
    rows = [
        {**row, "remark": row["phase"] or ("Green-Kubo" if row["rate"] == 0 else "")}
        for condition, row in sorted(run.rows.items(), key=lambda each: each[0].state)
        if condition.state
    ]
    note = "Samples at other states. Those at rest also give the equation of state."
    return joined(
        [
            picture(figure, f"{caption} Beside it, the states that were sampled."),
            numbers.tables(units, _HEADINGS, rows),
            tag("p", note, class_="note"),
        ]
    )


def _shown_states(run: StoredRun, law: StressLaw) -> list[AskedState]:
    """Those of the data, or else the ends of the flow's ranges."""
    states, flow = law.states, run.flow.states if run.has("flow") else None
    if isinstance(states, SampledStates):
        points = states.sampled[np.lexsort(states.sampled.T[::-1])]
        chosen = points[
            np.unique(np.linspace(0, len(points) - 1, _MOST_CURVES).round().astype(int))
        ]
        return [AskedState(t, rho if states.has_pressure else None) for t, rho in chosen.tolist()]
    if isinstance(states, GivenStates) and states.master:
        temperatures, pressures = states.master.temperatures, states.master.pressures
        if temperatures and pressures:
            return [AskedState(t, None, p) for t in temperatures for p in pressures]
        if temperatures:
            return list(map(AskedState, np.linspace(*temperatures, 4).tolist()))
        if pressures:
            return [AskedState(None, None, p) for p in np.linspace(*pressures, 4).tolist()]
    if not (states and flow):
        return []
    hot, pressed = (
        AskedState(flow.temperature_range[1]),
        AskedState(None, None, flow.pressure_range[1]),
    )
    ends = [each for each in (hot, pressed) if states.at(*each.within(states)).log_viscosity.any()]
    return [AskedState(states.temperature), *ends] * bool(ends)


def _draw_curves(
    axes: Axes, run: StoredRun, law: StressLaw, states: list[AskedState], units: Units
) -> None:
    rates = np.geomspace(*rate_range(run), 60)
    for state in dict.fromkeys(states):
        curve = curve_at(law, rates, state)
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


def _draw_map(axes: Axes, run: StoredRun, units: Units) -> None:
    states = run.law.states
    assert isinstance(states, SampledStates)
    if run.has("flow") and run.flow.states:
        order = 8 if len(run.flow.mesh.cells) < _FEW_CELLS else 2
        fields = run.flow.cell_fields(lambda cell_type: node_points(cell_type, order))
        assert fields.temperature is not None
        some = slice(None, None, 1 + len(fields.pressure) // _MOST_DOTS)
        visited = (
            fields.temperature[some],
            states.true_density(fields.temperature[some], fields.pressure[some]),
        )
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
    axes.legend(frameon=False, fontsize="small")
