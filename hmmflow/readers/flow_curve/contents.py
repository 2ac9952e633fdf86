"""What a file holds: its tables, and the test that each of their blocks comes from."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.readers.flow_curve.blocks import Block, find_blocks
from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import NoSuchColumnError, resolve_column
from hmmflow.readers.flow_curve.experiments import identify
from hmmflow.readers.flow_curve.grid import MAX_BYTES, text_grids, too_large
from hmmflow.readers.flow_curve.headings import Heading
from hmmflow.readers.flow_curve.kinds import Experiment
from hmmflow.readers.flow_curve.reptate import reptate_table
from hmmflow.readers.flow_curve.tables import Table, find_tables
from hmmflow.readers.flow_curve.workbook import is_workbook, sheet_grids
from hmmflow.readers.text import decode

_MAX_LISTED = 12


@dataclass(frozen=True, eq=False)
class Entry:
    """A table of at least two rows and two columns."""

    number: int
    """For `fluid.table`, counted from 1."""
    cells: Cells
    tests: dict[Block, Experiment]

    @property
    def table(self) -> Table:
        return self.cells.table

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
    scraps: list[Table]
    """Lone rows of numbers, such as the settings in a preamble."""


def read_contents(content: bytes, name: str, choices: Choices) -> Contents:
    tables = [_without_ignored(table, choices) for table in _read_tables(content, name)]
    cells = [Cells(table, choices.decimal) for table in tables if _size([table]) > 1]
    entries = [
        Entry(at, each, {block: identify(block, name, choices) for block in find_blocks(each)})
        for at, each in enumerate(cells, 1)
    ]
    return Contents(entries, [table for table in tables if _size([table]) <= 1])


def _without_ignored(table: Table, choices: Choices) -> Table:
    ignored = choices.ignore_columns or ()
    headings = list(table.headings)
    for choice in ignored if isinstance(ignored, tuple) else [ignored]:
        with suppress(NoSuchColumnError):  # it may be meant for another table
            at = resolve_column(table, choice, "")
            headings += [Heading()] * (at + 1 - len(headings))
            headings[at] = Heading(headings[at].text, is_ignored=True)
    return replace(table, headings=headings) if ignored else table


def described(tests: Iterable[tuple[Block, Experiment]]) -> str:
    """Such as `a creep test (the stress is held) in lines 3-40`. Like tests are named once."""
    lines: dict[str, list[str]] = {}
    for block, test in tests:
        lines.setdefault(str(test), []).append(f"{block.lines[0]}-{block.lines[-1]}")
    texts = [f"{test} in lines {shortened(spans, ', ')}" for test, spans in lines.items()]
    return shortened(texts, "; ")


def line_ranges(lines: Iterable[int]) -> str:
    """Such as `3-7, 9`."""
    numbers = np.unique(list(lines))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return shortened([f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs], ", ")


def shortened(texts: list[str], separator: str) -> str:
    return separator.join(texts[:_MAX_LISTED]) + (" and more" if len(texts) > _MAX_LISTED else "")


def _read_tables(content: bytes, name: str) -> list[Table]:
    """As cut by the first delimiter that finds about as much of a flow curve as any other."""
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
    return next(t for t, size in zip(options, sizes, strict=True) if size >= 0.6 * max(sizes))


def _is_understood(table: Table) -> bool:
    return sum(bool(heading.role or heading.quantity) for heading in table.headings) > 1


def _size(tables: Iterable[Table]) -> int:
    return sum(len(row.numbers) > 1 for table in tables for row in table.rows)
