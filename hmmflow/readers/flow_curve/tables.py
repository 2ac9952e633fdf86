"""The tables in a grid: runs of numeric rows, each under the headings that stand above it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

from hmmflow.readers.flow_curve.grid import SPACES, Grid, Row, with_units_apart
from hmmflow.readers.flow_curve.header import find_header, names_flow_curve, numeric_width
from hmmflow.readers.flow_curve.headings import Heading, read_heading
from hmmflow.readers.flow_curve.roles import Role
from hmmflow.readers.flow_curve.stated import State
from hmmflow.readers.flow_curve.titles import Titles

_UNIT_OF_VALUE = re.compile(r"\b([mk]?Pa|cP)s?\b")


@dataclass(frozen=True)
class Part:
    """Rows with no text between them."""

    titles: tuple[str, ...]
    """From the most general to the most specific."""
    rows: list[Row]


@dataclass(frozen=True, eq=False)
class Table:
    headings: list[Heading]
    """Empty if it has no header."""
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
    def has_stray_units(self) -> bool:
        """Whether there are units below its names that no heading took up."""
        below = (cell for row in self.above if row.line > self.header_line for cell in row.cells)
        return any(map(_UNIT_OF_VALUE.search, below)) and not any(h.unit for h in self.headings)

    def heading(self, column: int) -> Heading:
        return self.headings[column] if column < len(self.headings) else Heading()

    def columns_of(self, *roles: Role) -> list[int]:
        headings = ((at, self.heading(at)) for at in self.numeric_columns)
        return [at for at, heading in headings if heading.role in roles and not heading.is_error]

    def state_columns(self, state: State) -> list[int]:
        headings = ((at, self.heading(at)) for at in self.numeric_columns)
        return [at for at, heading in headings if heading.state == state and not heading.is_error]

    def caption(self, column: int) -> str:
        """Such as ` under 'Oil B'`, where curves stand side by side below their names."""
        rows = [row for row in self.above if row.line == self.header_line - 1]
        names = [at for at in rows[-1].words if at <= column] if rows else []
        if not names or len(rows[-1].words) < 2 or rows[-1][names[0]].endswith(":"):
            return ""
        return f" under {rows[-1][names[-1]][:60]!r}"


def find_tables(grid: Grid) -> list[Table]:
    tables: list[Table] = []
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
            tables.append(Table(headings, grid.delimiter, above, header_lines, grid.name))
        else:
            tables[-1].text.extend(above)
        if not meaningful and all(0 in row.words for row in rows) and len(rows) < 3:
            untitled += above
            tables[-1].parts.append(Part((), rows))
            continue
        untitled += [row for row in above if tables[-1].parts or row.line < header_line]
        tables[-1].parts.append(Part(titles.of_next(untitled, last_line), rows))
        untitled, last_line = [], rows[-1].line
    if tables:
        tables[-1].text.extend(
            row for row in above if row.line > tables[-1].parts[-1].rows[-1].line
        )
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
