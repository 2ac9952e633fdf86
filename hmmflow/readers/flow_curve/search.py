"""The sweeps among a file's contents, or a refusal that says what it holds instead."""

from __future__ import annotations

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.blocks import RowBlock, is_side_by_side
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.columns import choose_columns
from hmmflow.readers.flow_curve.contents import SIZEABLE_ROWS, Entry, all_tests
from hmmflow.readers.flow_curve.experiments import Experiment, Procedure, rise_together
from hmmflow.readers.flow_curve.listings import describe_tests, truncated_list
from hmmflow.readers.flow_curve.oscillation import (
    allows_cox_merz,
    cox_merz_columns,
    has_dynamic_moduli,
)
from hmmflow.readers.flow_curve.sweeps import DataSweep, find_sweeps
from hmmflow.readers.flow_curve.tables import NoSuchColumnError
from hmmflow.settings import listed


class NoFlowCurveError(InputError):
    """The file holds only other kinds of test."""


def chosen_tables(contents: list[Entry], choices: Choices) -> list[Entry]:
    if choices.table is None:
        return contents
    numbers = listed(choices.table)
    if not numbers or max(numbers) > len(contents):
        remedy = f"Remove it, or give a number from this list. {_listing(contents)}"
        raise InputError(f"it has {len(contents)} table(s)", remedy, "fluid.table")
    return [entry for entry in contents if entry.number in numbers]


def names_complex_viscosity(entries: list[Entry], choices: Choices) -> bool:
    """Return whether `fluid.viscosity_column` names η*, which asks for the Cox-Merz rule."""
    roles = set()
    for entry in entries:
        found = entry.table.matching(choices.viscosity_column or None)
        if len(found) == 1 and entry.table.columns_of("frequency"):
            roles.add(entry.table.heading(found[0]).role)
    return roles == {"complex viscosity"}


def search_sweeps(entries: list[Entry], choices: Choices) -> list[DataSweep]:
    """Return the sweeps in the order of the file, or raise `InputError`.

    At least one of them is of the kind that is asked for, or else was picked by its number.
    """
    sweeps: list[DataSweep] = []
    lacking: list[tuple[Entry, InputError]] = []
    read_columns = cox_merz_columns if choices.cox_merz else choose_columns
    for entry in _candidates(entries, choices):
        others = other_tests(entry, choices)
        is_wanted = not all(others.values())
        try:
            columns = read_columns(entry.table, choices)
        except InputError as error:
            if is_wanted and not isinstance(error, NoSuchColumnError):
                raise _for_table(error, entry, entries) from None
            lacking += [(entry, error)] if is_wanted else []
            continue
        found = list(find_sweeps(others, columns))
        sweeps += found if any(sweep.is_curve for sweep in found) else []
    doubted = {
        at: sweep
        for at, sweep in enumerate(sweeps, 1)
        if sweep.is_curve and sweep.other_test and not sweep.other_test.is_certain
    }
    if any(sweep.is_curve and not sweep.other_test for sweep in sweeps):
        return sweeps
    if doubted and choices.sweep not in (None, "all"):
        return sweeps
    has_others = not all(entry.may_be_steady for entry in entries)
    lacking = [(e, error) for e, error in lacking if _likelihood(e)[0] or not has_others]
    if lacking:
        entry, problem = max(lacking, key=lambda each: _likelihood(each[0]))
        raise _for_table(problem, entry, entries)
    plausible = [at for at, sweep in doubted.items() if rise_together(sweep.rates, sweep.stresses)]
    raise _refusal(entries, plausible, choices)


def _candidates(entries: list[Entry], choices: Choices) -> list[Entry]:
    """Return the tables to search. Those that name their quantities outrank the others."""
    if choices.cox_merz or choices.table:
        return entries
    if choices.rate_per_rpm:
        return [entry for entry in entries if entry.table.columns_of("speed")] or entries
    named = [entry for entry in entries if entry.table.is_flow_curve]
    if any(entry.may_be_steady for entry in named):
        return named
    if all(entry.may_be_steady for entry in entries) or choices.rate_column:
        return entries
    return [entry for entry in entries if entry.table.headings or not entry.may_be_steady]


def other_tests(entry: Entry, choices: Choices) -> dict[RowBlock, Experiment | None]:
    """Return the test of each block, or None where it is of the kind that is asked for."""
    return {block: _other_test(block, test, choices) for block, test in entry.tests.items()}


def _other_test(block: RowBlock, test: Experiment, choices: Choices) -> Experiment | None:
    if choices.cox_merz:
        fits = test.kind == Procedure.FREQUENCY or is_side_by_side(block.table)
        fits |= test.kind == Procedure.UNKNOWN and bool(choices.rate_column)
        return None if fits else Experiment(test.kind, test.evidence, is_certain=True)
    is_guessed_speed = test.kind == Procedure.SPEEDS and test.evidence and not choices.rate_per_rpm
    return None if test.may_be_steady and not is_guessed_speed else test


def _likelihood(entry: Entry) -> tuple[int, int]:
    """Return a sort key for how likely a table is to be the one that the user means."""
    headings, rows = entry.table.headings, len(entry.table.rows)
    known = {heading.kind for heading in headings} & {"rate", "speed", "stress", "viscosity"}
    is_sizeable = bool(headings) and rows >= SIZEABLE_ROWS
    return is_sizeable + len(known), rows


def _for_table(error: InputError, entry: Entry, entries: list[Entry]) -> InputError:
    """Add the table's number to an error's advice, since keys apply to every table."""
    alike = [each.number for each in entries if each.table.headings == entry.table.headings]
    if len(alike) == len(entries):
        return error
    remedy = (
        f"{error.remedy}. Also set fluid.table = {alike if len(alike) > 1 else alike[0]}, for keys "
        f"to apply only there, or choose another of its tables. {_listing(entries)}"
    )
    return InputError(f"in table {entry.number}, {error.problem}", remedy, error.key)


def _listing(entries: list[Entry]) -> str:
    ranked = sorted(entries, key=lambda entry: not entry.may_be_steady)
    return truncated_list([str(entry) for entry in ranked], "; ")


def _refusal(entries: list[Entry], plausible: list[int], choices: Choices) -> InputError:
    tests = [(b, t) for b, t in all_tests(entries) if t.kind != Procedure.UNKNOWN]
    if choices.cox_merz:
        holds = f", but {describe_tests(tests)}" if tests else ""
        problem = f"it holds no frequency sweep for the Cox-Merz rule{holds}"
        return InputError(problem, "Remove this key, or export a frequency sweep", "fluid.cox_merz")
    tests = [(b, t) for b, t in tests if _other_test(b, t, choices)]
    if not tests:
        return InputError(
            "it holds no table with two or more different shear rates and their stresses",
            "Give one point a row, with the rate and the stress or viscosity in columns",
        )
    remedy = "Export a sweep of the shear rate in steady shear"
    kinds = {test.kind for _, test in tests}
    if any(t.kind == Procedure.FREQUENCY and allows_cox_merz(block.table) for block, t in tests):
        remedy += (
            ", or set fluid.cox_merz = true to take |η*(ω)| for η(γ̇), as is fair for many "
            "polymer melts and solutions"
        )
    elif Procedure.SPEEDS in kinds:
        remedy += (
            ", or set fluid.rate_per_rpm to the spindle's shear rate in 1/s at 1/min, and name the "
            "columns with fluid.rate_column and fluid.viscosity_column"
        )
    elif kinds & {Procedure.STARTUP, Procedure.EXTENSION} and not plausible:
        remedy += ". Start-up and extension cannot be fitted yet"
    elif plausible:
        remedy += f". If it is one after all, set fluid.sweep = {plausible[0]}"
    if any(has_dynamic_moduli(block.table) or block.table.is_relaxation for block, _ in tests):
        remedy += ". To fit a fluid with memory to its moduli, set closure.memory = true"
    return NoFlowCurveError(f"it holds no steady flow curve, but {describe_tests(tests)}", remedy)
