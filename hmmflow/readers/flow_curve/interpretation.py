"""Interpreting the heading of a column that is used.

The user is told of any part that is unknown.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.cells import Cells
from hmmflow.readers.flow_curve.units import has_power_of_ten, si_unit
from hmmflow.readers.flow_curve.vocabulary import has_arithmetic, is_modifier, unknown_words

_POSSIBLE = {"rate": (1e-4, 1e14), "stress": (1e-5, 1e11), "viscosity": (1e-6, 1e14)}
"""In SI, the range in which the largest value of a sweep can lie. It runs from gases and creep
tests to glasses and MD, and is rounded outwards."""
_MOST_DECADES = 30
"""No quantity in a rheometer's table is this many powers of ten away from 1, in any usual unit."""


class Meaning(NamedTuple):
    factor: float
    """What the heading's scale multiplies the numbers by, beside their unit."""
    cautions: tuple[str, ...]


def interpret_heading(
    cells: Cells,
    index: int,
    unit_key: str | None = None,
    stated_unit: str | None = None,
    *,
    is_picked: bool = False,
) -> Meaning:
    """Return the heading's factor and cautions, or raise `InputError` if its effect is unknown.

    `unit_key` is the key that can give this column's unit, and `stated_unit` is its value. By
    stating the unit or picking the column, the user vouches for the words in its heading.
    """
    heading, label = cells.table.heading(index), cells.table.label(index)
    cautions = []
    if heading.scale.base and (np.abs(np.log10(cells.peek(index))) > _MOST_DECADES).any():
        raise InputError(
            f"by its heading, {label} holds logarithms, but its numbers are too large for that",
            "If they are plain values, take the logarithm out of the heading",
        )
    if heading.scale.is_base_assumed:
        cautions.append(
            f"The logarithm in {label} is taken to base 10. Write log10 or ln in the heading to "
            "say which it is."
        )
    if heading.scale.is_literal and not stated_unit:
        cautions.append(
            f"The numbers in {label} are taken to be {1 / heading.scale.factor:g} times the "
            "quantity, as the heading says. Some authors mean the inverse by it."
        )
    unknown = [] if stated_unit or is_picked else unknown_words(heading.name)
    unknown = [word for word in unknown if not (heading.is_relative and word.startswith("rel"))]
    is_formula = has_arithmetic(heading.name) or any(map(si_unit, unknown))
    if (is_formula and not stated_unit) or any(map(is_modifier, unknown)):
        by_key = f", or set {unit_key} to the unit that its numbers are in" if unit_key else ""
        raise InputError(
            f"the heading of {label} has a formula, a scale or a word that is not understood"
            + (f": {' '.join(unknown)!r}" if unknown else ""),
            f"Give the plain quantity and its unit in the heading{by_key}",
            unit_key,
        )
    if unknown:
        cautions.append(
            f"In the heading of {label}, {' '.join(unknown)!r} is not understood, and is taken for "
            "a name that does not change the numbers."
        )
    has_own_unit = bool(heading.unit or heading.other_unit)
    if stated_unit and (has_own_unit or has_power_of_ten(stated_unit)):
        return Meaning(1.0, tuple(cautions))
    factor = _plausible_factor(cells, index, unit_key) if heading.scale.is_ambiguous else None
    return Meaning(factor or heading.scale.factor, tuple(cautions))


def _plausible_factor(cells: Cells, index: int, unit_key: str | None) -> float:
    """Choose the heading's factor or its inverse, whichever gives values that a fluid can have."""
    heading = cells.table.heading(index)
    unit, factors = heading.unit, (heading.scale.factor, 1 / heading.scale.factor)
    if unit and unit.quantity:
        low, high = _POSSIBLE[unit.quantity]
        largest = np.fmax.reduce(np.abs(cells.peek(index))) * unit.factor
        if len(possible := [each for each in factors if low <= each * largest <= high]) == 1:
            return possible[0]
    written = unit or heading.other_unit
    text = written.text if written else "reduced"
    options = " or ".join(f'"{each:.0e} {text}"' for each in factors)
    raise InputError(
        f"the power of ten in {cells.table.label(index)} may multiply the numbers or "
        "divide them: both conventions are in use",
        f"{'Set it to' if unit_key else 'Write in the heading'} the unit that the numbers are in, "
        f"such as {options}",
        unit_key,
    )
