"""The user's model: a data file, and force-field lines sorted around `read_data`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

from hmmflow.errors import InputError
from hmmflow.readers.text import decode

_KEY = "fluid.force_field"
_MAX_INCLUDE_DEPTH = 8
_MAX_LINES = 1_000_000
_BEFORE_DATA = re.compile(  # a data file's coefficients need their styles
    r"(pair|bond|angle|dihedral|improper)_style|special_bonds|atom_modify|newton|package|suffix"
    r"|plugin"
)
_OURS = re.compile(
    r"(run|rerun|minimize|velocity|clear|jump|reset_timestep|timestep|read_(data|restart|dump))\b"
    r"|fix \S+ \S+ (nv[et]|np[th]|rigid|langevin|temp/|press/|deform|gjf)"
)
_KEY_FOR = {"timestep": "md.time_step", "read_data": "fluid.data"}
_STYLE_HINT = re.compile(rb"^\s{0,20}Atoms[ \t]*#[ \t]*(\w+)[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class Model:
    units: str
    dimension: int
    commands: tuple[str, ...]
    """All that takes a new LAMMPS to a triclinic box with its atoms and forces."""
    files: tuple[tuple[str, bytes], ...] = field(repr=False)
    """The names and contents of the files that those commands read."""


def build_model(
    data: bytes,
    force_field: str,
    files: Mapping[str, bytes],
    *,
    units: str,
    dimension: int,
    atom_style: str | None,
) -> Model:
    """Raises `InputError` for lines that do what hmmflow does, or that name unlisted files."""
    data_name, data = _data_file(data)
    lines = list(_expanded(force_field, files, depth=0))
    atom_style = atom_style or _atom_style(lines, data)
    settings = {
        "units": units,
        "dimension": str(dimension),
        "boundary": "p p p",
        "atom_style": atom_style,
    }
    early, late = _around_data([line for line in lines if _is_kept(line, settings)])
    commands = (
        *(f"{command} {value}" for command, value in settings.items()),
        *early,
        f"read_data {data_name}",
        "change_box all triclinic",  # before any kspace_style
        *late,
    )
    return Model(units, dimension, commands, (*sorted(files.items()), (data_name, data)))


def _data_file(content: bytes) -> tuple[str, bytes]:
    if content.startswith(b"\x1f\x8b"):
        return "fluid.data.gz", content
    try:
        return "fluid.data", decode(content).encode()
    except InputError as error:
        remedy = "Give a LAMMPS data file; `lmp -restart2data` makes one from a restart file"
        raise InputError(error.problem, remedy, "fluid.data") from None


def _expanded(script: str, files: Mapping[str, bytes], depth: int) -> Iterator[str]:
    """One command a line, without comments, and with included files in place."""
    count = 0
    for line in re.sub(r"&[ \t]*\n", " ", script).split("\n"):
        words = re.findall(r"""(?:"[^"]*"|'[^']*'|[^\s#])+|#.*""", line)
        words = [_listed(word, files) for word in words if not word.startswith("#")]
        if words[:1] == ["include"]:
            name = " ".join(words[1:]).strip("\"'")
            if name not in files:
                raise InputError(f"it includes {name}", "List that file in fluid.files", _KEY)
            if depth == _MAX_INCLUDE_DEPTH or count > _MAX_LINES:
                raise InputError(f"{name} is included without end", "Remove the cycle", _KEY)
            included = list(_expanded(decode(files[name]), files, depth + 1))
            count += len(included)
            yield from included
        elif words:
            yield " ".join(words)


def _listed(word: str, files: Mapping[str, bytes]) -> str:
    """A path as the name of its listed file, since LAMMPS runs in a folder with just those."""
    path = word.strip("\"'")
    name = PureWindowsPath(path).name  # splits at either slash
    if name in files and name != path and not re.match(r"(lj|eam|hybrid)/", path):
        return f'"{name}"' if " " in name else name
    if re.match(r"(~|\.\.)?/\w[^\s()]*$", path):
        raise InputError(
            f"it names {path}, which would not reach the workers or the store",
            "List that file in fluid.files",
            _KEY,
        )
    return word


def _atom_style(lines: list[str], data: bytes) -> str:
    for line in lines:
        if line.startswith("atom_style "):
            return line.removeprefix("atom_style ")
    hint = _STYLE_HINT.search(data)
    return hint[1].decode() if hint else "atomic"


def _is_kept(line: str, settings: Mapping[str, str]) -> bool:
    """False for a line that repeats one of our settings."""
    command, _, value = line.partition(" ")
    if command in settings and value != settings[command]:
        remedy = "The box is periodic" if command == "boundary" else f"Set fluid.{command}"
        raise InputError(
            f"`{line}` contradicts `{command} {settings[command]}`",
            f"{remedy}: remove the line",
            _KEY,
        )
    if _OURS.match(line):
        instead = f", and set {_KEY_FOR[command]}" if command in _KEY_FOR else ""
        raise InputError(
            f"`{line}` does not belong here: hmmflow reads the data, shears, thermostats and runs",
            f"Remove the line{instead}",
            _KEY,
        )
    return command not in settings


def _around_data(lines: list[str]) -> tuple[list[str], list[str]]:
    """The lines before and after `read_data`. Variables go first if a style may need them."""
    commands = [line.partition(" ")[0] for line in lines]
    styles = {at for at, command in enumerate(commands) if _BEFORE_DATA.fullmatch(command)}
    last_use = max((at for at in styles if "$" in lines[at]), default=0)
    early = styles | {at for at in range(last_use) if commands[at] == "variable"}
    return (
        [line for at, line in enumerate(lines) if at in early],
        [line for at, line in enumerate(lines) if at not in early],
    )
