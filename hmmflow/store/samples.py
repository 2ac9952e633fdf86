"""A sample in the store: its series of block averages, and the state to continue from.

Both are packed into one array each, since parallel file systems have inode quotas.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hmmflow.conditions import Condition
from hmmflow.engine import State
from hmmflow.records import Array, Record, Variable
from hmmflow.store.slot import Slot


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

    @property
    def blocks(self) -> int:
        return len(self.series["stress"])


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
        record = self.slot.latest()
        if record is None:
            return None
        seconds = record.attributes["core_seconds"]
        names = (tuple(record.attributes.get(key, ())) for key in ("simulators", "kernels"))
        return Sample(_unpack_series(record), _unpack_state(record), seconds, *names)

    def discard(self, sample: Sample) -> None:
        """Remove a checkpoint that is intact but unusable, so that shorter ones count again."""
        self.slot.disk.discard(self.slot.folder(sample.blocks))

    def save(self, sample: Sample) -> None:
        shapes = [(name, values.shape[1:]) for name, values in sample.series.items()]
        columns = [values.reshape(sample.blocks, -1) for values in sample.series.values()]
        labels = [_label(name, index) for name, shape in shapes for index in np.ndindex(shape)]
        state = {name: np.asarray(values) for name, values in sample.state.items()}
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
        variables = {
            "series": Variable(("block", "quantity"), np.hstack(columns)),
            "quantity": Variable(("quantity",), np.array(labels)),
            "state": Variable(("byte",), np.frombuffer(packed, np.uint8)),
        }
        self.slot.save(Record(attributes, variables), sample.blocks)


def _label(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if index else name


def _unpack_series(record: Record) -> dict[str, Array]:
    table, series, start = record["series"], {}, 0
    for name, shape in record.attributes["series_layout"]:
        end = start + math.prod(shape)
        series[name] = table[:, start:end].reshape(len(table), *shape).copy()
        start = end
    return series


def _unpack_state(record: Record) -> State:
    packed, state, start = record["state"].tobytes(), {}, 0
    for name, dtype, shape in record.attributes["state_layout"]:
        state[name] = np.frombuffer(packed, dtype, math.prod(shape), start).reshape(shape).copy()
        start += state[name].nbytes
    return state
