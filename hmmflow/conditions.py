"""The conditions under which a fluid is sampled, and the regions in which a law holds."""

from __future__ import annotations

import hashlib
import json
import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar, cast

import numpy as np

from hmmflow.errors import InputError
from hmmflow.records import Array

T = TypeVar("T")

Deformation: TypeAlias = Literal["shear", "planar", "uniaxial"]
"""The velocity is rate × (y, 0, 0), (x, −y, 0) or (x, −y/2, −z/2)."""

UNIT_GRADIENTS: dict[str, Array] = {
    "shear": np.array([[0.0, 1, 0], [0, 0, 0], [0, 0, 0]]),
    "planar": np.diag([1.0, -1, 0]),
    "uniaxial": np.diag([1, -0.5, -0.5]),
}
"""L_ij = ∂u_i/∂x_j, at a rate of 1."""
EXTENSIONS: tuple[Deformation, ...] = ("planar", "uniaxial")

_ROUND_OFF = 1 + 1e-9
_LEVELS = 32
"""A history's largest entry has from this many to twice as many steps of its resolution. That
rounds it by under 2%, so that flows which differ by less share their replays."""


def named_deformation(name: str) -> Deformation:
    """Raises `InputError` unless this names one."""
    if name not in UNIT_GRADIENTS:
        remedy = "Give shear, planar or uniaxial"
        raise InputError(f"there is no deformation {name!r}", remedy, "--deformation")
    return cast(Deformation, name)


def shear_rate(gradient: Array) -> Array:
    """γ̇ = √(2 S:S) of (..., 3, 3) velocity gradients."""
    return np.sqrt(np.square(gradient + gradient.swapaxes(-1, -2)).sum(axis=(-2, -1)) / 2)


@dataclass(frozen=True, eq=False)
class PathLine:
    """The velocity gradient that a fluid element of a flow meets, in equal intervals of time."""

    gradients: Array
    """(interval, 3, 3)"""
    interval: float
    lead: float
    """How long a fluid at rest needs along it to forget that start. 0 if the flow began so."""


@dataclass(frozen=True, order=True)
class History:
    """A time at rest, and then a velocity gradient that is constant over equal intervals."""

    rest_time: float
    interval: float
    resolution: float
    entries: tuple[tuple[int, ...], ...]
    """For each interval, the nine entries of L in units of `resolution`."""
    draw: int = 0
    """Sets apart the random numbers of histories that are otherwise equal."""

    @classmethod
    def quantised(cls, gradients: Array, interval: float, rest_time: float, draw: int = 0) -> Self:
        """Round (interval, 3, 3) gradients to a history. Their round-off does not change it."""
        largest = float(np.abs(gradients).max())
        resolution = 2.0 ** math.floor(math.log2(largest * _ROUND_OFF)) / _LEVELS
        # The threshold is not exactly a half, since the round figures of an exact flow lie there.
        whole = np.floor(gradients / resolution + 0.4995).astype(int)
        last = 2 if whole[:, 2].any() or whole[:, :, 2].any() else 1
        whole[:, last, last] -= np.trace(whole, axis1=1, axis2=2)
        entries = tuple(map(tuple, whole.reshape(-1, 9).tolist()))
        return cls(rest_time, interval, resolution, entries, draw)

    @cached_property
    def gradients(self) -> Array:
        return self.resolution * np.array(self.entries, float).reshape(-1, 3, 3)

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(json.dumps(self.as_json()).encode()).digest()[:8]

    def __hash__(self) -> int:
        return hash(self.digest)

    def blocks(self, block_time: float) -> tuple[int, int]:
        """The numbers of blocks at rest and in flow."""
        driven = round(len(self.entries) * self.interval / block_time)
        return math.ceil(self.rest_time / block_time - 1e-6), max(driven, 1)

    def at_block(self, block: int, block_time: float) -> Array:
        """The gradient in the middle of a block, counted from 0."""
        time = (block - self.blocks(block_time)[0] + 0.5) * block_time
        if time < 0:
            return np.zeros((3, 3))
        return self.gradients[min(int(time / self.interval), len(self.entries) - 1)]

    def as_json(self) -> list[Any]:
        return [self.rest_time, self.interval, self.resolution, self.entries, self.draw]

    @classmethod
    def from_json(cls, stored: list[Any]) -> Self:
        rest_time, interval, resolution, entries, draw = stored
        return cls(rest_time, interval, resolution, tuple(map(tuple, entries)), draw)


class StatePoint(NamedTuple):
    temperature: float
    density: float

    def __str__(self) -> str:
        return f"temperature {self.temperature:.4g} and density {self.density:.4g}"


@dataclass(frozen=True, order=True)
class Condition:
    """A homogeneous deformation of the fluid, by default at its own temperature and density.

    With the system and the replica it identifies a sample. The label, the stream key and the JSON
    of steady shear are part of the store's format: a new field must leave them as they are.
    """

    rate: float
    """It may have either sign, and 0 is the fluid at rest. A history has its highest shear rate."""
    deformation: Deformation | Literal["history", "preparation"] = "shear"
    history: History | None = None
    state: StatePoint | tuple[()] = ()
    """Only steady shear has one. At rest, a sample with a state also measures the heat flux."""

    @classmethod
    def replay(cls, history: History) -> Self:
        return cls(float(f"{shear_rate(history.gradients).max():.3g}"), "history", history)

    @classmethod
    def start_up(cls, rate: float, duration: float, rest_time: float) -> Self:
        """The start-up of shear, in a fluid that has first come to rest."""
        return cls.replay(History(rest_time, duration, rate, ((0, 1, 0, 0, 0, 0, 0, 0, 0),)))

    def __str__(self) -> str:
        if self.history and self.is_start_up:
            return f"start-up rate {self.rate:g}"
        if self.history:
            return f"path {self.history.digest.hex()[:6]}"
        if self.state:
            return f"rate {self.rate:g}, {self.state}"
        return f"{'' if self.is_shear else self.deformation + ' '}rate {self.rate:g}"

    @property
    def kind(self) -> str:
        """Its deformation, or "state" if it names one."""
        return "state" if self.state else self.deformation

    @property
    def is_shear(self) -> bool:
        """Whether it is steady shear, or rest, at the fluid's own state."""
        return self.kind == "shear"

    @property
    def is_start_up(self) -> bool:
        """Whether the flow, once begun, stays the same."""
        return self.history is None or len(self.history.entries) == 1

    @property
    def shear_rate(self) -> float:
        """The highest √(2 S:S)."""
        if self.history:
            return self.rate
        return abs(self.rate) * float(shear_rate(UNIT_GRADIENTS[self.deformation]))

    def gradient(self, block: int, block_time: float) -> Array:
        """(3, 3): the velocity gradient during a block, counted from 0."""
        if self.history:
            return self.history.at_block(block, block_time)
        return self.rate * UNIT_GRADIENTS[self.deformation]

    @property
    def label(self) -> str:
        """Its exact name in the store."""
        if self.history:
            return f"history{self.history.digest.hex()}"
        if self.state:
            return "rate{!r}_T{!r}_rho{!r}".format(*map(float, (self.rate, *self.state)))
        return f"{'rate' if self.is_shear else self.deformation}{float(self.rate)!r}"

    @property
    def short_label(self) -> str:
        """A rounded label, for the names of tasks."""
        if self.history:
            return f"path{self.history.digest.hex()[:6]}"
        if self.state:
            return "rate{:g}-T{:.4g}-rho{:.4g}".format(self.rate, *self.state)
        return f"{'rate' if self.is_shear else self.deformation}{self.rate:g}"

    @property
    def stream_key(self) -> tuple[int, ...]:
        """32-bit words that set its random numbers apart from those of any other condition."""
        if self.is_shear:
            return struct.unpack("<2I", struct.pack("<d", self.rate))
        return struct.unpack("<3I", hashlib.sha256(self.label.encode()).digest()[:12])

    def as_json(self) -> Any:
        """A bare number stands for steady shear at that rate."""
        if self.history:
            return {"history": self.history.as_json()}
        if self.state:
            return {"state": [self.rate, *self.state]}
        return self.rate if self.is_shear else {self.deformation: self.rate}

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        if not isinstance(stored, Mapping):
            return cls(stored)
        ((kind, value),) = stored.items()
        if kind == "state":
            return cls(value[0], state=StatePoint(*value[1:]))
        return cls.replay(History.from_json(value)) if kind == "history" else cls(value, kind)


REST = Condition(0.0)
PREPARATION = Condition(0.0, "preparation")
"""The sample that brings a fluid to its state. No law is fitted to it."""


def listed_conditions(conditions: Sequence[Condition]) -> str:
    """A list such as "at rates 0, 0.5; in planar extension at 0.1; along 4 path lines"."""
    parts = []
    for kind in UNIT_GRADIENTS:
        if rates := ", ".join(f"{c.rate:.4g}" for c in conditions if c.kind == kind):
            parts.append(
                f"at rates {rates}" if kind == "shear" else f"in {kind} extension at {rates}"
            )
    parts += [f"in start-up at {c.rate:g}" for c in conditions if c.history and c.is_start_up]
    if paths := sum(not each.is_start_up for each in conditions):
        parts.append(f"along {paths} path line{'s' * (paths > 1)}")
    for state in sorted({each.state for each in conditions if each.state}):
        rates = ", ".join(f"{c.rate:.4g}" for c in conditions if c.state == state)
        parts.append(f"at {state}, rate {rates}")
    return "; ".join(parts)


def as_pairs(values: Mapping[Condition, T]) -> list[tuple[Any, T]]:
    """A mapping by condition as JSON, whose keys could only be text."""
    return [(condition.as_json(), values[condition]) for condition in sorted(values)]


def from_pairs(pairs: Iterable[tuple[Any, T]]) -> dict[Condition, T]:
    return {Condition.from_json(condition): value for condition, value in pairs}


@dataclass(frozen=True)
class Region:
    """The conditions in which a law holds, or that a flow meets: each deformation up to a rate.

    Only a law with memory tells extension from shear, so only its flows ask for any.
    """

    max_rate: float = math.inf
    planar: float = 0.0
    uniaxial: float = 0.0

    def covers(self, other: Region) -> bool:
        """Whether all of the other lies in this one, round-off aside."""
        return all(map(_is_within, astuple(other), astuple(self)))

    def widened(self, demand: Region, reached: Region) -> Region:
        """Raise this goal to the demand, in each deformation whose demand the law has not
        `reached`.

        A goal that the law has fallen short of stays, since the fluid or the budget allows no more.
        """
        goals = []
        for goal, wanted, limit in zip(*map(astuple, (self, demand, reached)), strict=True):
            is_raised = _is_within(goal, limit) and not _is_within(wanted, limit)
            goals.append(wanted if is_raised else goal)
        return Region(*goals)


def _is_within(rate: float, limit: float) -> bool:
    return rate <= limit * _ROUND_OFF
