"""The report's section on the flow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from hmmflow.flow.results.solution import FlowSolution
from hmmflow.report import numbers
from hmmflow.report.answers import answers
from hmmflow.report.field_plots import field_figure, sections_figure
from hmmflow.report.history import history_figure
from hmmflow.report.markup import Html, facts, joined, picture, tag
from hmmflow.report.overview import draw_profile, panels
from hmmflow.report.state_plots import draw_temperature
from hmmflow.report.units import Units
from hmmflow.wording import combined
from hmmflow.workflow.reading.stored import StoredRun


def flow_cards(run: StoredRun, units: Units) -> Iterator[list[str]]:
    for each in answers(run):
        row = {each.kind: each.value, f"{each.kind}_error": each.error}
        yield numbers.card(units, each.title, row, each.kind, each.sources)
    measures = run.result.get("flow", {})
    if "vortex_length" in measures:
        yield numbers.card(units, "Corner vortex's length", measures, "vortex_length", "")
    if coefficient := measures.get("friction_coefficient"):
        yield ["Friction coefficient", f"{coefficient:.3g}", "friction over load"]
    if run.flow.heat and run.flow.states:
        hottest = {"temperature": run.flow.states.temperature_range[1]}
        yield numbers.card(units, "Highest temperature", hottest, "temperature", "")
    if weissenberg := measures.get("weissenberg"):
        yield [
            "Weissenberg number",
            f"{weissenberg:.3g}",
            "longest time × highest rate that matters",
        ]
    if share := round(run.flow.extrapolated_fraction, 3):
        note = f"{share:.1%} of the dissipation is extrapolated"
        yield numbers.card(
            units, "Highest rate in the flow", {"rate": run.flow.max_rate}, "rate", note
        )


def flow_section(run: StoredRun, units: Units) -> Html:
    if not run.has("flow"):
        return Html()
    flow = run.flow
    figure, axes = panels(1 + bool(flow.heat))
    draw_profile(axes[0], run)
    if flow.heat:
        draw_temperature(axes[1], flow, units)
    counts = [f"{len(cells):,} {cell_type}" for cell_type, _, cells in flow.mesh.blocks]
    listed = " and ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
    mesh = f"{listed} cells, velocity of degree {flow.degree}"
    mesh += ", revolved about the x axis" * flow.axisymmetric
    over_time = history_figure(run, units) if run.has("snapshots") else None
    sections = sections_figure(flow) if flow.dimension == 3 else None
    band = ", with its 95% band." if len(flow.velocity_modes) else "."
    about = f"The fluid's force on each boundary, and what leaves through it. {_errors(run)}"
    return joined(
        [
            facts(
                [
                    ("State", _state(run)),
                    ("Mesh", mesh),
                    ("Highest rate", f"{flow.max_rate:.4g}"),
                    *_heat_facts(run.result.get("flow", {})),
                ]
            ),
            _boundaries(flow, run.result.get("flow", {}), units),
            tag("p", about, class_="note"),
            picture(over_time, "The history of the flow.") if over_time else "",
            picture(field_figure(flow), "The fields, with streamlines over the speed."),
            picture(sections, "The speed in cross-sections along the stream.") if sections else "",
            picture(
                figure,
                f"The velocity{' and the temperature' * bool(flow.heat)} across the stream{band}",
            ),
        ]
    )


def _state(run: StoredRun) -> str:
    if run.flow.caveat:
        return run.flow.caveat
    if run.flow.steady:
        return "steady"
    return f"at time {run.flow.time:g}" + ("" if run.result else ", the last good state")


def _errors(run: StoredRun) -> str:
    """What the table's errors hold."""
    if not run.result.get("flow", {}).get("forces_mesh_error"):
        return "The errors leave out that of the mesh."
    if len(run.flow.velocity_modes):
        return "Each error combines the stress law's and an estimate of the mesh's."
    when = "" if run.flow.steady else " at this last instant"
    law = "" if run.flow.has_errors else " Only a steady flow gets the stress law's error too."
    return f"Each error is an estimate of the mesh's{when}.{law}"


def _boundaries(flow: FlowSolution, result: dict[str, Any], units: Units) -> Html:
    axes = "xyz"[: flow.dimension]
    headings = {"boundary": "boundary", **{f"force_{a}": f"force along {a}" for a in axes}}
    force_errors = (flow.force_errors or {}, result.get("forces_mesh_error") or {})
    rate_errors = (flow.flow_rate_errors or {}, result.get("flow_rates_mesh_error") or {})
    rows = []
    for name, rate in flow.flow_rates.items():
        row: dict[str, Any] = dict.fromkeys(headings) | {"boundary": name}
        for index, force in enumerate(flow.forces.get(name, ())):
            error = combined(*(each[name][index] for each in force_errors if name in each))
            row |= {f"force_{axes[index]}": force, f"force_{axes[index]}_error": error}
        error = combined(*(each.get(name) for each in rate_errors))
        if heat := flow.heat:
            errors = (heat.flow_errors or {}, result.get("heat_flows_mesh_error") or {})
            row["heat_flow"] = heat.flows[name]
            row["heat_flow_error"] = combined(*(each.get(name) for each in errors))
        rows.append(row | {"flow_rate": rate, "flow_rate_error": error})
    headings |= {"flow_rate": "flow rate"} | ({"heat_flow": "heat flow"} if flow.heat else {})
    return numbers.tables(units, headings, rows)


def _heat_facts(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "heat_generated" in result:
        leaving = sum(result["heat_flows"].values())
        yield "Heat", f"{result['heat_generated']:.5g} is generated, and {leaving:.5g} leaves"
    if nahme := result.get("nahme"):
        warming = f"friction would warm it by roughly {result['warming']:.2g}"
        yield "Taken as isothermal", f"Nahme number about {nahme:.2g}; {warming}"
    if effect := result.get("pressure_effect"):
        yield "Pressure left out", f"it would change the viscosity by roughly {100 * effect:.2g}%"
