"""One column of a table: how it is found, its unit, what its heading means, and its label.

The user is told of any part of a heading that is unknown.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.units import (
    EXAMPLES,
    ColumnQuantity,
    Unit,
    has_power_of_ten,
    parse_unit,
    si_unit,
)
from hmmflow.readers.flow_curve.vocabulary import has_arithmetic, is_modifier, unknown_words
from hmmflow.records import Array

_POSSIBLE = {"rate": (1e-4, 1e14), "stress": (1e-5, 1e11), "viscosity": (1e-6, 1e14)}
"""In SI, the range in which the largest value of a sweep can lie. It runs from gases and creep
tests to glasses and MD, and is rounded outwards."""
_MOST_DECADES = 30
"""No quantity in a rheometer's table is this many powers of ten away from 1, in any usual unit."""


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    quantity: ColumnQuantity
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
    table: DataTable, choice: int | str | None, quantity: ColumnQuantity, beside: int | None = None
) -> int | None:
    """Return the user's choice, or else the one column of `quantity` that goes with `beside`."""
    if choice:
        return table.resolve(choice, f"fluid.{quantity}_column")
    found = table.columns_of(quantity)
    if beside is not None:
        found = [at for at in found if _curve_of(table, at) == _curve_of(table, beside)] or found
    found = [at for at in found if table.heading(at).named] or found
    found = [at for at in found if table.heading(at).unit] or found
    units = [table.heading(at).unit or Unit("", None) for at in found]
    stated = [
        table.values(at) * unit.factor * table.heading(at).scale.factor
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
    table: DataTable,
    index: int,
    quantity: ColumnQuantity,
    stated: str | None,
    key: str | None = None,
    *,
    is_picked: bool = False,
) -> Column:
    """Read a column in the unit that the user has `stated`, or else in its heading's.

    `key` is given for an optional column, such as that of the errors. It is the key that picks the
    column, and no key states its unit.
    """
    heading, label = table.heading(index), table.label(index)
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
    return make_column(table, index, quantity, unit, unit_key, stated, is_picked)


def make_column(
    table: DataTable,
    index: int,
    quantity: ColumnQuantity,
    unit: Unit | None,
    unit_key: str | None = None,
    stated: str | None = None,
    is_picked: bool = False,
) -> Column:
    """Read a column whose unit is settled. The last three arguments go to `interpret_heading`."""
    meaning = interpret_heading(table, index, unit_key, stated, is_picked=is_picked)
    return Column(index, table.label(index), quantity, unit, table.values(index), *meaning)


def interpret_heading(
    table: DataTable,
    index: int,
    unit_key: str | None = None,
    stated_unit: str | None = None,
    *,
    is_picked: bool = False,
) -> tuple[float, tuple[str, ...]]:
    """Return what the heading multiplies the numbers by, beside their unit, and cautions.

    Raises `InputError` if the heading's effect is unknown.

    `unit_key` is the key that can give this column's unit, and `stated_unit` is its value. By
    stating the unit or picking the column, the user vouches for the words in its heading.
    """
    heading, label = table.heading(index), table.label(index)
    cautions = []
    if heading.scale.base and (np.abs(np.log10(table.peek(index))) > _MOST_DECADES).any():
        raise InputError(
            f"by its heading, {label} holds logarithms, but its numbers are too large for that",
            "If they are plain values, take the logarithm out of the heading",
        )
    if heading.scale.is_base_assumed:
        cautions.append(
            f"The logarithm in {label} is taken to base 10. Write log10 or ln in the heading to "
            "say which it is."
        )
    if heading.scale.is_literal and not stated_unit:
        cautions.append(
            f"The numbers in {label} are taken to be {1 / heading.scale.factor:g} times the "
            "quantity, as the heading says. Some authors mean the inverse by it."
        )
    unknown = [] if stated_unit or is_picked else unknown_words(heading.name)
    unknown = [word for word in unknown if not (heading.is_relative and word.startswith("rel"))]
    is_formula = has_arithmetic(heading.name) or any(map(si_unit, unknown))
    if (is_formula and not stated_unit) or any(map(is_modifier, unknown)):
        by_key = f", or set {unit_key} to the unit that its numbers are in" if unit_key else ""
        raise InputError(
            f"the heading of {label} has a formula, a scale or a word that is not understood"
            + (f": {' '.join(unknown)!r}" if unknown else ""),
            f"Give the plain quantity and its unit in the heading{by_key}",
            unit_key,
        )
    if unknown:
        cautions.append(
            f"In the heading of {label}, {' '.join(unknown)!r} is not understood, and is taken for "
            "a name that does not change the numbers."
        )
    has_own_unit = bool(heading.unit or heading.other_unit)
    if stated_unit and (has_own_unit or has_power_of_ten(stated_unit)):
        return 1.0, tuple(cautions)
    if heading.scale.is_ambiguous:
        return _plausible_factor(table, index, unit_key), tuple(cautions)
    return heading.scale.factor, tuple(cautions)


def _plausible_factor(table: DataTable, index: int, unit_key: str | None) -> float:
    """Choose the heading's factor or its inverse, whichever gives values that a fluid can have."""
    heading = table.heading(index)
    unit, factors = heading.unit, (heading.scale.factor, 1 / heading.scale.factor)
    if unit and unit.quantity:
        low, high = _POSSIBLE[unit.quantity]
        largest = np.fmax.reduce(np.abs(table.peek(index))) * unit.factor
        if len(possible := [each for each in factors if low <= each * largest <= high]) == 1:
            return possible[0]
    written = unit or heading.other_unit
    text = written.text if written else "reduced"
    options = " or ".join(f'"{each:.0e} {text}"' for each in factors)
    raise InputError(
        f"the power of ten in {table.label(index)} may multiply the numbers or "
        "divide them: both conventions are in use",
        f"{'Set it to' if unit_key else 'Write in the heading'} the unit that the numbers are in, "
        f"such as {options}",
        unit_key,
    )
