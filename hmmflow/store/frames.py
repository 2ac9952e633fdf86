"""The frames of a sample in the store.

Each checkpoint adds one record with the frames since the last, and rewrites none. A frame is known
by the number of blocks that lead up to it, so runs with any `md.frame_interval` share them. A
record counts only if it names the hash of the sample's own blocks.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hmmflow.engine import Frame, State
from hmmflow.records import Record, Variable
from hmmflow.store.particles import as_fractions, as_ticks
from hmmflow.store.samples import Sample
from hmmflow.store.slot import Slot

Frames: TypeAlias = Mapping[int, Frame | None]
"""By block. None stands for a frame that cannot be had, since the blocks could not be repeated."""
_STATE = "state."


def frame_blocks(stride: int, blocks: int) -> range:
    """Return the blocks, counted from 1, at whose ends so long a sample has frames."""
    return range(stride, blocks + 1, stride) if stride else range(0)


@dataclass(frozen=True)
class StoredFrames:
    """Every generation counts, and its number is the block of its last frame."""

    slot: Slot

    def listed(self, sample: Sample | None = None) -> dict[int, bool]:
        """Return whether each recorded block has its frame, without reading or checking arrays."""
        found: dict[int, bool] = {}
        for generation in self.slot.generations():
            attributes = self.slot.disk.attributes(self.slot.folder(generation)) or {}
            if sample is None or _belongs(attributes, generation, sample):
                unavailable = dict.fromkeys(attributes.get("unavailable", ()), False)
                found = unavailable | found | dict.fromkeys(attributes.get("blocks", ()), True)
        return found

    def records(self, sample: Sample, first: int = 0) -> Iterator[tuple[int, Record]]:
        """Yield the intact records of this trajectory, from the generation `first` on."""
        for generation in self.slot.generations():
            record = self.slot.read(generation) if first <= generation <= sample.blocks else None
            if record and _belongs(record.attributes, generation, sample):
                yield generation, record

    def missing(self, sample: Sample, wanted: Collection[int]) -> list[int]:
        """Return the wanted blocks that no intact record accounts for."""
        left = set(wanted)
        for _, record in self.records(sample, min(left)) if left else ():
            left -= {*record.attributes["blocks"], *record.attributes["unavailable"]}
        return sorted(left)

    def read(self, sample: Sample, wanted: Collection[int]) -> Iterator[tuple[int, Frame]]:
        """Yield the wanted frames that are intact, in order. Few are in memory at a time."""
        left, held = sorted(wanted, reverse=True), dict[int, Frame]()
        for _, record in self.records(sample, left[-1]) if left else ():
            is_left = set(left).__contains__
            held |= {n: frame for n, frame in frames_in(record).items() if frame and is_left(n)}
            while left and left[-1] in held:
                yield left[-1], held.pop(left.pop())
            if not left:
                return
        yield from sorted(held.items(), key=lambda each: each[0])

    def restart(self, sample: Sample, before: int) -> tuple[int, State | None]:
        """Return the latest state that was stored with frames before this block, and its block."""
        for generation in reversed(self.slot.generations()):
            attributes = self.slot.disk.attributes(self.slot.folder(generation)) or {}
            is_usable = generation < before and attributes.get("has_state")
            if is_usable and (record := self.slot.read(generation)):
                if not _belongs(record.attributes, generation, sample):
                    continue
                names = [name for name in record.variables if name.startswith(_STATE)]
                return generation, {name.removeprefix(_STATE): record[name] for name in names}
        return 0, None

    def add(
        self, sample: Sample, frames: Frames, state: State | None = None, *, replaces: bool = True
    ) -> bool:
        """Store those of the sample's frames that are not there yet.

        `state` is the engine's at the last of them. Returns False if a record of another trajectory
        is in the way, which is removed only with `replaces`.
        """
        left = dict(frames)
        while left:
            for _, record in self.records(sample, min(left)):
                for block, frame in frames_in(record).items():
                    if frame or not left.get(block):
                        left.pop(block, None)
            if not left:
                break
            last = max(left)
            record = _record(sample, left, state if last == max(frames) else None)
            if self.slot.add(record, last):
                break
            if (present := self.slot.read(last)) is None:
                continue
            theirs = frames_in(present) if _belongs(present.attributes, last, sample) else {}
            if last in theirs and (theirs[last] or not left[last]):
                continue  # the same task is running twice
            if not replaces:
                return False
            left = theirs | {n: x for n, x in left.items() if x or n not in theirs}
            self.slot.disk.discard(self.slot.folder(last))
        return True

    def superfluous(self, samples: Collection[Sample]) -> list[int]:
        """Return the generations that are of none of these trajectories, or hold nothing new.

        Those beyond the longest one are kept, since their checkpoint may be about to follow.
        """
        needed, longest = set(), max(sample.blocks for sample in samples)
        for sample in samples:
            seen: set[tuple[int, bool]] = set()
            for generation, record in self.records(sample):
                held = {(n, True) for n in record.attributes["blocks"]}
                held |= {(n, False) for n in record.attributes["unavailable"]}
                if not held <= seen:
                    needed.add(generation)
                seen |= held
        return [each for each in self.slot.generations() if each <= longest and each not in needed]


def frames_in(record: Record) -> dict[int, Frame | None]:
    found: dict[int, Frame | None] = dict.fromkeys(record.attributes["unavailable"])
    for at, block in enumerate(record.attributes["blocks"]):
        found[block] = Frame(record["cell"][at], as_fractions(record["position"][at]))
    return found


def _belongs(attributes: Mapping[str, Any], generation: int, sample: Sample) -> bool:
    is_reached = generation <= sample.blocks
    return is_reached and attributes.get("trajectory") == sample.trajectory_hash(generation)


def _record(sample: Sample, frames: Frames, state: State | None) -> Record:
    taken = {block: frame for block in sorted(frames) if (frame := frames[block])}
    attributes = {
        "blocks": list(taken),
        "unavailable": sorted(frames.keys() - taken.keys()),
        "trajectory": sample.trajectory_hash(max(frames)),
        "has_state": state is not None,
    }
    variables = {}
    if taken:
        cells = np.array([each.cell for each in taken.values()], float)
        ticks = np.array([as_ticks(each.fractions) for each in taken.values()])
        variables["cell"] = Variable(("frame", "edge", "axis"), cells)
        variables["position"] = Variable(("frame", "particle", "edge"), ticks)
    for name, values in (state or {}).items():
        axes = tuple(f"{name}_{axis}" for axis in range(np.ndim(values)))
        variables[_STATE + name] = Variable(axes, values)
    return Record(attributes, variables)
