"""One column of a table: how it is found, its unit, and how messages call it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.tables import Table
from hmmflow.readers.flow_curve.understanding import column_label, understand
from hmmflow.readers.flow_curve.units import EXAMPLES, Quantity, Unit, parse_unit
from hmmflow.records import Array


class NoSuchColumnError(InputError):
    """This table lacks a column that is needed. Another one in the file may have it."""


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    quantity: Quantity
    unit: Unit | None
    raw: Array
    scale: float = 1.0
    """What its heading multiplies the numbers by, beside the unit."""
    cautions: tuple[str, ...] = ()

    @property
    def is_si(self) -> bool:
        return bool(self.unit and self.unit.quantity)

    @property
    def values(self) -> Array:
        return self.raw * (self.scale * (self.unit.factor if self.unit else 1.0))

    def stresses(self, rates: Array) -> Array:
        return self.values * rates if self.quantity == "viscosity" else self.values

    def __str__(self) -> str:
        return f"{self.quantity} from {self.source}"

    @property
    def source(self) -> str:
        """Its label, and how its numbers were read."""
        unit = f" in {self.unit.text}" if self.unit else ""
        return self.label + unit + (f", times {self.scale:g}" if self.scale != 1 else "")


def pick_column(
    cells: Cells, choice: int | str | None, quantity: Quantity, beside: int | None = None
) -> int | None:
    """The user's choice, or else the one column of this quantity that goes with `beside`."""
    table = cells.table
    if choice:
        return resolve_column(table, choice, f"fluid.{quantity}_column")
    found = [
        at
        for at in table.numeric_columns
        if table.heading(at).quantity == quantity and not table.heading(at).is_error
    ]
    if beside is not None:
        found = [at for at in found if _curve_of(table, at) == _curve_of(table, beside)] or found
    found = [at for at in found if table.heading(at).named] or found
    found = [at for at in found if table.heading(at).unit] or found
    units = [table.heading(at).unit or Unit("", None) for at in found]
    stated = [
        cells.values(at) * unit.factor * table.heading(at).scale.factor
        for at, unit in zip(found, units, strict=True)
    ]
    if any(not np.allclose(other, stated[0], 1e-3, 0, equal_nan=True) for other in stated[1:]):
        raise several_columns(table, found, quantity)
    return found[0] if found else None


def _curve_of(table: Table, column: int) -> int:
    """Curves side by side each start with the same quantity. This counts them up to `column`."""
    quantities = [None if h.is_error else h.quantity for h in table.headings]
    if quantities.count("rate") < 2:
        return 0
    return quantities[: column + 1].count(next(filter(None, quantities)))


def resolve_column(table: Table, choice: int | str, key: str) -> int:
    numeric = table.numeric_columns
    if isinstance(choice, int):
        found = [choice - 1] if choice - 1 in numeric else []
    else:
        texts = {at: table.heading(at).text.casefold() for at in numeric}
        wanted = " ".join(choice.casefold().split())
        found = [at for at in numeric if texts[at] == wanted]
        found = found or [at for at in numeric if wanted in texts[at]]
    if len(found) != 1:
        raise NoSuchColumnError(
            f"{choice!r} matches {len(found) or 'no'} columns of numbers",
            f"Give the heading or the number of one of: {column_listing(table, numeric)}",
            key,
        )
    return found[0]


def read_column(
    cells: Cells,
    index: int,
    quantity: Quantity,
    stated: str | None,
    key: str | None = None,
    *,
    is_picked: bool = False,
) -> Column:
    """`stated` is the user's unit. `key` picks an optional column, whose unit no key states."""
    heading, label = cells.table.heading(index), column_label(cells.table, index)
    unit = parse_unit(stated) if stated else heading.unit
    unit_key = None if key else "fluid.rate_unit" if quantity == "rate" else "fluid.unit"
    text = stated or (unit.text if unit else heading.unread_unit)
    if text and (unit is None or unit.quantity not in (None, quantity)):
        examples = f'Give its unit: {EXAMPLES[quantity]}, say, or "reduced"'
        raise InputError(
            f"{label} is in {text!r}, which is not a known unit of {quantity}",
            'Correct the heading, or set this to "none"' if key else examples,
            key or unit_key,
        )
    meaning = understand(cells, index, unit_key, stated, is_picked=is_picked)
    return Column(index, label, quantity, unit, cells.values(index), *meaning)


def column_listing(table: Table, columns: list[int]) -> str:
    return ", ".join(column_label(table, index) + table.caption(index) for index in columns[:30])


def missing_column(table: Table, what: str, key: str) -> NoSuchColumnError:
    also = "" if "rate" not in key else ", and fluid.stress_column or fluid.viscosity_column too"
    return NoSuchColumnError(
        f"no heading above line {table.rows[0].line} names {what}",
        f"Set it{also}, to the number of one of: {column_listing(table, table.numeric_columns)}",
        key,
    )


def several_columns(table: Table, found: list[int], what: str, other: str = "") -> InputError:
    return InputError(
        f"several columns could be the {what}: {column_listing(table, found)}",
        f"Set it to the number of one{other}",
        f"fluid.{what}_column",
    )
