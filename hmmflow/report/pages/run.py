"""A run as one self-contained HTML page: finished, interrupted, failed or under way."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from hmmflow.errors import StoreError
from hmmflow.report.files import destination
from hmmflow.report.pages import markup, numbers
from hmmflow.report.pages.case import (
    case_section,
    fluid_section,
    subtitle,
    units_section,
    versions_section,
    warnings_section,
)
from hmmflow.report.pages.flow import flow_results, flow_section
from hmmflow.report.pages.law import law_cards, law_section, refinement_section, samples_section
from hmmflow.report.pages.markup import Html
from hmmflow.report.pages.memory import audit_section, memory_section
from hmmflow.report.pages.particles import observables_section, structure_section
from hmmflow.report.pages.states import states_section
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.diagnostics.assumptions import findings
from hmmflow.workflow.reading.result_record import stored_quantities
from hmmflow.workflow.reading.stored import StoredRun


def write_report(run: StoredRun, path: Path) -> Path:
    path = destination(path, markup.SUFFIXES, run.store.path)
    case = run.job.case
    units = ResultUnits.of(case, stored_quantities(run.result_attributes))
    failures = (f"The sample at {each} failed, {cause}" for each, cause in run.failures.items())
    sections: dict[str, Callable[[], Html]] = {
        "Summary": lambda: _summary(run, units),
        "Warnings": lambda: warnings_section(run, () if run.result else failures),
        "Fluid": lambda: fluid_section(run),
        "Flow": lambda: flow_section(run, units),
        "Stress law": lambda: law_section(run, units),
        "Heat and pressure": lambda: states_section(run, units),
        "Memory": lambda: memory_section(run, units),
        "Audit": lambda: audit_section(run, units),
        "Assumptions": lambda: _assumptions(run),
        "Samples": lambda: samples_section(run, units),
        "Structure": lambda: structure_section(run, units),
        "Observables": lambda: observables_section(run, units),
        "Refinement": lambda: refinement_section(run, units),
        "Costs": lambda: _costs(run),
        "Case": lambda: case_section(case),
        "Units": lambda: units_section(units),
        "Versions": lambda: versions_section(run),
    }
    bodies = [(heading, readable(section)) for heading, section in sections.items()]
    markup.write_page(path, case.name, subtitle(run, units), bodies)
    return path


def readable(section: Callable[[], Html]) -> Html:
    """Damage to one part of a store costs the page only the sections that need that part."""
    try:
        return section()
    except StoreError as error:
        return markup.tag("ul", markup.tag("li", str(error)), class_="warnings")


def _summary(run: StoredRun, units: ResultUnits) -> Html:
    if not run.has("law"):
        return Html()
    of_flow = (numbers.card(units, each) for each in flow_results(run))
    return markup.cards([*of_flow, *law_cards(run, units)])


def _assumptions(run: StoredRun) -> Html:
    flow = run.flow if run.has("flow") else None
    if not (found := findings(run.data, run.law, flow) if run.has("law") else []):
        return Html()
    verdicts = {True: "holds", False: "fails", None: "unknown"}
    rows = ([*each[:3], markup.badge(verdicts[each.holds])] for each in found)
    about = "The method takes the stress to depend on the present shear rate alone."
    if run.description.memory:
        about = "The law is known only as far as its data reach."
    table = markup.table(["assumption", "measure", "limit", ""], rows, "prose")
    return markup.joined([markup.tag("p", about), table])


def _costs(run: StoredRun) -> Html:
    if not run.job.is_molecular:
        return Html()
    rows, progress = run.rows.values(), run.folder.read_progress()
    steps = sum(map(run.particle_steps, run.rows))
    costs = [
        ("Samples", f"{sum(row['replicas'] for row in rows)} replicas at {len(rows)} conditions"),
        ("Particle steps", f"{steps:.3g}"),
        ("Core-seconds of MD", f"{sum(row['core_seconds'] for row in rows):,.1f}"),
    ]
    if parallelism := run.result.get("closure", {}).get("parallelism"):
        costs.append(("Workers that it can keep busy", f"{parallelism:.0f}"))
    if work := progress.get("md"):
        seconds = progress["heartbeat"] - progress["started"]
        tasks = f"{work['tasks']} tasks, {work['online_tasks']} of them on demand"
        costs.append(("The last invocation", f"{tasks}, in {seconds:,.1f} s of wall time"))
    note = "Samples count in full, also where another run paid for them."
    return markup.joined([markup.facts(costs), markup.note(note)])
