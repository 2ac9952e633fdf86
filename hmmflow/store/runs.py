"""The part of a store that belongs to one run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from hmmflow.store.disk import Disk, names_in, read_attributes
from hmmflow.store.slot import Slot

ComputedPart: TypeAlias = Literal[
    "result",
    "flow",
    "snapshots",
    "frames",
    "perturbed",
    "solver",
    "rheometer",
    "law",
    "measurements",
    "ledger",
]
"""What a run computes, in the order in which it is dropped if the run must start anew."""
Part: TypeAlias = Literal["case", "claim", ComputedPart]
PROGRESS = "progress"


@dataclass(frozen=True)
class RunFolder:
    disk: Disk
    path: Path

    @property
    def id(self) -> str:
        return self.path.name

    @property
    def command(self) -> str:
        """The command that made the run, which its id starts with."""
        return self.id.partition("-")[0]

    def __getitem__(self, part: Part) -> Slot:
        return Slot(self.disk, self.path / part)

    def attributes(self, part: Part) -> Mapping[str, Any]:
        """The attributes of a part's latest record; empty if there is none."""
        record = self[part].latest()
        return record.attributes if record else {}

    def slots(self) -> list[Slot]:
        return [Slot(self.disk, self.path / name) for name in names_in(self.path)]

    def read_progress(self) -> dict[str, Any]:
        return read_attributes(self.path / PROGRESS) or {}

    def write_progress(self, progress: Mapping[str, Any]) -> None:
        """Store the progress for display, and as the heartbeat. Resuming never reads it."""
        self.disk.ensure_group(self.path / PROGRESS)
        self.disk.write_attributes(self.path / PROGRESS, progress)
