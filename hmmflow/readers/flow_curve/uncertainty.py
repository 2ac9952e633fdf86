"""The standard errors of the stresses, where a table has a column of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import (
    Column,
    column_label,
    pick_column,
    read_column,
    resolve_column,
    several_columns,
)
from hmmflow.readers.flow_curve.tables import Table
from hmmflow.readers.flow_curve.units import Quantity
from hmmflow.records import Array


def stress_errors(
    cells: Cells, choices: Choices, rate: Column, value: Column
) -> tuple[Array | None, str]:
    """Standard errors of the stress, and where they came from."""
    table = cells.table
    if choices.error_column == "none":
        return None, ""
    if choices.error_column:
        found = [resolve_column(table, choices.error_column, "fluid.error_column")]
    else:
        found = [at for at in table.numeric_columns if table.heading(at).is_error]
        found = [at for at in found if _owner(table, at) in ("stress", "viscosity")]
        found = [at for at in found if _owner(table, at) == value.quantity] or found
    if not found:
        return None, ""
    if len(found) > 1:
        raise several_columns(table, found, "error", ', or to "none"')
    index, heading = found[0], table.heading(found[0])
    if heading.is_relative:
        shares = cells.values(index) / (100 if "%" in heading.text else 1)
        errors = shares * value.stresses(rate.values)
        return np.abs(errors), f"relative standard errors from {column_label(table, index)}"
    quantity = _owner(table, index) if heading.is_error else None
    quantity = value.quantity if quantity in (None, "rate") else quantity
    column = read_column(cells, index, quantity, None, key="fluid.error_column")
    if not column.unit:
        owner = value.index if quantity == value.quantity else pick_column(cells, None, quantity)
        unit = value.unit if owner == value.index else table.heading(owner or index).unit
        column = replace(column, unit=unit)
    return np.abs(column.stresses(rate.values)), f"standard errors of the {column}"


def _owner(table: Table, error: int) -> Quantity | None:
    """What an error column is the error of: as it says, or else the column before it."""
    heading = table.heading(error)
    if heading.is_other or heading.role or heading.is_temperature:
        return None
    return heading.quantity or table.heading(max(error - 1, 0)).quantity
