"""The command that runs a sweep."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import hmmflow
from hmmflow.cli import options, text
from hmmflow.cli.options import Cluster, Json, Settings, Store
from hmmflow.cli.output import CommandReply, replying
from hmmflow.errors import InputError

if TYPE_CHECKING:
    from hmmflow import StudyResult


def study(
    file: Annotated[Path, Argument(metavar="FILE", help="A case file with a [study] table.")],
    preset: Annotated[
        str | None, Option("--preset", metavar="NAME", help="One of the file's, such as paper.")
    ] = None,
    folder: Annotated[
        Path | None,
        Option("--to", metavar="FOLDER", help="For the table and figure. Default: by the store."),
    ] = None,
    store: Store = None,
    settings: Settings = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Sweep any keys of a case, for a table and plots.

    Run again, it continues or returns what is stored.
    """
    from hmmflow.cli.live import live_progress

    with replying(as_json) as reply, live_progress():
        if folder and any(path.is_file() for path in (folder, *folder.parents)):
            raise InputError("a file is in the way", "Give a folder", "--to", folder)
        overrides = options.overrides(settings)
        result = hmmflow.study(
            file, preset=preset, store=store, overrides=overrides, cluster=cluster
        )
        present(result, (folder or result.store.parent) / file.stem, reply)


def present(result: StudyResult, stem: Path, reply: CommandReply) -> None:
    """Write a study's table and figure beside `stem`, and word its summary."""
    from hmmflow.report.files import replacing

    summary = result.summary
    # A table fluid's own file may well be named after the case.
    table, plot = (stem.with_name(stem.name + end) for end in ("-table.csv", ".png"))
    try:
        summary["table"] = str(result.export(table))
        with replacing(plot) as partial:
            result.plot().savefig(partial)
        summary["plot"] = str(plot)
    except InputError as error:  # as beside a read-only store; the result is no less for it
        summary["warnings"].append(f"{error.file}: {error.problem}. Use `hmmflow export --to`.")
    heading, *facts = text.closing_summary({**summary, "warnings": []}).splitlines()
    lines = [heading, _table(summary), *_in_si(result), *facts]
    if "table" in summary:
        lines.append(f"  {'Table':<12}{table}")
    reply.fields, reply.text = summary, "\n".join(lines + text.warnings(summary["warnings"]))


def _in_si(result: StudyResult) -> list[str]:
    """The main columns once more, if some point's reduced units stand for SI."""
    from hmmflow.studies.study import shown

    stored = result._study
    if not any(job.case.units for job in stored.study.jobs):
        return []
    keys = [name for name in stored.main_columns if name in stored.keys]
    rows = [
        (row | {key: shown(row[key]) for key in keys}, units)
        for row, units in stored.rows_with_units()
        if units.converts and row["status"] == "complete"
    ]
    names = [name for name in stored.main_columns if any(units.scale(name) for _, units in rows)]
    headings = {key: key for key in keys} | {name: name.replace("_", " ") for name in names}
    return ["", text.table_in_si(rows, headings)] if names else []


def _table(summary: dict[str, Any]) -> str:
    from hmmflow.studies.cells import cell, remark

    names, keys = summary["main_columns"], summary["keys"]
    headings = [name if name in keys else name.replace("_", " ") for name in names]
    rows = ([*(cell(row, name, keys) for name in names), remark(row)] for row in summary["rows"])
    return text.table([*headings, ""], rows)
