"""The standard errors of the stresses, where a table has a column of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, make_column, pick_column, read_column
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.units import Quantity
from hmmflow.readers.flow_curve.vocabulary import unknown_words
from hmmflow.records import Array


def stress_errors(
    cells: Cells, choices: Choices, rate: Column, value: Column
) -> tuple[Array | None, str, list[Column]]:
    """Standard errors of the stress, a note on where they came from, and that column."""
    table = cells.table
    if choices.error_column == "none":
        return None, "", []
    if choices.error_column:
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
        column = make_column(cells, index, value.quantity, None, is_picked=is_picked)
        if heading.is_relative:
            shares = column.values / (100 if "%" in heading.text else 1)
        else:  # the error of a logarithm is a relative one
            shares = np.log(column.raw if heading.scale.base else (base or 1) ** column.raw)
        errors = np.abs(shares * value.stresses(rate.values))
        return errors, f"relative standard errors from {column.label}", [column]
    quantity = _error_of(table, index) if heading.is_error else None
    quantity = value.quantity if quantity in (None, "rate") else quantity
    column = read_column(cells, index, quantity, None, "fluid.error_column", is_picked=is_picked)
    if not column.unit:
        owner = value
        if quantity != value.quantity and (at := pick_column(cells, None, quantity)) is not None:
            owner = read_column(cells, at, quantity, None, "fluid.error_column")
        scale = column.scale if column.scale != 1 else owner.scale
        column = replace(column, unit=owner.unit, scale=scale)
    return np.abs(column.stresses(rate.values)), f"standard errors of the {column}", [column]


def _error_of(table: DataTable, error: int) -> Quantity | None:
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
