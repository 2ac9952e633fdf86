"""One column of a table: how it is found, its unit, and how messages call it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.interpretation import interpret_heading
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.units import EXAMPLES, Quantity, Unit, parse_unit
from hmmflow.records import Array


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
    """Return the user's choice, or else the one column of `quantity` that goes with `beside`."""
    table = cells.table
    if choice:
        return table.resolve(choice, f"fluid.{quantity}_column")
    found = table.columns_of(quantity)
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
        raise table.ambiguity_error(found, quantity)
    return found[0] if found else None


def _curve_of(table: DataTable, column: int) -> int:
    """Return which of several curves side by side has `column`. They all start alike."""
    quantities = [None if h.is_error else h.quantity for h in table.headings]
    if quantities.count("rate") < 2:
        return 0
    return quantities[: column + 1].count(next(filter(None, quantities)))


def read_column(
    cells: Cells,
    index: int,
    quantity: Quantity,
    stated: str | None,
    key: str | None = None,
    *,
    is_picked: bool = False,
) -> Column:
    """Read a column in the unit that the user has `stated`, or else in its heading's.

    `key` is given for an optional column, such as that of the errors. It is the key that picks the
    column, and no key states its unit.
    """
    heading, label = cells.table.heading(index), cells.table.label(index)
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
    return make_column(cells, index, quantity, unit, unit_key, stated, is_picked)


def make_column(
    cells: Cells,
    index: int,
    quantity: Quantity,
    unit: Unit | None,
    unit_key: str | None = None,
    stated: str | None = None,
    is_picked: bool = False,
) -> Column:
    """Read a column whose unit is settled. The last three arguments go to `interpret_heading`."""
    meaning = interpret_heading(cells, index, unit_key, stated, is_picked=is_picked)
    return Column(index, cells.table.label(index), quantity, unit, cells.values(index), *meaning)
