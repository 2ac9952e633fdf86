"""The task that a worker runs: bring one sample to a number of blocks."""

from __future__ import annotations

import json
import socket
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from pathlib import Path

import numpy as np

from hmmflow.case.input_file import FileSource
from hmmflow.case.load import Draft
from hmmflow.conditions import Condition
from hmmflow.engine import Block
from hmmflow.errors import ClusterError, InputError, SampleError
from hmmflow.records import Array
from hmmflow.store.samples import Sample, StoredSample
from hmmflow.store.store import Store
from hmmflow.workflow.run.system import System

_SIGNAL_SECONDS = 0.25


@dataclass(frozen=True)
class SampleOutcome:
    finished: bool
    particle_steps: int = 0
    core_seconds: float = 0.0
    failure: str | None = None
    defect: str | None = None
    """Why the stored sample was thrown away and started anew, if it was."""


@dataclass(frozen=True)
class SampleTask:
    """It looks in the store first, so it may be run again, or twice at once."""

    store: Path
    system: str
    """The folder of its samples in the store."""
    condition: Condition
    replica: int
    blocks: int
    settings: str = field(compare=False, repr=False)
    """The case's [fluid], [md] and [closure], as JSON."""
    dynamics: str = field(compare=False, repr=False)
    """What the controller makes of those. A worker must agree."""

    @property
    def name(self) -> str:
        return f"md-rate{self.condition.rate:g}-replica{self.replica}"

    @property
    def stored(self) -> StoredSample:
        return Store(self.store).sample(self.system, self.condition, self.replica)

    def progress(self) -> int:
        return self.stored.listed_blocks()

    def __call__(self, should_stop: Callable[[], bool]) -> SampleOutcome:
        system = self._system_on_worker()
        trajectory, failure = _Trajectory(system, self.stored), None
        try:
            while trajectory.blocks < self.blocks and not should_stop():
                trajectory.advance()
                if trajectory.unsaved_seconds >= system.case.md.checkpoint_interval:
                    trajectory.save()
        except SampleError as error:
            # The signal that ends a job also ends an engine's own processes, maybe first.
            time.sleep(_SIGNAL_SECONDS)
            failure = None if should_stop() else str(error)
        trajectory.save()
        finished = failure is not None or trajectory.blocks >= self.blocks
        cost = trajectory.particle_steps, trajectory.core_seconds
        return SampleOutcome(finished, *cost, failure, trajectory.defect)

    def _system_on_worker(self) -> System:
        worker = f"A worker on {socket.gethostname()}"
        try:
            store = Store.open(self.store)
        except InputError as error:
            raise ClusterError(
                f"{worker} cannot see the store {self.store} ({error.problem}). "
                "Put the store on a file system that all nodes mount at the same path."
            ) from None
        system = _system(store, self.settings, threading.get_ident())
        if system.dynamics != self.dynamics:
            raise ClusterError(
                f"{worker} has an engine whose physics differs from the controller's. "
                "Install the same versions on every node."
            )
        return system


@lru_cache(maxsize=16)
def _system(store: Store, settings: str, thread: int) -> System:
    """Built once for each thread, since an engine need not be safe to share."""
    return System(Draft(json.loads(settings), FileSource(stored=store.file)).validated())


class _Trajectory:
    """A sample while it grows: its last checkpoint, and the blocks since."""

    def __init__(self, system: System, stored: StoredSample) -> None:
        self._system, self._stored = system, stored
        self._block_cost = system.plan(stored.condition).particle_steps
        self._saved, self.defect = stored.load(), None
        while self._saved and (defect := system.fluid.defect(self._saved.state)):
            stored.discard(self._saved)
            self._saved, self.defect = stored.load(), defect
        self._state = self._saved.state if self._saved else None
        self._unsaved: list[Block] = []
        self.blocks = self._saved.blocks if self._saved else 0
        self.unsaved_seconds = self.core_seconds = 0.0
        self.particle_steps = 0

    def advance(self) -> None:
        started, engine, rate = (
            time.perf_counter(),
            self._system.engine,
            self._stored.condition.rate,
        )
        if self._state is None:
            self._state = engine.start(rate, self._stream(0))
        state, block = engine.advance(self._state, rate, self._stream(self.blocks + 1))
        if not np.isfinite(block.stress).all():
            raise SampleError("The stress is no longer finite. Lower md.time_step.")
        self._state = state
        self._unsaved.append(block)
        self.blocks += 1
        self.particle_steps += self._block_cost
        seconds = time.perf_counter() - started
        self.unsaved_seconds += seconds
        self.core_seconds += seconds

    def save(self) -> None:
        if self._state is None or not self._unsaved:
            return
        series, seconds = _stacked(self._unsaved), self.unsaved_seconds
        simulators = {*filter(None, [self._system.fluid.simulator()])}
        if earlier := self._saved:
            simulators.update(earlier.simulators)
            series = {name: np.concatenate([earlier.series[name], series[name]]) for name in series}
            seconds += earlier.core_seconds
        self._saved = Sample(series, self._state, seconds, tuple(sorted(simulators)))
        self._stored.save(self._saved)
        self._unsaved, self.unsaved_seconds = [], 0.0

    def _stream(self, block: int) -> np.random.Generator:
        """The random numbers of a block, counted from 1; 0 is the start configuration."""
        key = (*self._stored.condition.stream_key, self._stored.replica, block)
        seeds = np.random.SeedSequence(self._system.case.md.seed, spawn_key=key)
        return np.random.Generator(np.random.PCG64(seeds))


def _stacked(blocks: Sequence[Block]) -> Mapping[str, Array]:
    names = [each.name for each in fields(Block) if getattr(blocks[0], each.name) is not None]
    return {name: np.array([getattr(block, name) for block in blocks], float) for name in names}
