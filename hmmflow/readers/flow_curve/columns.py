"""Which columns of a table hold the rate, the stress and its error, and in which units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.tables import Table
from hmmflow.readers.flow_curve.units import EXAMPLES, Quantity, Unit, parse_unit
from hmmflow.records import Array

_AGREEMENT = 0.05  # between a stress column, and viscosity times rate


class NoSuchColumnError(InputError):
    """This table lacks a column that is needed. Another one in the file may have it."""


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    quantity: Quantity
    unit: Unit | None
    raw: Array

    @property
    def is_si(self) -> bool:
        return bool(self.unit and self.unit.quantity)

    @property
    def values(self) -> Array:
        return self.raw * (self.unit.factor if self.unit else 1.0)

    def stresses(self, rates: Array) -> Array:
        return self.values * rates if self.quantity == "viscosity" else self.values

    def __str__(self) -> str:
        return f"{self.quantity} from {self.label}" + (f" in {self.unit.text}" if self.unit else "")


@dataclass(frozen=True)
class Columns:
    rates: Array
    stresses: Array
    errors: Array | None
    is_si: bool
    description: str


def choose_columns(table: Table, choices: Choices) -> Columns:
    """One value for each row, NaN where it has none."""
    cells = Cells(table, choices.decimal)
    picked = choices.rate_column or choices.stress_column or choices.viscosity_column
    guessed = not table.headings and not picked
    if guessed:
        choices = _by_convention(cells, choices)
    index = _pick(cells, choices.rate_column, "rate")
    if index is None:
        raise _missing(table, "the shear rate", "fluid.rate_column")
    rate = _column(cells, index, "rate", choices.rate_unit)
    value = _value_column(cells, choices, rate)
    if rate.is_si and not value.unit:
        raise InputError(
            f"the rate is in SI, but {value.label} has no unit",
            f"Give its unit, such as {EXAMPLES[value.quantity]}",
            "fluid.unit",
        )
    errors, about_errors = _errors(cells, choices, rate, value)
    notes = [f"{rate}{', taken as 1/s' if value.is_si and not rate.unit else ''}", str(value)]
    notes += [about_errors, "" if value.is_si else "reduced units"]
    if guessed:
        notes.append("this is a guess, as there is no header: fluid.rate_column and others set it")
    description = "; ".join(filter(None, notes))
    return Columns(rate.values, value.stresses(rate.values), errors, value.is_si, description)


def _by_convention(cells: Cells, choices: Choices) -> Choices:
    """Two bare columns are the rate, and then what a thinning fluid would have with that slope."""
    columns = cells.table.numeric_columns
    if len(columns) == 2:
        x, y = (cells.values(column) for column in columns)
        x, y = np.log(np.array([x, y])[:, (x > 0) & (y > 0)])
        slope = np.polyfit(x, y, 1)[0] if x.size and np.ptp(x) > 1e-6 else np.nan
        choices = replace(choices, rate_column=columns[0] + 1)
        if 0.1 < slope < 1.05:
            return replace(choices, stress_column=columns[1] + 1)
        if -1 < slope < -0.02:
            return replace(choices, viscosity_column=columns[1] + 1)
    raise _missing(cells.table, "the shear rate", "fluid.rate_column")


def _value_column(cells: Cells, choices: Choices, rate: Column) -> Column:
    picks: dict[Quantity, int | str | None] = {
        "stress": choices.stress_column,
        "viscosity": choices.viscosity_column,
    }
    picks = {quantity: pick for quantity, pick in picks.items() if pick} or picks
    if (unit := parse_unit(choices.unit or "?")) and unit.quantity in picks and len(picks) > 1:
        picks = {unit.quantity: None}
    found, problems = [], []
    for quantity, pick in picks.items():
        try:
            if (index := _pick(cells, pick, quantity)) is not None:
                found.append(_column(cells, index, quantity, choices.unit))
        except InputError as error:
            problems.append(error)
    # A column that we cannot read does no harm beside one that we can, but a choice is the user's.
    if choice := [error for error in problems if (error.key or "").endswith("_column")]:
        raise choice[0]
    if not found or (problems and not found[0].unit):
        wanted = " or ".join(f"the {quantity}" for quantity in picks)
        key = " or ".join(f"fluid.{quantity}_column" for quantity in picks)
        raise problems[0] if problems else _missing(cells.table, wanted, key)
    if len(found) == 2 and found[0].is_si == found[1].is_si:
        _require_agreement(found[0], found[1], rate)
    return max(found, key=lambda c: (c.is_si, np.count_nonzero(c.stresses(rate.values) > 0)))


def _require_agreement(stress: Column, viscosity: Column, rate: Column) -> None:
    product = viscosity.stresses(rate.values)
    both = (product > 0) & (stress.values > 0)
    ratio = np.median(product[both] / stress.values[both]) if both.any() else 1.0
    if abs(ratio - 1) > _AGREEMENT:
        raise InputError(
            f"{viscosity.label} times the rate is {ratio:.3g} times {stress.label}",
            f"Check the units, or pick one: fluid.stress_column = {stress.index + 1} or "
            f"fluid.viscosity_column = {viscosity.index + 1}",
        )


def _errors(
    cells: Cells, choices: Choices, rate: Column, value: Column
) -> tuple[Array | None, str]:
    """Standard errors of the stress, and where they came from."""
    table = cells.table
    if choices.error_column == "none":
        return None, ""
    if choices.error_column:
        found = [_resolve(table, choices.error_column, "fluid.error_column")]
    else:
        found = [at for at in table.numeric_columns if table.heading(at).is_error]
        found = [at for at in found if _owner(table, at) in ("stress", "viscosity")]
        found = [at for at in found if _owner(table, at) == value.quantity] or found
    if not found:
        return None, ""
    if len(found) > 1:
        raise _several(table, found, "error", ', or to "none"')
    index, heading = found[0], table.heading(found[0])
    if heading.is_relative:
        shares = cells.values(index) / (100 if "%" in heading.text else 1)
        errors = shares * value.stresses(rate.values)
        return np.abs(errors), f"relative standard errors from {_label(table, index)}"
    quantity = _owner(table, index) if heading.is_error else None
    quantity = value.quantity if quantity in (None, "rate") else quantity
    column = _column(cells, index, quantity, None, key="fluid.error_column")
    if not column.unit:
        owner = value.index if quantity == value.quantity else _pick(cells, None, quantity)
        unit = value.unit if owner == value.index else table.heading(owner or index).unit
        column = replace(column, unit=unit)
    return np.abs(column.stresses(rate.values)), f"standard errors of the {column}"


def _owner(table: Table, error: int) -> Quantity | None:
    """What an error column is the error of: as it says, or else the column before it."""
    heading = table.heading(error)
    if heading.is_other or heading.role or heading.is_temperature:
        return None
    return heading.quantity or table.heading(max(error - 1, 0)).quantity


def _pick(cells: Cells, choice: int | str | None, quantity: Quantity) -> int | None:
    table = cells.table
    if choice:
        return _resolve(table, choice, f"fluid.{quantity}_column")
    found = [
        at
        for at in table.numeric_columns
        if table.heading(at).quantity == quantity and not table.heading(at).is_error
    ]
    found = [at for at in found if table.heading(at).named] or found
    found = [at for at in found if table.heading(at).unit] or found
    stated = [cells.values(at) * (table.heading(at).unit or Unit("", None)).factor for at in found]
    if any(not np.allclose(other, stated[0], 1e-3, 0, equal_nan=True) for other in stated[1:]):
        raise _several(table, found, quantity)
    return found[0] if found else None


def _resolve(table: Table, choice: int | str, key: str) -> int:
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
            f"Give the heading or the number of one of: {_listing(table, numeric)}",
            key,
        )
    return found[0]


def _column(
    cells: Cells, index: int, quantity: Quantity, stated: str | None, key: str | None = None
) -> Column:
    heading, label = cells.table.heading(index), _label(cells.table, index)
    unit = parse_unit(stated) if stated else heading.unit
    text = stated or (unit.text if unit else heading.unread_unit)
    if text and (unit is None or unit.quantity not in (None, quantity)):
        examples = f'Give its unit: {EXAMPLES[quantity]}, say, or "reduced"'
        raise InputError(
            f"{label} is in {text!r}, which is not a known unit of {quantity}",
            'Correct the heading, or set this to "none"' if key else examples,
            key or ("fluid.rate_unit" if quantity == "rate" else "fluid.unit"),
        )
    return Column(index, label, quantity, unit, cells.values(index))


def _label(table: Table, index: int) -> str:
    text = table.heading(index).text
    return f"column {index + 1}" + (f" ({text!r})" if text else "")


def _listing(table: Table, columns: list[int]) -> str:
    return ", ".join(_label(table, index) for index in columns[:30])


def _missing(table: Table, what: str, key: str) -> NoSuchColumnError:
    also = "" if "rate" not in key else ", and fluid.stress_column or fluid.viscosity_column too"
    return NoSuchColumnError(
        f"no heading above line {table.rows[0].line} names {what}",
        f"Set it{also}, to the number of one of: {_listing(table, table.numeric_columns)}",
        key,
    )


def _several(table: Table, found: list[int], what: str, other: str = "") -> InputError:
    return InputError(
        f"several columns could be the {what}: {_listing(table, found)}",
        f"Set it to the number of one{other}",
        f"fluid.{what}_column",
    )
