"""The flow curves of a file that has them at several temperatures.

A curve's temperature stands in a column of its own, in a title above it or its sheet's name, or in
the heading of its stresses where curves stand side by side.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.blocks import MISSING, TEMPERATURE_GAP
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.contents import Entry, list_contents, read_tables
from hmmflow.readers.flow_curve.read import FlowCurve, read_flow_curve
from hmmflow.readers.flow_curve.search import chosen_tables, search_sweeps
from hmmflow.readers.flow_curve.sweeps import Sweep, choose_sweeps
from hmmflow.settings import listed

CELSIUS_ZERO = 273.15
MOST_TEMPERATURES = 40
_HOTTEST_CELSIUS = 200.0
"""A real fluid's temperatures without a unit are taken as Celsius if any is under this."""
_NUMBER = r"(?<![\w.,])[-−]?\d+(?:[.,]\d+)?"
_UNIT = r"(?:[°º]\s?|deg(?:rees?)?\.?\s?)?(?P<unit>[CKF℃])(?![^\W_])"
_WITH_UNIT = re.compile(rf"(?P<value>{_NUMBER})\s?{_UNIT}")
_NAMED = re.compile(rf"(?:\b[Tt]emp\w*|\bT)\s?[=:]?\s?(?P<value>{_NUMBER})")
_BARE_UNIT = re.compile(rf"(?<![^\W_]){_UNIT}")


@dataclass(frozen=True)
class Isotherm:
    temperature: float
    """In kelvin, unless the curve has no units."""
    curve: FlowCurve


def read_isotherms(content: bytes, name: str, choices: Choices) -> list[Isotherm]:
    """By rising temperature; empty unless there are two or more. Raises `InputError`."""
    try:
        with np.errstate(all="ignore"):
            entries = chosen_tables(
                list_contents(read_tables(content, name), name, choices), choices
            )
            readings = list(_side_by_side(entries, choices)) or _stacked(entries, choices)
    except InputError as error:
        raise error.located(file=name) from None
    if len(readings) > MOST_TEMPERATURES:
        problem = f"it has over {MOST_TEMPERATURES} temperatures"
        raise InputError(problem, "Choose some with fluid.sweep", "fluid.file", name)
    curves = [read_flow_curve(content, name, own) for _, _, own in readings]
    if len(curves) < 2:
        return []
    is_celsius = curves[0].is_si and min(value for value, _, _ in readings) < _HOTTEST_CELSIUS
    units = [unit or "KC"[is_celsius] for _, unit, _ in readings]
    found = map(Isotherm, map(_kelvin, (value for value, _, _ in readings), units), curves)
    return sorted(found, key=lambda each: each.temperature)


def _kelvin(value: float, unit: str) -> float:
    return {"K": value, "F": (value - 32) / 1.8 + CELSIUS_ZERO}.get(unit, value + CELSIUS_ZERO)


def _in_text(text: str) -> tuple[float, str] | None:
    """A value, and its unit or nothing."""
    if not (found := _WITH_UNIT.search(text.replace("_", " ")) or _NAMED.search(text)):
        return None
    value = float(found["value"].replace(",", ".").replace("−", "-"))
    return value, found.groupdict().get("unit", "")


def _side_by_side(entries: list[Entry], choices: Choices) -> Iterator[tuple[float, str, Choices]]:
    if choices.stress_column or choices.viscosity_column:
        return
    for entry in entries:
        table, columns = entry.table, {}
        headings = {at: table.heading(at) for at in table.numeric_columns}
        rates = [at for at, each in headings.items() if each.quantity == "rate"]
        for kind in ("viscosity", "stress"):  # a stress takes the place of its viscosity
            for at, each in headings.items():
                found = _in_text(each.text) or _in_text(table.caption(at))
                if found and each.quantity == kind and not each.is_error:
                    columns[found] = at, kind
        for (value, unit), (at, kind) in columns.items() if rates and len(columns) > 1 else ():
            rate = max((each for each in rates if each < at), default=rates[0])
            picked = {"table": entry.number, "rate_column": rate + 1, f"{kind}_column": at + 1}
            yield value, unit, replace(choices, **picked)  # type: ignore[arg-type]


def _stacked(entries: list[Entry], choices: Choices) -> list[tuple[float, str, Choices]]:
    sweeps = dict(enumerate(search_sweeps(entries, choices), 1))
    if choices.sweep in (None, "all"):
        numbers = [at for at, sweep in sweeps.items() if not sweep.other_test]
    else:
        choose_sweeps(list(sweeps.values()), choices)
        numbers = listed(choices.sweep)
    for block in (sweeps[at].block for at in numbers):
        if any(title.endswith(MISSING) for title in block.titles):
            problem = f"line {block.lines[0]} has no temperature, and lies between two curves"
            raise InputError(problem, "Fill it in, or delete the line", "fluid.file")
    measured = {at: found for at in numbers if (found := _temperature_of(sweeps[at]))}
    if len(measured) < len(numbers):
        return []
    ordered = sorted(measured, key=measured.__getitem__)
    gap = TEMPERATURE_GAP if sweeps[ordered[0]].columns.is_si else 1e-9
    starts = np.flatnonzero(np.diff([measured[at][0] for at in ordered]) > gap) + 1
    readings = []
    for group in np.split(ordered, starts):
        if choices.sweep is None:
            try:
                choose_sweeps([sweeps[at] for at in group], choices)
            except InputError as error:
                problem = f"its sweeps {group.tolist()} are at one temperature, and differ"
                remedy = 'List the ones to take, or set it to "all" for their average'
                raise InputError(problem, remedy, "fluid.sweep") from error
        value = math.fsum(measured[at][0] for at in group) / len(group)
        readings.append(
            (value, measured[group[0]][1], replace(choices, sweep=tuple(group.tolist())))
        )
    return readings


def _temperature_of(sweep: Sweep) -> tuple[float, str] | None:
    block = replace(sweep.block, rows=sweep.rows)
    for at in block.table.numeric_columns:
        heading = block.table.heading(at)
        if heading.is_temperature and not heading.is_error and np.isfinite(block.values(at)).any():
            unit = _BARE_UNIT.search(heading.text)
            return float(np.nanmedian(block.values(at))), unit["unit"] if unit else ""
    return next(filter(None, map(_in_text, reversed(block.titles))), None)
