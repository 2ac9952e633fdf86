"""The sheets of an .xlsx workbook, as grids of the values that its cells last showed."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from xml.etree import ElementTree

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.grid import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, Grid, Row, too_large

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip, and the binary format of .xls
_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError, RuntimeError)


def is_workbook(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def sheet_grids(content: bytes) -> list[Grid]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = [part for part in archive.infolist() if part.filename.endswith(("xml", "rels"))]
            if sum(part.file_size for part in parts) > 2 * MAX_BYTES:
                raise too_large()
            return _sheets(archive)
    except (*_DAMAGE, EOFError):
        raise InputError(
            "of all workbooks, only .xlsx files without a password can be read",
            "Save the sheet as .xlsx or as CSV",
        ) from None


def _sheets(archive: zipfile.ZipFile) -> list[Grid]:
    def part(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(name))

    targets = {link.get("Id"): link.attrib["Target"] for link in part("xl/_rels/workbook.xml.rels")}
    paths = {key: "xl/" + to.removeprefix("/xl/") for key, to in targets.items()}
    shared = (path for path in paths.values() if path.endswith("sharedStrings.xml"))
    strings = [_text(item) for path in shared for item in part(path)]
    grids = []
    for sheet in part("xl/workbook.xml").iterfind(".//{*}sheet"):
        link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
        rows = part(paths[link]).findall(".//{*}sheetData/{*}row")
        if len(rows) > MAX_ROWS:
            raise too_large()
        cells = [Row(int(row.get("r", at)), _cells(row, strings)) for at, row in enumerate(rows, 1)]
        grids.append(Grid(cells, None, sheet.get("name", "")))
    return grids


def _cells(row: ElementTree.Element, strings: list[str]) -> tuple[str, ...]:
    cells: list[str] = []
    for cell in row:
        column = 0
        for letter in re.sub(r"[^A-Z]", "", cell.get("r", "")[:4]):
            column = 26 * column + ord(letter) - ord("A") + 1
        if column > MAX_COLUMNS:
            break
        value = cell.findtext("{*}v") or _text(cell)
        cells += [""] * (column - 1 - len(cells))
        cells.append((strings[int(value)] if cell.get("t") == "s" else value).strip())
    return tuple(cells)


def _text(element: ElementTree.Element) -> str:
    return "".join(run.text or "" for run in element.iterfind(".//{*}t"))
