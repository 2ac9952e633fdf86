"""Temperatures and pressures that a title or a heading states, as in `Flow curve at 40 °C`."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple, TypeAlias

from hmmflow.readers.flow_curve.units import parse_other_unit, parse_unit

StateName: TypeAlias = Literal["temperature", "pressure"]
STATES: tuple[StateName, ...] = ("temperature", "pressure")

_NUMBER = r"(?P<value>(?:(?<![^\W_])[-−])?(?<![\d.^])(?<!\d,)(?<![\d^][-−])\d+(?:[.,]\d+)?)"
_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
_NAMES: dict[StateName, str] = {
    "temperature": rf"{_START}(?:[Tt]emp[a-z]*\.?|T)[ _]?[=:]?[ _]?",
    "pressure": rf"{_START}(?:[Pp]ress[a-z]*[ _]?[=:]?|[Dd]ruck[ _]?[=:]?|[Pp] ?[=:])[ _]?",
}
_UNITS: dict[StateName, str] = {
    "temperature": rf"[ _]?(?P<unit>(?:[°º] ?|deg(?:rees?)?\.? ?|o)?(?:[CKF℃]|Celsius|Kelvin)"
    rf"|(?:°|deg ?)c){_END}",
    "pressure": rf"[ _]?(?P<unit>[kMG]Pa|[mk]?bar|atm|psi){_END}",
}
_UNIT_FIRST = re.compile(r"\s*[(\[]([^)\]]{1,8})[)\]]\s*[:=,;]?\s*([-−]?\d+(?:[.,]\d+)?)(?![\w.])")
"""A unit that stands before its value, as in `Temperature (°C): 20`."""


class Stated(NamedTuple):
    value: float
    has_unit: bool
    """Whether a unit was given. If so, the value is in kelvin or in pascals."""
    text: str = ""


def stated_in(text: str, state: StateName, *, is_lenient: bool = False) -> list[Stated]:
    """Find the numbers with this state's unit or name. If lenient, also as in `B40C`."""
    name = _NAMES[state]
    text = _UNIT_FIRST.sub(r" \2 \1", text)
    start = "" if is_lenient else f"(?:{name}|{_START})"
    if is_lenient:
        text = re.sub(rf"(?<=\d)c{_END}", "C", text)
    found = list(re.finditer(start + _NUMBER + _UNITS[state], text))
    return [_stated(each) for each in found or re.finditer(name + _NUMBER, text)]


def _stated(found: re.Match[str]) -> Stated:
    value = float(found["value"].replace(",", ".").replace("−", "-"))
    written = found.groupdict().get("unit") or "?"
    if temperature := parse_other_unit(written):
        return Stated(value * temperature.factor + temperature.offset, True, found[0])
    pressure = parse_unit(written)
    return Stated(value * (pressure.factor if pressure else 1), bool(pressure), found[0])
