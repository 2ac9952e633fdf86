"""A file's linear viscoelasticity: G′ and G″ over the frequency, or else G(t)."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.account import require_most
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, make_column, read_column
from hmmflow.readers.flow_curve.columns import Columns
from hmmflow.readers.flow_curve.contents import Contents, Entry, all_tests, read_contents
from hmmflow.readers.flow_curve.listings import describe_tests, line_ranges
from hmmflow.readers.flow_curve.oscillation import has_dynamic_moduli, moduli_columns, only_column
from hmmflow.readers.flow_curve.read import heading_cautions, reading
from hmmflow.readers.flow_curve.search import other_tests
from hmmflow.readers.flow_curve.states import require_one_state
from hmmflow.readers.flow_curve.sweeps import DataSweep, agree, choose_sweeps, find_sweeps
from hmmflow.readers.flow_curve.units import Unit
from hmmflow.records import Array

_MODULI_KEYS = {
    "fluid.rate_unit": "fluid.frequency_unit",
    "fluid.unit": "fluid.modulus_unit",
    "fluid.sweep": "fluid.moduli_sweep",
}
"""The keys that messages name for the moduli, in place of those for a flow curve."""
_MIN_POINTS = 3


class NoModuliError(InputError):
    """The file holds only other kinds of test."""


@dataclass(frozen=True)
class MeasuredModuli:
    abscissae: Array
    """Angular frequencies or times, rising."""
    values: Array
    """G′ + i G″ if complex, and otherwise G(t)."""
    is_si: bool
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    sweeps: tuple[DataSweep, ...] = field(compare=False, repr=False)
    """The rows that were taken."""


def read_moduli(content: bytes, name: str, choices: Choices) -> MeasuredModuli:
    """Read the moduli. Raises `InputError`, which names the file, where it is unclear."""
    try:
        with reading(name):
            # `cox_merz` makes the frequency sweeps the ones that count.
            return _read(read_contents(content, name, choices), replace(choices, cox_merz=True))
    except InputError as error:
        key, remedy = error.key and _with_moduli_keys(error.key), _with_moduli_keys(error.remedy)
        if key == "fluid.rate_column":
            key, remedy = "fluid.ignore_columns", "List all but one of them here"
        raise type(error)(error.problem, remedy, key, name) from None


def _with_moduli_keys(text: str) -> str:
    return re.sub(r"fluid\.\w+", lambda found: _MODULI_KEYS.get(found[0], found[0]), text)


def _read(contents: Contents, choices: Choices) -> MeasuredModuli:
    entries = [e for e in contents.entries if has_dynamic_moduli(e.table) or e.table.is_relaxation]
    found = [sweep for entry in entries for sweep in _frequency_sweeps(entry, choices)]
    if not (is_dynamic := any(sweep.is_curve and not sweep.other_test for sweep in found)):
        found = [sweep for entry in entries for sweep in _relaxation_sweeps(entry, choices)]
    if not contents.entries:
        raise NoModuliError(
            "it holds no table of numbers in two or more columns",
            "Give one point a row, with the same separator between all of its numbers",
        )
    if not found:
        tests = describe_tests(all_tests(contents.entries))
        raise NoModuliError(
            f"it holds neither G′ and G″ over a range of frequencies nor G(t), but {tests}",
            "Export a frequency sweep with both moduli, and name it in fluid.file or "
            "fluid.second_file. For a law without memory, give a flow curve and remove "
            "closure.memory",
        )
    sweeps = choose_sweeps(found, choices)
    cautions = list(heading_cautions(sweeps))
    if agree(sweeps, choices):  # so sweeps at several temperatures have been shifted already
        for sweep in sweeps:
            require_one_state([sweep])
    else:
        require_one_state(sweeps)
        cautions.append("The sweeps that fluid.moduli_sweep pools differ, and were averaged.")
    cautions += require_most(entries, found, sweeps, choices.sweep is not None)
    points = np.hstack([_points(sweep) for sweep in sweeps])
    abscissae, real, imaginary = np.unique(points, axis=1)
    if len(np.unique(abscissae[real > 0])) < _MIN_POINTS:
        raise InputError(
            f"fewer than {_MIN_POINTS} points have a positive {'G′' if is_dynamic else 'G(t)'}",
            "Measure over a wider range. For a law without memory, remove closure.memory",
        )
    lines = line_ranges(line for sweep in sweeps for line in sweep.lines.tolist())
    what, over = ("G′ and G″", "angular frequencies") if is_dynamic else ("G(t)", "times")
    sources = "; ".join(dict.fromkeys(sweep.columns.description for sweep in sweeps))
    note = (
        f"Took {what} from {sources}: {len(abscissae)} points from lines {lines}, at {over} from "
        f"{abscissae[0]:g} to {abscissae[-1]:g}."
    )
    values = real + 1j * imaginary if is_dynamic else real
    is_si = sweeps[0].columns.is_si
    return MeasuredModuli(
        abscissae, values, is_si, (note,), tuple(dict.fromkeys(cautions)), tuple(sweeps)
    )


def _points(sweep: DataSweep) -> Array:
    """Return (3, rows): the frequency or time, and the modulus's real and imaginary parts."""
    columns = sweep.columns
    values = (columns.stresses if columns.moduli is None else columns.moduli)[sweep.rows]
    return np.array([sweep.rates, values.real, values.imag])


def _frequency_sweeps(entry: Entry, choices: Choices) -> list[DataSweep]:
    """Return a table's frequency sweeps, and those of its other tests to keep the numbering."""
    others = other_tests(entry, choices)
    if all(others.values()) or not has_dynamic_moduli(entry.table):
        return []
    return list(find_sweeps(others, moduli_columns(entry.table, choices)))


def _relaxation_sweeps(entry: Entry, choices: Choices) -> list[DataSweep]:
    """Return one G(t) for each step of strain. Its noisy tail may be of either sign."""
    if not entry.table.is_relaxation:
        return []
    table = entry.table
    modulus = read_column(table, only_column(table, "relaxation modulus"), "stress", choices.unit)
    time = _time_column(entry, modulus)
    description = f"{modulus.source}, over {time.source}"
    times, moduli = time.values, modulus.values
    columns = Columns(times, moduli, None, modulus.is_si, description, (time, modulus))
    usable = (times > 0) & (np.abs(moduli) > 0)
    found = (
        DataSweep(block, columns, block.rows[usable[block.rows]], None) for block in entry.tests
    )
    if not (sweeps := [sweep for sweep in found if len(sweep.rows) >= _MIN_POINTS]):
        raise InputError("its G(t) has too few points", "Give it at three or more positive times")
    return sweeps


def _time_column(entry: Entry, modulus: Column) -> Column:
    """Return the column of the time since the step of strain."""
    table = entry.table
    clocks = table.columns_of("time")
    own = [at for at in clocks if re.search("(?i)step|interval|seg", table.heading(at).name)]
    index = own[0] if len(own) == 1 else only_column(entry.table, "time")
    heading, label = table.heading(index), table.label(index)
    stated = heading.other_unit
    if heading.unread_unit or (stated and stated.dimension != "time"):
        problem = f"{label} is in no known unit of time"
        raise InputError(problem, "Give the times in s, ms, ps or the like, and say so there")
    unit = Unit(stated.text, "rate", stated.factor) if stated else heading.unit
    column = make_column(entry.table, index, "rate", unit)
    if modulus.is_si and not stated:
        caution = f"The times in {label} have no unit, and are taken to be in seconds."
        return replace(column, cautions=(*column.cautions, caution))
    return column
