"""From the bytes of a flow-curve file to sorted points, with an account of what was taken."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.contents import (
    Entry,
    described,
    list_contents,
    read_tables,
    shortened,
)
from hmmflow.readers.flow_curve.kinds import Kind
from hmmflow.readers.flow_curve.search import chosen_tables, names_complex_viscosity, search_sweeps
from hmmflow.readers.flow_curve.sweeps import Sweep, choose_sweeps
from hmmflow.readers.flow_curve.tables import Table
from hmmflow.records import Array


@dataclass(frozen=True)
class FlowCurve:
    """Positive rates in rising order, which may repeat, and their positive stresses."""

    rates: Array
    stresses: Array
    errors: Array | None
    """One standard error of each stress."""
    is_si: bool
    notes: tuple[str, ...]
    """What the file holds, and which columns, units and rows were taken."""
    cautions: tuple[str, ...]
    """Why the curve may not be the fluid's, or ends before the file does."""
    sweeps: tuple[Sweep, ...] = field(compare=False, repr=False)
    """The rows that were taken."""


def read_flow_curve(content: bytes, name: str, choices: Choices) -> FlowCurve:
    """Raises `InputError`, which calls the file `name`, where the file is unclear."""
    try:
        with np.errstate(all="ignore"):
            return _read(content, name, choices)
    except InputError as error:
        raise error.located(file=name) from None


def _read(content: bytes, name: str, choices: Choices) -> FlowCurve:
    tables = read_tables(content, name)
    contents = list_contents(tables, name, choices)
    entries = chosen_tables(contents, choices)
    if names_complex_viscosity(entries, choices):
        choices = replace(choices, cox_merz=True)
    found = search_sweeps(entries, choices)
    chosen = choose_sweeps(found, choices)
    sweeps = [sweep.before_fall for sweep in chosen]
    points = np.concatenate([np.column_stack([s.rates, s.stresses, s.errors]) for s in sweeps])
    rates, stresses, errors = np.unique(points, axis=0).T  # a copied row is no new measurement
    _require_curve(rates, chosen)

    notes = [f"Took the {text}." for text in dict.fromkeys(s.columns.description for s in sweeps)]
    taken = [line for sweep in sweeps for line in sweep.lines.tolist()]
    notes.append(
        f"Took {len(rates)} points from lines {line_ranges(taken)}, "
        f"at rates from {rates[0]:g} to {rates[-1]:g}."
    )
    notes += _about_contents(contents, chosen, choices)
    if len(found) > 1:
        notes.append(f"Took {len(sweeps)} of its {len(found)} sweeps; fluid.sweep picks others.")
    if left_out := _unusable_lines(tables, contents, found):
        notes.append(
            f"Left out lines {line_ranges(left_out)}: no curve of positive rate and stress."
        )

    given = errors > 0
    if given.any() and not given.all():
        errors = np.where(given, errors, stresses * np.median((errors / stresses)[given]))
        notes.append(f"Gave the median relative error to {(~given).sum()} points without one.")
    return FlowCurve(
        rates=rates,
        stresses=stresses,
        errors=errors if given.any() else None,
        is_si=sweeps[0].columns.is_si,
        notes=tuple(notes),
        cautions=tuple(dict.fromkeys(_cautions(chosen, choices))),
        sweeps=tuple(sweeps),
    )


def _require_curve(rates: Array, chosen: list[Sweep]) -> None:
    fallen = [sweep for sweep in chosen if np.isfinite(sweep.fall.last_rate)]
    if fallen and len(np.unique(rates)) < 3:
        raise InputError(
            f"the stress falls from the start in {fallen[0]}, which no steady flow can follow",
            "If that column holds viscosities, set fluid.viscosity_column and fluid.unit. "
            "Otherwise measure again, with more time for each point",
        )
    if rates[0] == rates[-1]:
        problem = f"there is only one shear rate in {chosen[0]}"
        raise InputError(problem, "Remove it, or pick a sweep over several rates", "fluid.sweep")


def _about_contents(contents: list[Entry], chosen: list[Sweep], choices: Choices) -> Iterator[str]:
    yield f"Read it as {(Kind.FREQUENCY if choices.cox_merz else Kind.STEADY).value}."
    used = {sweep.block for sweep in chosen}
    plain = (Kind.UNKNOWN,) if choices.cox_merz or choices.table else (Kind.UNKNOWN, Kind.STEADY)
    tests = (item for entry in contents for item in entry.tests.items())
    if others := [(b, test) for b, test in tests if b not in used and test.kind not in plain]:
        yield f"Passed over {described(others)}."


def _unusable_lines(tables: list[Table], contents: list[Entry], found: list[Sweep]) -> set[int]:
    """Rows of numbers that are in no sweep and in no other test."""
    known = {line for sweep in found for line in sweep.lines.tolist()}
    first, used = min(known), {sweep.block for sweep in found}
    for entry in contents:
        for block, test in entry.tests.items():
            known.update(() if test.may_be_steady or block in used else block.lines.tolist())
    rows = (row for t in tables for row in t.rows if t.is_flow_curve or row.line > first)
    return {row.line for row in rows} - known


def _cautions(chosen: list[Sweep], choices: Choices) -> Iterator[str]:
    if choices.cox_merz:
        yield (
            "The law comes from an oscillation, by the Cox-Merz rule. The rule often fails for "
            "suspensions, gels and fluids with a yield stress, and the error bars leave that out."
        )
    for sweep in chosen:
        if sweep.other_test:
            yield f"fluid.sweep takes what looks like {sweep.other_test} for steady shear."
        if dropped := sweep.lines[sweep.rates > sweep.fall.last_rate].tolist():
            yield (
                f"The stress falls above the rate {sweep.fall.last_rate:g}, as when the sample is "
                f"thrown out or its edge fractures. The curve ends there, without lines "
                f"{line_ranges(dropped)}."
            )
        if jump := sweep.fall.jump:
            yield (
                f"The stress jumps up at the rate {jump:.3g}. Unless the fluid thickens abruptly "
                "there, the file joins two measurements that differ: keep only one of them."
            )
        if dip := sweep.fall.dip:
            yield (
                f"The stress drops between the rates {dip[0]:.3g} and {dip[1]:.3g}. The law's "
                "stress always rises, so it cannot follow the data there."
            )


def line_ranges(lines: Iterable[int]) -> str:
    """Such as `3-7, 9`."""
    numbers = np.unique(list(lines))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return shortened([f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs], ", ")
