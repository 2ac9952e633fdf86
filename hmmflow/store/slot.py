"""A record that is replaced over time, kept as numbered generations."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from hmmflow.records import Record
from hmmflow.store.disk import Disk, names_in
from hmmflow.store.group import DamagedRecord, read_record, write_record


@dataclass(frozen=True)
class Slot:
    """The highest generation that is whole counts. Any number of writers may race on it."""

    disk: Disk
    path: Path

    def generations(self) -> list[int]:
        """In rising order, damaged ones included."""
        return sorted(int(name) for name in names_in(self.path) if name.isdecimal())

    def folder(self, generation: int) -> Path:
        return self.path / f"{generation:08d}"

    def read(self, generation: int) -> Record | None:
        """One generation; None if it is missing or damaged."""
        try:
            return read_record(self.folder(generation))
        except DamagedRecord:
            return None

    def latest(self) -> Record | None:
        listed: list[int] = []
        # A writer may replace a generation while it is being read: then look again.
        while (generations := self.generations()) != listed:
            listed = generations
            for generation in reversed(generations):
                if (record := self.read(generation)) is not None:
                    return record
        return None

    def add(self, record: Record, generation: int) -> bool:
        """Publish one generation and keep the others. False if a whole one is there already."""
        target = self.folder(generation)
        self.disk.ensure_group(self.path)
        with self.disk.staged() as staged:
            write_record(staged, record)
            if self.disk.publish(staged, target):
                return True
            if self.read(generation) is not None:
                return False
            self.disk.discard(target)
            return self.disk.publish(staged, target)

    def save(self, record: Record, generation: int | None = None) -> None:
        """Publish a generation, by default the next, and only then drop what it supersedes."""
        if generation is None:
            generation = max(self.generations(), default=0) + 1
        self.add(record, generation)
        self.prune(generation)

    def prune(self, whole: int) -> None:
        """Keep only the highest whole generation, given one that is known to be whole."""
        generations = self.generations()
        higher = (other for other in reversed(generations) if other > whole)
        keep = next((other for other in higher if self.read(other) is not None), whole)
        for other in generations:
            if other != keep:
                self.disk.discard(self.folder(other))
