"""Units of rate, stress and viscosity, however they are spelt."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

Quantity: TypeAlias = Literal["rate", "stress", "viscosity"]

_TIMES = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15, "min": 60}
_PREFIXES = {"": 1, "u": 1e-6, "m": 1e-3, "d": 0.1, "h": 100, "k": 1e3, "mega": 1e6, "g": 1e9}
_PSI = 6894.757293168
_FACTORS: dict[Quantity, dict[str, float]] = {
    "rate": {
        form.format(name): 1 / seconds
        for name, seconds in _TIMES.items()
        for form in ("1/{}", "/{}", "{}1", "1{}", "per{}", "1per{}", "inv{}")
    },
    "stress": {
        **{f"{prefix}pa": factor for prefix, factor in _PREFIXES.items()},
        **dict.fromkeys(("dyn/cm2", "dyne/cm2", "dynes/cm2", "d/cm2", "dyncm2"), 0.1),
        **dict.fromkeys(("lbf/100ft2", "lb/100ft2"), _PSI / 14400),
        **{"n/m2": 1, "nm2": 1, "n/mm2": 1e6, "mbar": 100, "bar": 1e5, "atm": 101325, "psi": _PSI},
    },
    "viscosity": {
        **{f"{prefix}pas": factor for prefix, factor in _PREFIXES.items()},
        **dict.fromkeys(("cp", "cps", "cpo", "centipoise"), 1e-3),
        **{"p": 0.1, "poise": 0.1, "ns/m2": 1, "nsm2": 1, "kg/ms": 1},
    },
}
_REDUCED = re.compile(r"1?|lj(units)?|reduced(units)?|dimensionless|au|.*(tau|sigma|eps|[τσε]).*")
_CYCLIC = {
    "rpm": r"(?<![a-z])(rpm|upm|(u|r|tr|rev)[ /_.]+min)",
    "rad/s": r"(?<![a-z])rad(ians?)?[ /_.·]*s",
    "Hz": r"(?<![a-z])(hz|hertz)",
    "1/min": r"1[ /_]+min|min[ ^(]*[-−]1",
    "1/s": r"1[ /_]+s(ec)?(?![a-z])|(?<![a-z])(s|sec)[ ^(]*[-−]1|(?<![a-z])(rps|rev/s)",
}
EXAMPLES: dict[Quantity, str] = {
    "rate": '"1/s" or "1/min"',
    "stress": '"Pa", "mPa", "kPa", "MPa" or "dyn/cm2"',
    "viscosity": '"Pa s", "mPa s", "cP" or "P"',
}


class Unit(NamedTuple):
    text: str
    quantity: Quantity | None
    """None for reduced units."""
    factor: float = 1.0
    """What one of it is in SI."""


def parse_unit(text: str) -> Unit | None:
    """None if this is no unit that we know."""
    plain = re.sub(r"(?<=Pa)[^ -~]+(?=s)", " ", text)  # the dot, through any code page
    plain = re.sub(r"\bM(?=Pa)", "mega", unicodedata.normalize("NFKC", plain).replace("_", " "))
    plain = plain.casefold().replace("μ", "u").replace("pascal", "pa")
    plain = re.sub(r"sec(ond|onde)?s?", "s", plain)
    plain = re.sub(r"[\s·•∙⋅*×.^(){}$\\\-−–\ufffd]", "", plain)
    if plain == "mpa" and "mPa" not in text:  # milli or mega?
        return None
    for quantity, factors in _FACTORS.items():
        if plain in factors:
            return Unit(text, quantity, factors[plain])
    return Unit(text, None) if _REDUCED.fullmatch(plain) else None


def cyclic_unit(text: str) -> str | None:
    """The unit of a speed or a frequency in this text: rpm, rad/s, Hz, 1/min or 1/s."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    return next((unit for unit, forms in _CYCLIC.items() if re.search(forms, plain)), None)


def seconds_in(heading: str) -> float:
    """The unit of time that a heading names, or 1."""
    words = re.findall("[a-z]+", unicodedata.normalize("NFKC", heading).replace("μ", "u").lower())
    return next((_TIMES[word] for word in reversed(words) if word in _TIMES), 1.0)
