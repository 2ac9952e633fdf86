"""Finding the tables in a grid: runs of numeric rows, with the headings and titles above them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import groupby

from hmmflow.readers.flow_curve.grid import SPACES, CellGrid, Row, with_units_apart
from hmmflow.readers.flow_curve.header import find_header, numeric_width
from hmmflow.readers.flow_curve.headings import Heading, read_heading
from hmmflow.readers.flow_curve.tables import DataTable, Part

_MAX_LENGTH = 60
_NAMING = re.compile(
    r"""(?P<key> sample(\ (name|description|id))? | probe(nname)? | (test|result|step)(\ name)?
    | versuch | ergebnis | messung | name(?=:) | title | temp(erature?)? | (?-i:T|[pP])
    | pressure | druck | segment | abschnitt
    | interval+(\ (and\ data\ points|und\ datenpunkte))? ) \s*[:=\t][\s,;]* (?P<value>.+)""",
    re.IGNORECASE | re.VERBOSE,
)
_NUMBERED = re.compile(r"interval|segment|abschnitt")
_STATES = {"t": "temperature", "p": "pressure", "d": "pressure"}
_NO_TITLE = re.compile(r"\[[^\]]*\]|.*:|\W*|data series information|datenreihen.*", re.IGNORECASE)


def find_tables(grid: CellGrid) -> list[DataTable]:
    tables: list[DataTable] = []
    above: list[Row] = []
    untitled: list[Row] = []  # the text since the last rows that were more than a stray setting
    titles, last_line = _Titles(grid.name), 0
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


@dataclass
class _Titles:
    """Follows a file from top to bottom, since `Test: …` holds for all the intervals below it."""

    sheet: str
    names: dict[str, str] = field(default_factory=dict)

    def titles_below(self, above: list[Row], last_data_line: int) -> tuple[str, ...]:
        """The titles of the rows below this text, from the most general to the most specific."""
        free, last = [], ""
        for row in _without_footer(above, last_data_line):
            cells = [cell.strip("#%! ") for cell in row.cells if cell.strip("#%! ")]
            text, last = "\t".join(cells), ""
            if found := _NAMING.fullmatch(text):
                self._name(found["key"].casefold(), found["value"])
            elif not _NO_TITLE.fullmatch(text) and (any(row.cells[:2]) or not self.names):
                last = text if len(cells) == 1 or not self.names else ""
                free += [text] if len(cells) == 1 and not re.search("[:=]", text) else []
        titles = (self.sheet, *self.names.values(), *free[-2:], last)
        return tuple(dict.fromkeys(" ".join(t.split())[:_MAX_LENGTH] for t in titles if t))

    def _name(self, key: str, value: str) -> None:
        """Record a name. A new test ends the results and intervals of the one before it."""
        while key in self.names:
            self.names.popitem()
        if _NUMBERED.match(key):
            value = f"{key.split()[0]} {value.split()[0]}"
        elif re.fullmatch(r"t|temp.*|p|pressure|druck", key):
            value = f"{_STATES[key[0]]} {value}"
        self.names[key] = value


def _without_footer(above: list[Row], last_data_line: int) -> list[Row]:
    """Drop the text that directly follows the rows above, if a gap and more text come next."""
    adjacent = sum(row.line == last_data_line + at for at, row in enumerate(above, 1))
    is_footer = last_data_line and adjacent < len(above)
    return above[adjacent:] if is_footer and not _NAMING.match("\t".join(above[0].cells)) else above
