"""A LAMMPS model, as the plain list of commands that builds it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from hmmflow.engines.lammps.allowed import OUTPUT_COMMANDS, OUTPUT_FIXES, plain_style
from hmmflow.engines.lammps.source import Source
from hmmflow.engines.lammps.syntax import ScriptLine, as_ascii

MASSLESS = 1e-8
"""A rigid body's lighter sites are given this share of the heaviest atom's mass. Constraint forces
must cancel the force on such a site to this share, which leaves them half of a double's digits."""
CHECKED_LISTS = "neigh_modify every 1 delay 0 check yes"
_NUMBER = re.compile(r"-?\d+\.?\d*(e[+-]?\d+)?")


@dataclass(frozen=True, kw_only=True)
class Model(Source):
    """A source whose script has been read."""

    lines: tuple[ScriptLine, ...]
    """All that takes a new LAMMPS to a triclinic box with its atoms and forces."""
    shake: ScriptLine | None
    """The `fix shake` among those lines that is in force at their end."""
    rigid: tuple[ScriptLine, ...]
    """The user's `fix rigid` lines, for which `RigidBodies` stands in."""
    dropped: tuple[ScriptLine, ...]
    """Fixes that are left out, because hmmflow does their work."""
    refusals: tuple[str, ...]
    """Lines that are left out because they may do harm, each with the reason."""

    @property
    def commands(self) -> list[str]:
        return [line.text for line in self.lines]

    @property
    def outputs(self) -> list[ScriptLine]:
        """The lines that measure or write something. Nothing of that is kept."""
        return [
            line
            for line in self.lines
            if OUTPUT_COMMANDS.fullmatch(line.words[0]) or _is_output_fix(line.words)
        ]

    @cached_property
    def without_output_fixes(self) -> Model:
        """The model for the native engine, which passes over all other output by itself."""
        lines, names = [], set()
        for line in self.lines:
            command, name = [*line.words, ""][:2]
            if _is_output_fix(line.words):
                names.add(name)
            elif command not in ("unfix", "fix_modify") or name not in names:
                lines.append(line)
        return replace(self, lines=tuple(lines)) if names else self

    @property
    def rigid_groups(self) -> list[str]:
        return [line.words[2] for line in self.rigid]

    @property
    def is_constrained(self) -> bool:
        return bool(self.shake or self.rigid)

    @property
    def delays_lists(self) -> bool:
        """Whether its `neigh_modify` lines let steps pass without a look at the neighbour lists."""
        settings = {"every": "1", "delay": "0"}
        for words in (line.words for line in self.lines if line.words[0] == "neigh_modify"):
            settings |= {key: value for key, value in pairwise(words) if key in settings}
        return settings != {"every": "1", "delay": "0"}


def _is_output_fix(words: list[str]) -> bool:
    is_fix = words[0] == "fix" and len(words) > 3
    return is_fix and bool(OUTPUT_FIXES.fullmatch(plain_style(words[3])))


def load(lammps: Any, model: Model, seed: int) -> None:
    lammps.command(f"variable seed index {seed}")
    for line in model.lines:
        try:
            command = expand(lammps, line.text)
            # Only numbers may depend on the seed. Other words must be those that were judged.
            if _NUMBER.sub("0", command) != _NUMBER.sub("0", line.expanded):
                raise ValueError(f"`{line.expanded}` has become `{command}` with another seed")
            lammps.command(command)
        except Exception as error:
            raise ValueError(f"{plain_message(error)}\nThe command was: {line.text}") from None
    if model.delays_lists:  # what was safe at rest misses neighbours under shear
        lammps.command(CHECKED_LISTS)
    if model.rigid:
        _weigh_massless_sites(lammps)
    if model.dimension == 2:
        lammps.command("fix hmmflow_plane all enforce2d")


def _weigh_massless_sites(lammps: Any) -> None:
    if lammps.extract_setting("rmass_flag"):
        mass = lammps.numpy.extract_atom("rmass")[: lammps.get_natoms()]
    else:
        mass = lammps.numpy.extract_atom("mass")[1:]
    mass[:] = mass.clip(min=MASSLESS * mass.max())


def expand(lammps: Any, text: str) -> str:
    """Substitute the variables of a line, so that LAMMPS finds none when it runs the line."""
    if "$" not in text:
        return text
    expanded = str(lammps.expand(text) or "")
    if "$" in (plain := as_ascii(expanded)) and lammps.expand(plain) != plain:
        raise ValueError("a variable hides behind characters that are not ASCII; type it again")
    return expanded


def plain_message(error: Exception) -> str:
    return str(error).partition("\nLast input line")[0].strip()
