"""The set points of a column of temperatures or pressures, apart from the jitter about them.

The limits are choices by judgement. They lie above the drift of a thermostat or a pressure cell,
and below the steps between the states of a usual series of measurements.
"""

from __future__ import annotations

import numpy as np

from hmmflow.readers.flow_curve.stated import StateName
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.vocabulary import has_arithmetic
from hmmflow.records import Array

_MIN_GAPS: dict[StateName, float] = {"temperature": 1.5, "pressure": 5e4}
"""Readings that differ by less than this, in K and Pa, are at one set point."""
_RELATIVE_GAP = 0.03
"""That limit as a share of the value, for pressures and for temperatures in reduced units."""
_HOTTEST_REDUCED, _ROOM_TEMPERATURE = 10.0, 300.0
"""The highest temperature without a unit that is taken as reduced, and the value in K to which a
formula such as 1000/T is scaled."""
_HELD_PRESSURE, _HELD_SHARE = 2e6, 0.01
"""A pressure counts as constant within 2 MPa, which changes an oil's viscosity by some 4%, or
within this share of itself."""


def state_values(table: DataTable, column: int) -> tuple[Array, bool]:
    """A column of temperatures or pressures, and whether it has a unit. If so, it is in K or Pa."""
    heading = table.heading(column)
    values = table.peek(column) * heading.scale.factor
    if heading.state == "temperature" and has_arithmetic(heading.name):
        # A formula such as 1000/T is refused if it varies, which only its ratios can tell.
        return _ROOM_TEMPERATURE * values / np.fmax.reduce(np.abs(values)), False
    if heading.state == "temperature" and heading.other_unit:
        return values * heading.other_unit.factor + heading.other_unit.offset, True
    if heading.state == "pressure" and heading.unit and heading.unit.quantity == "stress":
        return values * heading.unit.factor, True
    return values, False


def _min_gaps(values: Array, state: StateName, has_unit: bool) -> Array:
    """Return for each value the least difference from it that makes another set point."""
    relative = _RELATIVE_GAP * np.abs(values)
    if state == "pressure":
        widest = np.maximum(_HELD_PRESSURE, _HELD_SHARE * np.abs(values))
        return relative.clip(_MIN_GAPS[state], widest) if has_unit else relative
    is_reduced = not has_unit and ((values > 0.1) & (values < _HOTTEST_REDUCED)).all()
    return relative if is_reduced else np.full(len(values), _MIN_GAPS[state])


def set_points(values: Array, state: StateName, has_unit: bool) -> Array:
    """Return for each of these finite values the lowest one at the same set point."""
    known = np.sort(values)
    lowest = known[np.diff(known, prepend=-np.inf) > _min_gaps(known, state, has_unit)]
    return lowest[np.searchsorted(lowest, values, "right") - 1]


def is_constant(values: Array, state: StateName, has_unit: bool) -> bool:
    """Whether the readings, of which some may be missing, are of one state."""
    values = values[np.isfinite(values)]
    if not values.size:
        return True
    if state == "pressure" and has_unit:
        return bool(np.ptp(values) <= max(_HELD_PRESSURE, _HELD_SHARE * np.abs(values).max()))
    return bool(np.ptp(values) <= 2 * _min_gaps(values, state, has_unit).max())
