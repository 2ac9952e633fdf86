"""Numbers in cells: either decimal mark, any usual thousands separator, and perhaps a unit."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import lru_cache

from hmmflow.readers.flow_curve.units import is_physical_unit

MARKS = (".", ",")

_TYPESET = str.maketrans("−–⁻⁰¹²³⁴⁵⁶⁷⁸⁹’\u00a0\u2009\u202f", "---0123456789'   ")
_TYPESET |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
_NUMBER = {
    mark: re.compile(
        rf"""(?:'|=")? (?P<sign>[-+]?) (?=[{mark}]?[0-9])
        (?P<whole> [1-9][0-9]{{0,2}} (?:[{other}'\ ][0-9]{{3}})+ (?![eEdD]) | [0-9]* )
        (?: [{mark}] (?P<fraction>[0-9]*) )?
        (?: (?:[eEdD] | \ ?[×x·*]\ ?10\^?) (?P<power>[-+]?0?[0-9]{{1,3}}) )? "?""",
        re.VERBOSE,
    )
    for mark, other in (".,", ",.")
}
_BLANK = re.compile(
    r"[-–—*?.:=]*|[-+]?(nan|inf|infinity|∞)|n[./]?[ad]\.?|null|none|invalid.*|#[A-Z/0]+[!?]?|#+",
    re.IGNORECASE,
)
_LONGEST_CELL = 40
_UNIT_START = re.compile(r"(?<=\d)(?=[^\d.,])")
_UNCONVERTED = re.compile(r"%|(?i:rpm)|[mµμu]?N[ .·]?m?|[mµμ]m")


def parse(cell: str, mark: str) -> float:
    """The cell's value with this decimal mark, or NaN if it is no such number."""
    found = _NUMBER[mark].fullmatch(cell.translate(_TYPESET))
    if not found:
        return math.nan
    whole = re.sub(r"\D", "", found["whole"])
    value = float(f"{found['sign']}0{whole}.{found['fraction'] or 0}e{found['power'] or 0}")
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    plain = cell.translate(_TYPESET)
    return any(pattern.fullmatch(plain) for pattern in _NUMBER.values())


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the ways to write "no value"."""
    return bool(_BLANK.fullmatch(cell))


def possible_marks(cells: Iterable[str]) -> list[str]:
    """The decimal marks with which every one of these numbers can be read."""
    numbers = [cell.translate(_TYPESET) for cell in cells if is_number(cell)]
    return [mark for mark in MARKS if all(map(_NUMBER[mark].fullmatch, numbers))]


def is_unit(text: str) -> bool:
    """Whether this text, after a number, is its unit."""
    return is_physical_unit(text) or bool(_UNCONVERTED.fullmatch(text))


@lru_cache(maxsize=4096)
def split_cell(cell: str) -> tuple[str, str]:
    """The number and the unit; or the whole cell and nothing, if it is no number with a unit."""
    if len(cell) <= _LONGEST_CELL:
        for start in reversed([found.start() for found in _UNIT_START.finditer(cell)]):
            number, unit = cell[:start], cell[start:].strip(" \u00a0\u2009\u202f[]")
            if is_number(number) and is_unit(unit):
                return number, unit
    return cell, ""
