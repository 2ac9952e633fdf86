"""Results as a report words them, in the run's units and in SI."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hmmflow.report import markup
from hmmflow.report.markup import Html
from hmmflow.report.units import Units
from hmmflow.wording import with_error


def number(value: float | None, error: float | None = None, factor: float = 1.0) -> str:
    """With its error if it has one, and otherwise to four digits."""
    if value is None:
        return "-"
    return with_error(value * factor, error * factor) if error else f"{value * factor:.4g}"


def in_si(units: Units, name: str, value: float | None, error: float | None = None) -> str:
    """`2.4 ± 0.1 Pa`; empty if the case does not say what its units are."""
    scale = units.scale(name)
    return (
        f"{number(value, error, scale.value)} {scale.unit}" if scale and value is not None else ""
    )


def card(units: Units, title: str, row: Mapping[str, Any], name: str, note: str = "") -> list[str]:
    value, error = row[name], row.get(f"{name}_error")
    si = in_si(units, name, value, error)
    return [title, si, note] if si and units.is_si else [title, number(value, error), si, note]


def tables(units: Units, headings: Mapping[str, str], rows: Sequence[Mapping[str, Any]]) -> Html:
    """The rows' values under these headings, and the same again in SI if that differs."""

    def cells(row: Mapping[str, Any], converted: bool) -> Iterable[str]:
        for name in headings:
            scale = units.scale(name) if converted else None
            value, error = row[name], row.get(f"{name}_error")
            is_text = isinstance(value, str)
            yield value if is_text else number(value, error, scale.value if scale else 1.0)

    def table(labels: Units, converted: bool) -> Html:
        names = [labels.label(name, text) for name, text in headings.items()]
        return markup.table(names, (list(cells(row, converted)) for row in rows))

    if units.is_si or not units.scales:
        return table(units, False)
    si = table(Units(True, units.scales), True)
    return markup.joined([table(units, False), markup.tag("p", "In SI:", class_="note"), si])
