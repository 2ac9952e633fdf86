"""A sample in the store: its series of block averages, and the state to continue from.

Both are packed into one array each, since parallel file systems have inode quotas.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.conditions import Condition
from hmmflow.engine import State
from hmmflow.records import Array, Record, Variable
from hmmflow.store.slot import Slot

OPEN_ARRAYS = ("series", "quantity")
"""The variables of a sample that xarray shows."""
OBSERVABLE = "observable_"
"""The prefix of the series that hold `Block.observables`."""
_VIEW = "view."
"""The prefix of a view's arrays, among those of the state. An engine's own names have no dot."""
_HASH_DIGITS = 32


@dataclass(frozen=True)
class Sample:
    """One checkpoint of a sample."""

    series: Mapping[str, Array]
    """An array of shape (block, ...) for each field of `Block`, the relaxation included."""
    state: State
    core_seconds: float
    """What all of its blocks cost."""
    simulators: tuple[str, ...] = ()
    """The outside programs that computed them, each with its version."""
    kernels: tuple[str, ...] = ()
    """The sets of vector instructions with which the native engine computed them."""
    view: State = field(default_factory=dict)
    """What readers need in place of an engine that they may not run. See `store.particles`."""

    @property
    def blocks(self) -> int:
        return len(self.series["stress"])

    @property
    def observables(self) -> list[str]:
        return observables_in(self.series)

    @classmethod
    def from_record(cls, record: Record) -> Sample:
        seconds = record.attributes["core_seconds"]
        simulators, kernels = (record.attributes.get(key, ()) for key in ("simulators", "kernels"))
        state = _unpack_state(record)
        view = {x.removeprefix(_VIEW): state.pop(x) for x in list(state) if x.startswith(_VIEW)}
        return cls(_unpack_series(record), state, seconds, tuple(simulators), tuple(kernels), view)

    def trajectory_hash(self, blocks: int) -> str:
        """Return a hash of its first blocks, which every continuation of it shares."""
        digest = hashlib.sha256()
        for name in sorted(self.series):
            digest.update(name.encode() + self.series[name][:blocks].tobytes())
        return digest.hexdigest()[:_HASH_DIGITS]

    def agrees_with(self, other: Sample) -> bool:
        """Return whether the longer of the two continues the shorter."""
        blocks = min(self.blocks, other.blocks)
        return self.trajectory_hash(blocks) == other.trajectory_hash(blocks)


@dataclass(frozen=True)
class StoredSample:
    """The checkpoints of one (system, condition, replica). A generation's number is its length."""

    slot: Slot
    condition: Condition
    replica: int

    def listed_blocks(self) -> int:
        """The length of the newest checkpoint, without reading or checking it."""
        return max(self.slot.generations(), default=0)

    def load(self) -> Sample | None:
        """Return the longest checkpoint that is intact, or None."""
        record = self.slot.latest(or_earlier=True)
        return Sample.from_record(record) if record else None

    def discard(self, sample: Sample) -> None:
        """Remove a checkpoint that is intact but unusable, so that shorter ones count again."""
        self.slot.disk.discard(self.slot.folder(sample.blocks))

    def save(self, sample: Sample, parent: int = 0) -> bool:
        """Store a checkpoint, which continues the one of `parent` blocks. See `add_checkpoint`."""
        shapes = [(name, values.shape[1:]) for name, values in sample.series.items()]
        columns = [values.reshape(sample.blocks, -1) for values in sample.series.values()]
        state = {name: np.asarray(values) for name, values in sample.state.items()}
        state |= {_VIEW + name: values for name, values in sample.view.items()}
        packed = b"".join(values.tobytes() for values in state.values())
        attributes = {
            "rate": self.condition.rate,
            **({} if self.condition.is_shear else {"condition": self.condition.as_json()}),
            "replica": self.replica,
            "core_seconds": sample.core_seconds,
            "simulators": sample.simulators,
            "kernels": sample.kernels,
            "series_layout": shapes,
            "state_layout": [(name, part.dtype.str, part.shape) for name, part in state.items()],
        }
        variables = sample_variables(np.hstack(columns), shapes, np.frombuffer(packed, np.uint8))
        return add_checkpoint(self.slot, Record(attributes, variables), parent)


def observables_in(series: Collection[str]) -> list[str]:
    """Return the names of a user's own observables, given those of a sample's series."""
    return [name.removeprefix(OBSERVABLE) for name in series if name.startswith(OBSERVABLE)]


def sample_variables(
    table: Array, shapes: Sequence[tuple[str, Sequence[int]]], state: NDArray[np.uint8]
) -> dict[str, Variable]:
    labels = [_label(name, index) for name, shape in shapes for index in np.ndindex(*shape)]
    return {
        "series": Variable(("block", "quantity"), table),
        "quantity": Variable(("quantity",), np.array(labels)),
        "state": Variable(("byte",), state),
    }


def find_trajectory(slot: Slot, blocks: int, expected: str | None = None) -> Sample | None:
    """Return a checkpoint of at least this length, whose first blocks have the `expected` hash."""
    listed: list[int] = []
    while (generations := slot.settled_generations()) != listed:  # a task may replace it
        listed = generations
        for generation in reversed(generations):
            if generation >= blocks and (record := slot.read(generation)):
                sample = Sample.from_record(record)
                if expected in (None, sample.trajectory_hash(blocks)):
                    return sample
    return None


def add_checkpoint(slot: Slot, record: Record, parent: int = 0) -> bool:
    """Store a checkpoint and drop those that it continues. Of two that agree, the longer stays.

    Returns False, and stores nothing, if the slot holds another trajectory, as another processor
    gives. A run may rest on that one. One that is shorter than `parent` is only left in place.
    """
    sample = Sample.from_record(record)
    if _compared(slot, sample, parent) is None:
        return False
    is_ours = slot.add(record, sample.blocks)
    # Another writer may have published in the meantime.
    if (agreeing := _compared(slot, sample, parent, [sample.blocks] if is_ours else [])) is None:
        if is_ours:
            slot.disk.discard(slot.folder(sample.blocks))
        return False
    longest = max((length for length, is_intact in agreeing.items() if is_intact), default=0)
    for length in agreeing.keys() - {longest}:
        slot.disk.discard(slot.folder(length))
    slot.expect(longest)
    return True


def _compared(
    slot: Slot, sample: Sample, parent: int, known: Collection[int] = ()
) -> dict[int, bool] | None:
    """Return whether each generation is intact, or None if one is of another trajectory."""
    found = dict.fromkeys(filter(None, (parent, *known)), True)
    for generation in slot.generations():
        if generation not in found:
            record = slot.read(generation)
            if not record or sample.agrees_with(Sample.from_record(record)):
                found[generation] = record is not None
            elif generation > parent:
                return None
    return found


def _label(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if index else name


def _unpack_series(record: Record) -> dict[str, Array]:
    table, series, start = record["series"], {}, 0
    for name, shape in record.attributes["series_layout"]:
        end = start + math.prod(shape)
        series[name] = table[:, start:end].reshape(len(table), *shape).copy()
        start = end
    return series


def _unpack_state(record: Record) -> dict[str, NDArray[Any]]:
    packed, state, start = record["state"].tobytes(), {}, 0
    for name, dtype, shape in record.attributes["state_layout"]:
        state[name] = np.frombuffer(packed, dtype, math.prod(shape), start).reshape(shape).copy()
        start += state[name].nbytes
    return state
