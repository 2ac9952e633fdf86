"""RepTate's data files, whose columns are known by their places alone.

By its manual, a first line of `name=value;` pairs may be followed by any text, and further columns
are ignored. A `.gt` file holds the stress after a step of the strain `gamma`.
"""

from __future__ import annotations

import math
import re
from pathlib import PurePath

from hmmflow.readers.flow_curve.numbers import parse

_OSCILLATION = ("Angular frequency [rad/s]", "Storage modulus [Pa]", "Loss modulus [Pa]")
_HEADINGS = {
    ".tts": _OSCILLATION,
    ".osc": _OSCILLATION,
    ".gt": ("Time [s]", "Relaxation modulus [Pa]"),
}


def with_headings(text: str, name: str) -> str:
    """A RepTate file as a plain table on the same lines. Any other text stays as it is."""
    if (headings := _HEADINGS.get(PurePath(name).suffix.lower())) is None:
        return text
    lines = text.split("\n")
    rows = [_numbers(line, len(headings)) for line in lines]
    first = next((at for at, row in enumerate(rows) if row), None)
    preamble = " ".join(lines[:first])
    if first is None or (re.search("[A-Za-z]", preamble) and "=" not in preamble):
        return text
    if headings == _OSCILLATION and re.search(r"(?i)\bhz\b", preamble):
        headings = ("Frequency [Hz]", *headings[1:])
    step = re.search(r"\bgamma *= *([^;\s]+)", preamble)
    if len(headings) == 2 and step and abs(strain := _number(step[1])) > 0:
        rows = [[row[0], row[1] / strain] if row else [] for row in rows]
    table = ["\t".join(map(repr, row)) for row in rows[first:]]
    return "\n".join([*[""] * (first - 1), "\t".join(headings), *table])


def _numbers(line: str, count: int) -> list[float]:
    row = [_number(cell) for cell in line.split()[:count]]
    return row if len(row) == count and all(map(math.isfinite, row)) else []


def _number(cell: str) -> float:
    """RepTate has written exponents of four digits."""
    return parse(re.sub(r"(?<=[eE][-+])0(?=\d{3})", "", cell).replace(",", "."), ".")
