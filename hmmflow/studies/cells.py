"""A study's table as people read it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from hmmflow.studies.study import shown
from hmmflow.wording import combined, with_error

_SHARES = ("half_width", "projection_error", "deviation", "extrapolated_fraction")


def cell(row: Mapping[str, Any], name: str, keys: Collection[str]) -> str:
    """A swept key as it was given, or a result with its error."""
    value = row[name]
    if name in keys or name == "rate" or not isinstance(value, float):
        return "-" if value is None else shown(value)
    if name in _SHARES:
        return f"{value:.2%}"
    error = whole_error(row, name)
    return with_error(value, error) if error else f"{value:.4g}"


def whole_error(row: Mapping[str, Any], name: str) -> float:
    return combined(row.get(f"{name}_error"), row.get(f"{name}_mesh_error"))


def remark(row: Mapping[str, Any]) -> str:
    """What is wrong with the row, in a word; or nothing."""
    if row["status"] != "complete":
        return row["status"]
    return "strings" if row.get("ordered") else "extrapolated" if row.get("extrapolated") else ""
