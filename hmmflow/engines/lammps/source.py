"""What the user gives for a LAMMPS model, before its lines are read."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

from hmmflow.errors import InputError
from hmmflow.readers.text import decode

DATA_NAME = "fluid.data"
GZIP = b"\x1f\x8b"
_STYLE_HINT = re.compile(rb"^[ \t]*Atoms[ \t]*#[ \t]*(\w+)(/\w+)?[ \t]*$", re.MULTILINE)
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    GZIP: gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}


@dataclass(frozen=True, kw_only=True)
class Source:
    script: str
    data: bytes = field(repr=False)
    """As `plain_data` returns it."""
    listed: tuple[tuple[str, bytes], ...] = field(repr=False)
    """The names and contents of `fluid.files`."""
    units: str
    dimension: int
    atom_style: str | None
    accepted: tuple[str, ...]

    @property
    def files(self) -> tuple[tuple[str, bytes], ...]:
        return (*self.listed, (DATA_NAME, self.data))

    def settings(self, written_style: str | None) -> dict[str, str]:
        """The commands that open every script, given the `atom_style` among the lines, if any."""
        hint = _STYLE_HINT.search(self.data)
        return {
            "units": self.units,
            "dimension": str(self.dimension),
            "boundary": "p p p",
            "atom_style": self.atom_style
            or written_style
            or (hint[1].decode() if hint else "atomic"),
        }


def plain_data(content: bytes) -> bytes:
    """A data file as UTF-8 text, however it was compressed or encoded."""
    try:
        for signature, decompress in _DECOMPRESSORS.items():
            if content.startswith(signature):
                content = decompress(content)
        return decode(content).encode()
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        problem = f"it cannot be decompressed: {error}"
        raise InputError(problem, "Copy or compress it again", "fluid.data") from None
    except InputError as error:
        remedy = "Give a LAMMPS data file; `lmp -restart2data` makes one from a restart file"
        raise InputError(error.problem, remedy, "fluid.data") from None
