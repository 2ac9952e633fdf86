"""`hmmflow pack`: a store as one zip file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hmmflow.errors import InputError, StoreError
from hmmflow.maintenance import sources
from hmmflow.records import Record
from hmmflow.report.files import destination
from hmmflow.store.disk import METADATA, group_metadata, is_full
from hmmflow.store.group import record_files
from hmmflow.store.pack import writing_pack
from hmmflow.store.runs import PROGRESS
from hmmflow.store.slot import Slot
from hmmflow.store.store import ROOT_ATTRIBUTES, Store
from hmmflow.workflow.reading.verification import verify


def pack(source: Path, path: Path) -> dict[str, Any]:
    """Returns the command's JSON. The pack is read back and checked before it takes its name."""
    store = Store.open(source, any_root=True)
    _check_replaceable(path := path.expanduser(), store)
    store = sources.opened_source(source)
    path = destination(path, (".zip",), store.path)
    try:
        with writing_pack(path.absolute(), _read_back) as add:
            counts = _write(store, _Entries(store, add))
    except OSError as error:
        cause = "the disk or your quota is full" if is_full(error) else error.strerror or error
        raise StoreError(f"{path}: cannot write: {cause}. Choose another --to.") from error
    found = {"status": "packed", "file": str(path), "bytes": path.stat().st_size, **counts}
    return found | {"warnings": sources.source_warnings(store)}


def _check_replaceable(path: Path, store: Store) -> None:
    """An earlier pack is replaced only by one that has all its runs and samples."""
    if not path.is_file() or path.suffix.lower() != ".zip":
        return
    try:
        earlier = Store.open(path)
    except (InputError, StoreError):
        problem = "this file exists and is no whole pack; it was left alone"
        raise InputError(problem, "Remove it, or choose another name", "--to", path) from None
    if lost := sorted(_contents(earlier) - _contents(store)):
        raise InputError(
            f"this pack holds what the store lacks, such as {lost[0]}; it was left alone",
            "Choose another name, or remove it, or first `hmmflow merge` it into the store",
            "--to",
            path,
        )


def _contents(store: Store) -> set[str]:
    names = store.readable("samples", store.systems(), lambda x: (x, store.sample_names(x)))
    samples = (f"samples/{system}/{name}" for system, listed in names for name in listed)
    framed = store.readable("samples", store.systems(), store.framed_samples)
    slots = (store.frames(each).slot for listed in framed for each in listed)
    frames = (each.path.relative_to(store.path).as_posix() for each in slots)
    return {*samples, *frames, *(f"runs/{name}" for name in store.run_ids())}


class _Entries:
    """Adds records under their paths in the store, with the groups above them."""

    def __init__(self, store: Store, add: Callable[[str, bytes], None]) -> None:
        self._root, self._add, self._groups = store.path, add, {store.path}
        add(METADATA, group_metadata((store.disk.attributes(store.path) or {}) | ROOT_ATTRIBUTES))

    def add_group(self, path: Path, attributes: Mapping[str, Any]) -> None:
        if path not in self._groups:
            self.add_group(path.parent, {})
            self._groups.add(path)
            self._add(self._name(path / METADATA), group_metadata(attributes))

    def add_record(self, slot: Slot, generation: int, record: Record) -> None:
        self.add_group(slot.path, {})
        folder = self._name(slot.folder(generation))
        for name, content in record_files(record, slot.open_arrays).items():
            self._add(f"{folder}/{name}", content)

    def _name(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()


def _write(store: Store, entries: _Entries) -> dict[str, int]:
    copies, samples = sources.run_copies(store), 0
    for copy in copies:
        run = copy.folder
        entries.add_record(run["case"], 1, Record(copy.case))
        entries.add_record(run["claim"], 1, Record({"used": copy.used, "released": True}))
        for part, generation, record in copy.records():
            entries.add_record(run[part], generation, record)
        if copy.result:
            entries.add_record(run["result"], 1, Record(copy.result))
        if copy.progress:
            entries.add_group(run.path / PROGRESS, copy.progress)
    for system in sources.readable_systems(store):
        entries.add_record(store.physics_slot(system), 1, Record(store.physics(system)))
        for slot in sources.sample_slots(store, system):
            written = set()
            for record, sample in sources.trajectories(slot):
                entries.add_record(slot, sample.blocks, record)
                samples += 1
                for generation, frames in sources.frame_records(store, slot, sample):
                    if generation not in written:
                        entries.add_record(store.frames(slot).slot, generation, frames)
                    written.add(generation)
    for slot, record in sources.input_records(store):
        entries.add_record(slot, 1, record)
    return {"runs": len(copies), "samples": samples}


def _read_back(path: Path) -> None:
    if problems := verify(Store.open(path)).problems:
        raise StoreError(
            f"The pack would not be whole, and was not kept ({problems[0]}). Either a part of the "
            "store cannot be read, or it was pruned meanwhile. Give the command again."
        )
