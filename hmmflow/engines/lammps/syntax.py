"""How LAMMPS splits a script into commands, and a command into words."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import PureWindowsPath

_WORD = re.compile(r'''(?:"""(?s:.*?)"""|"[^"]*"|'[^']*'|[^\s#])+|#.*''')
_ARGUMENT = re.compile(r'''""".*?"""|"[^"]*"|'[^']*'|\S+''', re.ASCII | re.DOTALL)
_LOOK_ALIKES = {
    " ": [0xA0, *range(0x2000, 0x200C), 0x202F, 0x2060, 0x2063, 0xFEFF],
    "+": [0x2D6, 0x2064],
    "-": [0x2D7, 0x2212],
    "'": [0x2018, 0x2019],
    '"': [0x201C, 0x201D],
}
"""The code points that LAMMPS's `utils::utf8_subst` reads as each ASCII character."""
_TO_ASCII = {code: plain for plain, codes in _LOOK_ALIKES.items() for code in codes}
_QUOTED = re.compile(r"""("{3}|"|')(.*)\1""", re.DOTALL)


@dataclass(frozen=True)
class ScriptLine:
    text: str
    """What LAMMPS is given."""
    expanded: str
    """The text with the values that its variables have at that point."""
    origin: str = ""
    """Where it comes from, if it is not written out in `force_field`."""

    @classmethod
    def plain(cls, text: str) -> ScriptLine:
        return cls(text, text)

    @property
    def words(self) -> list[str]:
        return [unquoted(word) for word in arguments(self.expanded)]

    def __str__(self) -> str:
        return f"`{self.expanded}`" + (f" (from {self.origin})" if self.origin else "")


def statements(script: str) -> Iterator[str]:
    """Yield each command. A final `&` joins lines with nothing between, and so do triple quotes."""
    pending = ""
    for line in re.sub(r"&[ \t\r]*(\n|\Z)", "", script).split("\n"):
        pending += line + "\n"
        if pending.count('"""') % 2 == 0:
            yield pending
            pending = ""
    yield pending


def split(statement: str) -> list[str]:
    """Return the words of a command, with their quotes and without any comment."""
    return [word for word in _WORD.findall(statement) if not word.startswith("#")]


def arguments(expanded: str) -> list[str]:
    """The words of a command whose comment has gone and whose variables are expanded.

    They keep their quotes. At this stage a quote counts only at the start of a word.
    """
    return _ARGUMENT.findall(expanded)


def as_ascii(text: str) -> str:
    """Return the text as LAMMPS reads it, which replaces some non-ASCII characters and drops
    others."""
    return text.translate(_TO_ASCII).encode("ascii", "ignore").decode()


def unquoted(word: str) -> str:
    return quoted[2] if (quoted := _QUOTED.fullmatch(word)) else word


def localised(word: str, files: Collection[str]) -> str:
    """Replace a path with its listed file's name, since LAMMPS runs in a folder with just those."""
    path = unquoted(word)
    name = PureWindowsPath(path).name  # splits at either slash
    if name in files and name != path and not re.match(r"(lj|eam|hybrid)/", path):
        return f'"{name}"' if " " in name else name
    return word
