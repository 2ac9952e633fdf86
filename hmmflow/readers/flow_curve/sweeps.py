"""The separate curves in a file, and whether they are measurements of one and the same."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.columns import Columns
from hmmflow.readers.flow_curve.numbers import MARKS, parse
from hmmflow.readers.flow_curve.tables import Table
from hmmflow.records import Array

_JITTER = 0.02  # rates this close are one set point
_TEMPERATURE_GAP = 1.5
_OFFSET, _SCATTER = 0.03, 0.1  # sweeps agree if their mean and rms difference are below these
_MAX_LISTED = 40


@dataclass(frozen=True)
class Sweep:
    """Rows with a positive rate and stress, which run one way or in no order at all."""

    title: str
    columns: Columns
    rows: NDArray[np.intp]
    lines: NDArray[np.intp]

    @property
    def rates(self) -> Array:
        return np.abs(self.columns.rates[self.rows])

    @property
    def stresses(self) -> Array:
        return np.abs(self.columns.stresses[self.rows])

    @property
    def is_curve(self) -> bool:
        return np.ptp(np.log(self.rates)) > _JITTER

    def __str__(self) -> str:
        title = f", {self.title!r}" if self.title else ""
        span = f"rate {self.rates[0]:g} to {self.rates[-1]:g}"
        return f"lines {self.lines[0]}-{self.lines[-1]}, {span}{title}"


def find_sweeps(table: Table, columns: Columns) -> Iterator[Sweep]:
    """Split at text between rows, by sample or temperature, and where the rate turns back."""
    signs = np.sign(columns.rates) * np.sign(columns.stresses)
    finite = np.isfinite(columns.rates) & np.isfinite(columns.stresses)
    usable = finite & (signs == (1 if (signs > 0).any() else -1))  # some give -stress, as pressure
    lines = np.array([row.line for row in table.rows])
    titles = [", ".join(part.titles) for part in table.parts for _ in part.rows]
    parts = [at for at, part in enumerate(table.parts) for _ in part.rows]
    labels = _series_labels(table)
    groups: dict[tuple[int, str], list[int]] = {}
    for row in np.flatnonzero(usable).tolist():
        groups.setdefault((parts[row], labels[row]), []).append(row)
    for (_, label), members in groups.items():
        turns = _turns(np.log(np.abs(columns.rates[members])))
        for rows in np.split(np.array(members), turns):
            yield Sweep(label or titles[rows[0]], columns, rows, lines[rows])


def _series_labels(table: Table) -> list[str]:
    """For each row, its sample and its temperature, where those take a few distinct values."""
    rows, columns = table.rows, []
    for at, heading in enumerate(table.headings):
        labels = [row[at] for row in rows]
        if heading.is_temperature and not (heading.is_error or heading.quantity):
            values = np.fmin.reduce([[parse(label, mark) for label in labels] for mark in MARKS])
            known = np.sort(values[np.isfinite(values)])
            lowest = known[np.diff(known, prepend=-np.inf) > _TEMPERATURE_GAP]
            names = ["", *(f"{value:g}" for value in lowest)]
            labels = [names[np.searchsorted(lowest, value, "right")] for value in values]
        elif not heading.is_series:
            continue
        if all(labels) and 1 < len(set(labels)) <= len(rows) / 2:
            columns.append([f"{heading.text} {label}" for label in labels])
    return [", ".join(column[at] for column in columns) for at in range(len(rows))]


def _turns(log_rates: Array) -> list[int]:
    """Where new sweeps start. None, if the rows are simply not sorted."""
    starts, direction, steps = [], 0, [0]
    for at, step in enumerate(np.diff(log_rates), 1):
        if abs(step) <= _JITTER:
            continue
        if direction and np.sign(step) != direction:
            repeated = abs(log_rates[at - 1] - log_rates[at - 2]) <= _JITTER  # the turning point
            starts.append(at - 1 if repeated else at)
            steps.append(0)
            direction = 0
        else:
            direction = np.sign(step)
            steps[-1] += 1
    return starts if 2 * sum(count >= 2 for count in steps) > len(steps) else []


def choose_sweeps(sweeps: list[Sweep], choices: Choices) -> list[Sweep]:
    """Those that the user picked; or else all, provided that they agree."""
    listing = "; ".join(f"{at}: {sweep}" for at, sweep in enumerate(sweeps[:_MAX_LISTED], 1))
    remedy = f'Set it to one number, a list of them, or "all" for their average. {listing}'
    if choices.sweep is None:
        if not _agree(sweeps):
            raise InputError(f"its {len(sweeps)} sweeps differ", remedy, "fluid.sweep")
    elif choices.sweep != "all":
        numbers = (choices.sweep,) if isinstance(choices.sweep, int) else choices.sweep
        if not numbers or max(numbers) > len(sweeps):
            raise InputError(f"it has {len(sweeps)} sweep(s)", remedy, "fluid.sweep")
        sweeps = [sweeps[number - 1] for number in sorted(set(numbers))]
    if len({sweep.columns.is_si for sweep in sweeps}) > 1:
        raise InputError("only some of its sweeps have units", remedy, "fluid.sweep")
    return sweeps


def _agree(sweeps: Sequence[Sweep]) -> bool:
    curves = [_log_curve(sweep) for sweep in sweeps]
    many = len(curves) > _MAX_LISTED
    for pair in ((curves[0], other) for other in curves) if many else combinations(curves, 2):
        gaps = _gaps(*sorted(pair, key=lambda curve: len(curve[0])))
        noise = 2 * gaps.std() / np.sqrt(len(gaps))
        if abs(gaps.mean()) > max(_OFFSET, noise) or np.sqrt(np.mean(gaps**2)) > _SCATTER:
            return False
    return True


def _log_curve(sweep: Sweep) -> tuple[Array, Array]:
    rates, group = np.unique(np.log(sweep.rates), return_inverse=True)
    return rates, np.bincount(group, np.log(sweep.stresses)) / np.bincount(group)


def _gaps(curve: tuple[Array, Array], reference: tuple[Array, Array]) -> Array:
    """Differences in log stress where two curves overlap, or else where they come closest.

    Away from the reference's points, whatever its curvature could explain is taken off.
    """
    (x, y), (known_x, known_y) = curve, reference
    outside = np.maximum(0, np.maximum(known_x[0] - x, x - known_x[-1]))
    x, y = x[outside == outside.min()], y[outside == outside.min()]
    right = np.clip(np.searchsorted(known_x, x), 1, len(known_x) - 1)
    run = np.maximum(known_x[right] - known_x[right - 1], _JITTER)
    slope = (known_y[right] - known_y[right - 1]) / run
    gaps = y - known_y[right] - slope * (x - known_x[right])
    slack = 0.25 * np.minimum(np.abs(x - known_x[right]), np.abs(x - known_x[right - 1]))
    return gaps - np.clip(gaps, -slack, slack)
