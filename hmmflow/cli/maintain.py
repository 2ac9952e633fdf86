"""The commands that look after a store. They are safe beside a run, and can be killed."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hmmflow.cli import options, text
from hmmflow.cli.options import Json, StorePath
from hmmflow.cli.output import replying
from hmmflow.wording import byte_size, counted

_SHOWN_LINES = 40


def verify(
    store: StorePath,
    repair: Annotated[
        bool, Option("--repair", help="Rebuild what can be rebuilt without MD.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find damaged or missing data in a store. Changes nothing without --repair."""
    from hmmflow.store.store import Store
    from hmmflow.workflow.reading import verification

    with replying(as_json) as reply:
        opened = Store.open(store, any_root=True)
        if repair:
            from hmmflow.maintenance.repair import repair as repair_store

            repaired, found = repair_store(opened)
        else:
            repaired, found = [], verification.verify(opened)
        reply.fields = {
            "status": "damaged" if found.problems else "whole",
            **asdict(found),
            "repaired": list(map(asdict, repaired)),
        }
        verdict = "All that could be read are whole" if found.warnings else "All are whole"
        if found.problems:
            verdict = "`hmmflow resume --run ID` computes a run's lost samples again, and running "
            verdict += "its case file brings back a lost case or input file"
            if not repair:
                verdict = f"`--repair` rebuilds what needs no MD. {verdict}"
            if opened.disk.is_pack:
                verdict = "Copy the pack again, or pack its store again"
        lines = [*(f"repaired {each}" for each in repaired), *map(str, found.problems)]
        lines += [*text.warnings(found.warnings), f"Checked {found.records} records. {verdict}."]
        reply.text, reply.exit_status = "\n".join(lines), 1 if found.problems else 0


def pack(
    store: StorePath,
    path: Annotated[
        Path | None, Option("--to", metavar="FILE", help="Default: the store's name + .zip.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a store as one zip file, which every reading command opens."""
    from hmmflow.maintenance import packing

    with replying(as_json) as reply:
        reply.fields = found = packing.pack(store, path or options.beside(store, ".zip"))
        contents = f"{counted(found['runs'], 'run')} and {counted(found['samples'], 'sample')}"
        line = f"Wrote {found['file']}: {contents} in {byte_size(found['bytes'])}."
        reply.text = "\n".join([line, *text.warnings(found["warnings"])])


def merge(
    sources: Annotated[
        list[Path], Argument(metavar="SOURCE...", help="Stores or packs.", show_default=False)
    ],
    into: Annotated[
        Path, Option("--into", metavar="STORE", help="The store to add to, or to create.")
    ],
    as_json: Json = False,
) -> None:
    """Copy into a store what it lacks. No run of any of them changes its result."""
    from hmmflow.maintenance import merging

    with replying(as_json) as reply:
        reply.fields = found = merging.merge(sources, into)
        contents = f"{counted(found['runs'], 'run')} and {counted(found['samples'], 'sample')}"
        lines = [f"Copied {contents} into {found['store']}."]
        if renamed := found["renamed"]:
            rows = [[each["run"], each["new_run"], each["source"]] for each in renamed]
            lines.append("These differ from the store's own runs of the same cases, so both stay:")
            lines += _shortened(["run", "is now", "from"], rows)
        reply.text = "\n".join([*lines, *text.warnings(found["warnings"])])


def prune(
    store: StorePath,
    runs: Annotated[
        list[str] | None,
        Option("--run", metavar="ID", help="Also this run, and what only it needs; repeatable."),
    ] = None,
    removes: Annotated[bool, Option("--yes", help="Remove what is listed.")] = False,
    as_json: Json = False,
) -> None:
    """List what no run needs, with its size. Removes nothing without --yes."""
    from hmmflow.maintenance import pruning

    with replying(as_json) as reply:
        reply.fields = found = pruning.prune(store, runs or (), removes=removes)
        reply.text = "\n".join([*_pruned(found), *text.warnings(found["warnings"])])


def _pruned(found: dict[str, Any]) -> list[str]:
    if not (items := found["items"]):
        return ["There is nothing that no run needs."]
    rows = [[x["path"], x["kind"], byte_size(x["bytes"]), f"{x['files']:,}"] for x in items]
    kinds = ", ".join(counted(n, kind) for kind, n in Counter(x["kind"] for x in items).items())
    total = f"{kinds}: {byte_size(found['bytes'])} in {found['files']:,} files and folders."
    ending = f"Removed {total}" if found["removed"] else f"{total} Add --yes to remove them."
    return [*_shortened(["path", "what", "size", "files"], rows), ending]


def _shortened(headings: list[str], rows: list[list[str]]) -> list[str]:
    more = len(rows) - _SHOWN_LINES
    rest = [f"and {more:,} more, which --json lists"] if more > 0 else []
    return [text.table(headings, rows[:_SHOWN_LINES]), *rest]
