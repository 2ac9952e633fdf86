"""The root of a store: its format version, and where everything lies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hmmflow.conditions import Condition
from hmmflow.errors import InputError, StoreError
from hmmflow.records import Record, Variable
from hmmflow.store.claim import last_claimed
from hmmflow.store.disk import METADATA, STAGING, Disk, names_in, read_attributes
from hmmflow.store.network import exists, with_retries
from hmmflow.store.runs import RunFolder
from hmmflow.store.samples import StoredSample
from hmmflow.store.slot import Slot

FORMAT_VERSION = 1
_VERSION_KEY = "hmmflow_format"


@dataclass(frozen=True)
class Store:
    """A store's root folder. Nothing in it refers to its own path, so it can be moved."""

    path: Path

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Store:
        """Open an existing store, without writing to it."""
        store = cls(Path(path).expanduser().absolute())
        if not exists(store.path):
            remedy = "Give the folder that `hmmflow run` made, such as couette.zarr"
            raise InputError("there is no store here", remedy, file=path)
        try:
            version = (read_attributes(store.path) or {}).get(_VERSION_KEY)
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}", file=path) from None
        if not isinstance(version, int):
            remedy = "Give a store (such as couette.zarr), or for a new one an unused path"
            raise InputError("this is not a hmmflow store; it was left alone", remedy, file=path)
        if version > FORMAT_VERSION:
            problem = f"the store has format version {version}, newer than this hmmflow's"
            raise InputError(f"{problem} {FORMAT_VERSION}", "Upgrade hmmflow", file=path)
        return store

    @classmethod
    def open_or_create(cls, path: str | PathLike[str]) -> Store:
        """Open a store for writing. Only an unused path or an empty folder becomes a new one."""
        disk = Disk(Path(path).expanduser().absolute())
        try:
            if not disk.root.is_file():
                with_retries(lambda: disk.root.mkdir(parents=True, exist_ok=True))
                names = with_retries(lambda: {path.name for path in disk.root.iterdir()})
                if names <= {STAGING, ".DS_Store"} and not exists(disk.root / METADATA):
                    disk.write_attributes(disk.root, {_VERSION_KEY: FORMAT_VERSION})
        except OSError as error:
            problem = f"cannot make a store here: {error.strerror}"
            raise InputError(problem, "Choose another path", "--store", path) from None
        store = cls.open(path)
        disk.ensure_group(disk.root / STAGING)
        disk.remove_abandoned()
        return store

    @property
    def disk(self) -> Disk:
        return Disk(self.path)

    def sample(self, system: str, condition: Condition, replica: int) -> StoredSample:
        path = self.path / "samples" / system / f"{condition.label}_replica{replica}"
        return StoredSample(Slot(self.disk, path), condition, replica)

    def systems(self) -> list[str]:
        return names_in(self.path / "samples")

    def describe_system(self, system: str, physics: Mapping[str, Any]) -> None:
        """Keep what a system's hash stands for, beside its samples."""
        if not self.physics(system):
            self._physics_slot(system).save(Record(physics), 1)

    def physics(self, system: str) -> Mapping[str, Any]:
        """Return what a system's hash stands for. It is empty if it is missing or damaged."""
        return (self._physics_slot(system).latest() or Record()).attributes

    def _physics_slot(self, system: str) -> Slot:
        return Slot(self.disk, self.path / "samples" / system / "physics")

    def keep_file(self, digest: str, name: str, content: bytes) -> None:
        slot = Slot(self.disk, self.path / "files" / digest)
        if slot.latest() is None:
            variable = Variable(("byte",), np.frombuffer(content, np.uint8))
            slot.save(Record({"name": name}, {"content": variable}), 1)

    def file(self, digest: str) -> bytes:
        record = Slot(self.disk, self.path / "files" / digest).latest()
        if record is None:
            raise StoreError(
                f"{self.path}: the input file files/{digest} is damaged or missing. "
                "Run the case file again with this store to put it back."
            )
        return record["content"].tobytes()

    def run(self, run_id: str) -> RunFolder:
        return RunFolder(self.disk, self.path / "runs" / run_id)

    def run_ids(self) -> list[str]:
        return names_in(self.path / "runs")

    def runs(self) -> list[RunFolder]:
        """Return the runs, the most recently claimed first."""
        return sorted(map(self.run, self.run_ids()), key=last_claimed, reverse=True)

    def slots(self) -> Iterator[Slot]:
        """Every slot in the store."""
        systems = [self.path / "samples" / name for name in self.systems()]
        for parent in (self.path / "files", *systems):
            yield from (Slot(self.disk, parent / name) for name in names_in(parent))
        for run in self.runs():
            yield from run.slots()
