"""A file's linear viscoelasticity: G′ and G″ over the frequency, or else G(t)."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, read_column
from hmmflow.readers.flow_curve.columns import Columns
from hmmflow.readers.flow_curve.contents import Entry, described, list_contents, read_tables
from hmmflow.readers.flow_curve.kinds import Kind
from hmmflow.readers.flow_curve.oscillation import has_moduli
from hmmflow.readers.flow_curve.read import line_ranges
from hmmflow.readers.flow_curve.roles import Role
from hmmflow.readers.flow_curve.search import search_sweeps
from hmmflow.readers.flow_curve.sweeps import Sweep, choose_sweeps
from hmmflow.readers.flow_curve.units import seconds_in
from hmmflow.records import Array

_OWN_KEYS = {"rate_unit": "frequency_unit", "unit": "modulus_unit", "sweep": "moduli_sweep"}
"""The reader's keys are the flow curve's. These take their places for the moduli."""
_FEWEST_POINTS = 3


class NoModuliError(InputError):
    """The file holds other tests alone."""


@dataclass(frozen=True)
class Moduli:
    abscissae: Array
    """Angular frequencies or times, rising."""
    values: Array
    """G′ + i G″ if complex, and otherwise G(t)."""
    is_si: bool
    notes: tuple[str, ...]


def read_moduli(content: bytes, name: str, choices: Choices) -> Moduli:
    """Raises `InputError`, which calls the file `name`, where the file is unclear."""
    try:
        with np.errstate(all="ignore"):
            return _read(list_contents(read_tables(content, name), name, choices), choices)
    except InputError as error:
        key = (error.key or "").removeprefix("fluid.")
        own = f"fluid.{_OWN_KEYS[key]}" if key in _OWN_KEYS else error.key
        raise type(error)(error.problem, error.remedy, own, name) from None


def _read(contents: list[Entry], choices: Choices) -> Moduli:
    entries = [entry for entry in contents if has_moduli(entry.table)]
    dynamic = [entry for entry in entries if _has_frequency_sweep(entry)]
    if dynamic:
        sweeps = choose_sweeps(search_sweeps(dynamic, choices), choices)
        columns = [_moduli(each, choices, "storage modulus", "loss modulus") for each in sweeps]
    elif relaxing := [entry for entry in entries if entry.table.columns_of("relaxation modulus")]:
        sweeps = choose_sweeps([s for each in relaxing for s in _decays(each, choices)], choices)
        columns = [_moduli(each, choices, "relaxation modulus") for each in sweeps]
    else:
        tests = [item for entry in contents for item in entry.tests.items()]
        raise NoModuliError(
            "it holds neither G′ and G″ over a range of frequencies nor G(t)"
            + (f", but {described(tests)}" if tests else ""),
            "Export a frequency sweep with both moduli, and name it in fluid.file or "
            "fluid.second_file. For a law without memory, remove closure.memory",
        )
    points = np.hstack(
        [
            [sweep.rates, *(column.values[sweep.rows] for column in own)]
            for sweep, own in zip(sweeps, columns, strict=True)
        ]
    )
    abscissae, *parts = np.unique(points[:, np.isfinite(points).all(axis=0)], axis=1)
    if len(np.unique(abscissae[parts[0] > 0])) < _FEWEST_POINTS:
        raise InputError(
            f"fewer than {_FEWEST_POINTS} points have a positive {'G′' if dynamic else 'G(t)'}",
            "Measure over a wider range. For a law without memory, remove closure.memory",
        )
    taken = " and ".join(f"{each.label}" for each in columns[0])
    lines = line_ranges(line for sweep in sweeps for line in sweep.lines.tolist())
    what, over = ("G′ and G″", "angular frequencies") if dynamic else ("G(t)", "times")
    note = (
        f"Took {what} from {taken}: {len(abscissae)} points from lines {lines}, at {over} from "
        f"{abscissae[0]:g} to {abscissae[-1]:g}."
    )
    values = parts[0] + 1j * parts[1] if dynamic else parts[0]
    return Moduli(abscissae, values, columns[0][0].is_si, (note,))


def _has_frequency_sweep(entry: Entry) -> bool:
    kinds = {test.kind for test in entry.tests.values()}
    has_columns = entry.table.columns_of("storage modulus") and entry.table.columns_of("frequency")
    return bool(has_columns and kinds & {Kind.FREQUENCY, Kind.STEADY})


def _moduli(sweep: Sweep, choices: Choices, *roles: Role) -> list[Column]:
    table = sweep.block.table
    if any(len(table.columns_of(role)) > 1 for role in roles):
        problem = f"the table at line {table.rows[0].line} has several {roles[0]} columns"
        raise InputError(problem, "Export one sample to a table")
    indices = (table.columns_of(role)[0] for role in roles)
    return [read_column(sweep.block.cells, at, "stress", choices.unit) for at in indices]


def _decays(entry: Entry, choices: Choices) -> list[Sweep]:
    """One for each step of strain. Its noisy tail may be of either sign."""
    table = entry.table
    clocks = table.columns_of("time")
    clock = next(
        (at for at in clocks if re.search("(?i)step|interval|seg", table.heading(at).text)),
        clocks[0],
    )
    times = entry.cells.values(clock) * seconds_in(table.heading(clock).text)
    modulus = read_column(
        entry.cells, table.columns_of("relaxation modulus")[0], "stress", choices.unit
    )
    columns = Columns(times, modulus.values, None, modulus.is_si, "")
    is_usable = (times > 0) & (np.abs(modulus.values) > 0)
    found = (
        Sweep(block, columns, block.rows[is_usable[block.rows]], None) for block in entry.tests
    )
    if not (sweeps := [sweep for sweep in found if len(sweep.rows) >= _FEWEST_POINTS]):
        raise InputError("its G(t) has too few points", "Give it at three or more positive times")
    return sweeps
