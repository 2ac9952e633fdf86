"""Finding what is damaged or missing in a store. Changes nothing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from hmmflow.store.claim import is_active
from hmmflow.store.disk import METADATA, STAGING
from hmmflow.store.group import DamagedRecord, read_record
from hmmflow.store.runs import PROGRESS, RunFolder
from hmmflow.store.slot import Slot
from hmmflow.store.store import FRAMES, Store
from hmmflow.workflow.reading.manifest import (
    Manifest,
    NeededSample,
    measured_samples,
    snapshots_so_far,
)
from hmmflow.workflow.reading.stored import has_begun
from hmmflow.workflow.run.measurements import MeasurementTable

LOST_METADATA = "this group's metadata is damaged or missing"


@dataclass(frozen=True)
class Damage:
    path: str
    """Relative to the store."""
    problem: str

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}"


@dataclass(frozen=True)
class Verification:
    records: int
    problems: list[Damage]
    warnings: list[str]
    """What could not be read, and so was not checked."""


def verify(store: Store) -> Verification:
    found = _Inspection(store).verification()
    if found.problems and not store.disk.is_pack:  # a live run or a prune can pass for damage
        lasting = set(_Inspection(store).verification().problems)
        problems = [each for each in found.problems if each in lasting]
        return Verification(found.records, problems, found.warnings)
    return found


def named_files(settings: Any) -> Iterator[str]:
    """The hashes of the input files that a stored case or study names, at any depth."""
    if isinstance(settings, Mapping) and settings.keys() == {"name", "sha256"}:
        yield str(settings["sha256"])
    elif isinstance(settings, Mapping | list):
        for each in settings.values() if isinstance(settings, Mapping) else settings:
            yield from named_files(each)


def needed_samples(run: RunFolder, case: Mapping[str, Any]) -> tuple[NeededSample, ...]:
    """The blocks that a run has measured, whether it is complete or not."""
    if result := run.attributes("result"):
        return Manifest.of(run, result, case).samples
    return measured_samples(MeasurementTable(run["measurements"].latest(), case))


class _Inspection:
    def __init__(self, store: Store) -> None:
        self._store, self._disk, self._records = store, store.disk, 0
        self._problems: dict[Damage, None] = {}
        self._damaged_slots: set[Path] = set()
        self._has_sample = cache(partial(_has_sample, store))

    def verification(self) -> Verification:
        store = self._store
        if store.version is None or self._disk.attributes(store.path) is None:
            self._add(store.path / METADATA, LOST_METADATA)
        for name in ("files", "samples", "runs", STAGING):
            self._check_group(store.path / name)
        for folder, names, check in (
            ("files", store.file_digests, lambda name: self._check_slot(store.file_slot(name))),
            ("samples", store.systems, self._check_system),
            ("runs", store.run_ids, self._check_run),
        ):
            list(store.readable(folder, names(), check))
        return Verification(self._records, list(self._problems), list(store.unreadable.values()))

    def _add(self, path: Path, problem: str) -> None:
        self._problems[Damage(path.relative_to(self._store.path).as_posix(), problem)] = None

    def _lack(self, slot: Slot, problem: str = "it is missing") -> None:
        if slot.path not in self._damaged_slots:  # or else it has been named already
            self._add(slot.path, problem)

    def _check_group(self, path: Path) -> None:
        if self._disk.attributes(path) is None and self._disk.is_folder(path):
            self._add(path / METADATA, LOST_METADATA)

    def _check_slot(self, slot: Slot) -> None:
        self._check_group(slot.path)
        for generation in slot.generations():
            self._records += 1
            try:
                read_record(self._disk, slot.folder(generation))
            except DamagedRecord as error:
                if slot.has(generation):  # or else a running task has just replaced it
                    self._add(slot.folder(generation), str(error))
                    self._damaged_slots.add(slot.path)

    def _check_system(self, system: str) -> None:
        store = self._store
        self._check_group(store.path / "samples" / system)
        self._check_slot(physics := store.physics_slot(system))
        names = store.sample_names(system)
        if names and not physics.generations():
            self._lack(physics)
        check = lambda name: self._check_slot(store.sample_slot(system, name))  # noqa: E731
        list(store.readable(f"samples/{system}", names, check))
        self._check_group(store.frames_folder(system))
        framed = {each.path.name: store.frames(each).slot for each in store.framed_samples(system)}
        check = lambda name: self._check_slot(framed[name])  # noqa: E731
        list(store.readable(f"samples/{system}/{FRAMES}", framed, check))

    def _check_run(self, run_id: str) -> None:
        store, run = self._store, self._store.run(run_id)
        self._check_group(run.path)
        self._check_group(run.path / PROGRESS)
        for slot in run.slots():
            self._check_slot(slot)
        if not (case := run.attributes("case")):
            if has_begun(run):
                self._lack(run["case"])
            return
        for digest in set(named_files(case)):
            if not store.file_slot(digest).generations():
                self._lack(store.file_slot(digest), "this input file is missing")
        if (system := case.get("system") or "") and not store.physics_slot(system).generations():
            self._lack(store.physics_slot(system))
        is_complete = run.read_progress().get("status") == "complete"  # first: it is written last
        if not (result := run.attributes("result")):
            self._check_unfinished(run, is_complete)
        elif run.command == "study":
            self._check_points(run, case, result)
        else:
            self._check_records(manifest := Manifest.of(run, result, case))
            self._check_frames(manifest, system)
        for each in needed_samples(run, case) if system else ():
            if not self._has_sample(system, each):
                self._lack_sample(run, system, each)

    def _check_unfinished(self, run: RunFolder, is_complete: bool) -> None:
        if is_complete:
            self._lack(run["result"])
        if is_active(run):
            return
        if any(each["valid_rate"] for each in run.attributes("ledger").get("rounds", ())):
            for slot in (run["measurements"], run["law"]):
                if not slot.generations():
                    self._lack(slot)
        slot, has_copies = run["snapshots"], bool(run["perturbed"].generations())
        for number in () if has_copies else snapshots_so_far(run):
            if not slot.has(number):
                self._add(slot.folder(number), "it is missing")

    def _check_records(self, manifest: Manifest) -> None:
        run, other = manifest.run, "it is not the record that the run's result names"
        for part in manifest.lost_records():
            self._lack(run[part], other if run[part].generations() else "it is missing")
        slot = run["snapshots"]
        for number in manifest.lost_snapshots():
            if not slot.has(number) or slot.read(number):
                self._add(slot.folder(number), other if slot.has(number) else "it is missing")

    def _check_frames(self, manifest: Manifest, system: str) -> None:
        for each in manifest.samples if manifest.frame_strides else ():
            if lost := manifest.lost_frames(system, each):
                sample = self._store.sample(system, each.condition, each.replica)
                slot = self._store.frames(sample.slot).slot
                self._lack(slot, f"{len(lost)} of its frames are missing")

    def _check_points(
        self, run: RunFolder, case: Mapping[str, Any], result: Mapping[str, Any]
    ) -> None:
        for run_id in filter(None, (point["run"] for point in case["points"])):
            point = run.sibling(run_id)
            if not point.exists():
                self._add(point.path, f"this point of {run.id} is missing")
            elif run_id not in result["errors"] and f"runs/{run_id}" not in self._store.unreadable:
                list(self._store.readable("runs", [run_id], self._check_finished))

    def _check_finished(self, run_id: str) -> None:
        run = self._store.run(run_id)
        is_retried = run.read_progress().get("status") in ("failed", "interrupted")
        if not (run["result"].generations() or is_retried or is_active(run)):
            self._lack(run["result"])

    def _lack_sample(self, run: RunFolder, system: str, needed: NeededSample) -> None:
        stored = self._store.sample(system, needed.condition, needed.replica)
        if (lacking := needed.blocks - stored.listed_blocks()) > 0:
            self._lack(stored.slot, f"{lacking} of its {needed.blocks} blocks are missing")
        else:
            self._lack(stored.slot, f"it is another trajectory than {run.id} measured")


def _has_sample(store: Store, system: str, needed: NeededSample) -> bool:
    return needed.find(store, system) is not None
