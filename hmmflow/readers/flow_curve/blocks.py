"""A table's rows in blocks: one for each step of the procedure, sample and state."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hmmflow.readers.flow_curve.roles import OSCILLATORY
from hmmflow.readers.flow_curve.set_points import set_points, state_values
from hmmflow.readers.flow_curve.stated import StateName
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.records import Array

JITTER = 0.02
"""Rates that differ by less than this share are one set point. This is a choice by judgement: it is
above an instrument's control error, and below the spacing of a sweep."""
MISSING = "(missing)"
"""The end of the title of a block whose temperature or pressure is unknown."""
_MIN_STEP_ROWS = 6
"""The fewest rows without moduli that are a test of their own, between two oscillations."""
_SET_POINT_SPREAD = 0.15
"""The largest `spread` of the rate within a step that holds one rate."""
_STEPS_TO_INSPECT = 50
_SEGMENT_AND_POINT = re.compile(r"(\d+) ?[-|/:_] ?\d+")  # as HAAKE's RheoWin counts


@dataclass(frozen=True, eq=False)
class RowBlock:
    table: DataTable
    rows: NDArray[np.intp]
    """The indices of its rows in the table."""
    titles: tuple[str, ...]
    """Its titles, from the most general to the most specific. The last may come from label
    columns."""
    part: int = 0
    """Which of the table's parts it lies in."""

    @property
    def lines(self) -> NDArray[np.intp]:
        return np.array([self.table.rows[at].line for at in self.rows])

    @property
    def title(self) -> str:
        """Its titles for a message, with a comma before them."""
        return f", {', '.join(self.titles[-4:])!r}" if self.titles else ""

    def values(self, column: int) -> Array:
        return self.table.peek(column)[self.rows]

    def filled(self, columns: list[int]) -> list[int]:
        """Return those columns that have a value in most rows. Each step may fill other ones."""
        return [at for at in columns if 2 * np.sum(np.abs(self.values(at)) > 0) > len(self.rows)]


def find_blocks(table: DataTable) -> list[RowBlock]:
    parts = [at for at, part in enumerate(table.parts) for _ in part.rows]
    columns = [_labels(table, at) for at in range(max(len(table.headings), 1))]
    stretches = _oscillation_stretches(table)
    groups: dict[tuple[int, int, tuple[str, ...]], list[int]] = {}
    for row, part in enumerate(parts):
        labels = tuple(column[row] for column in columns if column)
        groups.setdefault((part, stretches[row], labels), []).append(row)
    return [
        RowBlock(table, np.array(rows), (*table.parts[part].titles, *labels), part)
        for (part, _, labels), rows in groups.items()
    ]


def _oscillation_stretches(table: DataTable) -> NDArray[np.intp]:
    """Return for each row a count that goes up wherever an oscillation starts or ends.

    A few rows without moduli are failed points of the oscillation, and no test of their own.
    """
    oscillates = np.zeros(len(table.rows), bool)
    if table.columns_of(*OSCILLATORY) and not is_side_by_side(table):
        for at in table.columns_of("frequency", *OSCILLATORY):
            oscillates |= np.abs(table.peek(at)) > 0
    for stretch in np.split(oscillates, np.flatnonzero(np.diff(oscillates)) + 1):
        stretch |= len(stretch) < _MIN_STEP_ROWS
    return np.cumsum(np.diff(oscillates, prepend=oscillates[0]))


def is_side_by_side(table: DataTable) -> bool:
    """Whether a flow curve stands beside a frequency sweep, rather than being its amplitudes.

    The amplitudes of stress and rate have the ratio |η*| in every row. Separate tests do not.
    """
    named = {heading.named: at for at, heading in enumerate(table.headings) if heading.quantity}
    frequency, viscosity = table.columns_of("frequency"), table.columns_of("complex viscosity")
    moduli = table.columns_of("storage modulus")[:1] + table.columns_of("loss modulus")[:1]
    if not ("rate" in named and "viscosity" in named and frequency and (viscosity or moduli[1:])):
        return False
    if viscosity:
        magnitude = table.peek(viscosity[0])
    else:
        magnitude = np.hypot(*map(table.peek, moduli)) / table.peek(frequency[0])
    ratio = table.peek(named["viscosity"]) / magnitude
    is_between = min(frequency) < named["viscosity"] < named["rate"]  # then it is η′ or |η*|
    return not is_between and spread(ratio) > JITTER and spread(table.peek(frequency[0])) > JITTER


def spread(values: Array) -> float:
    """Return the range of log |values| without the lowest and highest tenth, or 0 if empty."""
    logs = np.log(np.abs(values[np.isfinite(values) & (values != 0)]))
    return float(np.ptp(np.percentile(logs, [10, 90], method="nearest"))) if logs.size else 0.0


def rate_groups(rates: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Bin positive rates by `JITTER`. Return the bin of each, and the count in each bin."""
    return np.unique(np.round(np.log(rates) / JITTER), return_inverse=True, return_counts=True)[1:]


def _labels(table: DataTable, column: int) -> list[str]:
    """Each row's sample, state or segment, if the column has a few distinct ones."""
    heading = table.heading(column)
    name, labels = heading.text, [row[column] for row in table.rows]
    is_segment = True
    counted = [_SEGMENT_AND_POINT.fullmatch(label) for label in labels]
    if all(counted) and ("|" in labels[0] or heading.role in ("segment", "point")):
        name, labels = "segment", [found[1] for found in counted if found]
    elif heading.role == "point":
        starts = np.diff(table.peek(column), prepend=np.inf) < 0
        if len(table.parts) > 1 or 4 * starts.sum() > len(starts):
            return []
        name, labels = "segment", [str(count) for count in np.cumsum(starts)]
    elif heading.state and not heading.is_error:
        labels, is_segment = _state_labels(table, column, heading.state), False
        counts = Counter(label for label in labels if label != MISSING)
        if 2 * list(counts.values()).count(1) > len(counts):  # it drifts, and has no set points
            return []
    elif heading.is_series:
        is_segment = False
    elif heading.role != "segment":
        return []
    if labels[0] and not heading.state:  # some write a label only where it changes
        for row in range(1, len(labels)):
            labels[row] = labels[row] or labels[row - 1]
    if not all(labels) or len(set(labels)) > len(labels) / 2:
        return []
    if len(set(labels)) == 1 and (column in table.numeric_columns or name == "segment"):
        return []
    is_interleaved = 3 * sum(a != b for a, b in pairwise(labels)) > len(labels)
    if is_segment and (is_interleaved or _are_set_points(table, labels)):
        return []
    return [f"{name} {label}" for label in labels]


def _state_labels(table: DataTable, column: int, state: StateName) -> list[str]:
    """A row without a reading is at its neighbours' set point, or at none if they differ.

    If most rows have none, it is written only where it changes.
    """
    values, has_unit = state_values(table, column)
    rows = np.flatnonzero(np.isfinite(values))
    if not rows.size:
        return [""] * len(values)
    points = set_points(values[rows], state, has_unit)
    written = dict(zip(values[rows].tolist(), table.peek(column)[rows].tolist(), strict=True))
    levels = np.array([written[point] for point in points.tolist()])
    every = np.arange(len(values))
    before = levels[(np.searchsorted(rows, every, "right") - 1).clip(0)]
    after = levels[np.searchsorted(rows, every).clip(max=len(rows) - 1)]
    is_clear = (before == after) | (2 * len(rows) <= len(values))
    return [f"{x:g}" if clear else MISSING for x, clear in zip(before, is_clear, strict=True)]


def _are_set_points(table: DataTable, labels: list[str]) -> bool:
    """Whether each step holds one rate, so that only together they make a curve."""
    rates = [at for at in table.numeric_columns if table.heading(at).quantity == "rate"]
    rates = table.columns_of("speed") + rates
    if not rates or table.columns_of(*OSCILLATORY):
        return False
    values, steps = table.peek(rates[0]), np.unique(labels, return_inverse=True)[1]
    inspected = range(min(steps.max() + 1, _STEPS_TO_INSPECT))
    return all(spread(values[steps == step]) < _SET_POINT_SPREAD for step in inspected)
