"""The columns of a frequency sweep: its moduli, and the flow curve of the Cox-Merz rule."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import Column, make_column, pick_column, read_column
from hmmflow.readers.flow_curve.columns import Columns, require_unit
from hmmflow.readers.flow_curve.roles import Role
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.units import Unit, cyclic_unit, parse_other_unit, parse_unit
from hmmflow.readers.flow_curve.vocabulary import plain_words
from hmmflow.records import Array

_ANGULAR = re.compile(r"\bang|kreis|winkel|pulsation|omega|ω|^w\b")
_ANGLES: tuple[Role, ...] = ("phase angle", "loss tangent")
_WITH_ANGLE: dict[Role, Callable[[Array, Array], np.ndarray]] = {
    "complex modulus": lambda size, angle: size * np.exp(1j * angle),
    "complex viscosity": lambda size, angle: size * np.exp(1j * angle),
    "storage modulus": lambda size, angle: size * (1 + 1j * np.tan(angle)),
    "loss modulus": lambda size, angle: size * (1 / np.tan(angle) + 1j),
}
_MODULI_FROM: dict[tuple[Role, Role], Callable[[Array, Array], np.ndarray]] = {
    # G′ + i G″, where a viscosity is given times ω, and tan δ as δ. The most direct pair is first.
    ("storage modulus", "loss modulus"): lambda storage, loss: storage + 1j * loss,
    ("out-of-phase viscosity", "in-phase viscosity"): lambda storage, loss: storage + 1j * loss,
    **{(size, angle): formula for size, formula in _WITH_ANGLE.items() for angle in _ANGLES},
}


def moduli_columns(table: DataTable, choices: Choices) -> Columns:
    """G′ + i G″ over the angular frequency, from any two columns that fix them."""
    frequency = _angular_frequency(table, choices)
    roles = _moduli_roles(table)
    if roles is None:
        remedy = "Export one of them, or set this to the column of |η*|"
        raise table.missing_error("η*, or both G′ and G″", "fluid.viscosity_column", remedy)
    first, second = (_read(table, role, choices) for role in roles)
    for column in (first,) if roles[1] in _ANGLES else (first, second):
        require_unit(table, frequency, column)
    moduli = _MODULI_FROM[roles](*(each.stresses(frequency.values) for each in (first, second)))
    description = f"{first.source} and {second.source}, over {frequency.source}"
    used = (frequency, first, second)
    return Columns(frequency.values, np.abs(moduli), None, first.is_si, description, used, moduli)


def cox_merz_columns(table: DataTable, choices: Choices) -> Columns:
    """The rule η(γ̇) = |η*(ω)| at γ̇ = ω in rad/s, so that the stress is |G*| = ω |η*|."""
    frequency = _angular_frequency(table, choices)
    if value := _magnitude(table, choices):
        require_unit(table, frequency, value)
        stresses, values = value.stresses(frequency.values), [value]
    else:
        moduli = moduli_columns(table, choices)
        stresses, values = moduli.stresses, list(moduli.used[1:])
    sources = " and ".join(each.source for each in values)
    description = f"rate from the frequency, {frequency.source}; |η*| from {sources}"
    used = (frequency, *values)
    return Columns(frequency.values, stresses, None, values[0].is_si, description, used)


def has_dynamic_moduli(table: DataTable) -> bool:
    return bool(table.columns_of("frequency") and _moduli_roles(table))


def allows_cox_merz(table: DataTable) -> bool:
    """Whether it has the columns for the rule."""
    viscosity = any(heading.quantity == "viscosity" for heading in table.headings)
    magnitude = viscosity or table.columns_of("complex viscosity", "complex modulus")
    return has_dynamic_moduli(table) or bool(magnitude and table.columns_of("frequency"))


def _angular_frequency(table: DataTable, choices: Choices) -> Column:
    """Read the frequency in rad/s. A plain "frequency" in 1/s is refused, as 2π is at stake."""
    found = table.columns_of("frequency")
    if choices.rate_column:
        found = [table.resolve(choices.rate_column, "fluid.rate_column")]
    if not found:
        raise table.missing_error("the frequency", "fluid.rate_column")
    found = [at for at in found if _ANGULAR.search(plain_words(table.heading(at).text))] or found
    if not _are_copies(table, found):
        raise table.ambiguity_error(found, "rate")
    index, is_picked = found[0], bool(choices.rate_column)
    heading, label = table.heading(index), table.label(index)
    is_angular = bool(_ANGULAR.search(plain_words(heading.text)))
    own = heading.other_unit or heading.unit
    text = choices.rate_unit or (own.text if own else "")
    cyclic, plain = parse_other_unit(text), parse_unit(text)
    if cyclic and cyclic.dimension == "frequency" and (choices.rate_unit or not is_angular):
        unit = Unit(f"{text}, times 2π", "rate", 2 * math.pi * cyclic.factor)
    elif cyclic and cyclic.dimension == "angular frequency":
        unit = Unit(text, "rate", cyclic.factor)
    elif is_angular and (plain or not (text or heading.unread_unit or cyclic_unit(heading.text))):
        return read_column(table, index, "rate", choices.rate_unit, is_picked=is_picked)
    else:
        problem = f"{label} may count cycles or radians"
        raise InputError(problem, 'Set it to "Hz" or "rad/s"', "fluid.rate_unit")
    return make_column(table, index, "rate", unit, "fluid.rate_unit", choices.rate_unit, is_picked)


def _moduli_roles(table: DataTable) -> tuple[Role, Role] | None:
    return next((pair for pair in _MODULI_FROM if all(map(table.columns_of, pair))), None)


def only_column(table: DataTable, role: Role) -> int:
    found = table.columns_of(role)
    if not _are_copies(table, found):
        raise InputError(
            f"several columns could be the {role}: {table.listing(found)}",
            "List all but one of them here",
            "fluid.ignore_columns",
        )
    return found[0]


def _read(table: DataTable, role: Role, choices: Choices) -> Column:
    """Read a modulus or a viscosity, or either kind of angle as δ in radians."""
    index = only_column(table, role)
    if role.endswith("viscosity"):
        return read_column(table, index, "viscosity", choices.unit)
    if role.endswith("modulus"):
        return read_column(table, index, "stress", choices.unit)
    column = make_column(table, index, "stress", None)
    values, unit = column.values, table.heading(index).other_unit
    if role == "loss tangent":
        angles = np.arctan(values) % np.pi  # noise in a small G′ makes it negative
    elif unit and unit.dimension == "angle":
        angles = values * unit.factor
    elif np.nanmax(values) > np.pi and not unit:
        angles = np.radians(values)
    else:
        problem = f"{column.label} may be in degrees or in radians"
        raise InputError(problem, "Add (°) or (rad) to its heading")
    return replace(column, raw=angles, scale=1.0)


def _magnitude(table: DataTable, choices: Choices) -> Column | None:
    """|η*| or |G*|, unless it is to come from the two moduli."""
    if choices.viscosity_column:
        index = table.resolve(choices.viscosity_column, "fluid.viscosity_column")
        return read_column(table, index, "viscosity", choices.unit, is_picked=True)
    if (found := table.columns_of("complex viscosity")) and _are_copies(table, found):
        return read_column(table, found[0], "viscosity", choices.unit)
    if _moduli_roles(table):
        return None
    if found:
        raise table.ambiguity_error(found, "viscosity")
    if table.columns_of("complex modulus"):
        return _read(table, "complex modulus", choices)
    plain = pick_column(table, None, "viscosity")
    return None if plain is None else read_column(table, plain, "viscosity", choices.unit)


def _are_copies(table: DataTable, columns: list[int]) -> bool:
    first, *others = map(table.peek, columns)
    return all(np.array_equal(other, first, equal_nan=True) for other in others)
