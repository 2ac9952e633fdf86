"""A table of numbers under its headings: finding its columns, naming them and reading them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.grid import SPACES, Row
from hmmflow.readers.flow_curve.header import names_flow_curve
from hmmflow.readers.flow_curve.headings import ColumnKind, Heading
from hmmflow.readers.flow_curve.numbers import MARKS, parse, possible_marks
from hmmflow.readers.flow_curve.units import conversion
from hmmflow.records import Array

_UNIT_OF_VALUE = re.compile(r"\b([mk]?Pa|cP)s?\b")
_MAX_LISTED = 30


class NoSuchColumnError(InputError):
    """This table lacks a column that is needed. Another one in the file may have it."""


@dataclass(frozen=True)
class Part:
    """Rows with no text between them."""

    titles: tuple[str, ...]
    """Its titles, from the most general to the most specific."""
    rows: list[Row]


@dataclass(frozen=True, eq=False)
class DataTable:
    """Rows of numbers under one header."""

    headings: list[Heading]
    """One heading for each column. The list is empty if the table has no header."""
    delimiter: str | None
    above: list[Row]
    """The text that stands above its rows, header included."""
    header_lines: list[int]
    sheet: str
    parts: list[Part] = field(default_factory=list)
    text: list[Row] = field(default_factory=list)
    """The text between its rows and, if it is the last table of its sheet, below them."""
    decimal: str | None = None
    """The decimal mark that the user has set, if any."""
    _peeked: dict[int, Array] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> list[Row]:
        return [row for part in self.parts for row in part.rows]

    @property
    def header_line(self) -> int:
        """The first line of its header, or else of its rows."""
        return self.header_lines[0] if self.header_lines else self.rows[0].line

    @property
    def place(self) -> tuple[str, int]:
        """Its sheet and its first line, which are the same in every reading of the file."""
        return self.sheet, self.rows[0].line

    @cached_property
    def numeric_columns(self) -> list[int]:
        return sorted(frozenset().union(*(row.numbers for row in self.rows)))

    @property
    def is_flow_curve(self) -> bool:
        """Whether its headings name a rate, and a stress or a viscosity."""
        return names_flow_curve(self.headings)

    @property
    def is_relaxation(self) -> bool:
        """Whether it has the columns of a relaxation modulus over the time."""
        return bool(self.columns_of("time") and self.columns_of("relaxation modulus"))

    @property
    def has_stray_units(self) -> bool:
        """Whether there are units below its names that no heading took up."""
        below = (cell for row in self.above if row.line > self.header_line for cell in row.cells)
        return any(map(_UNIT_OF_VALUE.search, below)) and not any(h.unit for h in self.headings)

    def heading(self, column: int) -> Heading:
        return self.headings[column] if column < len(self.headings) else Heading()

    def columns_of(self, *kinds: ColumnKind) -> list[int]:
        """Return the columns of numbers that hold one of these, without columns of their errors."""
        headings = ((at, self.heading(at)) for at in self.numeric_columns)
        return [at for at, heading in headings if heading.kind in kinds and not heading.is_error]

    def matching(self, choice: int | str | None) -> list[int]:
        """Return the columns of numbers that a user's heading, or number from 1, could mean."""
        if not isinstance(choice, str):
            return [at for at in self.numeric_columns if at + 1 == choice]
        texts = {at: self.heading(at).text.casefold() for at in self.numeric_columns}
        wanted = " ".join(choice.casefold().split())
        equal = [at for at, text in texts.items() if text == wanted]
        return equal or [at for at, text in texts.items() if wanted in text]

    def resolve(self, choice: int | str, key: str) -> int:
        """Return the one column that the value of `key` means, or raise `NoSuchColumnError`."""
        if len(found := self.matching(choice)) != 1:
            problem = f"{choice!r} matches {len(found) or 'no'} columns of numbers"
            remedy = f"Give the heading or the number of one of: {self.listing()}"
            raise NoSuchColumnError(problem, remedy, key)
        return found[0]

    def label(self, column: int) -> str:
        """Return what messages call the column."""
        text = self.heading(column).text
        return f"column {column + 1}" + (f" ({text!r})" if text else "")

    def listing(self, columns: list[int] | None = None) -> str:
        """List these columns for a message, or by default all that hold numbers."""
        shown = (columns or self.numeric_columns)[:_MAX_LISTED]
        return ", ".join(self.label(at) + self.caption(at) for at in shown)

    def missing_error(self, what: str, key: str, remedy: str = "") -> NoSuchColumnError:
        """Return the error for a column that no heading names. By default, `key` can name it."""
        also = ", and fluid.stress_column or fluid.viscosity_column too" if "rate" in key else ""
        remedy = remedy or f"Set it{also}, to the number of one of: {self.listing()}"
        problem = f"no heading above line {self.rows[0].line} names {what}"
        return NoSuchColumnError(problem, remedy, key)

    def ambiguity_error(self, found: list[int], what: str, other: str = "") -> InputError:
        """Return the error for several columns of which `fluid.WHAT_column` must pick one."""
        problem = f"several columns could be the {what}: {self.listing(found)}"
        return InputError(problem, f"Set it to the number of one{other}", f"fluid.{what}_column")

    def caption(self, column: int) -> str:
        """Return text such as ` under 'Oil B'`, where curves stand side by side below names."""
        rows = [row for row in self.above if row.line == self.header_line - 1]
        names = [at for at in rows[-1].words if at <= column] if rows else []
        if not names or len(rows[-1].words) < 2 or rows[-1][names[0]].endswith(":"):
            return ""
        return f" under {rows[-1][names[-1]][:60]!r}"

    def peek(self, column: int) -> Array:
        """Read a column like `values`, but never refuse it.

        This shows whether and how it varies.
        """
        if column not in self._peeked:
            marks = MARKS if any("," in row[column] for row in self.rows) else ["."]
            both = [_parsed(self.rows, column, mark) for mark in marks]
            best = max(both, key=lambda v: (np.isfinite(v).sum(), -_roughness(v)))
            self._peeked[column] = self._in_headings_unit(best, column)
        return self._peeked[column]

    def values(self, column: int) -> Array:
        """Return a value for each row, or NaN. Raises `InputError` for a garbled number."""
        rows, mark = self.rows, self._mark(column)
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
                f"that suits {self.heading(column).text!r}",
                "Correct the unit in that cell",
            )
        return converted

    def _in_headings_unit(self, values: Array, column: int) -> Array:
        """Convert cells to their heading's unit, or NaN if they cannot be, and undo a logarithm."""
        heading = self.heading(column)
        written = [row.units[column] if column < len(row.units) else "" for row in self.rows]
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
        if self.delimiter in (",", SPACES):  # either may also have split a number
            self._refuse_surplus(rows, max(usual) + 1)
        if self.delimiter == SPACES:  # an empty cell leaves no trace
            return [len(row.cells) > max(usual) for row in rows]
        labelled = 2 * sum(0 in row.words for row in rows) > len(rows)
        return [labelled or 0 not in row.words or row.numbers == usual for row in rows]

    def _refuse_surplus(self, rows: list[Row], usual_width: int) -> None:
        width = len(self.headings) or usual_width
        for row in rows:
            if max(row.numbers) >= width:
                raise InputError(
                    f"line {row.line} has more values than the table's {width} columns",
                    "Give every column a heading. If numbers hold commas or spaces, save the "
                    "file with semicolons or tabs between the columns",
                )

    def _mark(self, column: int) -> str:
        rows = self.rows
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
        is_usual = (mark == ",") == (self.delimiter == ";")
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
