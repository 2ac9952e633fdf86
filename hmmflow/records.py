"""Plain data, as the numerical packages hand it to the store and get it back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Variable:
    """An array with a name for each axis. In one record, axes of one name have one length."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]


@dataclass(frozen=True)
class Record:
    """JSON attributes (no NaN or infinity) and named arrays: one Zarr group in the store."""

    attributes: Mapping[str, Any] = field(default_factory=dict)
    variables: Mapping[str, Variable] = field(default_factory=dict)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.variables[name].values


def json_ready(value: Any) -> Any:
    """A copy with None for every NaN and infinity, which JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def rows_of(columns: Mapping[str, NDArray[Any]]) -> list[dict[str, Any]]:
    """A table of equally long arrays as JSON rows, with null for NaN."""
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [json_ready(dict(zip(columns, row, strict=True))) for row in rows]
