"""What the user may settle about a flow-curve file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Each field is the key of that name in [fluid]. Columns are headings, or count from 1."""

    table: int | tuple[int, ...] | None = None
    rate_column: int | str | None = None
    stress_column: int | str | None = None
    viscosity_column: int | str | None = None
    error_column: int | str | None = None
    normal_column: int | str | None = None
    ignore_columns: int | str | tuple[int | str, ...] | None = None
    rate_unit: str | None = None
    unit: str | None = None
    rate_per_rpm: float | None = None
    cox_merz: bool = False
    decimal: Literal[".", ","] | None = None
    sweep: int | tuple[int, ...] | Literal["all"] | None = None
