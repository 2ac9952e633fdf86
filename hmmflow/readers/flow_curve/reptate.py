"""RepTate's data files, whose columns go by their names if they have any, and else by place.

A first line of `name=value;` pairs may be followed by any text, and further columns are ignored.
A `.tts` file is a master curve, so a temperature in it is that of a point before it was shifted.
A `.gt` file holds the stress after a step of the strain `gamma`.
"""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import PurePath

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.grid import SPACES, CellGrid, Row, unquoted
from hmmflow.readers.flow_curve.header import SPACED_HEADING, numeric_width
from hmmflow.readers.flow_curve.headings import Heading, read_heading
from hmmflow.readers.flow_curve.layout import find_tables
from hmmflow.readers.flow_curve.numbers import is_unit, parse
from hmmflow.readers.flow_curve.roles import Role
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.vocabulary import has_arithmetic, unknown_words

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
_SHORT_NAMES = {
    **dict.fromkeys(("gp", "g1", "storage"), "G'"),
    **dict.fromkeys(("gpp", "g2", "loss"), "G''"),
    **dict.fromkeys(("delta", "phase"), "Phase angle"),
}
"""Names that are clear among the columns of these files, though not in any table."""


def reptate_table(grids: list[CellGrid], name: str) -> DataTable | None:
    """The table of a RepTate file with its full headings; None for any other file."""
    extension = PurePath(name).suffix.lower()
    if (wanted := _COLUMNS.get(extension)) is None:
        return None
    count = len(wanted)
    grid = max(grids, key=lambda each: sum(_is_point(row, count) for row in each.rows))
    if not (rows := [row for row in grid.rows if _is_point(row, count)]):
        return None
    text = [row for row in grid.rows if any(row.cells) and not _is_point(row, count)]
    above = [row for row in text if row.line < rows[0].line]
    preamble = " ".join(cell for row in above for cell in row.cells)
    width = numeric_width(rows)
    header, written = _header(above, width)
    headings = [*written, *[Heading()] * width][: max(width, len(written))]
    if re.search(r"(?i)\bhz\b", preamble) and "frequency" in wanted:
        wanted = wanted | {"frequency": ("Frequency", "Hz")}
    places = _roles_by_column(headings, list(wanted))
    strain = _strain(preamble) if extension == ".gt" else 1.0
    for at, each in enumerate(headings):
        if at in places:
            headings[at] = _completed(each, places[at], *wanted[places[at]], strain)
        elif not each.text or (extension == ".tts" and not each.role):
            headings[at] = Heading(each.text, is_ignored=True)
        elif each.role in _OSCILLATION or each.role == "complex modulus":
            headings[at] = _completed(each, each.role, each.text, "Pa", 1.0)
    below = [row for row in text if row.line > rows[0].line]
    [table] = find_tables(CellGrid(rows, SPACES))
    return DataTable(headings, "\t", above, header, "", table.parts, below)


def _is_point(row: Row, count: int) -> bool:
    return row.numbers >= set(range(count))


def _header(above: list[Row], width: int) -> tuple[list[int], list[Heading]]:
    """The last line that names columns, joined with the line of units below it, if any."""
    lines = [(row, _words(row, width)) for row in above if "=" not in "".join(row.cells)]
    units: list[str] = []
    used: list[int] = []
    for row, words in reversed(lines):
        stripped = [word.strip("[]()") for word in words]
        words = [_SHORT_NAMES.get(word.lower(), word) for word in words]
        known = sum(read_heading(word).is_identified for word in words)
        fits = len(words) == width
        starts_with_unit = fits and len(stripped[0]) > 1 and is_unit(stripped[0])
        if starts_with_unit or 2 * sum(map(is_unit, stripped)) > len(words):
            units, used = stripped, [row.line]
        elif 2 * known >= max(len(words), 3) or (fits and known):
            pairs = zip(words, units + [""] * len(words), strict=False)
            return [row.line, *used], [read_heading(f"{w} [{u}]" if u else w) for w, u in pairs]
    return used, [read_heading(f"[{unit}]") for unit in units]


def _words(row: Row, width: int) -> list[str]:
    line = "\t".join(row.cells).lstrip("#%! ")
    if len(line.split()) == width and not re.search(r"\s[\[(]|[,;]", line):
        return [unquoted(word) for word in line.split()]
    words = line.split("\t") if "\t" in line.strip() else SPACED_HEADING.findall(line[:1000])
    if len(words) < 2 or re.search(r"""G["″]""", line):
        words = re.split(r"\s*[\t,;]\s*|\s+(?![\[(])", line) if "\t" not in line else words
    words = [unquoted(word) for word in words if word.strip()]
    for at in reversed(range(len(words) - 1)):  # `ang. frequency` is one name
        if len(words) > width and not (read_heading(words[at]).is_identified or is_unit(words[at])):
            words[at : at + 2] = [" ".join(words[at : at + 2])]
    return words


def _roles_by_column(headings: list[Heading], roles: list[Role]) -> dict[int, Role]:
    """Assign the roles by name. One that no name has is in its usual column, if that is free."""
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
    """Add the format's name and unit to a heading, where the file gives none."""
    has_unit = heading.unit or heading.other_unit or heading.unread_unit
    is_clear = heading.other_unit if role == "frequency" else heading.role == role
    if is_clear:
        name = heading.text
    else:
        if unknown_words(heading.name) or has_arithmetic(heading.name):
            name += f" {heading.name}"  # so that the user is told of it
        name += f" [{own.text}]" if (own := heading.unit or heading.other_unit) else ""
        name += f" [{heading.unread_unit}]" if heading.unread_unit else ""
    completed = read_heading(name if has_unit else f"{name} [{unit}]")
    factor = heading.scale.factor / (strain if role == "relaxation modulus" else 1)
    return replace(completed, scale=replace(heading.scale, factor=factor))


def _strain(preamble: str) -> float:
    step = re.search(r"(?i)\bgamma *= *([^;\s]+)", preamble)
    strain = parse(step[1].replace(",", "."), ".") if step else 1.0
    if step and math.isnan(strain):
        problem = f"the strain in {step[0]!r} is not a number"
        raise InputError(problem, "Give it as a plain number, as in gamma=0.05")
    return strain or 1.0
