"""A table's cells as numbers, once its decimal mark is known."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.grid import SPACES, Row
from hmmflow.readers.flow_curve.numbers import MARKS, parse, possible_marks
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.units import conversion
from hmmflow.records import Array


@dataclass(frozen=True)
class Cells:
    """A table whose columns can be read as numbers."""

    table: DataTable
    decimal: str | None
    """The decimal mark that the user has set, if any."""
    _peeked: dict[int, Array] = field(default_factory=dict, compare=False)

    def peek(self, column: int) -> Array:
        """Read a column like `values`, but never refuse it.

        This shows whether and how it varies.
        """
        if column not in self._peeked:
            rows = self.table.rows
            marks = MARKS if any("," in row[column] for row in rows) else ["."]
            both = [_parsed(rows, column, mark) for mark in marks]
            best = max(both, key=lambda v: (np.isfinite(v).sum(), -_roughness(v)))
            self._peeked[column] = self._in_headings_unit(best, column)
        return self._peeked[column]

    def values(self, column: int) -> Array:
        """Return a value for each row, or NaN. Raises `InputError` for a garbled number."""
        rows, mark = self.table.rows, self._mark(column)
        usable = self._aligned(rows)
        values = np.where(usable, _parsed(rows, column, mark), np.nan)
        for row, value, aligned in zip(rows, values, usable, strict=True):
            if aligned and np.isnan(value) and re.match(r"\W{0,3}[0-9]", row[column]):
                raise InputError(
                    f"line {row.line}, column {column + 1}: {row[column][:40]!r} is not a number "
                    f"with the decimal mark {mark!r}",
                    "Correct or empty that cell, or set fluid.decimal",
                )
        converted = self._in_headings_unit(values, column)
        for at in np.flatnonzero(np.isnan(converted) & ~np.isnan(values))[:1].tolist():
            written = " ".join([rows[at][column], *rows[at].units[column : column + 1]]).strip()
            raise InputError(
                f"line {rows[at].line}, column {column + 1}: {written!r} is not clearly in a unit "
                f"that suits {self.table.heading(column).text!r}",
                "Correct the unit in that cell",
            )
        return converted

    def _in_headings_unit(self, values: Array, column: int) -> Array:
        """Convert cells to their heading's unit, or NaN if they cannot be, and undo a logarithm."""
        heading = self.table.heading(column)
        written = [row.units[column] if column < len(row.units) else "" for row in self.table.rows]
        if units := set(written) - {""}:
            unit = heading.unit or heading.other_unit
            forms = {each: conversion(each, unit.text if unit else min(units)) for each in units}
            forms[""] = (1.0, 0.0) if set(forms.values()) == {(1.0, 0.0)} else None
            factors, offsets = np.transpose([forms[each] or (np.nan, 0.0) for each in written])
            values = values * factors + offsets
        return heading.scale.base**values if heading.scale.base else values

    def _aligned(self, rows: list[Row]) -> list[bool]:
        """Return for each row whether its cells can be matched to the columns."""
        [(usual, _)] = Counter(row.numbers for row in rows).most_common(1)
        if self.table.delimiter in (",", SPACES):  # either may also have split a number
            self._refuse_surplus(rows, max(usual) + 1)
        if self.table.delimiter == SPACES:  # an empty cell leaves no trace
            return [len(row.cells) > max(usual) for row in rows]
        labelled = 2 * sum(0 in row.words for row in rows) > len(rows)
        return [labelled or 0 not in row.words or row.numbers == usual for row in rows]

    def _refuse_surplus(self, rows: list[Row], usual_width: int) -> None:
        width = len(self.table.headings) or usual_width
        for row in rows:
            if max(row.numbers) >= width:
                raise InputError(
                    f"line {row.line} has more values than the table's {width} columns",
                    "Give every column a heading. If numbers hold commas or spaces, save the "
                    "file with semicolons or tabs between the columns",
                )

    def _mark(self, column: int) -> str:
        rows = self.table.rows
        if self.decimal:
            return self.decimal
        own = possible_marks(row[column] for row in rows)
        if len(own) < 2:
            return max(own or MARKS, key=lambda m: np.isfinite(_parsed(rows, column, m)).sum())
        point, comma = (_parsed(rows, column, mark) for mark in MARKS)
        if np.array_equal(point, comma, equal_nan=True):
            return "."
        if len(shared := possible_marks(cell for row in rows for cell in row.cells)) == 1:
            return shared[0]
        # Every cell is like 500 or 1.234. Trust the delimiter's usual mark if nothing speaks
        # against it.
        differs = np.abs(point - comma) > 0
        row = rows[int(differs.argmax())]
        mark = "," if "," in row[column] else "."
        as_decimal, as_thousands = (comma, point) if mark == "," else (point, comma)
        is_usual = (mark == ",") == (self.table.delimiter == ";")
        if is_usual and _roughness(as_decimal) <= _roughness(as_thousands) + 1e-6:
            return mark
        raise InputError(
            f"line {row.line}: {row[column]!r} is {parse(row[column], '.'):g} with a decimal "
            f"point, and {parse(row[column], ','):g} with a decimal comma",
            'Set it to "." or ","',
            "fluid.decimal",
        )


def _parsed(rows: list[Row], column: int, mark: str) -> Array:
    return np.array([parse(row[column], mark) for row in rows])


def _roughness(values: Array) -> float:
    return float(np.abs(np.diff(np.log(values[values > 0]))).sum())
