"""What a complete run rests on, by hash, so that a loss is noticed and nothing stands in for it.

Releases up to 0.2 stored no hashes. Their runs only tell which records and samples must be there.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hmmflow.conditions import PREPARATION, Condition, as_pairs, from_pairs
from hmmflow.records import Record
from hmmflow.store.frames import frame_blocks
from hmmflow.store.group import checksum
from hmmflow.store.runs import Part, RunFolder
from hmmflow.store.samples import Sample, find_trajectory
from hmmflow.store.store import Store
from hmmflow.workflow.run.frames import frame_stride
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.measurements import MeasurementTable

RESTS_ON = "rests_on"
"""The attribute of the record `result` that holds the manifest."""
_HASHED: tuple[Part, ...] = ("measurements", "ledger", "law", "rheometer", "solver", "flow")


class NeededSample(NamedTuple):
    condition: Condition
    replica: int
    blocks: int
    trajectory_hash: str | None

    def find(self, store: Store, system: str) -> Sample | None:
        slot = store.sample(system, self.condition, self.replica).slot
        return find_trajectory(slot, self.blocks, self.trajectory_hash)


@dataclass(frozen=True)
class Manifest:
    run: RunFolder
    records: Mapping[Part, str | None]
    snapshots: Mapping[int, str | None]
    samples: tuple[NeededSample, ...]
    frame_strides: Mapping[Condition, int] = field(default_factory=dict)
    """The blocks from one frame to the next, for the samples that have frames."""

    @classmethod
    def of(cls, run: RunFolder, result: Mapping[str, Any], case: Mapping[str, Any]) -> Manifest:
        """The manifest of a run, given the attributes of its records `result` and `case`."""
        if (stored := result.get(RESTS_ON)) is None:
            samples = measured_samples(MeasurementTable(run["measurements"].latest(), case))
            parts, numbers = _usual_parts(run, case), _usual_snapshots(run, result, case)
            return cls(run, dict.fromkeys(parts), dict.fromkeys(numbers), samples)
        samples = tuple(
            NeededSample(condition, replica, blocks, trajectory)
            for condition, (blocks, hashes) in from_pairs(stored["samples"]).items()
            for replica, trajectory in enumerate(hashes)
        )
        snapshots, strides = dict(map(tuple, stored["snapshots"])), stored.get("frames", ())
        return cls(run, stored["records"], snapshots, samples, from_pairs(strides))

    def record(self, part: Part) -> Record | None:
        """Return the record that the result names, or None if it is lost."""
        slot, expected = self.run[part], self.records.get(part)
        if expected is None:
            return slot.latest()
        found = filter(None, map(slot.read, reversed(slot.settled_generations())))
        return next((each for each in found if checksum(each) == expected), None)

    def snapshot(self, number: int) -> Record | None:
        record, expected = self.run["snapshots"].read(number), self.snapshots[number]
        return record if record and expected in (None, checksum(record)) else None

    def superseded(self) -> list[Path]:
        """Return the folders of the generations that lie beside those that the result names."""
        found: list[Path] = []
        for part in self.records:
            slot = self.run[part]
            if len(numbers := slot.generations()) > 1 and (record := self.record(part)):
                same = (
                    n for n in numbers if (x := slot.read(n)) and checksum(x) == checksum(record)
                )
                kept = max(same)
                found += (slot.folder(number) for number in numbers if number != kept)
        return found

    def lost_records(self) -> list[Part]:
        return [part for part in self.records if self.record(part) is None]

    def lost_snapshots(self) -> list[int]:
        return [number for number in self.snapshots if self.snapshot(number) is None]

    def lost_samples(self, system: str | None) -> list[NeededSample]:
        """Return the samples that have lost blocks or frames."""
        store = Store(self.run.disk)
        return [
            each
            for each in self.samples
            if not (system and each.find(store, system)) or self.lost_frames(system, each)
        ]

    def lost_frames(self, system: str, needed: NeededSample) -> list[int]:
        """Return the blocks whose frames are lost, of a sample that is itself intact."""
        store = Store(self.run.disk)
        wanted = frame_blocks(self.frame_strides.get(needed.condition, 0), needed.blocks)
        if not (wanted and (sample := needed.find(store, system))):
            return []
        slot = store.sample(system, needed.condition, needed.replica).slot
        return store.frames(slot).missing(sample, wanted)


def described(run: RunFolder) -> dict[str, Any]:
    """Return the manifest, as JSON, of what a run holds now."""
    case, slot = run.attributes("case"), run["snapshots"]
    records = {part: record for part in _HASHED if (record := run[part].latest())}
    samples: dict[Condition, tuple[int, list[str | None]]] = {}
    table = MeasurementTable(records.get("measurements"), case)
    for each in measured_samples(table):
        samples.setdefault(each.condition, (each.blocks, []))[1].append(each.trajectory_hash)
    if system := case.get("system"):
        prepared = Store(run.disk).sample(system, PREPARATION, 0).load()
        if prepared:
            samples[PREPARATION] = prepared.blocks, [prepared.trajectory_hash(prepared.blocks)]
    snapshots = ((number, slot.read(number)) for number in slot.generations())
    found: dict[str, Any] = {
        "records": {part: checksum(record) for part, record in records.items()},
        "snapshots": [[number, record and checksum(record)] for number, record in snapshots],
        "samples": as_pairs(samples),
    }
    if asks_for_frames(case):
        settings = Job.as_written(run).case
        found["frames"] = as_pairs(
            {c: frame_stride(settings, c, table.plans[c]) for c in table.rows}
        )
    return found


def asks_for_frames(case: Mapping[str, Any]) -> bool:
    """Whether a run has `md.frame_interval`, given the attributes of its record `case`."""
    return bool(case.get("system") and case.get("case", {}).get("md", {}).get("frame_interval"))


def measured_samples(table: MeasurementTable) -> tuple[NeededSample, ...]:
    """The blocks behind each row of a run's measurements."""
    return tuple(
        NeededSample(condition, replica, row["blocks"], trajectory)
        for condition, row in table.rows.items()
        for replica, trajectory in enumerate(
            table.trajectories.get(condition) or [None] * row["replicas"]
        )
    )


def _usual_parts(run: RunFolder, case: Mapping[str, Any]) -> list[Part]:
    parts: list[Part] = []
    if case.get("system"):
        parts += ["measurements"] if run.command == "sample" else ["measurements", "ledger"]
    if run.command in ("train", "run"):
        parts.append("law")
    if run.command == "run":
        parts += ["solver", "flow"]
    return parts


def _usual_snapshots(run: RunFolder, result: Mapping[str, Any], case: Mapping[str, Any]) -> range:
    interval = case.get("case", {}).get("flow", {}).get("output_interval")
    if not interval or "flow" not in result:
        return range(0)
    return snapshot_numbers(run, result["flow"]["time"], interval)


def snapshot_numbers(run: RunFolder, time: float, interval: float) -> range:
    """The snapshots that a flow has taken up to this time."""
    return range(_first_snapshot(run), math.floor(time / interval * (1 + 1e-9)) + 1)


def snapshots_so_far(run: RunFolder) -> range:
    """The snapshots that a run must have, given its last one."""
    numbers = run["snapshots"].generations()
    return range(_first_snapshot(run), numbers[-1] + 1) if numbers else range(0)


def _first_snapshot(run: RunFolder) -> int:
    """Release 0.1 took none at the start."""
    release = run.attributes("case").get("versions", {}).get("hmmflow", "")
    return int(release.startswith("0.1.") and not run["snapshots"].has(0))
