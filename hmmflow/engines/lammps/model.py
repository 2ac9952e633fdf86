"""A LAMMPS model, as the plain list of commands that builds it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from hmmflow.engines.lammps.syntax import Line


@dataclass(frozen=True, kw_only=True)
class Model:
    units: str
    dimension: int
    lines: tuple[Line, ...]
    """All that takes a new LAMMPS to a triclinic box with its atoms and forces."""
    files: tuple[tuple[str, bytes], ...] = field(repr=False)
    """The names and contents of the files that those lines read."""
    accepted: tuple[str, ...]
    """Fix IDs, and styles, that the user vouches for."""
    shake: Line | None
    """The `fix shake` among those lines that is in force at their end."""
    rigid: tuple[Line, ...]
    """The user's `fix rigid` lines, for which `RigidBodies` stands in."""
    dropped: tuple[Line, ...]
    """Fixes that are left out, because hmmflow does their work."""
    refusals: tuple[str, ...]
    """Lines that are left out because they may do harm, each with the reason."""

    @property
    def commands(self) -> list[str]:
        return [line.text for line in self.lines]

    @property
    def rigid_groups(self) -> list[str]:
        return [line.words[2] for line in self.rigid]

    @property
    def is_constrained(self) -> bool:
        return bool(self.shake or self.rigid)


def load(lammps: Any, model: Model, seed: int) -> None:
    lammps.command(f"variable seed index {seed}")
    for command in model.commands:
        try:
            lammps.command(command)
        except Exception as error:
            raise ValueError(f"{plain_message(error)}\nThe command was: {command}") from None
    if model.dimension == 2:
        lammps.command("fix hmmflow_plane all enforce2d")


def plain_message(error: Exception) -> str:
    return str(error).partition("\nLast input line")[0].strip()
