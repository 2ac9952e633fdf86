"""The report's section on the flow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from hmmflow.flow.results.solution import FlowSolution
from hmmflow.report import numbers
from hmmflow.report.field_plots import field_figure
from hmmflow.report.law_sections import panels
from hmmflow.report.markup import Html, facts, joined, picture, tag
from hmmflow.report.overview import draw_profile
from hmmflow.report.units import Units
from hmmflow.workflow.reading.stored import StoredRun


def flow_cards(run: StoredRun, units: Units) -> Iterator[list[str]]:
    flow = run.flow
    note = f"{flow.extrapolated_fraction:.1%} of the dissipation is extrapolated"
    yield numbers.card(units, "Highest rate in the flow", {"rate": flow.max_rate}, "rate", note)


def flow_section(run: StoredRun, units: Units) -> Html:
    if not run.has("flow"):
        return Html()
    flow = run.flow
    figure, (axes,) = panels(1)
    draw_profile(axes, run)
    mesh = f"{len(flow.mesh.cells):,} {flow.mesh.cell_type} cells, velocity of degree {flow.degree}"
    errors = "Errors are the law's, carried through the flow; they leave out the mesh's."
    if not flow.has_errors:
        errors = "Only a steady flow has error bars."
    return joined(
        [
            facts([("State", _state(run)), ("Mesh", mesh)]),
            picture(
                field_figure(flow), "Speed with streamlines, pressure, shear rate and viscosity."
            ),
            picture(figure, "The velocity across the stream, with its 95% band if it has one."),
            tag("h3", "Forces and flow rates"),
            _boundaries(flow, units),
            tag(
                "p",
                f"The fluid's force on each boundary, and what leaves through it. {errors}",
                class_="note",
            ),
        ]
    )


def _state(run: StoredRun) -> str:
    if run.flow.steady:
        return "steady"
    return f"at time {run.flow.time:g}" + ("" if run.result else ", the last good state")


def _boundaries(flow: FlowSolution, units: Units) -> Html:
    axes = "xyz"[: flow.dimension]
    headings = {"boundary": "boundary", **{f"force_{a}": f"force along {a}" for a in axes}}
    rows = []
    for name, rate in flow.flow_rates.items():
        row: dict[str, Any] = dict.fromkeys(headings) | {"boundary": name}
        for index, force in enumerate(flow.forces.get(name, ())):
            error = flow.force_errors[name][index] if flow.force_errors else 0.0
            row |= {f"force_{axes[index]}": force, f"force_{axes[index]}_error": error}
        error = flow.flow_rate_errors[name] if flow.flow_rate_errors else 0.0
        rows.append(row | {"flow_rate": rate, "flow_rate_error": error})
    return numbers.tables(units, headings | {"flow_rate": "flow rate"}, rows)
