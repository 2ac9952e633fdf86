"""The first normal-stress difference beside a flow curve."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, make_column, read_column
from hmmflow.readers.flow_curve.sweeps import DataSweep
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.units import Unit
from hmmflow.readers.flow_curve.vocabulary import plain_words
from hmmflow.records import Array

_KEY = "fluid.normal_column"
_DIFFERENCE = re.compile(r"\bn ?1\b|normal ?(stress|spann)|contraintes? normale|(ψ|psi) ?1\b")
_COEFFICIENT = re.compile(r"[ck]oeff|(ψ|psi) ?1\b")
_NOT_FIRST = re.compile(r"\b(n|psi|ψ) ?2\b|second|2nd|zweite|^2 |\bnet\b|force|kraft")


def normal_differences(
    sweeps: Sequence[DataSweep], choices: Choices
) -> tuple[Array, Array, dict[DataTable, Column]]:
    """Return the rates, N₁ at each, and each table's column of it. All may be empty."""
    points, columns = [np.zeros((2, 0))], {}
    for sweep in sweeps if choices.normal_column != "none" else ():
        if (index := _column(sweep.table, choices)) is not None:
            column = columns[sweep.table] = _read(sweep, index, bool(choices.normal_column))
            values = column.values[sweep.rows]
            points.append(np.array([sweep.rates, values])[:, np.isfinite(values)])
    rates, values = np.unique(np.hstack(points), axis=1)
    if not (values > 0).any():
        return np.zeros(0), np.zeros(0), {}
    return rates, values, columns


def _column(table: DataTable, choices: Choices) -> int | None:
    if choices.normal_column:
        return table.resolve(choices.normal_column, _KEY)
    words = {at: plain_words(table.heading(at).text) for at in table.numeric_columns}
    found = [at for at, w in words.items() if _DIFFERENCE.search(w) and not _NOT_FIRST.search(w)]
    found = [at for at in found if not table.heading(at).is_error]
    found = [at for at in found if not _COEFFICIENT.search(words[at])] or found
    if len(found) > 1:
        raise table.ambiguity_error(found, "normal", ', or to "none"')
    return found[0] if found else None


def _read(sweep: DataSweep, index: int, is_picked: bool) -> Column:
    """Read the column as N₁, also if it holds Ψ₁."""
    table, heading = sweep.table, sweep.table.heading(index)
    if not _COEFFICIENT.search(plain_words(heading.text)):
        column = read_column(table, index, "stress", None, _KEY, is_picked=is_picked)
    else:
        stated = heading.other_unit
        unit = Unit(stated.text, "stress", stated.factor) if stated else None
        raw = table.values(index) * sweep.columns.rates**2
        column = replace(make_column(table, index, "stress", unit, is_picked=is_picked), raw=raw)
    if column.is_si != sweep.columns.is_si:
        problem = f"only one of the flow curve and {column.label} has a unit"
        raise InputError(problem, 'Give both in the headings, or set this to "none"', _KEY)
    return column
