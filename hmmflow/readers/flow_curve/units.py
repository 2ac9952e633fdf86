"""Units of the quantities in a rheometer's tables, however they are spelt."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

ColumnQuantity: TypeAlias = Literal["rate", "stress", "viscosity"]
Dimension: TypeAlias = Literal[
    "time", "frequency", "angular frequency", "temperature", "angle", "normal coefficient"
]

CELSIUS_ZERO = 273.15
POWER_OF_TEN = (
    r"(?:10\s?(?:\^|\*\*)\s?(?:\([-+−–]?\d+\)|\{[-+−–]?\d+\}|[-+−–]?\d+)|10[⁻⁺]?[⁰¹²³⁴-⁹]+"
    r"|10[-−–]\d+|1(?:\.0+)?[eE][-+−]?\d+|1(?:,000)+|10+|0\.0*1)(?![\d%]|[.,]\d)"
)
"""A pattern for `10^3`, `10⁻³`, `1e6`, `1000` and the like."""

_LEADING_POWER = re.compile(rf"\s*[×x*·]?\s*({POWER_OF_TEN})\s*[×x*·.]?\s*(.+)")
_LARGEST_EXPONENT = 99
_TIMES = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_TIMES |= {"min": 60, "h": 3600, "hr": 3600}
_PREFIXES = {"": 1, "u": 1e-6, "m": 1e-3, "d": 0.1, "h": 100, "k": 1e3, "mega": 1e6, "g": 1e9}
_PSI = 6894.757293168
_FACTORS: dict[ColumnQuantity, dict[str, float]] = {
    "rate": {
        form.format(name): 1 / seconds
        for name, seconds in _TIMES.items()
        for form in ("1/{}", "/{}", "{}1", "1{}", "per{}", "1per{}", "inv{}")
        if form.format(name) != "h1"
    },
    "stress": {
        **{f"{prefix}pa": factor for prefix, factor in _PREFIXES.items()},
        **dict.fromkeys(("dyn/cm2", "dyne/cm2", "dynes/cm2", "d/cm2", "dyncm2"), 0.1),
        **dict.fromkeys(("lbf/100ft2", "lb/100ft2"), _PSI / 14400),
        **{"n/m2": 1, "nm2": 1, "kn/m2": 1e3, "n/mm2": 1e6, "atm": 101325, "dapa": 10},
        **{"mbar": 100, "kbar": 1e8, "ksi": 1e3 * _PSI, "kgf/cm2": 98066.5},
        **dict.fromkeys(("bar", "bara", "barg"), 1e5),
        **dict.fromkeys(("psi", "psia", "psig"), _PSI),
    },
    "viscosity": {
        **{f"{prefix}pas": factor for prefix, factor in _PREFIXES.items()},
        **dict.fromkeys(("cp", "cps", "cpo", "centipoise"), 1e-3),
        **{"p": 0.1, "poise": 0.1, "kp": 100, "ns/m2": 1, "nsm2": 1, "kg/ms": 1, "kgm1s1": 1},
    },
}
_OTHER_FACTORS: dict[Dimension, dict[str, float]] = {
    "time": {**_TIMES, "minute": 60, "minutes": 60, "hour": 3600, "hours": 3600},
    "frequency": {f"{prefix}hz": factor for prefix, factor in (_PREFIXES | {"t": 1e12}).items()},
    "angular frequency": {
        form.format(name): 1 / seconds
        for name, seconds in _TIMES.items()
        for form in ("rad/{}", "rad{}1", "rad{}", "radper{}")
    },
    "temperature": {"k": 1, "c": 1, "f": 1 / 1.8},
    "angle": {"°": math.pi / 180, "rad": 1},
    "normal coefficient": {f"{prefix}pas2": factor for prefix, factor in _PREFIXES.items()},
}
_ZEROS = {"c": CELSIUS_ZERO, "f": CELSIUS_ZERO - 32 / 1.8}
_REDUCED = re.compile(
    r"1?|lj(units)?|reduced(units)?|dimensionless|au"
    r"|(?=.*(tau|sigma|eps|[τσε]))(tau|sigma|eps(ilon)?|sqrt|lj|kb?t|[τσεm√/0-5])+"
)
_CYCLIC = {
    "rpm": r"(?<![a-z])(rpm|upm|(u|r|tr|rev)[ /_.]+min)",
    "rad/s": r"(?<![a-z])rad(ians?)?[ /_.·]*s",
    "Hz": r"(?<![a-z])(hz|hertz)",
    "1/min": r"1[ /_]+min|min[ ^(]*[-−]1",
    "1/s": r"1[ /_]+s(ec)?(?![a-z])|(?<![a-z])(s|sec)[ ^(]*[-−]1|(?<![a-z])(rps|rev/s)",
}
EXAMPLES: dict[ColumnQuantity, str] = {
    "rate": '"1/s" or "1/min"',
    "stress": '"Pa", "mPa", "kPa", "MPa" or "dyn/cm2"',
    "viscosity": '"Pa s", "mPa s", "cP" or "P"',
}


class Unit(NamedTuple):
    """A unit of rate, stress or viscosity."""

    text: str
    quantity: ColumnQuantity | None
    """What it measures, or None for reduced units."""
    factor: float = 1.0
    """What one of it is in SI."""


class OtherUnit(NamedTuple):
    """A unit of anything else. A value in SI is `factor` times the number, plus `offset`."""

    text: str
    dimension: Dimension
    factor: float
    offset: float = 0.0


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """Parse a unit, or return None. It may start with a power of ten, as `10^-3 Pa s` does."""
    scale, plain = _normalized(text)
    for quantity, factors in _FACTORS.items():
        if plain in factors:
            return Unit(text, quantity, scale * factors[plain])
    return Unit(text, None, scale) if _REDUCED.fullmatch(plain) else None


@lru_cache(maxsize=4096)
def parse_other_unit(text: str) -> OtherUnit | None:
    """Parse a unit of time, frequency, temperature, angle or Ψ₁, or return None."""
    scale, plain = _normalized(text)
    plain = re.sub(r"deg(rees?)?|grad|^o(?=[cf]?$)", "°", plain.replace("hertz", "hz"))
    plain = re.sub(r"^(?:°|[^ -~]{0,2})(?:(c)(?:elsius)?|(k)(?:elvin)?|(f))$", r"\1\2\3", plain)
    for dimension, factors in _OTHER_FACTORS.items():
        if plain in factors:
            return OtherUnit(text, dimension, scale * factors[plain], _ZEROS.get(plain, 0.0))
    return None


def si_unit(text: str) -> Unit | None:
    """Parse a unit of rate, stress or viscosity that is not a reduced one."""
    unit = parse_unit(text)
    return unit if unit and unit.quantity else None


def is_physical_unit(text: str) -> bool:
    """Return whether this is a known unit of any dimension, and not a reduced one."""
    return bool(si_unit(text) or parse_other_unit(text))


def _normalized(text: str) -> tuple[float, str]:
    """The leading power of ten, and the rest in lower case without any separators."""
    scale = 1.0
    if found := _LEADING_POWER.fullmatch(text):
        scale, text = power_of_ten(found[1]), found[2]
    if re.search(r"\bM(?!Pa)(?i:pa)|\bmpa\W*$|\bMHZ|\bmhz", text):  # milli or mega?
        return scale, "?"
    plain = re.sub(r"(?<=Pa)[^ -~]+(?=s)", " ", text)  # the dot, through any code page
    plain = re.sub(r"\bM(?=Pa|Hz)", "mega", unicodedata.normalize("NFKC", plain).replace("_", " "))
    plain = plain.casefold().replace("μ", "u").replace("pascal", "pa")
    plain = re.sub(r"sec(ond|onde)?s?", "s", re.sub(r"radians?", "rad", plain))
    return scale, re.sub(r"[\s·•∙⋅*×.^(){}$\\\-−–\ufffd]", "", plain)


def power_of_ten(text: str) -> float:
    """The value of a match of `POWER_OF_TEN`."""
    if re.fullmatch(r"[0-9.,]+", text):
        return float(text.replace(",", ""))
    plain = unicodedata.normalize("NFKC", re.sub(r"^(10|1(\.0+)?[eE])", "", text))
    exponent = int(re.sub(r"[^-\d]", "", re.sub("[−–]", "-", plain)))
    return float(f"1e{min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)}")


def has_power_of_ten(unit: str) -> bool:
    return bool(_LEADING_POWER.fullmatch(unit))


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The factor and the offset that turn a number in one unit into one in the other, if any do."""
    if source == target:
        return 1.0, 0.0
    if (old := parse_unit(source)) and (new := parse_unit(target)):
        return (old.factor / new.factor, 0.0) if old.quantity == new.quantity else None
    first, second = parse_other_unit(source), parse_other_unit(target)
    if first and second and first.dimension == second.dimension:
        return first.factor / second.factor, (first.offset - second.offset) / second.factor
    return None


def cyclic_unit(text: str) -> str | None:
    """The unit of a speed or a frequency in this text: rpm, rad/s, Hz, 1/min or 1/s."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    return next((unit for unit, forms in _CYCLIC.items() if re.search(forms, plain)), None)
