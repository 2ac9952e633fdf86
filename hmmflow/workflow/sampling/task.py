"""The task that a worker runs: bring one sample to a number of blocks."""

from __future__ import annotations

import json
import socket
import struct
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from pathlib import Path

import numpy as np

from hmmflow.case.input_file import FileSource
from hmmflow.case.load import Draft
from hmmflow.engine import Block, Engine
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


@dataclass(frozen=True)
class SampleTask:
    """It looks in the store first, so it may be run again, or twice at once."""

    store: Path
    system: str
    rate: float
    replica: int
    blocks: int
    settings: str = field(compare=False, repr=False)
    """The case's [fluid], [md] and [closure], as JSON."""

    @property
    def name(self) -> str:
        return f"md-rate{self.rate:g}-replica{self.replica}"

    @property
    def stored(self) -> StoredSample:
        return Store(self.store).sample(self.system, self.rate, self.replica)

    def progress(self) -> int:
        return self.stored.listed_blocks()

    def __call__(self, should_stop: Callable[[], bool]) -> SampleOutcome:
        system = self._system_on_worker()
        md = system.case.md
        trajectory = _Trajectory(system.engine, self.stored, md.seed)
        failure = None
        try:
            while trajectory.blocks < self.blocks and not should_stop():
                trajectory.advance()
                if trajectory.unsaved_seconds >= md.checkpoint_interval:
                    trajectory.save()
        except SampleError as error:
            # The signal that ends a job also ends an engine's own processes, maybe first.
            time.sleep(_SIGNAL_SECONDS)
            failure = None if should_stop() else str(error)
        trajectory.save()
        finished = failure is not None or trajectory.blocks >= self.blocks
        return SampleOutcome(finished, trajectory.particle_steps, trajectory.core_seconds, failure)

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
        if system.name != self.system:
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

    def __init__(self, engine: Engine, stored: StoredSample, seed: int) -> None:
        self._engine, self._stored, self._seed = engine, stored, seed
        self._block_cost = engine.plan(stored.rate).particle_steps
        self._saved = stored.load()
        self._state = self._saved.state if self._saved else None
        self._unsaved: list[Block] = []
        self.blocks = self._saved.blocks if self._saved else 0
        self.unsaved_seconds = self.core_seconds = 0.0
        self.particle_steps = 0

    def advance(self) -> None:
        started, rate = time.perf_counter(), self._stored.rate
        if self._state is None:
            self._state = self._engine.start(rate, self._stream(0))
        state, block = self._engine.advance(self._state, rate, self._stream(self.blocks + 1))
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
        if earlier := self._saved:
            series = {name: np.concatenate([earlier.series[name], series[name]]) for name in series}
            seconds += earlier.core_seconds
        self._saved = Sample(series, self._state, seconds)
        self._stored.save(self._saved)
        self._unsaved, self.unsaved_seconds = [], 0.0

    def _stream(self, block: int) -> np.random.Generator:
        """The random numbers of a block, counted from 1; 0 is the start configuration."""
        rate_words = struct.unpack("<2I", struct.pack("<d", self._stored.rate))
        key = (*rate_words, self._stored.replica, block)
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=key))
        )


def _stacked(blocks: Sequence[Block]) -> Mapping[str, Array]:
    names = [each.name for each in fields(Block) if getattr(blocks[0], each.name) is not None]
    return {name: np.array([getattr(block, name) for block in blocks], float) for name in names}
