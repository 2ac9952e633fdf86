"""The parts of a report that every run and study has: its state, case, units and versions."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hmmflow.case.case import Case
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.report.pages.markup import Html, badge, facts, joined, table, tag
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.status import run_heading
from hmmflow.workflow.reading.stored import StoredRun

_UNFINISHED = {
    "running": "The run is still going on. This page shows how far it has come.",
    "interrupted": "The run is not complete. `hmmflow resume` continues it.",
}


def subtitle(run: StoredRun, units: ResultUnits) -> Html:
    status = run_heading(run.folder)["status"]
    is_given = isinstance(run.job.case.fluid, GivenFluid) and not units.scales
    system = "SI" if units.is_si else "the case's own" if is_given else "reduced"
    about = (
        f" hmmflow {run.folder.command} · {run.folder.id} · "
        f"{system} units · ± is one standard error unless stated"
    )
    return tag("p", badge(status), about)


def warnings_section(run: StoredRun, others: Iterable[str] = ()) -> Html:
    texts = [*run.result.get("warnings", ())]
    status = run_heading(run.folder)["status"]
    if status == "failed":
        texts = [f"The run failed: {run.folder.read_progress().get('error')}"]
    elif status in _UNFINISHED and not run.result:
        texts = [_UNFINISHED[status]]
    items = [tag("li", text) for text in dict.fromkeys([*texts, *others])]
    return tag("ul", *items, class_="warnings") if items else Html()


def fluid_section(run: StoredRun) -> Html:
    return joined([tag("p", note) for note in run.result.get("fluid", {}).get("notes", ())])


def case_section(case: Case) -> Html:
    whole = case.model_dump(mode="json", exclude_none=True)
    defaults = tag("details", tag("summary", "With the defaults filled in"), _listing(whole))
    return joined([_listing(case.as_written()), defaults])


def units_section(units: ResultUnits) -> Html:
    if not units.converts:
        return Html()
    rows = ([n.replace("_", " "), f"{s.value:.5g} {s.unit}"] for n, s in units.scales.items())
    return joined([table(["one unit of", "is"], rows), *(tag("p", x) for x in units.remarks())])


def versions_section(run: StoredRun) -> Html:
    kernel = [("MD kernel", run.kernel)] if run.kernel else []
    return facts([*run.case_attributes["versions"].items(), *kernel])


def _listing(tables: Mapping[str, Any]) -> Html:
    return tag("pre", "\n".join(_toml_lines(tables)).strip())


def _toml_lines(tables: Mapping[str, Any]) -> Iterator[str]:
    yield from (_assignment(k, v) for k, v in tables.items() if not isinstance(v, Mapping))
    for name, keys in tables.items():
        if isinstance(keys, Mapping):
            yield from ("", f"[{name}]", *(_assignment(k, v) for k, v in keys.items()))


def _assignment(key: str, value: Any) -> str:
    name = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)
    if not isinstance(value, Mapping):
        return f"{name} = {json.dumps(value, ensure_ascii=False)}"
    if value.keys() == {"name", "sha256"}:  # an input file
        return _assignment(key, value["name"])
    return f"{name} = {{ {', '.join(_assignment(*pair) for pair in value.items())} }}"
