"""`hmmflow merge`: copying into a store what it lacks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hmmflow.errors import InputError
from hmmflow.maintenance import sources
from hmmflow.maintenance.merged_runs import RunMerge
from hmmflow.maintenance.merged_samples import SampleMerge
from hmmflow.store.claim import RunIsTaken
from hmmflow.store.notices import holding_off_prunes
from hmmflow.store.store import Store

_ATTEMPTS = 10


def merge(paths: Sequence[Path], into: Path) -> dict[str, Any]:
    """Returns the command's JSON. Every step leaves a whole store, and can be repeated."""
    _check_target(paths, into := into.expanduser())
    opened = [sources.opened_source(path) for path in paths]
    target = Store.open_or_create(into, "--into")
    target.prepare_for_writing()
    counts, renamed = Counter(runs=0, samples=0, input_files=0), []
    with holding_off_prunes(target.disk):
        for source in opened:
            copies = sources.run_copies(source)
            for slot, record in sources.input_records(source):
                if (theirs := target.file_slot(slot.path.name)).latest() is None:
                    counts["input_files"] += theirs.add(record, 1)
            samples = SampleMerge(source, target)
            folders = {name: samples.merge(name) for name in sources.readable_systems(source)}
            written, ids = _merge_runs(copies, target, folders)
            counts.update(runs=written, samples=samples.copied)
            renamed += [
                {"source": str(source.path), "run": old, "new_run": new}
                for old, new in ids.items()
                if old != new
            ]
    warnings = [text for source in opened for text in sources.source_warnings(source)]
    found = {"status": "merged", "store": str(target.path), **counts}
    return found | {"renamed": renamed, "warnings": warnings}


def _merge_runs(
    copies: Sequence[sources.RunCopy], target: Store, folders: Mapping[str, str]
) -> tuple[int, dict[str, str]]:
    """Returns how many were written, and their ids. One that starts meanwhile is compared anew."""
    written = 0
    for attempts_left in reversed(range(_ATTEMPTS)):
        runs = RunMerge(target, folders)
        try:
            runs.merge(copies)
            break
        except RunIsTaken:
            if not attempts_left:
                raise
        finally:
            written += runs.written
    return written, runs.ids


def _check_target(paths: Sequence[Path], into: Path) -> None:
    if into.suffix.lower() == ".zip" and not into.is_dir():
        remedy = "Merge into a folder, and then `hmmflow pack` that"
        raise InputError("a pack cannot be changed", remedy, "--into", into)
    for path in paths:
        if into.resolve().is_relative_to(path.expanduser().resolve()):
            problem = f"this is the source {path}, or lies inside it"
            raise InputError(problem, "Choose another store", "--into", into)
    if into.is_file() or (into.is_dir() and Store.is_occupied(into)):
        Store.open(into)  # refuses what is no store, before the sources are read
