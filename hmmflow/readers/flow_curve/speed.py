"""A spindle's speed, which gives a shear rate only with a factor that depends on the geometry."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, make_column
from hmmflow.readers.flow_curve.tables import NoSuchColumnError
from hmmflow.readers.flow_curve.units import POWER_OF_TEN, Unit, cyclic_unit

_RPM = {"rpm": 1.0, "1/min": 1.0, "1/s": 60.0, "Hz": 60.0, "rad/s": 30 / math.pi}


def speed_columns(cells: Cells) -> list[int]:
    """Return the columns of speeds, first those in revolutions per minute."""
    table = cells.table
    return sorted(table.columns_of("speed"), key=lambda at: _in_rpm(table.heading(at).text) != 1)


def speed_refusal(cells: Cells, index: int) -> NoSuchColumnError:
    return NoSuchColumnError(
        f"{cells.table.label(index)} is a spindle's speed, not a shear rate",
        "Set it to the shear rate in 1/s at a speed of 1/min, which the spindle's data sheet "
        "gives as its shear rate constant. If the column does hold shear rates, set "
        "fluid.rate_column and fluid.rate_unit instead",
        "fluid.rate_per_rpm",
    )


def rate_from_speed(cells: Cells, choices: Choices) -> Column:
    """Convert speeds by `choices.rate_per_rpm`. The rate's column and unit are then theirs."""
    table = cells.table
    if choices.rate_column:
        index = table.resolve(choices.rate_column, "fluid.rate_column")
    elif speeds := speed_columns(cells):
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
    column = make_column(cells, index, "rate", unit, "fluid.rate_unit", cyclic_unit(stated))
    return replace(column, label=f"the spindle's speed in {label}")


def _in_rpm(unit: str) -> float:
    return _RPM.get(cyclic_unit(unit) or "", math.nan)
