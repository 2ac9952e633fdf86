"""A file's linear viscoelasticity: G′ and G″ over the frequency, or else G(t)."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.account import require_most
from hmmflow.readers.flow_curve.blocks import is_side_by_side
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, read_column
from hmmflow.readers.flow_curve.columns import Columns
from hmmflow.readers.flow_curve.contents import (
    Contents,
    Entry,
    described,
    line_ranges,
    read_contents,
)
from hmmflow.readers.flow_curve.kinds import Experiment, Kind
from hmmflow.readers.flow_curve.oscillation import (
    has_dynamic_moduli,
    has_moduli,
    moduli_columns,
    only_column,
)
from hmmflow.readers.flow_curve.read import heading_cautions, reading
from hmmflow.readers.flow_curve.states import require_one_state
from hmmflow.readers.flow_curve.sweeps import Sweep, agree, choose_sweeps, find_sweeps
from hmmflow.readers.flow_curve.understanding import column_label, understand
from hmmflow.readers.flow_curve.units import Unit
from hmmflow.records import Array

_OWN_KEYS = {
    "fluid.rate_unit": "fluid.frequency_unit",
    "fluid.unit": "fluid.modulus_unit",
    "fluid.sweep": "fluid.moduli_sweep",
}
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
    cautions: tuple[str, ...]
    sweeps: tuple[Sweep, ...] = field(compare=False, repr=False)
    """The rows that were taken."""


def read_moduli(content: bytes, name: str, choices: Choices) -> Moduli:
    """Raises `InputError`, which calls the file `name`, where the file is unclear."""
    try:
        with reading(name):
            # `cox_merz` makes the frequency sweeps the ones that count.
            return _read(read_contents(content, name, choices), replace(choices, cox_merz=True))
    except InputError as error:
        key, remedy = error.key and _with_own_keys(error.key), _with_own_keys(error.remedy)
        if key == "fluid.rate_column":
            key, remedy = "fluid.ignore_columns", "List all but one of them here"
        raise type(error)(error.problem, remedy, key, name) from None


def _with_own_keys(text: str) -> str:
    return re.sub(r"fluid\.\w+", lambda found: _OWN_KEYS.get(found[0], found[0]), text)


def _read(contents: Contents, choices: Choices) -> Moduli:
    entries = [entry for entry in contents.entries if has_moduli(entry.table)]
    found = [sweep for entry in entries for sweep in _frequency_sweeps(entry, choices)]
    if not (is_dynamic := any(sweep.is_curve and not sweep.other_test for sweep in found)):
        found = [sweep for entry in entries for sweep in _decays(entry, choices)]
    if not contents.entries:
        raise NoModuliError(
            "it holds no table of numbers in two or more columns",
            "Give one point a row, with the same separator between all of its numbers",
        )
    if not found:
        tests = [item for entry in contents.entries for item in entry.tests.items()]
        raise NoModuliError(
            "it holds neither G′ and G″ over a range of frequencies nor G(t)"
            + (f", but {described(tests)}" if tests else ""),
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
    if len(np.unique(abscissae[real > 0])) < _FEWEST_POINTS:
        raise InputError(
            f"fewer than {_FEWEST_POINTS} points have a positive {'G′' if is_dynamic else 'G(t)'}",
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
    return Moduli(abscissae, values, is_si, (note,), tuple(dict.fromkeys(cautions)), tuple(sweeps))


def _points(sweep: Sweep) -> Array:
    """(3, rows): the frequency or time, and the real and imaginary parts of the modulus."""
    columns = sweep.columns
    values = (columns.stresses if columns.moduli is None else columns.moduli)[sweep.rows]
    return np.array([sweep.rates, values.real, values.imag])


def _frequency_sweeps(entry: Entry, choices: Choices) -> list[Sweep]:
    """With the sweeps of the table's other tests, which keep their numbers."""
    others = {
        block: None
        if test.kind == Kind.FREQUENCY or is_side_by_side(block.cells)
        else Experiment(test.kind, test.evidence, is_certain=True)
        for block, test in entry.tests.items()
    }
    if all(others.values()) or not has_dynamic_moduli(entry.table):
        return []
    return list(find_sweeps(others, moduli_columns(entry.cells, choices)))


def _decays(entry: Entry, choices: Choices) -> list[Sweep]:
    """One for each step of strain. Its noisy tail may be of either sign."""
    if not (entry.table.columns_of("relaxation modulus") and entry.table.columns_of("time")):
        return []
    cells = entry.cells
    modulus = read_column(cells, only_column(cells, "relaxation modulus"), "stress", choices.unit)
    time = _clock(entry, modulus)
    description = f"{modulus.source}, over {time.source}"
    columns = Columns(
        time.values, modulus.values, None, modulus.is_si, description, (time, modulus)
    )
    is_usable = (time.values > 0) & (np.abs(modulus.values) > 0)
    found = (
        Sweep(block, columns, block.rows[is_usable[block.rows]], None) for block in entry.tests
    )
    if not (sweeps := [sweep for sweep in found if len(sweep.rows) >= _FEWEST_POINTS]):
        raise InputError("its G(t) has too few points", "Give it at three or more positive times")
    return sweeps


def _clock(entry: Entry, modulus: Column) -> Column:
    """The time since the step of strain."""
    table = entry.table
    clocks = table.columns_of("time")
    own = [at for at in clocks if re.search("(?i)step|interval|seg", table.heading(at).name)]
    index = own[0] if len(own) == 1 else only_column(entry.cells, "time")
    heading, label = table.heading(index), column_label(table, index)
    stated = heading.other_unit
    if heading.unread_unit or (stated and stated.dimension != "time"):
        problem = f"{label} is in no known unit of time"
        raise InputError(problem, "Give the times in s, ms, ps or the like, and say so there")
    meaning = understand(entry.cells, index)
    cautions = meaning.cautions
    if modulus.is_si and not stated:
        cautions += (f"The times in {label} have no unit, and are taken to be in seconds.",)
    unit = Unit(stated.text, "rate", stated.factor) if stated else heading.unit
    return Column(index, label, "rate", unit, entry.cells.values(index), meaning.factor, cautions)
