"""One result of a run, with its name, its unit and its errors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Quantity:
    """The JSON, the terminal, the report and a study's table all show a result from this."""

    name: str
    """Its JSON field."""
    title: str
    """Its name for readers, such as "Peak velocity"."""
    value: Any
    """A number, a vector, or either for each boundary by name."""
    dimension: str = ""
    """Its kind of unit, such as "force" or "flow_rate". Empty for a pure number."""
    error: Any = None
    """One standard error from the law, shaped like the value. None if it has no such field."""
    mesh_error: Any = None
    """Likewise an estimate of the absolute error from the mesh."""


def as_fields(quantities: Iterable[Quantity]) -> dict[str, Any]:
    """The JSON fields `NAME`, `NAME_error` and `NAME_mesh_error`."""
    fields = {}
    for each in quantities:
        errors = {f"{each.name}_error": each.error, f"{each.name}_mesh_error": each.mesh_error}
        fields |= {each.name: each.value} | {name: x for name, x in errors.items() if x is not None}
    return fields
