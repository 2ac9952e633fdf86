"""RepTate's data files, whose columns go by their names if they have any, and else by place.

A first line of `name=value;` pairs may be followed by any text, and further columns are ignored.
A `.tts` file is a master curve, so a temperature in it is that of a point before it was shifted.
A `.gt` file holds the stress after a step of the strain `gamma`.
"""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import PurePath

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.cell_units import is_unit
from hmmflow.readers.flow_curve.grid import SPACES, Grid, Row, unquoted
from hmmflow.readers.flow_curve.header import SPACED_HEADING, numeric_width
from hmmflow.readers.flow_curve.headings import Heading, read_heading
from hmmflow.readers.flow_curve.numbers import parse
from hmmflow.readers.flow_curve.roles import Role
from hmmflow.readers.flow_curve.tables import Table, find_tables

_OSCILLATION: dict[Role, tuple[str, str]] = {
    "frequency": ("Angular frequency", "rad/s"),
    "storage modulus": ("Storage modulus", "Pa"),
    "loss modulus": ("Loss modulus", "Pa"),
}
_COLUMNS: dict[str, dict[Role, tuple[str, str]]] = {
    ".tts": _OSCILLATION,
    ".osc": _OSCILLATION,
    ".gt": {"time": ("Time", "s"), "relaxation modulus": ("Relaxation modulus", "Pa")},
}


def reptate_table(grids: list[Grid], name: str) -> Table | None:
    """The table of a RepTate file with its full headings; None for any other file."""
    extension = PurePath(name).suffix.lower()
    if (wanted := _COLUMNS.get(extension)) is None:
        return None
    count = len(wanted)
    grid = max(grids, key=lambda each: sum(_is_point(row, count) for row in each.rows))
    if not (rows := [row for row in grid.rows if _is_point(row, count)]):
        return None
    above = [row for row in grid.rows if row.line < rows[0].line and any(row.cells)]
    preamble = " ".join(cell for row in above for cell in row.cells)
    header, written = _header(above)
    width = numeric_width(rows)
    headings = [*written, *[Heading()] * width][: max(width, len(written))]
    if re.search(r"(?i)\bhz\b", preamble) and "frequency" in wanted:
        wanted = wanted | {"frequency": ("Frequency", "Hz")}
    places = _places(headings, list(wanted))
    for at, each in enumerate(headings):
        if at in places:
            headings[at] = _completed(each, places[at], *wanted[places[at]], _strain(preamble))
        elif not each.text or (extension == ".tts" and not each.role):
            headings[at] = Heading(each.text, is_ignored=True)
        elif each.role in _OSCILLATION or each.role == "complex modulus":
            headings[at] = _completed(each, each.role, each.text, "Pa", 1.0)
    text = [row for row in grid.rows if row.line > rows[0].line and not _is_point(row, count)]
    [table] = find_tables(Grid(rows, SPACES))
    return Table(headings, "\t", above, header, "", table.parts, [r for r in text if any(r.cells)])


def _is_point(row: Row, count: int) -> bool:
    return row.numbers >= set(range(count))


def _header(above: list[Row]) -> tuple[list[int], list[Heading]]:
    """The last line that names columns, joined with the line of units below it, if any."""
    lines = [(row, _words(row)) for row in above if "=" not in "".join(row.cells)]
    units: list[str] = []
    used: list[int] = []
    for row, words in reversed(lines):
        stripped = [word.strip("[]()") for word in words]
        headings = [read_heading(word) for word in words]
        if 2 * sum(map(is_unit, stripped)) > len(words):
            units, used = stripped, [row.line]
        elif 2 * sum(h.is_identified for h in headings) >= max(len(words), 3):
            pairs = zip(words, units + [""] * len(words), strict=False)
            return [row.line, *used], [read_heading(f"{w} [{u}]" if u else w) for w, u in pairs]
    return used, [read_heading(f"[{unit}]") for unit in units]


def _words(row: Row) -> list[str]:
    line = "\t".join(row.cells).lstrip("#%! ")
    words = line.split("\t") if "\t" in line.strip() else SPACED_HEADING.findall(line[:1000])
    if len(words) < 2 or re.search(r"""G["″]""", line):
        words = re.split(r"\s*[\t,;]\s*|\s+(?![\[(])", line) if "\t" not in line else words
    return [unquoted(word) for word in words if word.strip()]


def _places(headings: list[Heading], roles: list[Role]) -> dict[int, Role]:
    """By name. A column that nothing names is at its usual place, unless another is named there."""
    places = {at: h.role for at, h in enumerate(headings) if h.role in roles and h.role}
    stresses = [at for at, each in enumerate(headings) if each.named == "stress"]
    if "relaxation modulus" in set(roles) - set(places.values()) and stresses:
        places[stresses[0]] = "relaxation modulus"
    for at, role in enumerate(roles):
        there = headings[at]
        if role in places.values() or (there.role and there.role not in roles):
            continue
        if at in places or (there.state and role != "time"):
            raise InputError(
                f"no column is named as the {role}, and its usual place holds {there.text!r}",
                "Name every column in the line above the numbers",
            )
        places[at] = role
    return places


def _completed(heading: Heading, role: Role, name: str, unit: str, strain: float) -> Heading:
    """With the format's name and unit, where the file gives none."""
    has_unit = heading.unit or heading.other_unit or heading.unread_unit
    if (heading.role == role and role != "frequency") or (
        role == "frequency" and heading.other_unit
    ):
        name = heading.text
    else:
        name += "".join(f" [{each.text}]" for each in (heading.unit or heading.other_unit,) if each)
        name += f" [{heading.unread_unit}]" if heading.unread_unit else ""
    completed = read_heading(name if has_unit else f"{name} [{unit}]")
    factor = heading.scale.factor / (strain if role == "relaxation modulus" else 1)
    return replace(completed, scale=replace(heading.scale, factor=factor))


def _strain(preamble: str) -> float:
    step = re.search(r"\bgamma *= *([^;\s]+)", preamble)
    strain = parse(step[1].replace(",", "."), ".") if step else 1.0
    return strain if abs(strain) > 0 else 1.0
