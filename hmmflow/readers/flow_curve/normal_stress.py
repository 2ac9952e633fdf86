"""The first normal-stress difference beside a flow curve."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import (
    column_label,
    read_column,
    resolve_column,
    several_columns,
)
from hmmflow.readers.flow_curve.headings import plain_words
from hmmflow.readers.flow_curve.sweeps import Sweep
from hmmflow.readers.flow_curve.tables import Table
from hmmflow.readers.flow_curve.units import parse_unit
from hmmflow.records import Array

_KEY = "fluid.normal_column"
_DIFFERENCE = re.compile(r"\bn ?1\b|normal ?(stress|spann)|contraintes? normale|(ψ|psi) ?1\b")
_COEFFICIENT = re.compile(r"[ck]oeff|(ψ|psi) ?1\b")
_NOT_FIRST = re.compile(r"\b(n|psi|ψ) ?2\b|second|2nd|zweite|^2 |\bnet\b|force|kraft")
_SQUARE = re.compile(r"[\[(]([^\[(]*s)\s*(\^?2|²)\s*[\])]")


def normal_differences(sweeps: Sequence[Sweep], choices: Choices) -> tuple[Array, Array, list[str]]:
    """The rates, N₁ at each, and notes on where it came from. Empty if there is none."""
    points, notes = [np.zeros((2, 0))], []
    for sweep in sweeps if choices.normal_column != "none" else ():
        if (index := _column(sweep.block.table, choices)) is not None:
            values = _values(sweep, index)
            points.append(np.array([sweep.rates, values])[:, np.isfinite(values)])
            notes.append(f"Took N₁ from {column_label(sweep.block.table, index)}.")
    rates, values = np.unique(np.hstack(points), axis=1)
    if not (values > 0).any():
        return np.zeros(0), np.zeros(0), []
    return rates, values, list(dict.fromkeys(notes))


def _column(table: Table, choices: Choices) -> int | None:
    if choices.normal_column:
        return resolve_column(table, choices.normal_column, _KEY)
    words = {at: plain_words(table.heading(at).text) for at in table.numeric_columns}
    found = [at for at, w in words.items() if _DIFFERENCE.search(w) and not _NOT_FIRST.search(w)]
    found = [at for at in found if not table.heading(at).is_error]
    found = [at for at in found if not _COEFFICIENT.search(words[at])] or found
    if len(found) > 1:
        raise several_columns(table, found, "normal", ', or to "none"')
    return found[0] if found else None


def _values(sweep: Sweep, index: int) -> Array:
    cells, heading = sweep.block.cells, sweep.block.table.heading(index)
    if not _COEFFICIENT.search(plain_words(heading.text)):
        column = read_column(cells, index, "stress", None, key=_KEY)
        values, is_si = column.values[sweep.rows], column.is_si
    else:
        unit = parse_unit(found[1]) if (found := _SQUARE.search(heading.text)) else None
        values = cells.values(index)[sweep.rows] * sweep.rates**2 * (unit.factor if unit else 1)
        is_si = bool(unit and unit.quantity == "viscosity")
    if is_si != sweep.columns.is_si:
        problem = f"only one of the flow curve and {column_label(cells.table, index)} has a unit"
        raise InputError(problem, 'Give both in the headings, or set this to "none"', _KEY)
    return values
