"""A record that is replaced over time, kept as numbered generations."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from hmmflow.errors import StoreError
from hmmflow.records import Record
from hmmflow.store.disk import Disk
from hmmflow.store.group import DamagedRecord, checksum, read_record, record_files

LAG_SECONDS = 70.0
"""How long a folder's listing may lag. By default, NFS caches it for up to a minute."""

_MAX_EXPECTED = 100_000
_expected: dict[Path, int] = {}
"""For each slot, the generation that this process last wrote or was told of, listed or not."""


@dataclass(frozen=True)
class Slot:
    """The highest generation counts. Any number of writers may use a slot at once."""

    disk: Disk
    path: Path
    open_arrays: Collection[str] | None = ()
    """The variables that are Zarr arrays of their own, or None for all. The others share a file."""

    def generations(self) -> list[int]:
        """Return the generations in rising order, damaged ones included.

        A listing can lag, so the expected generation and the next ones are also looked up by name.
        """
        found = {int(name) for name in self.disk.names_in(self.path) if _is_number(name)}
        expected = _expected.get(self.path)
        if expected is not None and expected not in found and self.has(expected):
            found.add(expected)
        while self.has(following := max(found, default=0) + 1):
            found.add(following)
        return sorted(found)

    def expect(self, generation: int) -> None:
        """Take note of a generation that another machine has written."""
        if len(_expected) >= _MAX_EXPECTED:
            _expected.clear()
        _expected[self.path] = generation

    def folder(self, generation: int) -> Path:
        return self.path / f"{generation:08d}"

    def has(self, generation: int) -> bool:
        return self.disk.exists(self.folder(generation))

    def read(self, generation: int) -> Record | None:
        """Return one generation, or None if it is missing or damaged."""
        try:
            return read_record(self.disk, self.folder(generation))
        except DamagedRecord:
            return None

    def latest(self, *, or_earlier: bool = False) -> Record | None:
        """Return the highest generation, or None if that is damaged.

        An earlier one is out of date, so it only stands in with `or_earlier`.
        """
        listed: list[int] = []
        # A writer may replace a generation while it is being read: then look again.
        while (generations := self.settled_generations()) != listed:
            listed = generations
            for generation in reversed(generations if or_earlier else generations[-1:]):
                if (record := self.read(generation)) is not None:
                    return record
        return None

    def settled_generations(self) -> list[int]:
        """Return `generations`, once the highest one that is listed really exists.

        If it has gone, another machine has replaced it, and its successor is not yet visible here.
        """
        deadline, pause = time.monotonic() + LAG_SECONDS, 0.001
        while (generations := self.generations()) and not self.has(generations[-1]):
            if time.monotonic() > deadline:
                raise StoreError(
                    f"{self.path}: the file system lists a record that it does not have. "
                    "Continue with `hmmflow resume` once it has caught up."
                )
            time.sleep(pause := min(2 * pause, 1.0))
        return generations

    def add(self, record: Record, generation: int) -> bool:
        """Publish a generation and keep the others. Return False if it is there and intact."""
        target, files = self.folder(generation), record_files(record, self.open_arrays)
        self.disk.ensure_group(self.path)
        is_ours = self.disk.publish(files, target)
        if not is_ours and self.read(generation) is None:
            self.disk.discard(target)
            is_ours = self.disk.publish(files, target)
        self.expect(generation)
        return is_ours

    def save(self, record: Record, generation: int | None = None) -> None:
        """Publish a generation, by default the next, and only then drop what it supersedes."""
        earlier = self.settled_generations() if generation is None else self.generations()
        if generation is None:
            generation = max(earlier, default=0) + 1
        self.add(record, generation)
        self.prune(generation, earlier)

    def replace(self, record: Record, generation: int) -> None:
        """Make this record the generation, in a slot with one writer. A kill may leave neither."""
        if (present := self.read(generation)) and checksum(present) != checksum(record):
            self.disk.discard(self.folder(generation))
        self.add(record, generation)

    def clear(self) -> None:
        for generation in self.generations():
            self.disk.discard(self.folder(generation))

    def prune(self, intact: int, known: Iterable[int] = ()) -> None:
        """Keep only the highest intact generation, given one that is known to be intact."""
        generations = sorted({*known, *self.generations()})
        higher = (other for other in reversed(generations) if other > intact)
        keep = next((other for other in higher if self.read(other) is not None), intact)
        for other in generations:
            if other != keep:
                self.disk.discard(self.folder(other))
        self.expect(keep)


def _is_number(name: str) -> bool:
    return name.isascii() and name.isdecimal() and name == f"{int(name):08d}"
