"""What the user gives for a LAMMPS model, before its lines are read."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import lru_cache

from hmmflow.errors import InputError, locating
from hmmflow.readers.compression import unpacked
from hmmflow.readers.text import decode

DATA_NAME = "fluid.data"
_STYLE_HINT = re.compile(rb"^[ \t]*Atoms[ \t]*#[ \t]*(\w+)(/\w+)?[ \t]*$", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Source:
    script: str
    data: bytes = field(repr=False)
    """The data file, as `plain_data` returns it."""
    listed: tuple[tuple[str, bytes], ...] = field(default=(), repr=False)
    """The names and contents of `fluid.files`."""
    units: str
    dimension: int = 3
    atom_style: str | None = None
    accepted: tuple[str, ...] = ()
    """Fix IDs, styles, plugins and paths that the user vouches for."""

    @property
    def files(self) -> tuple[tuple[str, bytes], ...]:
        """The names and contents of all files that LAMMPS is given."""
        return (*self.listed, (DATA_NAME, self.data))

    def settings(self, written_style: str | None) -> dict[str, str]:
        """The commands that open every script, given the `atom_style` among the lines, if any."""
        hint = _STYLE_HINT.search(self.data)
        style = self.atom_style or written_style or (hint[1].decode() if hint else "atomic")
        box = {"dimension": str(self.dimension), "boundary": "p p p"}
        return {"units": self.units, **box, "atom_style": style}


@lru_cache(maxsize=8)  # so that the points of a study share one copy
def plain_data(content: bytes) -> bytes:
    """A data file as UTF-8 text, however it was compressed or encoded."""
    with locating(key="fluid.data"):
        content = unpacked(content)
    try:
        return decode(content).encode()
    except InputError as error:
        remedy = "Give a LAMMPS data file; `lmp -restart2data` makes one from a restart file"
        raise InputError(error.problem, remedy, "fluid.data") from None
