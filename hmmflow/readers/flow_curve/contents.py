"""What a file holds: its tables, and the test that each of their blocks comes from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from hmmflow.readers.flow_curve.blocks import RowBlock, find_blocks
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.experiments import Experiment, identify
from hmmflow.readers.flow_curve.grid import MAX_BYTES, text_grids, too_large
from hmmflow.readers.flow_curve.headings import Heading
from hmmflow.readers.flow_curve.layout import find_tables
from hmmflow.readers.flow_curve.reptate import reptate_table
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.workbook import is_workbook, sheet_grids
from hmmflow.readers.text import decode
from hmmflow.settings import listed

SIZEABLE_ROWS = 5
"""A table of unknown kind with fewer rows than this is taken for the instrument's settings."""
_DELIMITER_SHARE = 0.6
"""The first delimiter is used that finds this share of the rows that the best one finds. This is a
choice by judgement: a comma or a space may find more rows merely by splitting numbers."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A table of at least two rows and two columns."""

    number: int
    """Its number for `fluid.table`, counted from 1."""
    table: DataTable
    tests: dict[RowBlock, Experiment]

    @property
    def may_be_steady(self) -> bool:
        return any(test.may_be_steady for test in self.tests.values())

    def __str__(self) -> str:
        rows, kinds = self.table.rows, dict.fromkeys(t.kind.value for t in self.tests.values())
        title = next(iter(self.tests)).title
        return f"{self.number}: lines {rows[0].line}-{rows[-1].line}{title}, {' and '.join(kinds)}"


@dataclass(frozen=True)
class Contents:
    entries: list[Entry]
    fragments: list[DataTable]
    """Lone rows of numbers, such as the settings in a preamble."""


def read_contents(content: bytes, name: str, choices: Choices) -> Contents:
    tables = [_with_choices(table, choices) for table in _read_tables(content, name)]
    entries = [
        Entry(at, table, {block: identify(block, name, choices) for block in find_blocks(table)})
        for at, table in enumerate((each for each in tables if _size([each]) > 1), 1)
    ]
    return Contents(entries, [table for table in tables if _size([table]) <= 1])


def _with_choices(table: DataTable, choices: Choices) -> DataTable:
    """Give the table the user's decimal mark, and mark the columns that are to be ignored."""
    headings = list(table.headings)
    for choice in listed(choices.ignore_columns or ()):
        if len(found := table.matching(choice)) == 1:  # or else it may be meant for another table
            at = found[0]
            headings += [Heading()] * (at + 1 - len(headings))
            headings[at] = Heading(headings[at].text, is_ignored=True)
    return replace(table, headings=headings, decimal=choices.decimal)


def all_tests(entries: Iterable[Entry]) -> list[tuple[RowBlock, Experiment]]:
    return [item for entry in entries for item in entry.tests.items()]


def _read_tables(content: bytes, name: str) -> list[DataTable]:
    """Return the tables, split by the first delimiter that is about as good as any other."""
    if len(content) > MAX_BYTES:
        raise too_large()
    if is_workbook(content):
        return [table for grid in sheet_grids(content) for table in find_tables(grid)]
    grids = list(text_grids(decode(content)))
    if table := reptate_table(grids, name):
        return [table]
    options = [find_tables(grid) for grid in grids]
    for is_wanted in (lambda t: t.is_flow_curve, _is_understood, lambda _: True):
        sizes = [_size(filter(is_wanted, tables)) for tables in options]
        if any(sizes):
            break
    least = _DELIMITER_SHARE * max(sizes)
    return next(t for t, size in zip(options, sizes, strict=True) if size >= least)


def _is_understood(table: DataTable) -> bool:
    return sum(bool(heading.role or heading.quantity) for heading in table.headings) > 1


def _size(tables: Iterable[DataTable]) -> int:
    return sum(len(row.numbers) > 1 for table in tables for row in table.rows)
