"""Reading a store to copy it, while runs may be working on it.

Samples only grow. So a copy is consistent if it reads each run before that run's samples.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

from hmmflow.errors import InputError, StoreError
from hmmflow.records import Record
from hmmflow.store.claim import last_used
from hmmflow.store.disk import STAGING
from hmmflow.store.runs import SERIES_PARTS, Part, RunFolder
from hmmflow.store.samples import Sample
from hmmflow.store.slot import Slot
from hmmflow.store.store import Store
from hmmflow.workflow.reading.manifest import Manifest
from hmmflow.workflow.reading.stored import has_begun
from hmmflow.workflow.reading.verification import verify

_WRITTEN_IN_ORDER: tuple[Part, ...] = (
    "measurements",
    "law",
    "rheometer",
    "ledger",
    *SERIES_PARTS,
    "flow",
    "solver",
)
"""A run that has only the first few of these can be resumed. They are read in the reverse order."""
_OWN_NAMES = {"files", "samples", "runs", STAGING}
_LASTING_PROGRESS = {"status", "error", "phase", "round", "md", "started"}
_SHOWN_PROBLEMS = 3


def opened_source(path: str | PathLike[str]) -> Store:
    """Open a store or a pack. Raises `InputError` unless it is whole."""
    store = Store.open(path, any_root=True)
    if problems := verify(store).problems:
        shown, more = problems[:_SHOWN_PROBLEMS], len(problems) - _SHOWN_PROBLEMS
        listed = "; ".join([*map(str, shown), *([f"and {more:,} more"] if more > 0 else [])])
        remedy = (
            "Mend it with `hmmflow verify --repair` or `hmmflow resume`, or give up the run that "
            "is damaged with `hmmflow prune --run`"
        )
        if store.disk.is_pack:
            remedy = "Copy it again, or pack its store again"
        raise InputError(f"it is damaged, so nothing was copied ({listed})", remedy, file=path)
    return store


def source_warnings(store: Store) -> list[str]:
    """What a copy of the store leaves out."""
    foreign = [name for name in store.disk.names_in(store.path) if name not in _OWN_NAMES]
    texts = [f"{name} is no part of a store, and is left out." for name in foreign]
    return [f"{store.path}: {text}" for text in (*texts, *store.unreadable.values())]


@dataclass(frozen=True)
class RunCopy:
    """A run at one moment. The records of a complete one no longer change, and are read later."""

    folder: RunFolder
    case: Mapping[str, Any]
    result: Mapping[str, Any]
    latest: Mapping[Part, Record]
    """The records of a run that is not complete."""
    progress: Mapping[str, Any]
    used: float

    @classmethod
    def of(cls, run: RunFolder) -> Self:
        progress, result = run.read_progress(), run.attributes("result")
        single = (part for part in reversed(_WRITTEN_IN_ORDER) if part not in SERIES_PARTS)
        latest = {} if result else {x: record for x in single if (record := run[x].latest())}
        # The copy has no controller, and so neither a heartbeat nor a dashboard.
        kept = {name: x for name, x in progress.items() if name in _LASTING_PROGRESS}
        if kept.get("status") == "running":
            kept["status"] = "complete" if result else "interrupted"
        return cls(run, run.attributes("case"), result, latest, kept, last_used(run))

    def records(self) -> Iterator[tuple[Part, int, Record]]:
        """Yield each part's records with their generations, in an order that is safe to write."""
        run = self.folder
        manifest = Manifest.of(run, self.result, self.case) if self.result else None
        for part in _WRITTEN_IN_ORDER:
            if manifest and part == "snapshots":
                yield from ((part, n, self._kept(manifest.snapshot(n))) for n in manifest.snapshots)
            elif manifest and part in manifest.records:
                yield part, 1, self._kept(manifest.record(part))
            elif part in SERIES_PARTS and not manifest:
                found = ((number, run[part].read(number)) for number in run[part].generations())
                yield from ((part, number, record) for number, record in found if record)
            elif part in self.latest:
                yield part, 1, self.latest[part]
            elif part == "rheometer" and (record := run[part].latest()):  # 0.2 did not name it
                yield part, 1, record

    def _kept(self, record: Record | None) -> Record:
        if record is None:
            problem = f"{self.folder.id} was changed or removed while it was being copied"
            raise StoreError(f"{self.folder.disk.root}: {problem}. Give the command again.")
        return record


def run_copies(store: Store) -> list[RunCopy]:
    """Studies come first, so that one that is complete has complete points."""
    ids = sorted(store.run_ids(), key=lambda name: not name.startswith("study"))
    ids = [name for name in ids if f"runs/{name}" not in store.unreadable]
    copies = store.readable(
        "runs", ids, lambda x: has_begun(run := store.run(x)) and RunCopy.of(run)
    )
    return [each for each in copies if each and each.case]


def sample_slots(store: Store, system: str) -> Iterator[Slot]:
    for name in store.sample_names(system):
        if f"samples/{system}/{name}" not in store.unreadable:
            yield store.sample_slot(system, name)


def frame_records(store: Store, slot: Slot, sample: Sample) -> Iterator[tuple[int, Record]]:
    """The records of a sample's frames. They are stored before its checkpoint, so none is late."""
    frames = store.frames(slot)
    if frames.slot.path.relative_to(store.path).as_posix() not in store.unreadable:
        yield from frames.records(sample)


def readable_systems(store: Store) -> list[str]:
    names = (name for name in store.systems() if f"samples/{name}" not in store.unreadable)
    return [name for name in names if store.physics(name)]


def input_records(store: Store) -> Iterator[tuple[Slot, Record]]:
    for digest in store.file_digests():
        slot = store.file_slot(digest)
        if f"files/{digest}" not in store.unreadable and (record := slot.latest()):
            yield slot, record


def trajectories(slot: Slot) -> list[tuple[Record, Sample]]:
    """The longest checkpoint of each trajectory, the longest first.

    A slot has several only if two stores were copied over each other.
    """
    listed: list[int] = []
    found: list[tuple[Record, Sample]] = []
    while (generations := slot.settled_generations()) != listed:  # a task may replace one
        listed, found = generations, []
        for record in filter(None, map(slot.read, reversed(generations))):
            sample = Sample.from_record(record)
            if not any(sample.agrees_with(longer) for _, longer in found):
                found.append((record, sample))
        if found:
            break
    return found
