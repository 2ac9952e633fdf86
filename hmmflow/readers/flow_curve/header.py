"""The headings above a run of numeric rows, each over its own column."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise

from hmmflow.readers.flow_curve.grid import SPACES, Row, unquoted
from hmmflow.readers.flow_curve.headings import Heading, read_heading
from hmmflow.readers.flow_curve.units import si_unit

_MAX_HEADER_ROWS = 4
_COUNTING_SHARE = 0.8
"""The share of its steps that are 1 in a column of point numbers. This is a choice by judgement: it
allows for a few deleted points or restarts."""
_QUALIFIER = re.compile(
    r"angular|complex|komplexe|storage|loss|oscillation|extensional|elongational|hencky|rotational",
    re.IGNORECASE,
)
SPACED_HEADING = re.compile(  # `shear rate (1/s)` is one heading
    rf"""(?:(?:shear|strain|apparent|dynamic|normal|std\.?|standard|meas\.|point(?=\s+no)
    |{_QUALIFIER.pattern})\s+)*
    (?:"[^"]*"|\[[^\]]*\]|\([^)]*\)|[^\s\[(]+)
    (?:\s+(?:de|du|di)\s+[^\s\[(]+)?
    (?:(?<![\])])\s*(?:\[[^\]]*\]|\([^)]*\)))?""",
    re.IGNORECASE | re.VERBOSE,
)


def numeric_width(rows: list[Row]) -> int:
    """Return the number of columns up to the last number, in most rows."""
    reaches = Counter(max(row.numbers) + 1 for row in rows[:100])
    return max(reaches, key=lambda reach: (reaches[reach], reach))


def find_header(
    above: list[Row], rows: list[Row], delimiter: str | None
) -> tuple[list[Heading], list[int]]:
    """Return the headings and their lines, from the fewest rows that identify the most."""
    reach = numeric_width(rows)
    width = max(len(row.cells) for row in rows) if delimiter == SPACES else reach
    split_rows = [_split_header_row(row, width, reach) for row in above[-3 * _MAX_HEADER_ROWS :]]
    candidates = [row for row in split_rows if len(row.words) > 1 or _is_unit_row(row)]
    options = [
        candidates[start:end]
        for end in range(len(candidates), max(0, len(candidates) - 2), -1)
        for start in range(end - 1, max(0, end - _MAX_HEADER_ROWS) - 1, -1)
        if not (start and _belong_together(candidates[start - 1], candidates[start]))
        and not (end < len(candidates) and _is_needed(candidates[end - 1], candidates[end]))
        and not any(_stands_apart(*pair) for pair in pairwise(candidates[start:end]))
    ]
    if counts_rows(rows, 0):
        options = [_beside_point_numbers(option, width) for option in options]
    headers = [(_joined(option), [row.line for row in option]) for option in options]
    return max(headers, key=lambda header: _header_score(header[0]), default=([], []))


def names_flow_curve(headings: list[Heading]) -> bool:
    """Whether they name a rate, and a stress or a viscosity."""
    quantities = {heading.quantity for heading in headings if not heading.is_error} - {None}
    return "rate" in quantities and len(quantities) > 1


def counts_rows(rows: list[Row], column: int) -> bool:
    """Return whether the column goes up by one in each row, except for gaps or restarts."""
    cells = [row[column] for row in rows[:200]]
    if not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(cells)]
    return (len(steps) > 2 or cells[0] == "1") and steps.count(1) >= _COUNTING_SHARE * len(steps)


def _header_score(headings: list[Heading]) -> tuple[bool, int, int]:
    ours = [heading for heading in headings if heading.quantity and not heading.is_error]
    names: set[str | None] = {heading.named for heading in ours}
    if not (is_flow_curve := names_flow_curve(headings)):
        ours += [heading for heading in headings if heading.role]
        names |= {heading.role for heading in ours}
    return is_flow_curve, len(names - {None}), sum(heading.unit is not None for heading in ours)


def _belong_together(names: Row, below: Row) -> bool:
    """Whether the lower row alone could mislead: a frequency in 1/s would pass for a shear rate."""
    if names[names.words[0]].endswith(":") and len(names.words) == 2:  # a setting
        return False
    if not _is_unit_row(below):
        is_broken = any(_QUALIFIER.fullmatch(names[column]) for column in names.words)
        return is_broken and below.line == names.line + 1
    headings = [read_heading(names[column]) for column in names.words]
    covers = set(below.words) <= set(names.words)
    return not _is_unit_row(names) and (covers or any(h.named or h.role for h in headings))


def _stands_apart(upper: Row, lower: Row) -> bool:
    """Whether the upper row is a setting, like `Shear rate  0.1 … 100`, over a row of names."""
    if _is_unit_row(lower):
        return False
    roles = [column for column in lower.words if read_heading(lower[column]).role]
    is_far = lower.line > upper.line + 1
    return any(is_far or read_heading(upper[column]).named for column in roles)


def _is_needed(before: Row, last: Row) -> bool:
    """Whether the last row above the data is part of the header, and not a remark below it."""
    headings = [read_heading(last[column]) for column in last.words]
    return _belong_together(before, last) or sum(bool(h.named or h.role) for h in headings) > 1


def _beside_point_numbers(header: list[Row], width: int) -> list[Row]:
    """Shift the header's rows that leave out a first column of point numbers."""
    names, *others = header
    if names[0].endswith(":") and read_heading(names[1]).role == "point":
        names = Row(names.line, names.cells[1:])
    if read_heading(names[0]).role == "point":
        is_short = [_is_unit_row(row) and re.search("[a-zA-Z]", row[0]) for row in others]
        return [names, *(_shifted(r) if s else r for r, s in zip(others, is_short, strict=True))]
    if max(row.words[-1] for row in header) + 2 == width and any(row[0] for row in header):
        return [_shifted(row) for row in header]  # as R writes its row names
    return header


def _shifted(row: Row) -> Row:
    return Row(row.line, ("", *row.cells))


def _split_header_row(row: Row, width: int, reach: int) -> Row:
    """Remove a row's comment sign, and cut it into `width` headings if it is one cell."""
    cells = [row.cells[0].lstrip("#%! "), *row.cells[1:]]
    if not any(cells[1:]):
        line = cells[0]
        splits = [re.split(r"\s{2,}|\t", line), re.split(r"[,;]", line), line.split()]
        splits.insert(2, SPACED_HEADING.findall(line[:1000]))
        sizes = (width, width - 1, reach, reach - 1)
        fitting = (split for size in sizes for split in splits if len(split) == size > 1)
        cells = next(fitting, cells)
    return Row(row.line, tuple(map(unquoted, cells)))


def _is_unit_row(row: Row) -> bool:
    headings = [read_heading(row[column]) for column in row.words]
    is_poise = [row[column] in "pP" for column in row.words]  # or else the pressure
    has_unit = any(si_unit(row[column].strip("[]")) for column in row.words)
    is_named = any(h.named or (any(is_poise) and h.role and h.name) for h in headings)
    return has_unit and not is_named


def _joined(rows: list[Row]) -> list[Heading]:
    """One heading for each column of these rows, with the cells of a unit row in brackets."""
    forms = ["[{}]" if _is_unit_row(row) and at else "{}" for at, row in enumerate(rows)]
    width = max(row.words[-1] for row in rows) + 1
    headings = []
    for column in range(width):
        cells = ((row[column], form) for row, form in zip(rows, forms, strict=True) if row[column])
        parts = (cell if cell.startswith(("[", "(")) else form.format(cell) for cell, form in cells)
        headings.append(read_heading(" ".join(parts)))
    return headings
