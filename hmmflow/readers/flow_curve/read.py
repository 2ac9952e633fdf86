"""From the bytes of a flow-curve file to sorted points, with an account of what was taken."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.columns import NoSuchColumnError, choose_columns
from hmmflow.readers.flow_curve.grid import MAX_BYTES, text_grids, too_large
from hmmflow.readers.flow_curve.sweeps import Sweep, choose_sweeps, find_sweeps
from hmmflow.readers.flow_curve.tables import Table, find_tables
from hmmflow.readers.flow_curve.workbook import is_workbook, sheet_grids
from hmmflow.readers.text import decode
from hmmflow.records import Array

_MAX_RANGES = 12


@dataclass(frozen=True)
class FlowCurve:
    """Positive rates in rising order, which may repeat, and their positive stresses."""

    rates: Array
    stresses: Array
    errors: Array | None
    """One standard error of each stress."""
    is_si: bool
    notes: tuple[str, ...]
    """Which columns, units and rows were taken."""


def read_flow_curve(content: bytes, name: str, choices: Choices) -> FlowCurve:
    """Raises `InputError`, which calls the file `name`, where the file is unclear."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return _read(content, choices)
    except InputError as error:
        raise error.located(file=name) from None


def _read(content: bytes, choices: Choices) -> FlowCurve:
    tables = _tables(content)
    found = _sweeps([table for table in tables if table.is_flow_curve] or tables, choices)
    sweeps = choose_sweeps(found, choices)
    points = np.concatenate([_points(sweep) for sweep in sweeps])
    rates, stresses, errors = np.unique(points, axis=0).T  # a copied row is no new measurement

    notes = [f"Took the {text}." for text in dict.fromkeys(s.columns.description for s in sweeps)]
    taken = [line for sweep in sweeps for line in sweep.lines.tolist()]
    notes.append(
        f"Took {len(rates)} points from lines {_ranges(taken)}, "
        f"at rates from {rates[0]:g} to {rates[-1]:g}."
    )
    if len(found) > 1:
        notes.append(f"Took {len(sweeps)} of its {len(found)} sweeps; fluid.sweep picks others.")
    listed = {line for sweep in found for line in sweep.lines.tolist()}
    first = min(listed)
    rows = (
        row for table in tables for row in table.rows if table.is_flow_curve or row.line > first
    )
    if left_out := {row.line for row in rows} - listed:
        notes.append(f"Left out lines {_ranges(left_out)}: no curve of positive rate and stress.")

    given = errors > 0
    if given.any() and not given.all():
        errors = np.where(given, errors, stresses * np.median((errors / stresses)[given]))
        notes.append(f"Gave the median relative error to {(~given).sum()} points without one.")
    is_si = sweeps[0].columns.is_si
    return FlowCurve(rates, stresses, errors if given.any() else None, is_si, tuple(notes))


def _tables(content: bytes) -> list[Table]:
    """As cut by the first delimiter that finds about as much of a flow curve as any other."""
    if len(content) > MAX_BYTES:
        raise too_large()
    if is_workbook(content):
        return [table for grid in sheet_grids(content) for table in find_tables(grid)]
    options = [find_tables(grid) for grid in text_grids(decode(content))]
    if any(table.is_flow_curve for tables in options for table in tables):
        sizes = [_size(table for table in tables if table.is_flow_curve) for tables in options]
    else:
        sizes = [_size(tables) for tables in options]
    return next(t for t, size in zip(options, sizes, strict=True) if size >= 0.6 * max(sizes))


def _size(tables: Iterable[Table]) -> int:
    return sum(len(row.numbers) > 1 for table in tables for row in table.rows)


def _sweeps(tables: list[Table], choices: Choices) -> list[Sweep]:
    sweeps: list[Sweep] = []
    lacking: list[tuple[int, InputError]] = []
    for table in tables:
        if _size([table]) > 1:
            try:
                found = list(find_sweeps(table, choose_columns(table, choices)))
                sweeps += found if any(sweep.is_curve for sweep in found) else []
            except NoSuchColumnError as error:
                lacking.append((len(table.rows), error))
    if sweeps:
        return sweeps
    if lacking:
        raise max(lacking, key=lambda each: each[0])[1]
    raise InputError(
        "it holds no table with two or more different shear rates and their stresses",
        "Give one point a row, with the rate and the stress or viscosity in columns",
    )


def _points(sweep: Sweep) -> Array:
    """(rows, 3): rate, stress and error, which is 0 where there is none."""
    errors = sweep.columns.errors
    errors = np.zeros(len(sweep.rows)) if errors is None else errors[sweep.rows]
    return np.column_stack([sweep.rates, sweep.stresses, np.nan_to_num(errors, posinf=0)])


def _ranges(lines: Iterable[int]) -> str:
    """Such as `3-7, 9`."""
    numbers = np.unique(list(lines))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return ", ".join(texts[:_MAX_RANGES]) + (" and more" if len(texts) > _MAX_RANGES else "")
