"""What a sample is of, and the sets of such conditions in which a law holds."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, Self, TypeVar

T = TypeVar("T")

_ROUND_OFF = 1 + 1e-9


@dataclass(frozen=True, order=True)
class Condition:
    """A homogeneous deformation of the fluid, at the fluid's own temperature and density.

    With the system and the replica it identifies a sample. The label, the stream key and the JSON
    of steady shear are part of the store's format: a new field must leave them as they are.
    """

    rate: float
    """Of either sign; 0 is the fluid at rest."""
    deformation: Literal["shear"] = "shear"

    def __str__(self) -> str:
        return f"rate {self.rate:g}"

    @property
    def label(self) -> str:
        """Its exact name in the store."""
        return f"rate{float(self.rate)!r}"

    @property
    def stream_key(self) -> tuple[int, ...]:
        """32-bit words that set its random numbers apart from those of any other condition."""
        return struct.unpack("<2I", struct.pack("<d", self.rate))

    def as_json(self) -> float:
        """A bare number stands for steady shear at that rate."""
        return self.rate

    @classmethod
    def from_json(cls, stored: float) -> Self:
        return cls(stored)


REST = Condition(0.0)


def as_pairs(values: Mapping[Condition, T]) -> list[tuple[float, T]]:
    """A mapping by condition as JSON, whose keys could only be text."""
    return [(condition.as_json(), values[condition]) for condition in sorted(values)]


def from_pairs(pairs: Iterable[tuple[float, T]]) -> dict[Condition, T]:
    return {Condition.from_json(condition): value for condition, value in pairs}


@dataclass(frozen=True)
class Region:
    """The conditions in which a law holds, or that a flow meets: shear up to some |rate|."""

    max_rate: float = math.inf

    def covers(self, other: Region) -> bool:
        """Whether all of the other lies in this one, round-off aside."""
        return other.max_rate <= self.max_rate * _ROUND_OFF
