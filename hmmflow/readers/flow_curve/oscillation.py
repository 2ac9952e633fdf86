"""The columns of a frequency sweep, and the flow curve that the Cox-Merz rule makes of them."""

from __future__ import annotations

import math
import re

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import (
    Column,
    NoSuchColumnError,
    column_label,
    missing_column,
    pick_column,
    read_column,
    resolve_column,
    several_columns,
)
from hmmflow.readers.flow_curve.columns import Columns, require_unit
from hmmflow.readers.flow_curve.headings import plain_words
from hmmflow.readers.flow_curve.roles import Role
from hmmflow.readers.flow_curve.tables import Table
from hmmflow.readers.flow_curve.units import Unit, cyclic_unit

_ANGULAR = re.compile(r"\bang|kreis|winkel|pulsation|omega|ω|^w\b")


def cox_merz_columns(cells: Cells, choices: Choices) -> Columns:
    """The rule η(γ̇) = |η*(ω)| at γ̇ = ω in rad/s, so that the stress is |G*| = ω |η*|."""
    frequency = angular_frequency(cells, choices)
    values = _magnitude(cells, choices)
    for value in values:
        require_unit(cells.table, frequency, value)
    stresses = np.hypot.reduce([value.stresses(frequency.values) for value in values])
    units = (f" in {column.unit.text}" if column.unit else "" for column in (frequency, *values))
    rate, *others = (c.label + unit for c, unit in zip((frequency, *values), units, strict=True))
    description = f"rate from the frequency, {rate}; |η*| from {' and '.join(others)}"
    return Columns(frequency.values, stresses, None, values[0].is_si, description)


def has_moduli(table: Table) -> bool:
    """Whether it has the columns from which a spectrum can be fitted."""
    dynamic: list[Role] = ["frequency", "storage modulus", "loss modulus"]
    relaxing: list[Role] = ["time", "relaxation modulus"]
    return any(all(table.columns_of(role) for role in roles) for roles in (dynamic, relaxing))


def allows_cox_merz(table: Table) -> bool:
    """Whether it has the columns for the rule."""
    moduli = table.columns_of("storage modulus") and table.columns_of("loss modulus")
    viscosity = any(heading.quantity == "viscosity" for heading in table.headings)
    magnitude = moduli or viscosity or table.columns_of("complex viscosity", "complex modulus")
    return bool(magnitude and table.columns_of("frequency"))


def angular_frequency(cells: Cells, choices: Choices) -> Column:
    """In rad/s. A factor of 2π is at stake, so a plain "frequency" in 1/s is not guessed."""
    table = cells.table
    found = table.columns_of("frequency")
    if choices.rate_column:
        found = [resolve_column(table, choices.rate_column, "fluid.rate_column")]
    if not found:
        raise missing_column(table, "the frequency", "fluid.rate_column")
    found = [at for at in found if _ANGULAR.search(plain_words(table.heading(at).text))] or found
    index = _only(cells, found, "rate")
    heading, label = table.heading(index), column_label(table, index)
    is_angular = bool(_ANGULAR.search(plain_words(heading.text)))
    stated = cyclic_unit(choices.rate_unit or heading.text)
    if stated == "Hz" and (choices.rate_unit or not is_angular):
        unit = Unit("Hz, times 2π", "rate", 2 * math.pi)
    elif "rad/s" in (stated, cyclic_unit(heading.text)) or (stated == "1/s" and is_angular):
        unit = Unit("rad/s", "rate")
    elif is_angular and not (stated or heading.unread_unit):
        return read_column(cells, index, "rate", choices.rate_unit)
    else:
        problem = f"{label} may count cycles or radians"
        raise InputError(problem, 'Set it to "Hz" or "rad/s"', "fluid.rate_unit")
    return Column(index, label, "rate", unit, cells.values(index))


def _magnitude(cells: Cells, choices: Choices) -> list[Column]:
    """|η*|, or |G*|, or G′ and G″."""
    table = cells.table
    if choices.viscosity_column:
        index = resolve_column(table, choices.viscosity_column, "fluid.viscosity_column")
        return [read_column(cells, index, "viscosity", choices.unit)]
    if found := table.columns_of("complex viscosity"):
        return [read_column(cells, _only(cells, found, "viscosity"), "viscosity", choices.unit)]
    options: list[list[Role]] = [["storage modulus", "loss modulus"], ["complex modulus"]]
    for roles in options:
        if all(columns := [table.columns_of(role) for role in roles]):
            if any(len(each) > 1 for each in columns):
                problem = f"the table at line {table.rows[0].line} has several {roles[0]} columns"
                raise InputError(problem, "Export one sample to a table", "fluid.cox_merz")
            return [read_column(cells, at, "stress", choices.unit) for [at] in columns]
    if (plain := pick_column(cells, None, "viscosity")) is not None:
        return [read_column(cells, plain, "viscosity", choices.unit)]
    raise NoSuchColumnError(
        f"no heading above line {table.rows[0].line} names η*, or both G′ and G″",
        "Export one of them, or set this to the column of |η*|",
        "fluid.viscosity_column",
    )


def _only(cells: Cells, found: list[int], quantity: str) -> int:
    first = cells.glance(found[0])
    if any(not np.array_equal(cells.glance(at), first, equal_nan=True) for at in found[1:]):
        raise several_columns(cells.table, found, quantity)
    return found[0]
