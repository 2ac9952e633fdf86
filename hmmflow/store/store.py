"""The root of a store: its format version, and where everything lies."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hmmflow.conditions import Condition
from hmmflow.errors import InputError, StoreError
from hmmflow.records import Record, Variable
from hmmflow.store.claim import last_used
from hmmflow.store.disk import METADATA, STAGING, Disk, names_of_entries
from hmmflow.store.frames import StoredFrames
from hmmflow.store.group import UnreadableRecord, is_sealed
from hmmflow.store.network import exists, with_retries
from hmmflow.store.pack import Pack
from hmmflow.store.runs import RunFolder
from hmmflow.store.samples import OPEN_ARRAYS, StoredSample
from hmmflow.store.slot import Slot

logger = logging.getLogger(__name__)
T = TypeVar("T")

FORMAT_VERSION = 2
ROOT_ATTRIBUTES = {"hmmflow_format": FORMAT_VERSION}
PHYSICS, FRAMES = "physics", "frames"
_RUN_ID = re.compile(r"[a-z]+(-[0-9a-z]+)+")
UNREADABLE = (PermissionError, UnreadableRecord)
"""The errors of a part of the store that belongs to another user."""


@dataclass(frozen=True)
class Store:
    """A store's root folder, or its pack. Nothing in it refers to its path, so it can be moved."""

    disk: Disk
    unreadable: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    """A warning for each path that was passed over."""
    _kept_files: set[str] = field(default_factory=set, compare=False, repr=False)

    @classmethod
    def open(cls, path: str | PathLike[str], *, any_root: bool = False) -> Store:
        """Open an existing store, without writing to it.

        With `any_root`, one whose root metadata is lost is recognised by its records.
        """
        root = Path(path).expanduser().absolute()
        if not exists(root):
            remedy = "Give the folder that `hmmflow run` made, such as couette.zarr"
            raise InputError("there is no store here", remedy, file=path)
        try:
            store = cls(Pack(root) if with_retries(root.is_file) else Disk(root))
            version = store.version
            has_lost_root = version is None and store._has_records()
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}", file=path) from None
        if has_lost_root and not any_root:
            raise StoreError(
                f"{root}: the store's {METADATA} is damaged or missing. "
                f"{'Pack it again' if store.disk.is_pack else 'Use `hmmflow verify --repair`'}."
            )
        if version is None and not has_lost_root:
            remedy = "Give a store (such as couette.zarr), or for a new one an unused path"
            raise InputError("this is not a hmmflow store; it was left alone", remedy, file=path)
        if version is not None and version > FORMAT_VERSION:
            problem = f"the store has format version {version}, newer than this hmmflow's"
            raise InputError(f"{problem} {FORMAT_VERSION}", "Upgrade hmmflow", file=path)
        return store

    @classmethod
    def open_or_create(cls, path: str | PathLike[str], flag: str = "--store") -> Store:
        """Open a store. Only an unused path or an empty folder becomes a new one."""
        disk = Disk(Path(path).expanduser().absolute())
        if disk.root.suffix.lower() == ".zip" and not exists(disk.root):
            remedy = "Give a folder, such as couette.zarr. `hmmflow pack` makes a zip file of it"
            raise InputError("a new store cannot be a zip file", remedy, flag, path)
        try:
            if not with_retries(disk.root.is_file):
                with_retries(lambda: disk.root.mkdir(parents=True, exist_ok=True))
                if not cls.is_occupied(disk.root):
                    disk.ensure_group(disk.root / STAGING)
                    disk.write_attributes(disk.root, ROOT_ATTRIBUTES)
        except OSError as error:
            problem = f"cannot make a store here: {error.strerror}"
            raise InputError(problem, "Choose another path", flag, path) from None
        return cls.open(path)

    @staticmethod
    def is_occupied(folder: Path) -> bool:
        """Whether a folder holds more than a store's creation leaves if it is cut short."""
        names = set(names_of_entries(folder))
        return not names <= {STAGING, ".DS_Store"} or exists(folder / METADATA)

    def prepare_for_writing(self) -> None:
        """Raise the format, since earlier releases would take new records for damaged ones."""
        attributes = self.disk.attributes(self.path) or {}
        if attributes | ROOT_ATTRIBUTES != attributes:
            self.disk.write_attributes(self.path, attributes | ROOT_ATTRIBUTES)
        self.disk.ensure_group(self.path / STAGING)
        self.disk.remove_abandoned()

    @property
    def path(self) -> Path:
        return self.disk.root

    @property
    def version(self) -> int | None:
        """The format, or None if the root does not say. A later one may be another Zarr's too."""
        try:
            version = json.loads(self.disk.read(self.path / METADATA))["attributes"][
                "hmmflow_format"
            ]
        except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
            return None
        return version if isinstance(version, int) else None

    def _has_records(self) -> bool:
        slots = chain(
            (self.run(name)["case"] for name in self.run_ids()),
            map(self.physics_slot, self.systems()),
        )
        return any(is_sealed(self.disk, x.folder(n)) for x in slots for n in x.generations())

    def sample(self, system: str, condition: Condition, replica: int) -> StoredSample:
        slot = self.sample_slot(system, f"{condition.label}_replica{replica}")
        return StoredSample(slot, condition, replica)

    def sample_slot(self, system: str, name: str) -> Slot:
        return Slot(self.disk, self.path / "samples" / system / name, OPEN_ARRAYS)

    def sample_names(self, system: str) -> list[str]:
        return [x for x in self.disk.names_in(self.path / "samples" / system) if "_replica" in x]

    def frames(self, sample: Slot) -> StoredFrames:
        """Return the frames that belong to a sample's slot."""
        return StoredFrames(Slot(self.disk, sample.path.parent / FRAMES / sample.path.name))

    def frames_folder(self, system: str) -> Path:
        return self.path / "samples" / system / FRAMES

    def framed_samples(self, system: str) -> list[Slot]:
        """Return the slots of the samples that have a folder of frames."""
        names = self.disk.names_in(self.frames_folder(system))
        return [self.sample_slot(system, name) for name in names if "_replica" in name]

    def has_system(self, system: str) -> bool:
        return self.disk.exists(self.path / "samples" / system)

    def systems(self) -> list[str]:
        return self.disk.names_in(self.path / "samples")

    def describe_system(self, system: str, physics: Mapping[str, Any]) -> None:
        """Keep what a system's hash stands for, beside its samples."""
        if not self.physics(system):
            self.physics_slot(system).save(Record(physics), 1)

    def physics(self, system: str) -> Mapping[str, Any]:
        """Return what a system's hash stands for. It is empty if it is missing or damaged."""
        return (self.physics_slot(system).latest() or Record()).attributes

    def physics_slot(self, system: str) -> Slot:
        return Slot(self.disk, self.path / "samples" / system / PHYSICS)

    def file_slot(self, digest: str) -> Slot:
        return Slot(self.disk, self.path / "files" / digest)

    def file_digests(self) -> list[str]:
        return self.disk.names_in(self.path / "files")

    def keep_file(self, digest: str, name: str, content: bytes) -> None:
        if digest not in self._kept_files and (slot := self.file_slot(digest)).latest() is None:
            variable = Variable(("byte",), np.frombuffer(content, np.uint8))
            slot.save(Record({"name": name}, {"content": variable}), 1)
        self._kept_files.add(digest)

    def file(self, digest: str) -> bytes:
        record = self.file_slot(digest).latest()
        if record is None:
            raise StoreError(
                f"{self.path}: the input file files/{digest} is damaged or missing. "
                "Run the case file again with this store to put it back."
            )
        return record["content"].tobytes()

    def run(self, run_id: str) -> RunFolder:
        return RunFolder(self.disk, self.path / "runs" / run_id)

    def run_ids(self) -> list[str]:
        return [name for name in self.disk.names_in(self.path / "runs") if _RUN_ID.fullmatch(name)]

    def runs(self) -> list[RunFolder]:
        """Return the runs that this user can read, the most recently used first."""

        def when(run_id: str) -> tuple[float, RunFolder]:
            run = self.run(run_id)
            run["case"].generations()
            return last_used(run), run

        found = self.readable("runs", self.run_ids(), when)
        return [run for _, run in sorted(found, key=lambda each: each[0], reverse=True)]

    def readable(self, folder: str, names: Iterable[str], read: Callable[[str], T]) -> Iterator[T]:
        """Yield what `read` makes of each name. One that cannot be read only gets a warning."""
        for name in names:
            try:
                yield read(name)
            except UNREADABLE as error:
                self.pass_over(f"{folder}/{name}", error)

    def pass_over(self, path: str, error: Exception) -> None:
        if path not in self.unreadable:
            reason = getattr(error.__cause__ or error, "strerror", None) or str(error).rstrip(".")
            self.unreadable[path] = f"{path} cannot be read, and is left out: {reason}."
            logger.warning("warning: %s: %s", self.path, self.unreadable[path])

    def slots(self) -> Iterator[Slot]:
        """Every slot in the store."""
        yield from map(self.file_slot, self.file_digests())
        for system in self.systems():
            yield self.physics_slot(system)
            yield from (self.sample_slot(system, name) for name in self.sample_names(system))
            yield from (self.frames(each).slot for each in self.framed_samples(system))
        for run in self.runs():
            yield from run.slots()
