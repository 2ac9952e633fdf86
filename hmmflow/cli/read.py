"""The commands that read a store. They work during a run too."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import hmmflow
from hmmflow.cli import options, text
from hmmflow.cli.options import Deformation, Json, Run, StorePath
from hmmflow.cli.output import replying
from hmmflow.cli.streams import has_reader
from hmmflow.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

_WATCH_SECONDS = 1.0
_PROBE_COLUMNS = (
    "at",
    "velocity",
    "pressure",
    "shear_rate",
    "viscosity",
    "first_normal_difference",
    "stretch",
    "temperature",
    "density",
)
_BEYOND_STATES = (
    "At this state and rate {} the law is extrapolated beyond its data. For a law from MD, add "
    "the state to closure.offline_states, or raise closure.offline_rate."
)


def status(
    store: StorePath,
    watch: Annotated[bool, Option("--watch", help="Follow the run until it ends.")] = False,
    run: Run = None,
    as_json: Json = False,
) -> None:
    """Show a run's progress, and list the store's runs."""
    with replying(as_json) as reply:
        fields = _status(store, run)
        if watch:
            fields = _watch(store, fields)
        reply.fields, reply.text = fields, text.status_page(fields)


def curve(
    store: StorePath,
    rates: Annotated[
        list[str] | None, Option("--rates", metavar="RATES", help="Rates, as in 0.1,0.5.")
    ] = None,
    frequencies: Annotated[
        list[str] | None,
        Option("--frequencies", metavar="LIST", help="Angular frequencies, for G′ and G″."),
    ] = None,
    deformation: Deformation = "shear",
    temperature: Annotated[
        float | None, Option("--temperature", metavar="T", help="Read the law at this temperature.")
    ] = None,
    density: Annotated[
        float | None, Option("--density", metavar="RHO", help="And at this density.")
    ] = None,
    pressure: Annotated[
        float | None,
        Option("--pressure", metavar="P", help="Or at this pressure; for MD, absolute."),
    ] = None,
    run: Run = None,
    as_json: Json = False,
) -> None:
    """Evaluate the latest stress law at these rates, or at these frequencies."""
    with replying(as_json) as reply:
        if bool(rates) == bool(frequencies):
            remedy = "Give one of them, as in --rates 0.1,0.5"
            raise InputError("it needs either --rates or --frequencies", remedy, "--rates")
        if frequencies and deformation != "shear":
            raise InputError("G′ and G″ are those of shear", "Leave it out", "--deformation")
        state = {"temperature": temperature, "density": density, "pressure": pressure}
        axis, flag = ("rate", "--rates") if rates else ("frequency", "--frequencies")
        values = options.numbers(rates or frequencies or [], flag)
        result = _latest(store, run, ("train", "run"))
        dataset = (
            result.curve(values, deformation, **state) if rates else result.moduli(values, **state)
        )
        points = _rows(dataset, [{axis: value} for value in values])
        is_own_state = all(value is None for value in state.values())
        valid_rate = result.law.valid_rate if deformation == "shear" else None
        warnings = _curve_warnings(points, valid_rate, is_own_state)
        warnings += dataset.attrs.get("warnings", [])
        reply.fields = {"points": points, "warnings": warnings}
        shown = [name for name in points[0] if not name.endswith(("_error", "extrapolated"))]
        reply.text = "\n".join([_tables(result, points, shown), *text.warnings(warnings)])


def _listed(points: list[dict[str, Any]], holds: Callable[[dict[str, Any]], Any]) -> str:
    return ", ".join(f"{point['rate']:g}" for point in points if holds(point))


def _curve_warnings(
    points: list[dict[str, Any]], valid_rate: float | None, is_own_state: bool
) -> list[str]:
    warnings = []
    is_rate_only = "viscosity" in points[0] and "first_normal_difference" not in points[0]
    if beyond := _listed(points, lambda point: point.get("extrapolated")):
        how = " at its last viscosity" if is_rate_only else ""
        reach = f"is valid to rate {valid_rate:.4g}" if valid_rate else "has no data so far out"
        text = f"The law {reach}. At {beyond} it is extrapolated{how}."
        rates = [
            abs(point["rate"]) for point in points if point.get("extrapolated") and "rate" in point
        ]
        if valid_rate and is_rate_only and min(rates, default=math.inf) <= valid_rate:
            text = f"At {beyond} the law is extrapolated, since its data do not reach there."
        warnings.append(_BEYOND_STATES.format(beyond) if valid_rate and not is_own_state else text)
    if unbounded := _listed(points, lambda point: math.isinf(point.get("extensional_stress", 0))):
        warnings.append(f"At {unbounded} the fluid stretches without end: no stress is steady.")
    return warnings


def probe(
    store: StorePath,
    at: Annotated[list[str], Option("--at", metavar="X,Y[,Z]", help="A point; repeatable.")],
    run: Run = None,
    as_json: Json = False,
) -> None:
    """Evaluate the latest flow at these points."""
    with replying(as_json) as reply:
        places = [options.numbers([place], "--at") for place in at]
        result = _latest(store, run, ("run",))
        points = _rows(result.probe(places), [{"at": place} for place in places])
        warnings = []
        if result.summary["status"] != "complete":
            unfinished = "The run is not complete: this is its last good state."
            warnings.append(result._run.flow.caveat or unfinished)
        reply.fields = {"points": points, "warnings": warnings}
        shown = [name for name in _PROBE_COLUMNS if name in points[0]]
        reply.text = "\n".join([_tables(result, points, shown), *text.warnings(warnings)])


def _latest(store: Path, run: str | None, commands: Collection[str]) -> hmmflow.Result:
    """The named run, or else the latest of any of these commands."""
    from hmmflow.store.store import Store
    from hmmflow.workflow.reading.stored import StoredRun, find_run

    return hmmflow.Result(StoredRun(find_run(Store.open(store), run, commands)))


def _status(path: Path, run: str | None) -> dict[str, Any]:
    from hmmflow.store.store import Store
    from hmmflow.workflow.reading.status import run_heading, run_status
    from hmmflow.workflow.reading.stored import find_run

    store = Store.open(path)
    status, runs = run_status(find_run(store, run)), {each.id: each for each in store.runs()}

    def heading(run_id: str) -> dict[str, Any] | None:
        case = runs[run_id].attributes("case")
        name = case.get("case", {}).get("name", "case")
        return None if case.get("study") in runs else run_heading(runs[run_id], name)

    listed = list(filter(None, store.readable("runs", runs, heading)))
    return status | {"runs": listed, "warnings": [*status["warnings"], *store.unreadable.values()]}


def _watch(store: Path, fields: dict[str, Any]) -> dict[str, Any]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    with Live(console=console, transient=True, auto_refresh=False) as live:
        while fields["status"] == "running" and has_reader():
            if console.is_terminal:
                live.update(Text(text.status_page(fields)), refresh=True)
            else:
                console.print(Text(text.activity(fields)), soft_wrap=True)
            time.sleep(_WATCH_SECONDS)
            fields = _status(store, fields["run"])
    return fields


def _rows(dataset: Dataset, labels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    added = [name for name in ("rate_si", "frequency_si", "peclet") if name in dataset.coords]
    columns = {str(name): dataset[name].values.tolist() for name in (*dataset, *added)}
    return [
        label | {name: values[index] for name, values in columns.items()}
        for index, label in enumerate(labels)
    ]


def _tables(result: hmmflow.Result, rows: list[dict[str, Any]], names: list[str]) -> str:
    """The table, and the same in SI if the case says what its units are."""
    from hmmflow.report.units import ResultUnits

    names = [name for name in names if not name.endswith(("_si", "peclet"))]
    tables, case = [_table(rows, names)], result._run.job.case
    if case.units and (units := ResultUnits.of(case)).converts:
        headings = {name: name.replace("_", " ") for name in names}
        tables.append(text.table_in_si(((row, units) for row in rows), headings))
    return "\n\n".join(tables)


def _table(rows: list[dict[str, Any]], names: list[str]) -> str:
    cells = ([text.measured_cell(row, name) for name in names] for row in rows)
    return text.table([name.replace("_", " ") for name in names], cells)
