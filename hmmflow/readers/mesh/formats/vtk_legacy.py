"""VTK's legacy form of an unstructured grid, as text or binary, up to version 5.1."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.mesh.formats.vtk_cells import GHOSTS, check_types, numbering_array, vtk_mesh
from hmmflow.readers.mesh.named_mesh import NamedMesh
from hmmflow.readers.text import decode

_HEADER = re.compile(rb"(?im)^[ \t]*(ASCII|BINARY)\s+DATASET\s+(\w+)")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_METADATA = re.compile(r"METADATA|INFORMATION \d+", re.IGNORECASE)
"""The starts of remarks on the last array, which run up to a blank line."""
_BLANK_LINE = re.compile(rb"(?m)^[ \t\r]*$")
_DATA_TYPES = {
    **dict.fromkeys(("char", "signed_char"), "i1"),
    **dict.fromkeys(("int", "vtkidtype"), "i4"),
    **{"short": "i2", "long": "i8", "float": "f4", "double": "f8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
}
_COMPONENTS = {
    **{"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6},
    **dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1),
}
"""The values for each point or cell, in the attributes that cannot number a boundary."""

_Arrays = dict[str, NDArray[Any]]


class _Stream:
    """Lines of words, and the arrays that follow them. Binary arrays are big-endian."""

    def __init__(self, content: bytes, is_binary: bool) -> None:
        self._content, self._at, self.is_binary = content, 0, is_binary
        self._line = ""

    def words(self) -> list[str]:
        """Return the words of the next line that is not blank, or none at the end of the file."""
        found = _LINE.match(self._content, self._at)
        assert found
        self._at, self._line = found.end(), found[1].decode(errors="replace").strip()
        if _METADATA.fullmatch(self._line):
            blank = _BLANK_LINE.search(self._content, self._at)
            self._at = blank.end() if blank else len(self._content)
            return self.words()
        return self._line.split()

    def starts_with(self, keyword: bytes) -> bool:
        return self._content[self._at : self._at + 100].lstrip().upper().startswith(keyword)

    def array(self, data_type: str, count: int) -> NDArray[Any]:
        if data_type.lower() not in _DATA_TYPES:
            fault = f"arrays of the type {data_type} are not read, in `{self._line[:80]}`"
            raise InputError(fault, "Save it without that array, or as .vtu")
        dtype = np.dtype(_DATA_TYPES[data_type.lower()])
        if self.is_binary:
            if 0 <= count * dtype.itemsize <= len(self._content) - self._at:
                values = np.frombuffer(self._content, dtype.newbyteorder(">"), count, self._at)
                self._at += values.nbytes
                return values
        elif len(words := self._content[self._at :].split(None, count)) >= count >= 0:
            self._at = len(self._content) - sum(map(len, words[count:]))
            try:
                return np.array([word.decode() for word in words[:count]], dtype=dtype)
            except (ValueError, OverflowError) as error:
                raise ValueError(f"under `{self._line}`, {error}") from None
        raise ValueError(f"`{self._line}` has fewer than its {count} numbers")

    def unexpected(self) -> ValueError:
        return ValueError(f"the line `{self._line[:80]}` is not one that may stand there")


def read_legacy_vtk(content: bytes) -> NamedMesh:
    header = _HEADER.search(content, 0, 1000)
    if not (is_binary := header is not None and header[1].upper() == b"BINARY"):
        header = _HEADER.search(content := decode(content).encode())
    if header is None:
        raise ValueError("it has no lines ASCII or BINARY, and DATASET")
    if (kind := header[2].decode().upper()) != "UNSTRUCTURED_GRID":
        raise InputError(f"DATASET {kind} is not read", "Save it as an UNSTRUCTURED_GRID")
    grid, cell_arrays = _sections(_Stream(content[header.end() :], is_binary))
    for keyword in ("POINTS", "CELLS", "CELL_TYPES"):
        if keyword not in grid:
            raise ValueError(f"it has no {keyword}")
    check_types(types := grid["CELL_TYPES"])
    if len(types) != len(grid["ends"]):
        raise ValueError(f"it has {len(grid['ends'])} CELLS and {len(types)} CELL_TYPES")
    integers = [
        name
        for name, values in cell_arrays.items()
        if values.dtype.kind in "iu" and len(values) == len(types)
    ]
    name = numbering_array(integers, cell_arrays.get(GHOSTS))
    numbers = None if name is None else cell_arrays[name]
    return vtk_mesh(grid["POINTS"].reshape(-1, 3), types, grid["ends"], grid["CELLS"], numbers)


def _sections(stream: _Stream) -> tuple[_Arrays, _Arrays]:
    """The arrays of the grid by their keywords, and those of its cells by their names."""
    grid: _Arrays = {}
    attributes: dict[str, _Arrays] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    owner, count = "", 0
    while words := stream.words():
        match [keyword := words[0].upper(), *words[1:]]:
            case _ if keyword in grid:
                raise InputError(f"it has the keyword {keyword} twice", "Export it as one mesh")
            case ["POINTS", size, data_type]:
                grid[keyword] = stream.array(data_type, 3 * int(size))
            case ["CELLS", rows, size]:
                grid["ends"], grid[keyword] = _cells(stream, int(rows), int(size))
            case ["CELL_TYPES", size]:
                grid[keyword] = stream.array("int", int(size))
            case ["POINT_DATA" | "CELL_DATA", size]:
                owner, count = keyword, int(size)
            case ["SCALARS", name, data_type, *components] if owner:
                if stream.starts_with(b"LOOKUP_TABLE"):
                    stream.words()
                width = int(components[0]) if components else 1
                attributes[owner][name] = stream.array(data_type, width * count)
            case ["FIELD", _, size]:
                attributes[owner] |= _field(stream, int(size))
            case ["COLOR_SCALARS" | "LOOKUP_TABLE", _, size] if owner:
                values = int(size) * (4 if keyword == "LOOKUP_TABLE" else count)
                stream.array("unsigned_char" if stream.is_binary else "float", values)
            case ["TEXTURE_COORDINATES", _, size, data_type]:
                stream.array(data_type, int(size) * count)
            case [_, _, data_type] if keyword in _COMPONENTS:
                stream.array(data_type, _COMPONENTS[keyword] * count)
            case _:
                raise stream.unexpected()
    return grid, attributes["CELL_DATA"]


def _cells(stream: _Stream, rows: int, size: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return where each cell's nodes end, and the nodes of all cells.

    Version 5.1 lists exactly these. In earlier ones, each cell starts with its number of nodes.
    """
    if stream.starts_with(b"OFFSETS"):
        offsets = stream.array(stream.words()[-1], rows)
        if not stream.starts_with(b"CONNECTIVITY") or offsets[0] != 0 or offsets[-1] != size:
            raise ValueError("its OFFSETS do not fit its CONNECTIVITY")
        return offsets[1:].astype(np.int64), stream.array(stream.words()[-1], size)
    values, starts = stream.array("int", size), [0]
    while starts[-1] < size:
        starts.append(starts[-1] + 1 + max(values.item(starts[-1]), 0))
    if (len(starts) - 1, starts[-1]) != (rows, size):
        raise ValueError(f"CELLS announces {rows} cells in {size} numbers, and has others")
    return np.array(starts[1:]) - np.arange(1, rows + 1), np.delete(values, starts[:-1])


def _field(stream: _Stream, count: int) -> _Arrays:
    arrays = {}
    for _ in range(count):
        match stream.words():
            case [name, components, tuples, data_type] if components.isdecimal():
                arrays[name] = stream.array(data_type, int(components) * int(tuples))
            case words if words != ["NULL_ARRAY"]:
                raise stream.unexpected()
    return arrays
