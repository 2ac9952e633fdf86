"""Notes that name everything in a file that was not used, so that nothing is ignored in silence."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.contents import SIZEABLE_ROWS, Contents, Entry, all_tests
from hmmflow.readers.flow_curve.experiments import Procedure
from hmmflow.readers.flow_curve.grid import Row
from hmmflow.readers.flow_curve.listings import describe_tests, line_ranges, truncated_list
from hmmflow.readers.flow_curve.sweeps import DataSweep
from hmmflow.readers.flow_curve.tables import DataTable

_UNKNOWN = "are in a table whose headings are not known"
_STARTS_AS_NUMBER = re.compile(r"(?<![\w:/.-])[-+<>~≈]?\.?\d")
_SCALE_IN_TEXT = re.compile(
    r"(?<![\d.] )(?<![\w.])(?:[×x*] ?(?:10 ?\^|10[⁻⁰¹²³⁴-⁹]|10{2,}\b|1e[-+]?\d)|10 ?\^|10[⁻¹²³⁴-⁹])"
    r"|\b(?:in units of|multiplied by|divided by|scaled by|in thousands|log10|logarithms? of)\b",
    re.IGNORECASE,
)


@dataclass
class Usage:
    """The rows and columns of a file that were used, by the `place` of each table."""

    rows: dict[tuple[str, int], set[int]] = field(default_factory=dict)
    columns: dict[tuple[str, int], set[int]] = field(default_factory=dict)

    def add(self, sweeps: Iterable[DataSweep]) -> Usage:
        for sweep in sweeps:
            self.rows.setdefault(sweep.table.place, set()).update(sweep.rows.tolist())
            self.add_columns(sweep.table, (each.index for each in sweep.columns.used))
        return self

    def add_columns(self, table: DataTable, columns: Iterable[int]) -> None:
        self.columns.setdefault(table.place, set()).update(columns)


def unused_notes(contents: Contents, usage: Usage) -> Iterator[str]:
    """Yield notes that name every table, column, title and row that is not in `usage`."""
    entries = contents.entries
    used = [entry for entry in entries if entry.table.place in usage.rows]
    tests = [
        (block, test)
        for block, test in all_tests(entries)
        if usage.rows.get(block.table.place, set()).isdisjoint(block.rows.tolist())
    ]
    if tests:
        yield f"Passed over {describe_tests(tests)}."
    columns = (text for entry in used for text in _unused_columns(entry.table, usage))
    if listed := list(dict.fromkeys(columns)):
        yield f"Did not use {', '.join(listed)}."
    passed = {block for block, _ in tests}
    blocks = [block for entry in used for block in entry.tests if block not in passed]
    titles = dict.fromkeys(t for block in blocks for t in block.table.parts[block.part].titles)
    tables = [*(entry.table for entry in entries), *contents.fragments]
    first = min(entry.table.rows[0].line for entry in used)
    stray = [
        row for t in contents.fragments for row in t.rows if t.is_flow_curve or row.line > first
    ]
    stray += [row for entry in used for row in _garbled_rows(entry.table)]
    text = {row.line for table in tables for row in _text_rows(table)}
    text |= {row.line for table in contents.fragments for row in table.rows}
    text -= {row.line for row in stray}
    parts = [f"the titles {truncated_list([repr(t) for t in titles], ', ')}"] if titles else []
    parts += [f"the text in lines {line_ranges(text)}"] if text else []
    if parts:
        yield f"No numbers of the curve come from {', or from '.join(parts)}."
    lines = [row.line for row in stray]
    for block in blocks:
        taken = usage.rows[block.table.place]
        lines += [block.table.rows[at].line for at in block.rows.tolist() if at not in taken]
    if lines:
        yield f"Left out lines {line_ranges(lines)}."


def _unused_columns(table: DataTable, usage: Usage) -> Iterator[str]:
    rows = sorted(usage.rows[table.place])
    filled = {at for row in table.rows for at in (*row.numbers, *row.words)}
    filled |= {at for at, heading in enumerate(table.headings) if heading.text}
    for at in sorted(filled - usage.columns[table.place]):
        values = table.peek(at)[rows] if table.heading(at).state else np.zeros(0)
        ends = [f"{end(values):g}" for end in (np.nanmin, np.nanmax) if np.isfinite(values).any()]
        yield table.label(at) + (f" at {' to '.join(dict.fromkeys(ends))}" if ends else "")


def _text_rows(table: DataTable) -> list[Row]:
    """Return a table's rows of text, without its header."""
    return [row for row in (*table.above, *table.text) if row.line not in table.header_lines]


def _garbled_rows(table: DataTable) -> list[Row]:
    """Rows of text that look as if they were meant as points, such as `0.1 1/yr, 5 Pa`."""
    rows = (row for row in _text_rows(table) if row.line > table.header_line)
    texts = ((row, " ".join(row.cells).strip()) for row in rows)
    numeric = ((row, text) for row, text in texts if _STARTS_AS_NUMBER.match(text))
    return [row for row, text in numeric if len(_STARTS_AS_NUMBER.findall(text)) > 1]


def scale_cautions(sweeps: Sequence[DataSweep]) -> Iterator[str]:
    """Warn of a scale in the text around a table, which cannot be matched to a column."""
    for table in dict.fromkeys(sweep.table for sweep in sweeps):
        for row in _text_rows(table):
            if _SCALE_IN_TEXT.search(text := " ".join(filter(None, row.cells))):
                yield (
                    f"Line {row.line} seems to give a scale, which was not applied: {text[:80]!r}. "
                    "If it concerns the numbers, put it into their heading or their unit."
                )


def require_most(
    entries: Sequence[Entry], found: Sequence[DataSweep], kept: Sequence[DataSweep], is_chosen: bool
) -> list[str]:
    """Raise `InputError` if most of the rows that were meant as points could not be used.

    `found` are all sweeps, and `kept` the parts of them that are used. If the user has chosen them
    by number, a caution is returned instead.
    """
    lost: dict[str, list[int]] = {}
    for cause, lines in _lost_lines(entries, found, kept, is_chosen):
        lost.setdefault(cause, []).extend(lines)
    count, taken = sum(map(len, lost.values())), sum(len(sweep.rows) for sweep in kept)
    if count <= taken:
        unknown = lost.get(_UNKNOWN)
        return [f"Lines {line_ranges(unknown)} {_UNKNOWN}, and were not used."] if unknown else []
    causes = "; ".join(f"lines {line_ranges(x)} {cause}" for cause, x in lost.items() if x)
    problem = f"only {taken} of its {taken + count} rows can be used: {causes}"
    if is_chosen:
        return [f"O{problem[1:]}."]
    numbers = [at for at, sweep in enumerate(found, 1) if any(_overlap(sweep, k) for k in kept)]
    choice = numbers[0] if len(numbers) == 1 else numbers
    remedy = f"Correct or delete those lines, or set fluid.sweep = {choice} to go on without them"
    raise InputError(problem, remedy, "fluid.sweep")


def _overlap(sweep: DataSweep, other: DataSweep) -> bool:
    return sweep.block is other.block and bool(np.isin(other.rows, sweep.rows).any())


def _lost_lines(
    entries: Sequence[Entry], found: Sequence[DataSweep], kept: Sequence[DataSweep], is_chosen: bool
) -> Iterator[tuple[str, list[int]]]:
    in_sweeps, used = Usage().add(found).rows, Usage().add(kept).rows
    for entry in entries:
        table = entry.table
        if table.place not in used:
            is_unknown = all(test.kind == Procedure.UNKNOWN for test in entry.tests.values())
            is_vague = sum(each.is_identified for each in table.headings) < 2
            is_labelled = all(0 in row.words for row in table.rows)
            is_settings = len(table.rows) < SIZEABLE_ROWS or is_labelled
            if is_unknown and is_vague and not is_settings and not is_chosen:
                yield _UNKNOWN, [r.line for r in table.rows]
            continue
        own = [sweep for sweep in kept if sweep.table is table]
        columns, blocks = own[0].columns, {sweep.block for sweep in own}
        other = [each.block for each in found if each.other_test and each.block not in blocks]
        is_other = [b for b, test in entry.tests.items() if not test.may_be_steady or b in other]
        counts = np.ones(len(table.rows), bool)
        for block in (block for block in is_other if block not in blocks):
            counts[block.rows] = False
        counts[list(in_sweeps.get(table.place, ()))] = False
        counts &= np.isfinite(columns.rates) | np.isfinite(columns.stresses)
        counts &= ~columns.is_at_rest
        lines = np.array([row.line for row in table.rows])
        is_missing = np.isnan(columns.rates) | np.isnan(columns.stresses)
        yield "lack a number", lines[counts & is_missing].tolist()
        yield "have a stress of zero or of the wrong sign", lines[counts & ~is_missing].tolist()
        yield "are not rows of numbers", [row.line for row in _garbled_rows(table)]
    for sweep in found:
        if any(_overlap(sweep, each) for each in kept):
            is_dropped = ~np.isin(sweep.rows, list(used[sweep.table.place]))
            yield "come after the stress falls", sweep.lines[is_dropped].tolist()
