"""The tables in a grid: runs of numeric rows, each under the headings that stand above it."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

from hmmflow.readers.flow_curve.grid import SPACES, Grid, Row
from hmmflow.readers.flow_curve.headings import Heading, read_heading
from hmmflow.readers.flow_curve.units import parse_unit

_MAX_HEADER_ROWS = 4
_SPACED_HEADING = re.compile(  # `shear rate (1/s)` is one heading
    r"""(?:(?:shear|strain|apparent|dynamic|normal|std\.?|standard)\s+)*
    (?:"[^"]*"|\[[^\]]*\]|\([^)]*\)|[^\s\[(]+)
    (?:\s+(?:de|du|di)\s+[^\s\[(]+)?
    (?:(?<![\])])\s*(?:\[[^\]]*\]|\([^)]*\)))?""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Part:
    """Rows with no text between them."""

    title: str
    rows: list[Row]


@dataclass(frozen=True)
class Table:
    headings: list[Heading]
    """Empty if it has no header."""
    delimiter: str | None
    parts: list[Part] = field(default_factory=list)

    @property
    def rows(self) -> list[Row]:
        return [row for part in self.parts for row in part.rows]

    @property
    def numeric_columns(self) -> list[int]:
        return sorted(frozenset().union(*(row.numbers for row in self.rows)))

    @property
    def is_flow_curve(self) -> bool:
        """Whether its headings name a rate, and a stress or a viscosity."""
        return _merit(self.headings)[0]

    def heading(self, column: int) -> Heading:
        return self.headings[column] if column < len(self.headings) else Heading()


def find_tables(grid: Grid) -> list[Table]:
    tables: list[Table] = []
    above: list[Row] = []
    filled = (row for row in grid.rows if row.numbers or row.words)
    for is_data, run in groupby(filled, key=lambda row: row.is_data):
        rows = list(run)
        if not is_data:
            above = rows
            continue
        headings, header_line = _header(above, rows, grid.delimiter)
        goes_on = tables and _width(rows) == _width(tables[-1].parts[0].rows)
        meaningful = any(heading.quantity or heading.unit for heading in headings)
        if not goes_on or meaningful or (headings and grid.delimiter != SPACES):
            tables.append(Table(headings, grid.delimiter))
        titles = [row for row in above if tables[-1].parts or row.line < header_line]
        title = " ".join(filter(None, (grid.name, *(titles[-1].cells if titles else ()))))
        tables[-1].parts.append(Part(title[:60], rows))
    return tables


def _width(rows: list[Row]) -> int:
    """How far the numbers reach in most rows."""
    reaches = Counter(max(row.numbers) + 1 for row in rows[:100])
    return max(reaches, key=lambda reach: (reaches[reach], reach))


def _header(above: list[Row], rows: list[Row], delimiter: str | None) -> tuple[list[Heading], int]:
    """The headings and their first line: the fewest rows above the data that tell the most."""
    width = max(len(row.cells) for row in rows) if delimiter == SPACES else _width(rows)
    spread = [_spread(row, width) for row in above[-3 * _MAX_HEADER_ROWS :]]
    candidates = [row for row in spread if len(row.words) > 1 or _is_unit_row(row)]
    options = [
        (_joined(candidates[start:end]), candidates[start].line)
        for end in range(len(candidates), max(0, len(candidates) - 2), -1)
        for start in range(end - 1, max(0, end - _MAX_HEADER_ROWS) - 1, -1)
    ]
    headings, line = max(options, key=lambda option: _merit(option[0]), default=([], rows[0].line))
    if len(headings) == width - 1 and _are_numbered(rows):  # R gives row names no heading
        headings = [Heading(), *headings]
    return headings, line


def _merit(headings: list[Heading]) -> tuple[bool, int, int]:
    ours = [heading for heading in headings if heading.quantity and not heading.is_error]
    quantities = {heading.quantity for heading in ours}
    return (
        "rate" in quantities and len(quantities) > 1,
        len({heading.named for heading in ours} - {None}),
        sum(heading.unit is not None for heading in ours),
    )


def _spread(row: Row, width: int) -> Row:
    """Without its comment sign, and cut into `width` headings if it is all in one cell."""
    cells = [row.cells[0].lstrip("#%! "), *row.cells[1:]]
    if not any(cells[1:]):
        line = cells[0]
        splits = [re.split(r"\s{2,}|\t", line), re.split(r"[,;]", line), line.split()]
        splits.insert(2, _SPACED_HEADING.findall(line[:1000]))
        fitting = (split for n in (width, width - 1) for split in splits if len(split) == n > 1)
        cells = next(fitting, cells)
    return Row(row.line, tuple(cell.strip(' "') for cell in cells))


def _is_unit_row(row: Row) -> bool:
    units = [parse_unit(row[column].strip("[]")) for column in row.words]
    return any(unit and unit.quantity for unit in units) and not any(
        read_heading(row[column]).named for column in row.words
    )


def _joined(rows: list[Row]) -> list[Heading]:
    """One heading for each column of these rows, with the cells of a unit row in brackets."""
    forms = ["[{}]" if _is_unit_row(row) and at else "{}" for at, row in enumerate(rows)]
    width = max(row.words[-1] for row in rows) + 1
    return [
        read_heading(
            " ".join(
                row[column] if row[column].startswith(("[", "(")) else form.format(row[column])
                for row, form in zip(rows, forms, strict=True)
                if row[column]
            )
        )
        for column in range(width)
    ]


def _are_numbered(rows: list[Row]) -> bool:
    return [row[0] for row in rows] == [str(at + 1) for at in range(len(rows))]
