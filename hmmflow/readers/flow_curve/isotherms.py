"""The flow curves of a file that has them at several temperatures or pressures.

A curve's state stands in columns of its own, in a title above it or its sheet's name, or in the
heading of its stresses where curves stand side by side.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.account import Usage, require_most, unused_notes
from hmmflow.readers.flow_curve.blocks import JITTER
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import interpret_heading
from hmmflow.readers.flow_curve.contents import Contents, Entry
from hmmflow.readers.flow_curve.read import MeasuredCurve, curve_of, open_tables, reading
from hmmflow.readers.flow_curve.search import search_sweeps
from hmmflow.readers.flow_curve.set_points import is_constant, set_points, state_values
from hmmflow.readers.flow_curve.stated import STATES, Stated, StateName, stated_in
from hmmflow.readers.flow_curve.states import (
    require_known_states,
    require_no_hidden_state,
    require_one_state,
    state_column,
    states_of,
    varying_column_error,
)
from hmmflow.readers.flow_curve.sweeps import DataSweep, agree, choose_sweeps
from hmmflow.readers.flow_curve.units import CELSIUS_ZERO
from hmmflow.records import Array

_MAX_STATES = 200
_HOTTEST_CELSIUS = 200.0
"""A real fluid's temperatures without a unit are taken as Celsius if any is under this."""
_MIN_UNLINKED_RATES = 4
"""A curve with fewer rates than this must share its range of rates with another."""


@dataclass(frozen=True)
class Isotherm:
    """The flow curve at one temperature and pressure."""

    temperature: float | None
    """The temperature, in kelvin if the curve has units. None unless the file has several."""
    pressure: float | None
    """The pressure, in pascals if the curve has units. None unless the file has several."""
    curve: MeasuredCurve


def read_isotherms(content: bytes, name: str, choices: Choices) -> list[Isotherm]:
    """Return the curves by rising temperature and pressure, or none unless there are several.

    Raises `InputError`. The notes on what was not used are those of the last curve.
    """
    with reading(name):
        contents, entries, choices = open_tables(content, name, choices)
        picks, cautions = _side_by_side(entries, choices)
        searches = [search_sweeps(own, keys) for own, keys in picks]
        pooled = replace(choices, sweep=choices.sweep or "all")
        chosen = [sweep for found in searches for sweep in choose_sweeps(found, pooled)]
        require_known_states(chosen)
        sweeps = list(_at_one_state_each(chosen))
        states = {state: _varying_state(sweeps, state, searches, choices) for state in STATES}
        groups = _grouped(sweeps, states)
        if len(groups) < 2:
            return []
        curves = [[sweeps[at] for at in group] for group in groups]
        _require_superposable(curves, searches, choices)
        found = [curve_of(curve, choices) for curve in curves]
        kept = [sweep for curve in found for sweep in curve.sweeps]
        if len(searches) == 1:
            cautions += require_most(entries, searches[0], kept, choices.sweep is not None)
        found[-1] = _with_usage_notes(found[-1], contents, kept, states, cautions)
    means = [[_mean(states[state], group) for state in STATES] for group in groups]
    return [Isotherm(t, p, curve) for (t, p), curve in zip(means, found, strict=True)]


def _side_by_side(
    entries: list[Entry], choices: Choices
) -> tuple[list[tuple[list[Entry], Choices]], list[str]]:
    """The tables and keys of each search for sweeps, and cautions about the headings."""
    picks, plain = [], []
    cautions: list[str] = []
    is_picked = choices.stress_column or choices.viscosity_column
    for entry in entries:
        table = entry.table
        columns = {} if is_picked else _columns_by_state(entry)
        rates = table.columns_of("rate")
        if len(columns) < 2 or not rates:
            plain.append(entry)
            continue
        if () in columns:
            raise InputError(
                f"{table.label(columns[()])} states no temperature or pressure, unlike "
                "the curves beside it",
                'Add it to the heading, as in "at 25 °C", or list the column in '
                "fluid.ignore_columns",
            )
        for at in columns.values():
            rate = max((each for each in rates if each < at), default=rates[0])
            _, about_rate = interpret_heading(table, rate, "fluid.rate_unit", choices.rate_unit)
            _, about_value = interpret_heading(table, at, "fluid.unit", choices.unit)
            cautions += about_rate + about_value
            keys = {"rate_column": rate + 1, f"{table.heading(at).quantity}_column": at + 1}
            picks.append(([entry], replace(choices, **keys)))  # type: ignore[arg-type]
    if not picks or any(entry.table.is_flow_curve and entry.may_be_steady for entry in plain):
        picks.append((plain, choices))
    return picks, cautions


def _columns_by_state(entry: Entry) -> dict[tuple[float, ...], int]:
    """The columns of stresses or viscosities, by the state that their heading or caption gives."""
    table = entry.table
    columns: dict[tuple[float, ...], int] = {}
    for quantity in ("viscosity", "stress"):  # a stress takes the place of its viscosity
        seen: dict[tuple[float, ...], int] = {}
        for at in table.columns_of(quantity):
            heading = table.heading(at)
            text = (heading.text if heading.states_conditions else "") + table.caption(at)
            key = tuple(each.value for state in STATES for each in stated_in(text, state))
            if key and key in seen:
                problem = f"{table.label(seen[key])} and {table.label(at)} are at the same state"
                raise InputError(problem, "List one of them in fluid.ignore_columns")
            seen[key] = at
        columns |= seen
    return columns


def _at_one_state_each(sweeps: list[DataSweep]) -> Iterator[DataSweep]:
    """Split the blocks in which nearly every row has its own state, as on a data sheet."""
    for block, columns in dict.fromkeys((sweep.block, id(sweep.columns)) for sweep in sweeps):
        own = [s for s in sweeps if s.block is block and id(s.columns) == columns]
        rows, keys = np.concatenate([sweep.rows for sweep in own]), []
        for state in STATES:
            if (at := state_column(own, block.table, state)) is not None:
                values, has_unit = state_values(block.table, at)
                if not is_constant(values[rows], state, has_unit):
                    if np.isnan(values[rows]).any():
                        problem = "varies, and is empty in some rows"
                        raise varying_column_error(block.table, at, problem, "Fill them in")
                    keys.append(set_points(values[rows], state, has_unit))
        if not keys:
            yield from own
            continue
        labels = np.unique(np.transpose(keys), axis=0, return_inverse=True)[1].ravel()
        yield from (replace(own[0], rows=rows[labels == at]) for at in range(labels.max() + 1))


def _varying_state(
    sweeps: list[DataSweep], state: StateName, searches: list[list[DataSweep]], choices: Choices
) -> Array | None:
    """Each sweep's temperature or pressure in the law's units, unless they are all the same."""
    differ = len(sweeps) > 1 and not agree(sweeps, choices)
    found = states_of(sweeps, state, differ=differ)
    known = [each for each in found if each]
    is_si = sweeps[0].columns.is_si
    values = _absolute(known, state, is_si)
    has_unit = is_si and (state == "temperature" or all(each.has_unit for each in known))
    varies = len(np.unique(set_points(values, state, has_unit))) > 1
    is_needed = varies or (state == "temperature" and choices.sweep and differ)
    if is_needed and known and None in found:
        sweep = sweeps[found.index(None)]
        raise InputError(
            f"the {state} of sweep {_sweep_number(sweep, searches)} ({sweep}) is not clear, while "
            "that of others is",
            f"Give it one {state} in its title, with the unit, or list only the other sweeps",
            "fluid.sweep",
        )
    if not varies:
        return None
    if state == "pressure" and any(each.has_unit != is_si for each in known):
        raise InputError(
            "its pressures vary, and "
            + ("have no known unit" if is_si else "have a unit, unlike its stresses"),
            'Give both a unit in the file, such as "MPa" or "bar". If a column of pressures does '
            "not change the fluid, list it in fluid.ignore_columns",
        )
    return values


def _absolute(known: list[Stated], state: StateName, is_si: bool) -> Array:
    values = np.array([each.value for each in known])
    is_bare = np.array([not each.has_unit for each in known], bool)
    if state == "temperature" and is_si and (values[is_bare] < _HOTTEST_CELSIUS).any():
        return values + CELSIUS_ZERO * is_bare
    return values


def _grouped(sweeps: list[DataSweep], states: dict[StateName, Array | None]) -> list[list[int]]:
    """Return the indices of the sweeps at each state."""
    is_si = sweeps[0].columns.is_si
    keys = [set_points(x, state, is_si) for state, x in states.items() if x is not None]
    if not keys:
        return []
    labels = np.unique(np.transpose(keys), axis=0, return_inverse=True)[1].ravel()
    if labels.max() >= _MAX_STATES:
        problem = f"it has over {_MAX_STATES} temperatures and pressures"
        raise InputError(problem, "Keep fewer of them in the file", "fluid.file")
    return [np.flatnonzero(labels == at).tolist() for at in range(labels.max() + 1)]


def _require_superposable(
    curves: list[list[DataSweep]], searches: list[list[DataSweep]], choices: Choices
) -> None:
    rates = [np.unique(np.log(np.concatenate([s.rates for s in curve]))) for curve in curves]
    for curve, own in zip(curves, rates, strict=True):
        others = (each for each in rates if each is not own)
        is_linked = any(x[0] < own[-1] + JITTER and own[0] < x[-1] + JITTER for x in others)
        if len(own) < _MIN_UNLINKED_RATES and not is_linked:
            # The state changes with the rate, as in viscous heating, so it cannot be allowed for.
            require_one_state([sweep for each in curves for sweep in each])
        require_one_state(curve)
        if choices.sweep is None and not agree(curve, choices):
            numbers = [_sweep_number(sweep, searches) for sweep in curve]
            problem = f"its sweeps {numbers} are at one temperature and pressure, and differ"
            remedy = 'List the ones to take, or set it to "all" for their average'
            raise InputError(problem, remedy, "fluid.sweep")
    if not any(np.ptp(own) > JITTER for own in rates):
        require_one_state([sweep for each in curves for sweep in each])
    require_no_hidden_state(curves)


def _sweep_number(sweep: DataSweep, searches: list[list[DataSweep]]) -> int:
    """Return the number by which `fluid.sweep` picks this sweep."""
    return next(
        at
        for found in searches
        for at, each in enumerate(found, 1)
        if each.block is sweep.block and sweep.rows[0] in each.rows
    )


def _with_usage_notes(
    curve: MeasuredCurve,
    contents: Contents,
    kept: Sequence[DataSweep],
    states: dict[StateName, Array | None],
    cautions: list[str],
) -> MeasuredCurve:
    usage, notes = Usage().add(kept), []
    for table in dict.fromkeys(sweep.table for sweep in kept):
        for state in (state for state, values in states.items() if values is not None):
            if (at := state_column(kept, table, state)) is None:
                notes.append(f"Took the {state}s from its titles or headings.")
                continue
            label, heading = table.label(at), table.heading(at)
            if heading.unread_unit and not state_values(table, at)[1]:
                problem = f"is in {heading.unread_unit!r}, which is not a known unit of {state}"
                raise varying_column_error(table, at, problem, "Correct the heading")
            if heading.scale.is_ambiguous:
                problem = "has a power of ten that may multiply or divide"
                raise varying_column_error(table, at, problem, "Put it in front of the unit")
            _, about_heading = interpret_heading(table, at)
            cautions = [*cautions, *about_heading]
            usage.add_columns(table, [at])
            notes.append(f"Took the {state}s from {label}.")
    return replace(
        curve,
        taken=(*curve.taken, *notes),
        cautions=(*curve.cautions, *cautions),
        unused=tuple(unused_notes(contents, usage)),
    )


def _mean(values: Array | None, group: list[int]) -> float | None:
    return None if values is None else math.fsum(values[group]) / len(group)
