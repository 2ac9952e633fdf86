"""What keeps a model's lines inside LAMMPS's temporary folder, and from running other code.

Commands name their files in too many ways to list, so every argument is taken for a path, except
those that are known to be text. A line is judged as LAMMPS reads it, with its variables expanded,
and `model.load` runs it only if it expands in the same way again.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence

from hmmflow.engines.lammps.allowed import plain_style
from hmmflow.engines.lammps.syntax import ScriptLine, arguments, as_ascii, unquoted

_OUTSIDE = re.compile(r"/.*|~.*/.*|(.*/)?\.\.(/.*)?", re.DOTALL)
_COMPRESSED = re.compile(r"\.(gz|bz2|zst|xz|lzma|lz4|br|7z)")
_SPECIAL_TO_A_SHELL = re.compile(r'[$`"\\]')  # within double quotes
_PYTHON_MODELS = ("python", "mliappy", "unified")
_DUMPS_WITH_PROGRAMS = re.compile(r"movie|molfile|.*/adios")


def objections(line: ScriptLine, accepted: Collection[str]) -> Iterator[str]:
    """How this line would reach beyond its folder, other than by the `accepted` names."""
    words = [unquoted(word) for word in arguments(as_ascii(line.expanded))]
    if not words:
        return
    if words[0] != line.words[0] or (words[0] == "fix" and words[:4] != line.words[:4]):
        yield "it has characters that LAMMPS would drop or replace; type it again in ASCII"
    for path in _paths(words):
        if _OUTSIDE.fullmatch(path) and path not in accepted:
            yield (
                f"{path} lies outside LAMMPS's temporary folder. List that file in fluid.files if "
                f'it is read. To let LAMMPS write there, add "{path}" to fluid.accept_fixes'
            )
        if _COMPRESSED.search(path) and _SPECIAL_TO_A_SHELL.search(path):
            yield f"LAMMPS would pass {path} to a shell; give the file a plain name"
    for name in _programs(words):
        if name not in accepted:
            yield f'it runs other code. To allow that, add "{name}" to fluid.accept_fixes'


def _paths(words: Sequence[str]) -> list[str]:
    """The arguments that may name a file."""
    command, *rest = words
    if command == "variable":  # its value is judged where it is used
        return rest[2:] if rest[1:2] in (["file"], ["atomfile"]) else []
    if command == "print":
        return rest[1:]
    if command == "fix" and rest[2:3] == ["print"]:
        return rest[5:]
    return rest


def _programs(words: Sequence[str]) -> list[str]:
    """The names of the plugins, Python models and other programs that it would start."""
    command, *rest = words
    if command == "plugin":
        return rest[1:] if rest[:1] == ["load"] else []
    if command in ("pair_style", "compute"):
        settings = rest if command == "pair_style" else rest[2:]
        return [word for word in settings if plain_style(word) in _PYTHON_MODELS]
    style = {"dump": rest[2:3], "write_dump": rest[1:2]}.get(command, [])
    return [word for word in style if _DUMPS_WITH_PROGRAMS.fullmatch(word)]
