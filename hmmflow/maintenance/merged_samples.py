"""Merging the samples of one store into another.

A system's samples join a folder only if they agree with all that it holds. Otherwise they get a
folder of their own, so that no run meets another trajectory than the one that it measured.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import count
from pathlib import Path

from hmmflow.maintenance import sources
from hmmflow.store.frames import frames_in
from hmmflow.store.samples import Sample, add_checkpoint
from hmmflow.store.slot import Slot
from hmmflow.store.store import Store
from hmmflow.workflow.reading.manifest import NeededSample
from hmmflow.workflow.reading.verification import needed_samples
from hmmflow.workflow.run.catalog import Catalog
from hmmflow.workflow.run.system import dynamics_name


class SampleMerge:
    def __init__(self, source: Store, target: Store) -> None:
        self._source, self._target, self._catalog = source, target, Catalog(target)
        self.copied = 0

    def merge(self, system: str) -> str:
        """Copy a system's samples, and return their folder in the target."""
        physics, target = self._source.physics(system), self._target
        known = self._catalog.folders(dynamics := dynamics_name(physics))
        own = [system] if target.has_system(system) else []  # even if its description is lost
        for folder in dict.fromkeys([*own, *known]):
            if self._agrees(system, folder) and self._copy(system, folder):
                return folder
        numbered = (f"{system.partition('-')[0]}-v{number}" for number in count(2))
        folder = system
        while target.has_system(folder) or not self._copy(system, folder):
            folder = next(numbered)
        self._catalog.reserve(dynamics, folder)
        return folder

    def _agrees(self, system: str, folder: str) -> bool:
        for slot in sources.sample_slots(self._source, system):
            theirs = self._target.sample_slot(folder, slot.path.name)
            if not (theirs.generations() or theirs.path in self._measured):
                continue
            for _, sample in sources.trajectories(slot)[:1]:
                if not self._may_join(sample, theirs):
                    return False
        return True

    def _may_join(self, sample: Sample, slot: Slot) -> bool:
        """A sample that the target has lost is known by the hashes that its runs keep."""
        for _, present in sources.trajectories(slot)[:1]:
            return sample.agrees_with(present)
        return all(
            each.trajectory_hash in (None, sample.trajectory_hash(each.blocks))
            for each in self._measured.get(slot.path, ())
            if each.blocks <= sample.blocks
        )

    @cached_property
    def _measured(self) -> dict[Path, set[NeededSample]]:
        target, found = self._target, defaultdict(set)

        def note(run_id: str) -> None:
            case = (run := target.run(run_id)).attributes("case")
            for each in needed_samples(run, case) if case.get("system") else ():
                slot = target.sample(case["system"], each.condition, each.replica).slot
                found[slot.path].add(each)

        list(target.readable("runs", target.run_ids(), note))
        return dict(found)

    def _copy(self, system: str, folder: str) -> bool:
        """Returns False if a live run has meanwhile stored another trajectory there."""
        self._target.describe_system(folder, self._source.physics(system))
        for slot in sources.sample_slots(self._source, system):
            theirs = self._target.sample_slot(folder, slot.path.name)
            for index, (record, sample) in enumerate(sources.trajectories(slot)):
                present = (each for _, each in sources.trajectories(theirs))
                is_new = not any(
                    x.blocks >= sample.blocks and x.agrees_with(sample) for x in present
                )
                if is_new and not (
                    theirs.add(record, sample.blocks) if index else add_checkpoint(theirs, record)
                ):
                    return False
                self.copied += is_new
                self._copy_frames(slot, sample, theirs, replaces=not index)
        return True

    def _copy_frames(self, slot: Slot, sample: Sample, theirs: Slot, *, replaces: bool) -> None:
        """Add the frames that the target lacks, whose own sample may be longer."""
        if not self._source.frames(slot).slot.generations():
            return
        present = (each for _, each in sources.trajectories(theirs))
        longest = next(
            (x for x in present if x.blocks > sample.blocks and x.agrees_with(sample)), sample
        )
        for _, record in sources.frame_records(self._source, slot, sample):
            self._target.frames(theirs).add(longest, frames_in(record), replaces=replaces)
