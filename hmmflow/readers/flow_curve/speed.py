"""A spindle's speed, which gives a shear rate only with a factor that depends on the geometry."""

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
    column_listing,
    resolve_column,
)
from hmmflow.readers.flow_curve.understanding import column_label, understand
from hmmflow.readers.flow_curve.units import POWER_OF_TEN, Unit, cyclic_unit

_RPM = {"rpm": 1.0, "1/min": 1.0, "1/s": 60.0, "Hz": 60.0, "rad/s": 30 / math.pi}


def speed_columns(cells: Cells) -> list[int]:
    """Those in revolutions per minute first."""
    table = cells.table
    return sorted(table.columns_of("speed"), key=lambda at: _in_rpm(table.heading(at).text) != 1)


def speed_refusal(cells: Cells, index: int) -> NoSuchColumnError:
    return NoSuchColumnError(
        f"{column_label(cells.table, index)} is a spindle's speed, not a shear rate",
        "Set it to the shear rate in 1/s at a speed of 1/min, which the spindle's data sheet "
        "gives as its shear rate constant. If the column does hold shear rates, set "
        "fluid.rate_column and fluid.rate_unit instead",
        "fluid.rate_per_rpm",
    )


def rate_from_speed(cells: Cells, choices: Choices) -> Column:
    """For `choices.rate_per_rpm`. `choices.rate_column` and `rate_unit` are then the speed's."""
    table = cells.table
    if choices.rate_column:
        index = resolve_column(table, choices.rate_column, "fluid.rate_column")
    elif speeds := speed_columns(cells):
        index = speeds[0]
    else:
        raise NoSuchColumnError(
            f"no heading above line {table.rows[0].line} names a spindle's speed",
            "Remove it, or set fluid.rate_column to the number of one of: "
            + column_listing(table, table.numeric_columns),
            "fluid.rate_per_rpm",
        )
    label, stated = column_label(table, index), choices.rate_unit or table.heading(index).text
    if table.heading(index).quantity and not choices.rate_unit:
        raise InputError(f"{label} is no spindle's speed", "Remove it", "fluid.rate_per_rpm")
    rpm = _in_rpm(stated)
    if np.isnan(rpm):
        remedy = 'Set it to "rpm", "rad/s", or "1/s" for revolutions per second'
        raise InputError(f"the speed in {label} has no known unit", remedy, "fluid.rate_unit")
    factor = rpm * (choices.rate_per_rpm or 0)
    unit = Unit(f"{cyclic_unit(stated)}, times {factor:g} for 1/s", "rate", factor)
    heading = table.heading(index)
    if re.search(POWER_OF_TEN, stated) or heading.scale.factor != 1:
        remedy = 'Give plain speeds, in "rpm" say'
        raise InputError(f"the speed in {label} has a power of ten", remedy, "fluid.rate_unit")
    meaning = understand(cells, index, "fluid.rate_unit", cyclic_unit(stated))
    label = f"the spindle's speed in {label}"
    return Column(index, label, "rate", unit, cells.values(index), *meaning)


def _in_rpm(unit: str) -> float:
    return _RPM.get(cyclic_unit(unit) or "", math.nan)
