"""The part of a store that belongs to one run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias, cast, get_args

from hmmflow.store.disk import Disk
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
SERIES_PARTS: tuple[Part, ...] = ("snapshots", "frames", "perturbed")
"""The parts in which every generation counts."""
_PARTS = ("case", "claim", *get_args(ComputedPart))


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

    def exists(self) -> bool:
        return self.disk.exists(self.path)

    def sibling(self, run_id: str) -> RunFolder:
        return RunFolder(self.disk, self.path.with_name(run_id))

    def __getitem__(self, part: Part) -> Slot:
        # Only the final flow is worth the files that let xarray open each of its arrays.
        return Slot(self.disk, self.path / part, None if part == "flow" else ())

    def attributes(self, part: Part) -> Mapping[str, Any]:
        """The attributes of a part's latest record; empty if there is none."""
        record = self[part].latest()
        return record.attributes if record else {}

    def remove(self, part: Part) -> None:
        if self.disk.exists(self.path / part):
            self.disk.discard(self.path / part)

    def parts(self) -> list[Part]:
        return [cast(Part, name) for name in self.disk.names_in(self.path) if name in _PARTS]

    def slots(self) -> list[Slot]:
        return [self[part] for part in self.parts()]

    def read_progress(self) -> dict[str, Any]:
        return self.disk.attributes(self.path / PROGRESS) or {}

    def write_progress(self, progress: Mapping[str, Any]) -> None:
        """Store the progress for display, and as the heartbeat. Resuming never reads it."""
        self.disk.ensure_group(self.path / PROGRESS)
        self.disk.write_attributes(self.path / PROGRESS, progress)
