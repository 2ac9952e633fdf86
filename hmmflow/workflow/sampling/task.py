"""The task that a worker runs: bring one sample to a number of blocks."""

from __future__ import annotations

import json
import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np

from hmmflow.case.input_file import FileSource
from hmmflow.case.load import Draft
from hmmflow.closure.measure.statistics import mean_estimate
from hmmflow.cluster.task import TaskFault, TaskOutcome
from hmmflow.conditions import PREPARATION, Condition
from hmmflow.engine import Block, Frame, State
from hmmflow.errors import ClusterError, HmmflowError, InputError, SampleError
from hmmflow.md import threads
from hmmflow.records import Array, json_ready
from hmmflow.store.disk import Disk
from hmmflow.store.frames import StoredFrames, frame_blocks
from hmmflow.store.particles import packed_view
from hmmflow.store.samples import OBSERVABLE, Sample, StoredSample, find_trajectory
from hmmflow.store.store import Store
from hmmflow.workflow.run.frames import shows_particles
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.replay import Replay

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SampleTask:
    """Extends one sample. It looks in the store first, so it may run again, or twice at once."""

    store: Path
    system: str
    """The folder of its samples in the store."""
    condition: Condition
    replica: int
    blocks: int
    settings: str = field(compare=False, repr=False)
    """The case's [fluid], [md] and [closure], as JSON."""
    dynamics: str = field(compare=False, repr=False)
    """The name of the dynamics that the controller derives from them. A worker must agree."""
    step_cost: int = field(compare=False, repr=False)
    """The particle steps of a block."""
    checkpoints_early: bool = field(default=False, compare=False, repr=False)
    threads: int = field(default=1, compare=False, repr=False)
    frame_stride: int = 0
    """The blocks from one frame to the next, or 0 for no frames."""

    @property
    def name(self) -> str:
        return f"md-{self.condition.short_label}-replica{self.replica}"

    @property
    def steps(self) -> int:
        return self.blocks

    @property
    def subject(self) -> tuple[str, Condition, int]:
        return self.system, self.condition, self.replica

    @property
    def stored(self) -> StoredSample:
        return Store(Disk(self.store)).sample(self.system, self.condition, self.replica)

    @property
    def frames(self) -> StoredFrames:
        return Store(Disk(self.store)).frames(self.stored.slot)

    @property
    def frame_blocks(self) -> range:
        return frame_blocks(self.frame_stride, self.blocks)

    def progress(self) -> int:
        """The blocks that are stored, up to the first frame that is not."""
        blocks = self.stored.listed_blocks()
        listed = self.frames.listed() if self.frame_stride and blocks else {}
        lacking = (each for each in self.frame_blocks if each not in listed)
        return min(blocks, next(lacking, blocks + 1) - 1)

    def is_stored(self) -> bool:
        """Whether an intact checkpoint has all its blocks, and its frames are intact too."""
        sample = find_trajectory(self.stored.slot, self.blocks)
        return sample is not None and not self.frames.missing(sample, self.frame_blocks)

    def blocks_left(self) -> int:
        return max(self.blocks - self.progress(), 0)

    def remaining_cost(self) -> int:
        return self.blocks_left() * self.step_cost

    def with_early_checkpoints(self) -> Self:
        return replace(self, checkpoints_early=True)

    def __call__(self, should_stop: Callable[[], bool]) -> TaskOutcome:
        try:
            trajectory = _Trajectory(self._system_on_worker(), self)
            with threads.offering(self.threads):
                fault = self._advance(trajectory, should_stop)
            trajectory.save()
            viscosity = trajectory.rough_viscosity()
        except InputError:
            raise
        except Exception as error:
            return TaskOutcome(False, fault=self._fault(error))
        defect = trajectory.defect
        remark = defect and f"The stored sample {self.name} was redone: {defect}"
        progress, cost = trajectory.progress, (trajectory.steps, trajectory.core_seconds)
        return TaskOutcome(progress >= self.blocks, *cost, fault, remark, progress, viscosity)

    def _advance(
        self, trajectory: _Trajectory, should_stop: Callable[[], bool]
    ) -> TaskFault | None:
        try:
            while trajectory.progress < self.blocks:
                if trajectory.missing_frames and not trajectory.take_missing_frames(should_stop):
                    break
                if trajectory.blocks >= self.blocks or should_stop():
                    break
                trajectory.advance()
                is_early = self.checkpoints_early and trajectory.steps.bit_count() == 1
                if trajectory.is_checkpoint_due or is_early or trajectory.blocks == self.blocks:
                    trajectory.save()
        except InputError:
            raise
        except Exception as error:
            return self._fault(error)
        return None

    def _fault(self, error: Exception) -> TaskFault:
        if isinstance(error, SampleError):
            return TaskFault("error", str(error))
        if isinstance(error, HmmflowError):
            return TaskFault("machine", str(error))
        logger.error("%s failed", self.name, exc_info=error)
        return TaskFault("machine", f"it raised {type(error).__name__}: {error}")

    def _system_on_worker(self) -> System:
        store = store_on_worker(self.store)
        key = store, self.settings, self.dynamics, threading.get_ident()
        if (system := _system(*key)) is None:
            raise ClusterError(
                f"A worker on {socket.gethostname()} has an engine whose physics differs from the "
                "controller's. Install the same versions on every node."
            )
        if system.awaits_preparation and self.condition != PREPARATION:
            return _prepared(key, self.system)
        return system


def store_on_worker(path: Path) -> Store:
    try:
        return Store.open(path)
    except InputError as error:
        raise ClusterError(
            f"A worker on {socket.gethostname()} cannot see the store {path} ({error.problem}). "
            "Put the store on a file system that all nodes mount at the same path."
        ) from None


@lru_cache(maxsize=16)
def _system(store: Store, settings: str, dynamics: str, thread: int) -> System | None:
    """Build the system once for each thread, since an engine need not be thread-safe."""
    case = Draft(json.loads(settings), FileSource(stored=store.file)).validated()
    return System(case).with_dynamics(dynamics)


@lru_cache(maxsize=16)
def _prepared(key: tuple[Store, str, str, int], folder: str) -> System:
    system = _system(*key)
    if system is None or (case := System(system.case, folder).prepared_case(key[0])) is None:
        raise ClusterError(f"A worker on {socket.gethostname()} cannot read the prepared fluid.")
    return System(case)


class _Trajectory:
    """A sample while it grows: its last checkpoint, and the blocks since."""

    def __init__(self, system: System, task: SampleTask) -> None:
        self._system, self._stored = system, task.stored
        self._frames, self._frame_blocks = task.frames, task.frame_blocks
        self.defect: str | None = None
        self.steps, self.core_seconds = 0, 0.0
        self._load()

    def _load(self) -> None:
        self._saved = self._stored.load()
        while self._saved and (defect := self._system.fluid.defect(self._saved.state)):
            self._stored.discard(self._saved)
            self._saved, self.defect = self._stored.load(), defect
        self._state = self._saved.state if self._saved else None
        self._unsaved: list[Block] = []
        self.blocks = self._saved.blocks if self._saved else 0
        self.unsaved_seconds = self._wall_seconds = 0.0
        self._unsaved_frames: dict[int, Frame] = {}
        passed = [each for each in self._frame_blocks if each <= self.blocks]
        self.missing_frames = self._frames.missing(self._saved, passed) if self._saved else []

    @property
    def progress(self) -> int:
        """Its blocks, up to the first frame that it lacks."""
        return self.missing_frames[0] - 1 if self.missing_frames else self.blocks

    def take_missing_frames(self, should_stop: Callable[[], bool]) -> bool:
        """Return False if it was stopped before it had all of them."""
        assert self._saved is not None
        replay = Replay(self._system, self._saved, self._frames, self._run_block)
        self.missing_frames = replay.take(self.missing_frames, should_stop)
        return not self.missing_frames

    def rough_viscosity(self) -> tuple[float, float] | None:
        """The viscosity of a sheared sample and its standard error, for display only."""
        condition = self._stored.condition
        if not (self._saved and condition.deformation == "shear" and condition.rate):
            return None
        stress = self._saved.series["stress"][self._system.plan(condition).relax_blocks :, 0, 1]
        if len(stress) < 2:
            return None
        found = mean_estimate(stress[None] / condition.rate)
        return json_ready((float(found.value), float(found.error)))

    @property
    def is_checkpoint_due(self) -> bool:
        return self._wall_seconds >= self._system.case.md.checkpoint_interval

    def advance(self) -> None:
        started = time.perf_counter()
        state, block = self._run_block(self._state, self.blocks)
        self._check_observables(block)
        if self.blocks + 1 in self._frame_blocks:
            self._unsaved_frames[self.blocks + 1] = self._system.frame(state)
        self._state = state
        self._unsaved.append(block)
        self.blocks += 1
        seconds = time.perf_counter() - started
        self._wall_seconds += seconds
        self.unsaved_seconds += seconds * threads.used()

    def _run_block(self, state: State | None, number: int) -> tuple[State, Block]:
        started, system, condition = time.perf_counter(), self._system, self._stored.condition
        if state is None:
            state = system.start(condition, self._stream(0))
        state, block = system.advance(state, condition, number, self._stream(number + 1))
        if not np.isfinite(block.stress).all():
            raise SampleError("The stress is no longer finite. The time step may be too long.")
        self.steps += 1
        self.core_seconds += (time.perf_counter() - started) * threads.used()
        return state, block

    def _check_observables(self, block: Block) -> None:
        names = set(block.observables or ())
        if self._unsaved:
            earlier = set(self._unsaved[0].observables or ())
        else:
            earlier = set(self._saved.observables) if self._saved else names
        if names != earlier:
            raise SampleError(
                f"Block.observables has `{min(names ^ earlier)}` in only some blocks. Give every "
                "block of a sample the same names."
            )

    def save(self) -> None:
        if self._state is None or not self._unsaved:
            return
        series, seconds = _stacked(self._unsaved), self.unsaved_seconds
        simulators = {*filter(None, [self._system.fluid.simulator()])}
        kernels = {*filter(None, [self._system.fluid.kernel()])}
        if earlier := self._saved:
            kernels.update(earlier.kernels)
            simulators.update(earlier.simulators)
            # A sample that an earlier release began goes on with the series that it has.
            kept = [name for name in series if name in earlier.series]
            series = {name: np.concatenate([earlier.series[name], series[name]]) for name in kept}
            seconds += earlier.core_seconds
        names = tuple(sorted(simulators)), tuple(sorted(kernels))
        sample = Sample(series, self._state, seconds, *names, self._view(self._state))
        # The frames go first, so that no kill leaves a checkpoint without them. Those of another
        # trajectory give way only once the checkpoint shows that this one counts.
        has_frames = self._frames.add(sample, self._unsaved_frames, replaces=False)
        if self._stored.save(sample, earlier.blocks if earlier else 0):
            if not has_frames:
                self._frames.add(sample, self._unsaved_frames)
            self._saved, self._unsaved, self._unsaved_frames = sample, [], {}
            self.unsaved_seconds = self._wall_seconds = 0.0
        else:  # another processor was first, and a run may already rest on its trajectory
            self._load()

    def _view(self, state: State) -> State:
        system = self._system
        if system.is_plain or not shows_particles(self._stored.condition):
            return {}
        return packed_view(system.particles, system.frame(state)) if system.particles else {}

    def _stream(self, block: int) -> np.random.Generator:
        """Return the random stream of a block, counted from 1. Stream 0 builds the start."""
        key = (*self._stored.condition.stream_key, self._stored.replica, block)
        seeds = np.random.SeedSequence(self._system.case.md.seed, spawn_key=key)
        return np.random.Generator(np.random.PCG64(seeds))


def _stacked(blocks: Sequence[Block]) -> Mapping[str, Array]:
    names = [each.name for each in fields(blocks[0]) if getattr(blocks[0], each.name) is not None]
    columns = {x: [getattr(block, x) for block in blocks] for x in names if x != "observables"}
    for block in blocks:
        for name, value in (block.observables or {}).items():
            columns.setdefault(OBSERVABLE + name, []).append(value)
    return {name: np.array(values, float) for name, values in columns.items()}
