"""Whether a data file's coefficients were written for the styles that get them.

LAMMPS's `write_data` and most builders name the style in a comment after each section's heading.
LAMMPS only warns if another style is in force, and then reads the numbers as that style's.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from hmmflow.engines.lammps.allowed import CENTRAL_PAIRS, plain_style
from hmmflow.engines.lammps.model import Model
from hmmflow.errors import InputError

_SECTION = re.compile(
    rb"^[ \t]*(Pair|Bond|Angle|Dihedral|Improper)(IJ)? Coeffs[ \t]*#[ \t]*(\S+).*\n"
    rb"((?:[ \t]*(?:[\d#].*)?\n)*)",
    re.MULTILINE,
)
_STYLE_NAME = re.compile(
    rf"({CENTRAL_PAIRS}|dpd|fene|class2|gaussian|gromos|nonlinear|quartic|charmm|charmmfsw|fourier"
    r"|opls|multi|nharmonic|helix|quadratic|cvff|cossq|umbrella|ring|distance|inversion)(/.*)?"
)
"""Any other comment, such as `# from GAFF`, says nothing about the style."""
_CHARGES = re.compile(r"/(coul|tip4p)/.*")
_PLAIN_LENNARD_JONES = re.compile(r"lj/(cut|long|charmm\w*|gromacs|smooth(/linear)?|sf)")


def check_coefficients(model: Model) -> None:
    """Raise `InputError` if coefficients of one style would be in force as those of another."""
    for kind, pairs, written, rows in _sections(model.data):
        lines = [line.words for line in model.lines if line.words[0].startswith(f"{kind}_")]
        styles = {_form(words[1]) for words in lines if words[0] == f"{kind}_style" and words[1:]}
        if len(styles) != 1 or styles & {_form(written), "zero", "none"}:
            continue  # a second style starts without coefficients
        size = 2 if kind == "pair" else 1
        settings = [words[1 : 1 + size] for words in lines if words[0] == f"{kind}_coeff"]
        types = [row[:2] if pairs else row[:1] * size for row in rows]
        if not all(any(_covers(setting, each) for setting in settings) for each in types):
            style = next(words[1] for words in lines if words[0] == f"{kind}_style")
            raise InputError(
                f"its {kind} coefficients are marked `# {written}`, but would be read as those of "
                f"`{kind}_style {style}`",
                f"Write `{kind}_style {written}` in fluid.force_field, or set every type there "
                f"with `{kind}_coeff`. If they are meant for {style}, correct the comment",
                "fluid.data",
            )


def _sections(data: bytes) -> Iterator[tuple[str, bool, str, list[list[str]]]]:
    """Yield (kind, whether rows have two types, style, rows) for each section that names a
    style."""
    for found in _SECTION.finditer(data + b"\n"):
        if _STYLE_NAME.fullmatch(style := found[3].decode()):
            rows = [line.partition("#")[0].split() for line in found[4].decode().split("\n")]
            yield found[1].decode().lower(), bool(found[2]), style, [row for row in rows if row]


def _form(style: str) -> str:
    """Return a name that styles share if their coefficients have the same meaning."""
    style = _CHARGES.sub("", plain_style(style))
    if style.startswith("hybrid"):
        return "hybrid"  # each row names its own style
    return "lj/cut" if style == "lj" or _PLAIN_LENNARD_JONES.fullmatch(style) else style


def _covers(setting: list[str], types: list[str]) -> bool:
    """Whether the ranges of a `_coeff` command, such as `*` or `2*3`, include these types."""

    def includes(word: str, number: str) -> bool:
        if not (found := re.fullmatch(r"(\d*)\*(\d*)", word)) or not number.isdigit():
            return word == number
        return int(found[1] or 1) <= int(number) <= int(found[2] or number)

    return any(all(map(includes, setting, order)) for order in (types, types[::-1]))
