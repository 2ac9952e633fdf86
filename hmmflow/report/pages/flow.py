"""The report's section on the flow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hmmflow.quantities import Quantity
from hmmflow.report.pages import numbers
from hmmflow.report.pages.markup import Html, facts, joined, note, picture
from hmmflow.report.plots.axes import panels
from hmmflow.report.plots.fields import field_figure, sections_figure
from hmmflow.report.plots.history import history_figure
from hmmflow.report.plots.overview import draw_temperature, draw_velocity
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.stored import StoredRun


def flow_results(run: StoredRun) -> Iterator[Quantity]:
    """The quantities that get a card in the report's summary."""
    yield from (replace(each, note=each.error_sources or each.note) for each in run.headlines)
    if run.result or (run.has("flow") and not run.flow.caveat):
        yield from (
            each
            for each in run.quantities
            if each.prominence == "summary" and each.value is not None
        )
    named = {each.name: each for each in run.quantities}
    if (beyond := named.get("extrapolated_fraction")) and (share := round(beyond.value or 0, 3)):
        about = f"{share:.1%} of the dissipation is extrapolated"
        yield Quantity("", "Highest rate in the flow", run.max_rate, "shear_rate", note=about)


def flow_section(run: StoredRun, units: ResultUnits) -> Html:
    if not run.has("flow"):
        return _boundaries(run, units)
    flow = run.flow
    figure, axes = panels(2 if flow.heat else 1)
    draw_velocity(axes[0], run, units)
    if flow.heat:
        draw_temperature(axes[1], flow, units)
    counts = [f"{len(cells):,} {cell_type}" for cell_type, _, cells in flow.mesh.blocks]
    listed = " and ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
    mesh = f"{listed} cells, velocity of degree {flow.degree}"
    if flow.axisymmetric:
        mesh += ", revolved about the x axis"
    listing = [("State", _state(run)), ("Mesh", mesh), ("Highest rate", f"{flow.max_rate:.4g}")]
    result = dict(run.result.get("flow", {}))
    if run.job.case.has_colloids:
        result |= {"nahme": None, "pressure_effect": None}  # a real solvent bears both
    parts = [
        facts([*listing, *_heat_facts(result)]),
        _boundaries(run, units),
        note(f"The fluid's force on each boundary, and what leaves through it. {_errors(run)}"),
    ]
    if run.has("snapshots") and (over_time := history_figure(run, units)):
        bands = " Bands are 95% intervals from the stress law." if len(flow.velocity_modes) else ""
        parts.append(picture(over_time, f"The history of the flow.{bands}"))
    parts.append(picture(field_figure(flow), "The fields, with streamlines over the speed."))
    if flow.dimension == 3:
        caption = "The speed in cross-sections along the stream."
        parts.append(picture(sections_figure(flow), caption))
    shown = "The velocity and the temperature" if flow.heat else "The velocity"
    band = ", with its 95% band." if len(flow.velocity_modes) else "."
    return joined([*parts, picture(figure, f"{shown} across the stream{band}")])


def _state(run: StoredRun) -> str:
    if run.flow.caveat:
        return run.flow.caveat
    if run.flow.is_at_rest:
        when = "" if run.flow.steady else f" at time {run.flow.time:g}"
        return f"at rest{when}: the stress is under the yield stress"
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
    law = "" if run.flow.has_errors else " This run has not recorded the stress law's error."
    return f"Each error is an estimate of the mesh's{when}.{law}"


def _boundaries(run: StoredRun, units: ResultUnits) -> Html:
    """A row for each boundary, and a column for each result that they have, or each component."""
    listed = [each for each in run.quantities if each.prominence == "boundaries"]
    longest_first = sorted((each.value for each in listed), key=len, reverse=True)
    rows = {name: {"boundary": name} for each in longest_first for name in each}
    headings = {"boundary": "boundary"}
    for quantity in listed:
        title = quantity.title.lower()
        for boundary in quantity.value:
            part = quantity.at(boundary)
            cells = [("", part.value, part.whole_error)]
            if part.is_vector:
                cells = list(zip("xyz", part.value, part.whole_error, strict=False))
            for axis, value, error in cells:
                name = f"{part.name}_{axis}" if axis else part.name
                headings[name] = f"{title} along {axis}" if axis else title
                rows[boundary] |= {name: value, f"{name}_error": error}
    return numbers.tables(units, headings, list(rows.values())) if rows else Html()


def _heat_facts(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "heat_generated" in result:
        leaving = sum(result["heat_flows"].values())
        yield "Heat", f"{result['heat_generated']:.5g} is generated, and {leaving:.5g} leaves"
    if nahme := result.get("nahme"):
        warming = f"friction would warm it by roughly {result['warming']:.2g}"
        yield "Taken as isothermal", f"Nahme number about {nahme:.2g}; {warming}"
    if effect := result.get("pressure_effect"):
        yield "Pressure left out", f"it would change the viscosity by roughly {100 * effect:.2g}%"
