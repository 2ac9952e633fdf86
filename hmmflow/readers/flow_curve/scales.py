"""Logarithms and powers of ten in a heading, which change what its column's numbers mean."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from hmmflow.readers.flow_curve.units import POWER_OF_TEN, is_physical_unit, power_of_ten

_LOGARITHM = re.compile(
    r"""(?<![A-Za-z]) (?P<name> (?i: log [ _]? \{? (?: 10 | ₁₀ ) \}? (?![\d^]) | log_?[e2] (?![a-z])
    | log | lg | ln ) ) (?![a-z]) (?: \s* \( (?P<argument> (?: [^()] | \([^()]*\) )* ) \) )?""",
    re.VERBOSE,
)
_BASES = {"ln": math.e, "loge": math.e, "log2": 2.0}
_POWER = re.compile(
    rf"(?P<operator>[×*·⋅/÷]|(?<![A-Za-z])[xX]|x(?=10|1e))?\s*(?<![\d.^])(?<![A-WYZa-wyz])"
    rf"(?P<power>{POWER_OF_TEN})(?!\s?ft)"
)
_EMPTY_BRACKETS = re.compile(r"\(\s*\)|\[\s*\]")


@dataclass(frozen=True)
class HeadingScale:
    """The quantity is `factor` times the cell's number, or times `base` to the power of it."""

    factor: float = 1.0
    base: float | None = None
    is_ambiguous: bool = False
    """`η × 10³` means this factor to some authors, and its inverse to others."""
    is_base_assumed: bool = False
    """A plain `log` is taken to base 10."""
    is_literal: bool = False
    """`η × 10³ / Pa s` is taken as a formula for the numbers, though some mean its inverse."""


def split_scale(text: str) -> tuple[str, HeadingScale]:
    """The heading without its scale. A power of ten in front of the unit stays with the unit."""
    base, is_assumed = None, False
    if found := _LOGARITHM.search(text):
        name = re.sub(r"[\W_]", "", found["name"]).lower()
        base, is_assumed = _BASES.get(name, 10.0), name == "log"
        before, argument = text[: found.start()], found["argument"] or ""
        if before.strip() in ("-", "−"):
            before, base = "", 1 / base
        argument = f"({argument})" if is_physical_unit(argument) and before else argument
        text = _joined(before, argument, text[found.end() :])
    for found in _POWER.finditer(text):
        before, after = text[: found.start()], text[found.end() :]
        operator, factor = found["operator"], power_of_ten(found["power"])
        is_bracketed = len(re.findall(r"[(\[]", before)) > len(re.findall(r"[)\]]", before))
        opens_bracket = is_bracketed and before.rstrip()[-1] in "(["
        divides = operator in ("/", "÷")
        following = re.split(r"[)\]](?!\S)", after.lstrip(" ×*·"))[0]
        is_prefix = is_physical_unit(following) and not following.startswith(("(", "["))
        if is_prefix and (opens_bracket or divides or not operator):
            continue
        if not before.strip() and not operator:  # `10³ η` says what the numbers are
            rest = after.lstrip(" ×*·⋅_").removeprefix("x ")
            return rest, HeadingScale(1 / factor, base, False, is_assumed)
        if operator and not divides and not is_bracketed and _is_divided_by_unit(after):
            return _joined(before, after), HeadingScale(1 / factor, base, False, is_assumed, True)
        if operator or opens_bracket or not re.fullmatch(r"[0-9.,]+", found["power"]):
            is_clear = divides and (opens_bracket or not is_bracketed)
            return _joined(before, after), HeadingScale(factor, base, not is_clear, is_assumed)
    return text, HeadingScale(1.0, base, False, is_assumed)


def _is_divided_by_unit(text: str) -> bool:
    return text.lstrip().startswith("/") and is_physical_unit(text.lstrip(" /"))


def _joined(*parts: str) -> str:
    return " ".join(_EMPTY_BRACKETS.sub(" ", " ".join(parts)).split()).strip("_ ")
