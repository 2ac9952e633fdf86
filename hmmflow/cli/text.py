"""The commands' JSON, worded for a terminal."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from hmmflow.wording import combined, stop_text, with_error

if TYPE_CHECKING:
    from hmmflow.quantities import Quantity
    from hmmflow.report.units import ResultUnits
    from hmmflow.workflow.reading.stored import StoredRun

Printed = Mapping[str, Any]

_LATEST_SAMPLES = 5
_SAMPLE_COLUMNS = {
    "shear_stress": "shear stress",
    "viscosity": "viscosity",
    "extensional_stress": "extensional stress",
    "extensional_viscosity": "extensional viscosity",
    "pressure": "pressure",
    "first_normal_difference": "N1",
    "temperature": "temperature",
}
_RHEOLOGY = {
    "yield_stress": "yield stress",
    "zero_shear_viscosity": "viscosity at rest",
    "relative_viscosity": "relative viscosity",
}


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in lines
    )


def measured_cell(row: Printed, name: str) -> str:
    """A number or a vector, with its `*_error` if the row has one."""
    return _measured(row[name], row.get(f"{name}_error"))


def _sample_columns(samples: Sequence[Printed]) -> dict[str, str]:
    return {name: x for name, x in _SAMPLE_COLUMNS.items() if all(name in row for row in samples)}


def samples_table(samples: Sequence[Printed]) -> str:
    names = _sample_columns(samples)
    rows = (
        [
            f"{row['rate']:g}",
            *(measured_cell(row, name) for name in names),
            "strings" if row["ordered"] else "",
        ]
        for row in samples
    )
    return table(["rate", *names.values(), ""], rows)


def table_in_si(rows: Iterable[tuple[Printed, ResultUnits]], headings: Mapping[str, str]) -> str:
    """These columns of each row once more, in SI, and the Péclet number if there is one."""
    lines = []
    for row, units in rows:
        line = {}
        for name, heading in headings.items():
            scale = units.scale(name)
            line[f"{heading} ({scale.unit})" if scale else heading] = _cell_in_si(row, name, units)
        if headings.keys() & {"rate", "shear_rate"} and (found := units.peclet(row)):
            line["Péclet number"] = f"{found['peclet']:.4g}"
        lines.append(line)
    names = list(dict.fromkeys(name for line in lines for name in line))
    return table(names, ([line.get(name, "-") for name in names] for line in lines))


def _cell_in_si(row: Printed, name: str, units: ResultUnits) -> str:
    value, error = row[name], row.get(f"{name}_error")
    if isinstance(value, str):
        return value
    if mesh_error := row.get(f"{name}_mesh_error"):
        error = combined(error, mesh_error)
    error = units.with_scale_error(units.dimension(name), value, error)
    if isinstance(value, float) and not error:
        return f"{value * units.factor(name):.4g}"
    return _measured(value, error, units.factor(name))


def warnings(texts: Iterable[str]) -> list[str]:
    return [textwrap.fill(f"warning: {text}", 100, subsequent_indent="  ") for text in texts]


def closing_summary(summary: Printed, run: StoredRun | None = None) -> str:
    """The flow's results are read from `run`. A study has none of its own."""
    from hmmflow.report.units import NO_UNITS, ResultUnits

    lines, facts = [f"{summary['name']}: {summary['status']}"], []
    units = ResultUnits.of(run.job.case) if run else NO_UNITS
    if run and "flow" in summary:
        for each in run.headlines:
            sources = f"  ({each.error_sources})" if each.error_sources else ""
            lines.append(f"  {each.title}: {_with_unit(each, each.whole_error, units)}{sources}")
        if run.headlines:
            lines.append("")
        facts += _flow_facts(summary["flow"], run.quantities, units)
    if "samples" in summary:
        lines.append(samples_table(summary["samples"]))
        if units.converts and summary["samples"]:
            headings = {"rate": "rate", **_sample_columns(summary["samples"])}
            lines += ["", table_in_si(((row, units) for row in summary["samples"]), headings)]
    facts += _law_facts(summary.get("closure"), units)
    facts += [("Units", remark) for remark in units.remarks()]
    if summary["md"]["tasks"] or "samples" in summary or summary.get("closure", {}).get("rates"):
        facts.append(("MD", _work(summary["md"])))
    facts += [(name.title(), summary[name]) for name in ("store", "plot") if name in summary]
    lines += [f"  {label:<11} {text}" for label, text in facts]
    return "\n".join(lines + warnings(summary["warnings"]))


def activity(progress: Printed) -> str:
    """One line on what a running controller does."""
    parts = [str(timedelta(seconds=round(progress["heartbeat"] - progress["started"])))]
    if points := progress.get("points"):
        failed = f" ({points['failed']} failed)" if points["failed"] else ""
        parts.append(f"{points['complete'] + points['failed']}/{points['total']} points{failed}")
        if progress["tasks_total"]:
            parts.append(f"{progress['tasks_done']}/{progress['tasks_total']} samples")
        parts.append(f"{progress['workers']} workers")
    elif progress["phase"] == "flow" and (solver := progress["solver"]):
        change = "" if solver["change"] is None else f", change {solver['change']:.1e}"
        clock = f", t = {solver['time']:.4g}" if solver["time"] else ""
        parts.append(f"{solver['name']} step {solver['step']}{clock}{change}")
        if solver.get("iterations"):
            parts.append(f"iteration {solver['iterations']}, residual {solver['residual']:.1e}")
    elif progress["tasks_total"]:
        stage = f"round {progress['round']} ({progress['phase']})"
        parts.append(stage if progress["round"] else progress["phase"])
        parts.append(f"{progress['tasks_done']}/{progress['tasks_total']} samples")
        parts.append(f"{progress['workers']} workers")
    if seconds := progress.get("seconds_left"):
        scope = " in this round" if progress["round"] and not points else ""
        parts.append(f"about {timedelta(seconds=math.ceil(seconds))} left{scope}")
    if progress["needed_rate"]:
        parts.append(f"the solver waits for rate {progress['needed_rate']:.4g}")
    return " · ".join(filter(None, [*parts, progress["waiting_for"]]))


def status_page(status: Printed) -> str:
    lines = [f"{status['name']} ({status['run']}): {status['status']}"]
    if status["status"] == "running":
        lines.append(activity(status))
        links = {"Dashboard": status["dashboard"], "Tunnel to it": status["tunnel"]}
        lines += [f"{label}: {link}" for label, link in links.items() if link]
    if status["status"] == "failed":
        lines.append(f"error: {status['error']}")
    if status["status"] != "complete" and status["pending"]:
        rows = ([_pending(p), f"{p['blocks_done']}/{p['blocks']}"] for p in status["pending"])
        lines += ["", table(["pending rate", "blocks stored"], rows)]
    if status["status"] == "running" and (latest := status["finished"][:_LATEST_SAMPLES]):
        rows = ([_pending(x), str(x["replica"]), measured_cell(x, "viscosity")] for x in latest)
        lines += ["", table(["just finished", "replica", "viscosity"], rows)]
    if status["samples"]:
        lines += ["", samples_table(status["samples"])]
    if law := status["law"]:
        first, last = (_measured(law["viscosity"][i], law["viscosity_error"][i]) for i in (0, -1))
        ends = f"{first} at rate {law['rate'][0]:.3g}, {last} at its end, {law['valid_rate']:.4g}"
        lines.append(f"Stress law: viscosity {ends}")
    lines += warnings(status["warnings"])
    if len(status["runs"]) > 1:
        rows = ([run["run"], run["name"], run["status"]] for run in status["runs"])
        lines += ["", table(["run", "name", "status"], rows)]
    return "\n".join(lines)


def _pending(row: Printed) -> str:
    kind = row.get("deformation", "shear")
    return f"{row['rate']:g}" if kind == "shear" else f"{row['rate']:g} ({kind})"


def _measured(value: Any, error: Any, factor: float = 1.0) -> str:
    """A number or a vector, with its error. A component under 10⁻⁷ of the largest shows as 0."""
    if not isinstance(value, list | tuple):
        return with_error(value and value * factor, error and error * factor)
    errors = error or [None] * len(value)
    shown = (each if abs(each) > 1e-7 * max(map(abs, value)) else 0.0 for each in value)
    return (
        f"({', '.join(_measured(v, v and e, factor) for v, e in zip(shown, errors, strict=True))})"
    )


def _with_unit(quantity: Quantity, error: Any, units: ResultUnits) -> str:
    """A result in reduced units is followed by its value in SI, if the case says what that is."""
    text = _measured(quantity.value, error)
    if units.is_si and (scale := units.scales.get(quantity.dimension)):
        return f"{text} {scale.unit}"
    return text + _equals(units, quantity.dimension, quantity.value, error)


def _equals(units: ResultUnits, dimension: str, value: Any, error: Any = None) -> str:
    """` = 2.4 ± 0.1 Pa`, to follow a value in reduced units. It is empty if there is no such."""
    if not (units.converts and (scale := units.scales.get(dimension))):
        return ""
    if error is None and isinstance(value, float):
        return f" = {value * scale.value:.4g} {scale.unit}"
    error = units.with_scale_error(dimension, value, error)
    return f" = {_measured(value, error, scale.value)} {scale.unit}"


def _rate(rate: float, digits: int, units: ResultUnits) -> str:
    peclet = f" (Péclet number {rate * units.peclet_per_rate:.3g})" if units.peclet_per_rate else ""
    return f"{rate:.{digits}g}{_equals(units, 'shear_rate', rate)}{peclet}"


def _law_facts(closure: Printed | None, units: ResultUnits) -> list[tuple[str, str]]:
    if closure is None:
        return []
    facts = [("Note" if closure["rates"] else "Data", note) for note in closure["notes"]]
    if closure["rates"]:
        stop = stop_text(closure["stopped_by"])
        valid = _rate(closure["valid_rate"], 4, units)
        text = f"valid to rate {valid}, within ±{closure['half_width']:.1%}"
        rounds = f"{len(closure['rates'])} rates in {closure['rounds']} rounds"
        facts.append(("Stress law", f"{text} (95%), from {rounds}; {stop}"))
    if memory := closure.get("memory"):
        times = ", ".join(f"{each['relaxation_time']:.3g}" for each in memory["modes"])
        facts.append(("Memory", f"{memory['model']} modes with the relaxation times {times}"))
    if (audit := closure.get("audit")) and audit["paths"]:
        misfit = f"the law misses the MD by {audit['misfit']:.1%}"
        noise = f"the MD's noise is {audit['noise']:.1%}"
        facts.append(("Audit", f"along {audit['paths']} path lines {misfit}; {noise}"))
    if states := closure.get("states"):
        known = f"viscosity within ±{states['half_width']:.1%}"
        if states["conductivity_half_width"]:
            known += f", conductivity within ±{states['conductivity_half_width']:.1%}"
        if misfit := states.get("misfit"):
            known += f"; the shifted modes miss their samples by {misfit:.1%}"
        facts.append(("States", f"{len(states['sampled'])} sampled; where they matter, {known}"))
    if workers := closure.get("parallelism"):
        text = f"its rounds can keep {workers:.0f} busy; closure.parallel_samples sets their width"
        facts.append(("Workers", text))
    rheology = [
        f"{title} {measured_cell(closure, name)}"
        + _equals(units, units.dimension(name), closure[name], closure.get(f"{name}_error"))
        for name, title in _RHEOLOGY.items()
        if closure.get(name)
    ]
    if onset := closure["thinning_rate"]:
        rheology.append(f"thins from rate {_rate(onset, 3, units)}")
    if index := closure["power_law_index"]:
        rheology.append(f"power-law index {index:.2f}")
    return facts + ([("Fluid", ", ".join(rheology))] if rheology else [])


def _flow_facts(
    flow: Printed, quantities: Sequence[Quantity], units: ResultUnits
) -> list[tuple[str, str]]:
    steady = flow.get("steady", True)
    state = ["steady" if steady else f"at t = {flow['time']:g}"]
    if not steady:
        state[0] += _equals(units, "time", flow["time"])
    if "max_rate" in flow:
        state.append(f"shear rates up to {_rate(flow['max_rate'], 4, units)}")
    if share := round(flow.get("extrapolated_fraction", 0), 3):
        state.append(f"{share:.1%} of the dissipation extrapolated")
    facts = [("Flow", ", ".join(state))]
    for each in quantities:
        if each.prominence == "summary" and each.value is not None:
            facts.append(("Result", f"{each.title}: {_with_unit(each, each.whole_error, units)}"))
    for name in ("temperature", "pressure", "density"):
        if (span := flow.get(f"{name}_range")) and f"{span[0]:.5g}" != f"{span[1]:.5g}":
            facts.append((name.title(), f"from {span[0]:.5g} to {span[1]:.5g}"))
        elif span and name == "temperature" and flow.get("heat_flows"):
            facts.append(("Temperature", f"{span[0]:.5g} throughout"))
    if flow.get("half_width") is not None:
        facts.append(("Tolerance", f"flow.quantity is known to ±{flow['half_width']:.2%} (95%)"))
    for each in quantities:
        for name in each.value if each.prominence == "boundaries" else ():
            if (part := each.at(name)).value:
                text = _with_unit(part, part.error, units) + _mesh_error(part.mesh_error, steady)
                facts.append((each.title, f"{name}: {text}"))
    return facts


def _mesh_error(error: Any, steady: bool) -> str:
    parts = error if isinstance(error, list | tuple) else [error]
    if not any(parts):
        return ""
    text = ", ".join("-" if each is None else f"{each:.1g}" for each in parts)
    when = "" if steady else " at this instant"
    return f"; mesh error{when} ({text})" if len(parts) > 1 else f"; mesh error{when} {text}"


def _work(md: Printed) -> str:
    if not md["tasks"]:
        return "none: all samples were in the store"
    return (
        f"{md['tasks']} tasks ({md['online_tasks']} on demand), "
        f"{md['particle_steps']:.2g} particle steps, {md['core_seconds']:.1f} core-seconds"
    )
