"""Units that are written inside the cells, as in `12.5 Pa`."""

from __future__ import annotations

import re
from functools import lru_cache

from hmmflow.readers.flow_curve.numbers import is_number
from hmmflow.readers.flow_curve.units import is_physical_unit

_LONGEST_CELL = 40
_UNIT_START = re.compile(r"(?<=\d)(?=[^\d.,])")
_UNCONVERTED = re.compile(r"%|(?i:rpm)|[mµμu]?N[ .·]?m?|[mµμ]m")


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
