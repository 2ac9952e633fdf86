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
from hmmflow.engine import Block
from hmmflow.errors import ClusterError, HmmflowError, InputError, SampleError
from hmmflow.md import threads
from hmmflow.records import Array, json_ready
from hmmflow.store.disk import Disk
from hmmflow.store.samples import Sample, StoredSample, find_trajectory
from hmmflow.store.store import Store
from hmmflow.workflow.run.system import System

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

    def progress(self) -> int:
        return self.stored.listed_blocks()

    def is_stored(self) -> bool:
        """Whether an intact checkpoint has all its blocks."""
        return find_trajectory(self.stored.slot, self.blocks) is not None

    def blocks_left(self) -> int:
        return max(self.blocks - self.progress(), 0)

    def remaining_cost(self) -> int:
        return self.blocks_left() * self.step_cost

    def with_early_checkpoints(self) -> Self:
        return replace(self, checkpoints_early=True)

    def __call__(self, should_stop: Callable[[], bool]) -> TaskOutcome:
        try:
            trajectory = _Trajectory(self._system_on_worker(), self.stored)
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
        finished = trajectory.blocks >= self.blocks
        cost = trajectory.steps, trajectory.core_seconds
        return TaskOutcome(finished, *cost, fault, remark, trajectory.blocks, viscosity)

    def _advance(
        self, trajectory: _Trajectory, should_stop: Callable[[], bool]
    ) -> TaskFault | None:
        try:
            while trajectory.blocks < self.blocks and not should_stop():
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

    def __init__(self, system: System, stored: StoredSample) -> None:
        self._system, self._stored = system, stored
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
        started, system, condition = time.perf_counter(), self._system, self._stored.condition
        if self._state is None:
            self._state = system.start(condition, self._stream(0))
        random = self._stream(self.blocks + 1)
        state, block = system.advance(self._state, condition, self.blocks, random)
        if not np.isfinite(block.stress).all():
            raise SampleError("The stress is no longer finite. The time step may be too long.")
        self._state = state
        self._unsaved.append(block)
        self.blocks += 1
        self.steps += 1
        seconds = time.perf_counter() - started
        self._wall_seconds += seconds
        self.unsaved_seconds += seconds * threads.used()
        self.core_seconds += seconds * threads.used()

    def save(self) -> None:
        if self._state is None or not self._unsaved:
            return
        series, seconds = _stacked(self._unsaved), self.unsaved_seconds
        simulators = {*filter(None, [self._system.fluid.simulator()])}
        kernels = {*filter(None, [self._system.fluid.kernel()])}
        if earlier := self._saved:
            kernels.update(earlier.kernels)
            simulators.update(earlier.simulators)
            series = {name: np.concatenate([earlier.series[name], series[name]]) for name in series}
            seconds += earlier.core_seconds
        names = tuple(sorted(simulators)), tuple(sorted(kernels))
        self._saved = Sample(series, self._state, seconds, *names)
        if self._stored.save(self._saved, earlier.blocks if earlier else 0):
            self._unsaved, self.unsaved_seconds, self._wall_seconds = [], 0.0, 0.0
        else:  # another processor was first, and a run may already rest on its trajectory
            self._load()

    def _stream(self, block: int) -> np.random.Generator:
        """Return the random stream of a block, counted from 1. Stream 0 builds the start."""
        key = (*self._stored.condition.stream_key, self._stored.replica, block)
        seeds = np.random.SeedSequence(self._system.case.md.seed, spawn_key=key)
        return np.random.Generator(np.random.PCG64(seeds))


def _stacked(blocks: Sequence[Block]) -> Mapping[str, Array]:
    names = [each.name for each in fields(blocks[0]) if getattr(blocks[0], each.name) is not None]
    return {name: np.array([getattr(block, name) for block in blocks], float) for name in names}
