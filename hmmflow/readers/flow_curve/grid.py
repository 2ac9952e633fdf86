"""A file's lines as rows of cells, once for each delimiter that it might use."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.numbers import is_blank, is_number, is_unit, split_cell

MAX_BYTES = 16 * 2**20
MAX_ROWS = 50_000
MAX_COLUMNS = 500
LIMITS = MAX_ROWS, MAX_COLUMNS, MAX_BYTES
SPACES = " "

_MAX_LINES_IN_A_CELL = 4
_MEANT_AS_NUMBER = re.compile(r"\W?\d|\D*\d[-+\d.,eE]*$")
_CONDITION = re.compile(r"[-0-9.,]+ +(°? ?[CFK]|(wt|vol)\.? ?%)")
_SUMMARY = re.compile(
    r"(?!(?-i:#[A-Z/0]+[!?]|#N/?[AV])$)[#%!].*"  # a comment, unless it is a spreadsheet's error
    r"|.*:|(mean|average|avg|median|(grand )?total|sum|summe|somme|min|max|minimum|maximum"
    r"|std|stdev|sd|mittel|mittelwert|moyenne|gesamt)\b.{0,12}",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    line: int
    """Its line in the file, counted from 1."""
    cells: tuple[str, ...]
    units: tuple[str, ...] = ()
    """For each cell, the unit that stood after its number. Empty if no cell had one."""

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @cached_property
    def numbers(self) -> frozenset[int]:
        """The columns that hold a number."""
        return frozenset(at for at, cell in enumerate(self.cells) if is_number(cell))

    @cached_property
    def words(self) -> list[int]:
        """The columns that hold text."""
        others = (at for at in range(len(self.cells)) if at not in self.numbers)
        return [at for at in others if not is_blank(self.cells[at])]

    @property
    def is_data(self) -> bool:
        lead = next(filter(None, self.cells), "")
        is_setting = len(self.numbers) == 1 and self.words and not _MEANT_AS_NUMBER.match(lead)
        return bool(self.numbers) and not is_setting and not _SUMMARY.fullmatch(lead)


@dataclass(frozen=True)
class CellGrid:
    rows: list[Row]
    delimiter: str | None
    """The character between the cells, or None for a sheet of a workbook."""
    name: str = ""


def with_units_apart(rows: list[Row]) -> list[Row]:
    """Cells such as `12.5 Pa` become numbers, in rows that then match a row next to them.

    A lone row of such cells is a caption, as are the temperatures above curves side by side.
    """
    split = [_split_units(row) for row in rows]
    return [
        new if new is old or old.is_data or _matches(new, split[max(at - 1, 0) : at + 2]) else old
        for at, (old, new) in enumerate(zip(rows, split, strict=True))
    ]


def _split_units(row: Row) -> Row:
    parts = {at: split_cell(row[at]) for at in row.words}
    if not any(unit for _, unit in parts.values()):
        return row
    cells, units = zip(*(parts.get(at, (c, "")) for at, c in enumerate(row.cells)), strict=True)
    new = Row(row.line, cells, units)
    return new if new.is_data and len(new.numbers) > 1 else row


def _matches(row: Row, nearby: list[Row]) -> bool:
    return sum(other.numbers == row.numbers for other in nearby) > 1


def unquoted(cell: str) -> str:
    """Strip a cell's quotes. `G"` keeps its double prime."""
    cell = cell.strip()
    return cell if cell.count('"') == 1 and cell.endswith('G"') else cell.strip(' "')


def too_large() -> InputError:
    return InputError(
        f"a flow curve may have {MAX_BYTES >> 20} MiB, {MAX_ROWS:,} rows and {MAX_COLUMNS} columns",
        "Export the flow curve alone, with one row for each point",
    )


def text_grids(text: str) -> Iterator[CellGrid]:
    """Yield a grid for each delimiter, last a space and a comma, which may be in a number."""
    lines = text.split("\n")
    if len(lines) > MAX_ROWS:
        raise too_large()
    for delimiter in "\t;|":
        if delimiter in text:
            yield CellGrid(_delimited(text, delimiter), delimiter)
    yield CellGrid([_spaced(number, line) for number, line in enumerate(lines, 1)], SPACES)
    if "," in text:
        yield CellGrid(_delimited(text, ","), ",")


def _delimited(text: str, delimiter: str) -> list[Row]:
    """Split with quotes as in CSV, unless a stray quote would swallow the lines after it."""
    rows, line = [], 1
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if reader.line_num - line >= _MAX_LINES_IN_A_CELL:
                raise csv.Error
            rows.append(_row(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        cell = re.compile(rf'(?:^|[{delimiter}]) *("[^"]*"|[^{delimiter}]*)')
        lines = enumerate(text.split("\n"), 1)
        return [_row(at, [unquoted(c) for c in cell.findall(line)]) for at, line in lines]
    return rows


def _spaced(number: int, line: str) -> Row:
    """Split a line at spaces if it is data. Any other stays whole, as headings hold spaces."""
    cells = re.findall(r'"[^"]*"|[^ \t]+', re.sub(r"(?<=[0-9])\s+#\s.*", "", line))
    row = _row(number, _with_units_joined([cell.strip('"') for cell in cells]))
    has_commas = any(cell.startswith(",") or cell.endswith(",") for cell in cells)
    is_title = _CONDITION.fullmatch(line.strip())
    data = _split_units(row)
    if data.is_data and len(data.numbers) >= len(data.words) and not has_commas and not is_title:
        return row
    return _row(number, [line])


def _with_units_joined(words: list[str]) -> list[str]:
    """Join the words of a number and its unit, such as `12.5 mPa s`, into one cell."""
    cells: list[str] = []
    for word in words:
        is_word = not is_number(word) and (word.startswith("1/") or not split_cell(word)[1])
        if cells and is_word and is_unit(word) and split_cell(f"{cells[-1]} {word}")[1]:
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _row(line: int, cells: list[str]) -> Row:
    stripped = [cell.strip().replace("\u200b", "") for cell in cells[:MAX_COLUMNS]]
    return Row(line, tuple(stripped))
