"""The sheets of an Excel or OpenDocument workbook, as grids of the values that they last showed."""

from __future__ import annotations

import json
import subprocess
import sys
from pathlib import Path

from hmmflow.errors import InputError
from hmmflow.readers.compression import check_zip_size
from hmmflow.readers.flow_curve.grid import LIMITS, CellGrid, Row, too_large

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip, and the binary format of .xls
_MAX_SECONDS = 60


def is_workbook(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def sheet_grids(content: bytes) -> list[CellGrid]:
    """Calamine runs in a process of its own, with bounded memory and time.

    It fills the whole rectangle around a sheet's cells before anyone can ask for its size, and
    aborts if that fails. One stray cell or one damaged length would otherwise end this process.
    """
    check_zip_size(content)
    script = str(Path(__file__).with_name("dump_sheets.py"))
    command = [sys.executable, "-P", script, *map(str, LIMITS)]
    try:
        done = subprocess.run(command, input=content, capture_output=True, timeout=_MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise too_large() from None
    if done.returncode:
        said = done.stderr.decode(errors="replace")
        if "memory" in said.lower() or "limit exceeded" in said:
            raise too_large()
        cause = said.strip().rpartition("\n")[2].rpartition("Error: ")[2][:100]
        raise InputError(
            f"this is no workbook, or one that is damaged or has a password ({cause})",
            "Save the sheet as .xlsx without a password, or as CSV",
        )
    return [
        CellGrid([Row(line, tuple(cells)) for line, cells in enumerate(rows, 1)], None, name)
        for name, rows in json.loads(done.stdout)
    ]
