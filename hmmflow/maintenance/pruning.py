"""`hmmflow prune`: finding what no run needs, and removing it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hmmflow.errors import InputError
from hmmflow.maintenance.needs import Needs
from hmmflow.maintenance.sources import trajectories
from hmmflow.store.claim import is_active
from hmmflow.store.disk import CannotWrite, is_full
from hmmflow.store.notices import pruning
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.reading.stored import StoredRun, find_run, has_begun, is_whole, listed_ids


@dataclass(frozen=True)
class Unneeded:
    path: Path
    kind: str
    """`run`, `sample`, `frames`, `system`, `input file` or `leftover`."""


def prune(path: Path, run_ids: Sequence[str], *, removes: bool) -> dict[str, Any]:
    """Returns the command's JSON. Each removal is one rename, and leaves a whole store."""
    store = Store.open(path)
    named = {find_run(store, each).id for each in run_ids}
    if removes and store.disk.is_pack:
        remedy = "Unpack it with `hmmflow merge`, prune that store, and pack it again"
        raise InputError("a pack cannot be changed", remedy, "--yes", path)
    items: list[dict[str, Any]] = []
    with ExitStack() as stack:
        is_announced = removes and _announce(store, stack)
        found, warnings = _Plan(store, named).unneeded()
        while found:
            each = found.pop(0)
            size, files = store.disk.usage(each.path)
            name = each.path.relative_to(store.path).as_posix()
            items.append({"path": name, "kind": each.kind, "bytes": size, "files": files})
            if removes:
                store.disk.discard(each.path)
            # While no file can be made, no run can start either. From now on one can.
            if removes and not is_announced and (is_announced := _announce(store, stack)):
                left = {each.path.name for each in found if each.kind == "run"}
                found, warnings = _Plan(store, left).unneeded()
    totals = {name: sum(each[name] for each in items) for name in ("bytes", "files")}
    status = "pruned" if removes else "listed"
    return {"status": status, "removed": removes, "items": items, **totals, "warnings": warnings}


def _announce(store: Store, stack: ExitStack) -> bool:
    """Returns False if the quota has no room for the notice."""
    try:
        stack.enter_context(pruning(store.disk))
    except CannotWrite as error:
        if not is_full(error.__cause__):
            raise
        return False
    return True


class _Plan:
    def __init__(self, store: Store, named: Collection[str]) -> None:
        self._store, self._needs = store, Needs(store)
        self._runs = {run.id: run for run in store.runs()}
        self._dropped = self._with_points(named)

    def unneeded(self) -> tuple[list[Unneeded], list[str]]:
        """Return what can go, with whatever needs a thing before that thing; and warnings."""
        store, needs = self._store, self._needs
        kept = [name for name in self._runs if name not in self._dropped]
        list(store.readable("runs", kept, lambda name: needs.add(self._runs[name])))
        needs.unknown += (
            x.removeprefix("runs/") for x in store.unreadable if x.startswith("runs/")
        )
        dropped = sorted(self._dropped, key=lambda name: (not name.startswith("study"), name))
        found = [Unneeded(self._runs[name].path, "run") for name in dropped]
        # A live study opens its points without looking for a prune.
        kept = [name for name in kept if name not in needs.open_points]
        leftovers = store.readable("runs", kept, lambda name: list(_leftovers(self._runs[name])))
        found += (Unneeded(path, "leftover") for paths in leftovers for path in paths)
        found += (Unneeded(path, "leftover") for path in store.disk.abandoned())
        if needs.unknown:
            text = "All samples and input files are kept, since it cannot be told what {} needs."
            return found, [*store.unreadable.values(), text.format(listed_ids(needs.unknown))]
        for samples in store.readable("samples", store.systems(), self._of_system):
            found += samples
        slots = (store.file_slot(x) for x in store.file_digests() if x not in needs.files)
        found += (Unneeded(x.path, "input file") for x in slots if store.disk.is_folder(x.path))
        warnings = list(store.unreadable.values())
        if unfinished := sorted(set(needs.whole_systems.values())):
            text = "All samples of a fluid are kept while a run of it is not finished: {}."
            warnings.append(text.format(listed_ids(unfinished)))
        return found, warnings

    def _with_points(self, named: Collection[str]) -> set[str]:
        """A study takes its points along, except those that were also run alone or by another."""
        points = {
            name: {each["run"] for each in run.attributes("case").get("points", ())}
            for name, run in self._runs.items()
            if run.command == "study"
        }
        owners = {x: name for name, ids in points.items() if name not in named for x in ids}
        for name in named:
            if name in owners:
                remedy = f"Give --run {owners[name]} too"
                problem = f"{name} is a point of {owners[name]}, which needs it"
                raise InputError(problem, remedy, "--run", self._store.path)
            if name in self._runs and is_active(self._runs[name]):
                problem = f"a controller is working on {name}"
                raise InputError(problem, "Stop it first", "--run", self._store.path)
        orphans = {x for name in named for x in points.get(name, ())} - owners.keys()
        runs = (self._runs[name] for name in orphans if name in self._runs)
        taken = {
            run.id for run in runs if run.attributes("case").get("study") and not is_active(run)
        }
        return {name for name in named if name in self._runs} | taken

    def _of_system(self, system: str) -> list[Unneeded]:
        store, needs, path = self._store, self._needs, self._store.path / "samples" / system
        if system not in needs.systems:
            return [Unneeded(path, "system")] if store.disk.is_folder(path) else []
        found = []
        for slot in () if system in needs.whole_systems else store.framed_samples(system):
            frames = store.frames(slot)
            if slot.path not in needs.framed:
                found.append(Unneeded(frames.slot.path, "frames"))
            elif samples := [sample for _, sample in trajectories(slot)]:
                spare = map(frames.slot.folder, frames.superfluous(samples))
                found += (Unneeded(each, "leftover") for each in spare)
        for name in () if system in needs.whole_systems else store.sample_names(system):
            slot = store.sample_slot(system, name)
            if slot.path not in needs.samples:
                found.append(Unneeded(slot.path, "sample"))
            elif len(generations := slot.generations()) > 1 and (whole := trajectories(slot)):
                lengths = [sample.blocks for _, sample in whole]
                shorter = (n for n in generations if n < lengths[0] and n not in lengths)
                found += (Unneeded(slot.folder(n), "leftover") for n in shorter)
        return found


def _leftovers(run: RunFolder) -> Iterator[Path]:
    """What a killed run, or a copy of one store over another, has left behind."""
    if is_active(run):
        return
    if not has_begun(run):
        yield run.path
        return
    slots = [x for x in run.slots() if x.path.name != "snapshots" and len(x.generations()) > 1]
    working = [run[part].path for part in ("frames", "perturbed") if part in run.parts()]
    if (slots or working) and is_whole(run) and (manifest := StoredRun(run).manifest):
        yield from working
        yield from manifest.superseded()
