"""Which columns of a table hold the rate, the stress and its error, and in which units."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, make_column, pick_column, read_column
from hmmflow.readers.flow_curve.header import counts_rows
from hmmflow.readers.flow_curve.tables import DataTable, NoSuchColumnError
from hmmflow.readers.flow_curve.units import (
    EXAMPLES,
    POWER_OF_TEN,
    ColumnQuantity,
    Unit,
    cyclic_unit,
    parse_unit,
)
from hmmflow.readers.flow_curve.vocabulary import unknown_words
from hmmflow.records import Array

_AGREEMENT = 0.05
"""The share by which a column of stresses may differ from the viscosity times the rate."""
_NOISE_MARGIN, _LOUDEST_NOISE = 2.0, 0.01
"""Rates up to twice the largest of the wrong sign are noise, if that is under 1% of the highest."""
_STRESS_SLOPES, _VISCOSITY_SLOPES = (0.1, 1.05), (-1, -0.02)
"""The log-log slopes over the rate that a thinning fluid's stress and viscosity can have. These
limits are choices by judgement. Between them, a column could be either, and is refused."""
_RPM = {"rpm": 1.0, "1/min": 1.0, "1/s": 60.0, "Hz": 60.0, "rad/s": 30 / math.pi}


@dataclass(frozen=True)
class Columns:
    """The rates and stresses of all rows of a table, with NaN where a row has none."""

    rates: Array
    stresses: Array
    errors: Array | None
    is_si: bool
    description: str
    used: tuple[Column, ...]
    """The columns that these came from. The first is that of the rates."""
    moduli: Array | None = None
    """G′ + i G″, if the rates are frequencies and the stresses are the magnitudes of these."""

    @cached_property
    def sign(self) -> float:
        """The sign of stress over rate, which is -1 for a pressure tensor.

        High rates weigh most.
        """
        signs = np.nan_to_num(np.sign(self.rates) * np.sign(self.stresses))
        ranks = np.argsort(np.argsort(np.where(signs != 0, np.abs(self.rates), 0)))
        return -1.0 if signs @ (ranks - np.sum(signs == 0) + 1.0) ** 2 < 0 else 1.0

    @cached_property
    def is_at_rest(self) -> NDArray[np.bool_]:
        """The rows whose rate is zero, or is noise that changes sign while the stress does not."""
        rates, direction = self.rates, np.sign(np.nansum(self.rates))
        is_reversed = (rates * direction < 0) & (self.stresses * direction * self.sign > 0)
        noise = _NOISE_MARGIN * np.abs(rates[is_reversed]).max(initial=0.0)
        is_small = noise < _LOUDEST_NOISE * np.fmax.reduce(np.abs(rates))
        return np.abs(rates) <= (noise if is_small and is_reversed.sum() > 2 else 0.0)


def choose_columns(table: DataTable, choices: Choices) -> Columns:
    """Find and read the columns of a steady flow curve."""
    picked = choices.rate_column or choices.stress_column or choices.viscosity_column
    has_header = any(each.text for each in table.headings)
    if guessed := not (has_header or picked or choices.rate_per_rpm):
        choices = _guess_columns(table, choices)
    rate = _rate_column(table, choices)
    value = _value_column(table, choices, rate)
    require_unit(table, rate, value)
    errors, about_errors, sources = _stress_errors(table, choices, rate, value)
    notes = [f"{rate}{', taken as 1/s' if value.is_si and not rate.unit else ''}", str(value)]
    notes += [about_errors, "" if value.is_si else "reduced units"]
    if guessed:
        notes.append("this is a guess, as there is no header: fluid.rate_column and others set it")
    description = "; ".join(filter(None, notes))
    used = (rate, value, *sources)
    return Columns(rate.values, value.stresses(rate.values), errors, value.is_si, description, used)


def require_unit(table: DataTable, rate: Column, value: Column) -> None:
    """Refuse values without a unit, unless the table shows no units at all."""
    if not value.unit and (rate.is_si or table.has_stray_units):
        reason = "the rate is in SI" if rate.is_si else "its row of units does not fit the columns"
        raise InputError(
            f"{reason}, but {value.label} has no unit",
            f"Give its unit, such as {EXAMPLES[value.quantity]}",
            "fluid.unit",
        )


def _rate_column(table: DataTable, choices: Choices) -> Column:
    if choices.rate_per_rpm:
        return _rate_from_speed(table, choices)
    beside = None
    for quantity, pick in _value_picks(choices).items():
        beside = table.resolve(pick, f"fluid.{quantity}_column") if pick else beside
    index = pick_column(table, choices.rate_column, "rate", beside)
    speeds = _speed_columns(table)
    if index is None and choices.rate_unit:  # it overrules the heading's "rpm"
        index = next((at for at in speeds if table.heading(at).named == "rate"), None)
    # A viscometer whose spindle has no known shear rate writes zeros for it.
    if speeds and (index is None or not np.nansum(np.abs(table.peek(index)))):
        raise _speed_refusal(table, speeds[0])
    if index is None:
        raise table.missing_error("the shear rate", "fluid.rate_column")
    if index in speeds and not choices.rate_unit:
        raise _speed_refusal(table, index)
    role, label = table.heading(index).role, table.label(index)
    if role and not choices.rate_unit:
        raise NoSuchColumnError(
            f"by its heading, {label} is no shear rate",
            f"Choose among {table.listing()}. If it is one after all, set fluid.rate_unit too",
            "fluid.rate_column",
        )
    is_shifted = any(max([*row.numbers, *row.words]) >= len(table.headings) for row in table.rows)
    if not choices.rate_column and is_shifted and counts_rows(table.rows, index):
        raise _point_numbers_error(table, index)
    return read_column(table, index, "rate", choices.rate_unit, is_picked=bool(choices.rate_column))


def _point_numbers_error(table: DataTable, index: int) -> NoSuchColumnError:
    error = table.missing_error("the shear rate", "fluid.rate_column")
    problem = f"{table.label(index)} goes up in ones, like point numbers and unlike a rate"
    return NoSuchColumnError(problem, error.remedy, error.key)


def _guess_columns(table: DataTable, choices: Choices) -> Choices:
    """Take two columns without a header for the rate and, by its slope, stress or viscosity."""
    columns = table.numeric_columns
    if len(columns) == 2:
        if len(table.rows) > 3 and counts_rows(table.rows, columns[0]):
            raise _point_numbers_error(table, columns[0])
        x, y = (table.values(column) for column in columns)
        x, y = np.log(np.array([x, y])[:, (x > 0) & (y > 0)])
        slope = np.polyfit(x, y, 1)[0] if x.size and np.ptp(x) > 1e-6 else np.nan
        choices = replace(choices, rate_column=columns[0] + 1)
        if _STRESS_SLOPES[0] < slope < _STRESS_SLOPES[1]:
            return replace(choices, stress_column=columns[1] + 1)
        if _VISCOSITY_SLOPES[0] < slope < _VISCOSITY_SLOPES[1]:
            return replace(choices, viscosity_column=columns[1] + 1)
    raise table.missing_error("the shear rate", "fluid.rate_column")


def _value_picks(choices: Choices) -> dict[ColumnQuantity, int | str | None]:
    return {"stress": choices.stress_column, "viscosity": choices.viscosity_column}


def _value_column(table: DataTable, choices: Choices, rate: Column) -> Column:
    """Return the column of stresses or of viscosities: the better one, if both are there."""
    picks = _value_picks(choices)
    picks = {quantity: pick for quantity, pick in picks.items() if pick} or picks
    if (unit := parse_unit(choices.unit or "?")) and unit.quantity in picks and len(picks) > 1:
        picks = {unit.quantity: None}
    found, problems = [], []
    for quantity, pick in picks.items():
        try:
            if (index := pick_column(table, pick, quantity, rate.index)) is not None:
                column = read_column(table, index, quantity, choices.unit, is_picked=bool(pick))
                found.append(column)
        except InputError as error:
            problems.append(error)
    # A column that we cannot read does no harm beside one that we can, but a choice is the user's.
    if choice := [error for error in problems if (error.key or "").endswith("_column")]:
        raise choice[0]
    if not found or (problems and not found[0].unit):
        wanted = " or ".join(f"the {quantity}" for quantity in picks)
        key = " or ".join(f"fluid.{quantity}_column" for quantity in picks)
        raise problems[0] if problems else table.missing_error(wanted, key)
    if len(found) == 2 and found[0].is_si == found[1].is_si:
        _require_agreement(found[0], found[1], rate)
    return max(
        found,
        key=lambda c: (c.is_si, np.count_nonzero(c.stresses(rate.values) > 0), not c.cautions),
    )


def _require_agreement(stress: Column, viscosity: Column, rate: Column) -> None:
    product, stresses = np.abs(viscosity.stresses(rate.values)), np.abs(stress.values)
    both = (product > 0) & (stresses > 0)
    ratio = np.median(product[both] / stresses[both]) if both.any() else 1.0
    if abs(ratio - 1) > _AGREEMENT:
        raise InputError(
            f"{viscosity.label} times the rate is {ratio:.3g} times {stress.label}",
            f"Check the units, or pick one: fluid.stress_column = {stress.index + 1} or "
            f"fluid.viscosity_column = {viscosity.index + 1}",
        )


def _stress_errors(
    table: DataTable, choices: Choices, rate: Column, value: Column
) -> tuple[Array | None, str, list[Column]]:
    """Standard errors of the stress, a note on where they came from, and that column."""
    if choices.error_column == "none":
        found = []
    elif choices.error_column:
        found = [table.resolve(choices.error_column, "fluid.error_column")]
    else:
        found = [at for at in table.numeric_columns if table.heading(at).is_error]
        found = [at for at in found if _error_of(table, at) in ("stress", "viscosity")]
        found = [at for at in found if _error_of(table, at) == value.quantity] or found
    if not found:
        return None, "", []
    if len(found) > 1:
        raise table.ambiguity_error(found, "error", ', or to "none"')
    index, heading = found[0], table.heading(found[0])
    is_picked, base = bool(choices.error_column), table.heading(value.index).scale.base
    if heading.is_relative or (base and (heading.scale.base or not heading.unit)):
        column = make_column(table, index, value.quantity, None, is_picked=is_picked)
        if heading.is_relative:
            shares = column.values / (100 if "%" in heading.text else 1)
        else:  # the error of a logarithm is a relative one
            shares = np.log(column.raw if heading.scale.base else (base or 1) ** column.raw)
        errors = np.abs(shares * value.stresses(rate.values))
        return errors, f"relative standard errors from {column.label}", [column]
    quantity = _error_of(table, index) if heading.is_error else None
    quantity = value.quantity if quantity in (None, "rate") else quantity
    column = read_column(table, index, quantity, None, "fluid.error_column", is_picked=is_picked)
    if not column.unit:
        owner = value
        if quantity != value.quantity and (at := pick_column(table, None, quantity)) is not None:
            owner = read_column(table, at, quantity, None, "fluid.error_column")
        scale = column.scale if column.scale != 1 else owner.scale
        column = replace(column, unit=owner.unit, scale=scale)
    return np.abs(column.stresses(rate.values)), f"standard errors of the {column}", [column]


def _error_of(table: DataTable, error: int) -> ColumnQuantity | None:
    """Return what a column is the error of: as it says, the only value, or the column before."""
    heading = table.heading(error)
    if heading.is_other or heading.role or heading.state:
        return None
    if heading.quantity:
        return heading.quantity
    if any(word[:3] != "rel" for word in unknown_words(heading.name)):  # as `density error`
        return None
    owners = [each for each in table.headings if each.text and not each.is_error]
    values = [each.quantity for each in owners if each.quantity != "rate"]
    if len(values) == 1 and sum(each.is_error for each in table.headings) == 1:
        return values[0]
    return table.heading(max(error - 1, 0)).quantity


def _speed_columns(table: DataTable) -> list[int]:
    """Return the columns of speeds, first those in revolutions per minute."""
    return sorted(table.columns_of("speed"), key=lambda at: _in_rpm(table.heading(at).text) != 1)


def _speed_refusal(table: DataTable, index: int) -> NoSuchColumnError:
    return NoSuchColumnError(
        f"{table.label(index)} is a spindle's speed, not a shear rate",
        "Set it to the shear rate in 1/s at a speed of 1/min, which the spindle's data sheet "
        "gives as its shear rate constant. If the column does hold shear rates, set "
        "fluid.rate_column and fluid.rate_unit instead",
        "fluid.rate_per_rpm",
    )


def _rate_from_speed(table: DataTable, choices: Choices) -> Column:
    """Convert speeds by `choices.rate_per_rpm`. The rate's column and unit are then theirs."""
    if choices.rate_column:
        index = table.resolve(choices.rate_column, "fluid.rate_column")
    elif speeds := _speed_columns(table):
        index = speeds[0]
    else:
        remedy = f"Remove it, or set fluid.rate_column to the number of one of: {table.listing()}"
        raise table.missing_error("a spindle's speed", "fluid.rate_per_rpm", remedy)
    label, stated = table.label(index), choices.rate_unit or table.heading(index).text
    if table.heading(index).quantity and not choices.rate_unit:
        raise InputError(f"{label} is no spindle's speed", "Remove it", "fluid.rate_per_rpm")
    if math.isnan(rpm := _in_rpm(stated)):
        remedy = 'Set it to "rpm", "rad/s", or "1/s" for revolutions per second'
        raise InputError(f"the speed in {label} has no known unit", remedy, "fluid.rate_unit")
    factor = rpm * (choices.rate_per_rpm or 0)
    unit = Unit(f"{cyclic_unit(stated)}, times {factor:g} for 1/s", "rate", factor)
    if re.search(POWER_OF_TEN, stated) or table.heading(index).scale.factor != 1:
        remedy = 'Give plain speeds, in "rpm" say'
        raise InputError(f"the speed in {label} has a power of ten", remedy, "fluid.rate_unit")
    column = make_column(table, index, "rate", unit, "fluid.rate_unit", cyclic_unit(stated))
    return replace(column, label=f"the spindle's speed in {label}")


def _in_rpm(unit: str) -> float:
    return _RPM.get(cyclic_unit(unit) or "", math.nan)
