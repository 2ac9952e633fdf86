"""Taking the frames that a stored sample lacks, by running its blocks once more."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hmmflow.engine import Block, Frame, State
from hmmflow.errors import SampleError
from hmmflow.store.frames import StoredFrames
from hmmflow.store.samples import Sample
from hmmflow.workflow.run.system import System


@dataclass(frozen=True)
class Replay:
    """A block depends only on the state before it and its random stream, so it can be repeated.

    Each block must give the stored stress to the last bit. Another processor or release gives other
    bits, and the remaining frames are then recorded as unavailable.
    """

    system: System
    sample: Sample
    frames: StoredFrames
    run_block: Callable[[State | None, int], tuple[State, Block]]
    """Runs the block with this number, counted from 0. The first one starts from None."""

    def take(self, missing: Sequence[int], should_stop: Callable[[], bool]) -> list[int]:
        """Store the frames of these blocks, and return those that are left when it is stopped."""
        left, taken = list(reversed(missing)), dict[int, Frame | None]()
        block, state = self.frames.restart(self.sample, missing[0])
        at_frame, saved_at = None, time.monotonic()
        while left and not should_stop():
            if (state := self._repeated(state, block)) is None:
                taken, left = taken | dict.fromkeys(left), []
            elif (block := block + 1) == left[-1]:
                taken[left.pop()], at_frame = self.system.frame(state), state
            is_due = time.monotonic() - saved_at >= self.system.case.md.checkpoint_interval
            if taken and left and is_due:
                self.frames.add(self.sample, taken, at_frame)
                taken, saved_at = {}, time.monotonic()
        self.frames.add(self.sample, taken, at_frame if left else None)
        return left[::-1]

    def _repeated(self, state: State | None, block: int) -> State | None:
        """Return the state after this block, or None if it is not on the stored trajectory."""
        try:
            state, found = self.run_block(state, block)
        except SampleError:
            return None
        return state if np.array_equal(found.stress, self.sample.series["stress"][block]) else None
