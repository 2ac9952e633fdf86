"""Results as a report words them, in the run's units and in SI."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hmmflow.quantities import Quantity
from hmmflow.report.pages import markup
from hmmflow.report.pages.markup import Html
from hmmflow.report.units import ResultUnits
from hmmflow.wording import with_error


def number(value: Any, error: Any = None, factor: float = 1.0) -> str:
    """A number or a vector, with its error if it has one, and otherwise to four digits."""
    if value is None:
        return "-"
    if isinstance(value, list | tuple):
        return f"({', '.join(number(*each, factor) for each in zip(value, error, strict=True))})"
    return with_error(value * factor, error * factor) if error else f"{value * factor:.4g}"


def in_si(units: ResultUnits, dimension: str, value: Any, error: Any = None) -> str:
    """`2.4 ± 0.1 Pa`. It is empty if the case does not say what its units are."""
    if (scale := units.scales.get(dimension)) is None or value is None:
        return ""
    error = units.with_scale_error(dimension, value, error)
    return f"{number(value, error, scale.value)} {scale.unit}"


def card(units: ResultUnits, quantity: Quantity) -> list[str]:
    """The title, the value, and notes: the value in SI, and the quantity's own note."""
    value, error = quantity.value, quantity.whole_error
    si = in_si(units, quantity.dimension, value, error)
    values = [si] if si and units.is_si else [number(value, error), si]
    return [quantity.title, *values, quantity.note]


def tables(
    units: ResultUnits, headings: Mapping[str, str], rows: Sequence[Mapping[str, Any]]
) -> Html:
    """The rows' values under these headings, and the same again in SI if that differs."""

    def cells(row: Mapping[str, Any], converted: bool) -> Iterable[str]:
        for name in headings:
            value, error = row.get(name), row.get(f"{name}_error")
            factor = units.factor(name) if converted else 1.0
            if converted and not isinstance(value, str):
                error = units.with_scale_error(units.dimension(name), value, error)
            yield value if isinstance(value, str) else number(value, error, factor)

    def table(labels: ResultUnits, converted: bool) -> Html:
        names = [labels.label(name, text) for name, text in headings.items()]
        return markup.table(names, (list(cells(row, converted)) for row in rows))

    if not units.converts:
        return table(units, False)
    si = table(replace(units, is_si=True), True)
    return markup.joined([table(units, False), markup.note("In SI:"), si])
