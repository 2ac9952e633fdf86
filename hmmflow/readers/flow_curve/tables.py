"""The tables in a grid: runs of numeric rows, each under the headings that stand above it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.grid import SPACES, CellGrid, Row, with_units_apart
from hmmflow.readers.flow_curve.header import find_header, names_flow_curve, numeric_width
from hmmflow.readers.flow_curve.headings import ColumnKind, Heading, read_heading
from hmmflow.readers.flow_curve.titles import Titles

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


def find_tables(grid: CellGrid) -> list[DataTable]:
    tables: list[DataTable] = []
    above: list[Row] = []
    untitled: list[Row] = []  # the text since the last rows that were more than a stray setting
    titles, last_line = Titles(grid.name), 0
    filled = with_units_apart([row for row in grid.rows if row.numbers or row.words])
    for is_data, run in groupby(filled, key=lambda row: row.is_data):
        rows = list(run)
        if not is_data:
            above = rows
            continue
        headings, header_lines = find_header(above, rows, grid.delimiter)
        header_line = min([*header_lines, rows[0].line])
        goes_on = tables and numeric_width(rows) == numeric_width(tables[-1].parts[0].rows)
        meaningful = any(h.quantity or h.unit or h.role not in (None, "segment") for h in headings)
        if not goes_on or meaningful or (headings and grid.delimiter != SPACES):
            headings = _with_cell_units(headings, rows)
            tables.append(DataTable(headings, grid.delimiter, above, header_lines, grid.name))
        else:
            tables[-1].text.extend(above)
        if not meaningful and all(0 in row.words for row in rows) and len(rows) < 3:
            untitled += above
            tables[-1].parts.append(Part((), rows))
            continue
        untitled += [row for row in above if tables[-1].parts or row.line < header_line]
        tables[-1].parts.append(Part(titles.titles_below(untitled, last_line), rows))
        untitled, last_line = [], rows[-1].line
    if tables:
        last_row = tables[-1].parts[-1].rows[-1]
        tables[-1].text.extend(row for row in above if row.line > last_row.line)
    return tables


def _with_cell_units(headings: list[Heading], rows: list[Row]) -> list[Heading]:
    """A heading without a unit takes the first that is written in its column's cells."""
    units = {at: unit for row in reversed(rows) for at, unit in enumerate(row.units) if unit}
    headings = headings + [Heading()] * (max(units, default=-1) + 1 - len(headings))
    return [
        read_heading(f"{each.text} [{units[at]}]")
        if at in units and not (each.unit or each.other_unit or units[at] in each.text.split())
        else each
        for at, each in enumerate(headings)
    ]
