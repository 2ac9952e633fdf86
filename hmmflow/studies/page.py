"""A study as one self-contained HTML page."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from hmmflow.conditions import Condition
from hmmflow.report.files import destination
from hmmflow.report.pages import case, markup, numbers
from hmmflow.report.pages.markup import Html, tag
from hmmflow.report.pages.run import readable
from hmmflow.report.units import ResultUnits
from hmmflow.studies.cells import cell, remark, whole_error
from hmmflow.studies.figure import study_figure
from hmmflow.studies.table import Row, StoredStudy


def write_study_report(stored: StoredStudy, path: Path) -> Path:
    run, study = stored.run, stored.study
    path, units = destination(path, markup.SUFFIXES, run.store.path), stored.units()
    caption = "The study's plots. Bars and bands are 95% intervals."
    first = markup.note("This is the case of the first point.")
    sections = [
        ("Plots", readable(lambda: markup.picture(study_figure(stored), caption))),
        ("Table", readable(lambda: _table(stored, units))),
        ("Warnings", case.warnings_section(run)),
        ("Costs", _costs(stored)),
        ("Case", markup.joined([first, case.case_section(study.case)])),
        ("Units", case.units_section(units)),
        ("Versions", case.versions_section(run)),
    ]
    markup.write_page(path, study.name, case.subtitle(run, units), sections)
    return path


def _table(stored: StoredStudy, units: ResultUnits) -> Html:
    names, keys = stored.main_columns, stored.keys

    def cells(row: Row, own: ResultUnits) -> Iterator[str]:
        for name in names:
            si = not units.is_si and numbers.in_si(
                own, own.dimension(name), row[name], whole_error(row, name)
            )
            below = [Html("<br>"), tag("span", si, class_="note")] if si else []
            yield markup.joined([cell(row, name, keys), *below])
        yield from (remark(row), tag("code", row["run"] or ""))

    headings = [name if name in keys else units.label(name) for name in names]
    rows = (list(cells(row, own)) for row, own in stored.rows_with_units())
    note = "A point has a report of its own: hmmflow report STORE --run ID."
    return markup.joined([markup.table([*headings, "", "run"], rows), markup.note(note)])


def _costs(stored: StoredStudy) -> Html:
    longest: dict[tuple[str, Condition], tuple[int, float]] = {}
    for run in (point.run for point in stored.points if point.run and point.is_readable):
        for condition, row in run.rows.items():
            key = run.system, condition
            cost = run.particle_steps(condition), row["core_seconds"]
            longest[key] = max(longest.get(key, cost), cost)
    steps, seconds = (sum(cost[part] for cost in longest.values()) for part in (0, 1))
    return markup.facts(
        [
            ("Points", str(len(stored.points))),
            ("Particle steps", f"{steps:.3g}, shared samples counted once"),
            ("Core-seconds of MD", f"{seconds:,.1f}"),
        ]
    )
