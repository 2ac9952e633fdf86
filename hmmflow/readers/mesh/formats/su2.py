"""SU2's native format: cells, points, and a named marker for each boundary."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.mesh.formats.vtk_cells import CELL_TYPES
from hmmflow.readers.mesh.named_mesh import FIRST_ORDER, NamedMesh, by_number
from hmmflow.readers.text import decode

_TYPES = {str(code): CELL_TYPES[code] for code in (3, 5, 9, 10, 12, 13, 14)}
"""SU2 has VTK's codes, for cells of first order."""
_ANNOTATIONS = re.compile(r"IZONE|AO[AS]_OFFSET|NPERIODIC|PERIODIC_INDEX|FFD_\w+|BSPLINE_\w+")
"""The keywords for the solver and for shape design, which leave the mesh as it is."""


def read_su2(content: bytes) -> NamedMesh:
    text = re.sub(r"%.*", "", decode(content))
    _, *parts = re.split(r"(?m)^[ \t]*([A-Za-z]\w*)[ \t]*=(.*)", text)
    sections: dict[str, tuple[str, str]] = {}
    markers: list[tuple[str, list[list[str]]]] = []
    name = None
    for keyword, value, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if keyword in sections or (keyword == "NZONE" and int(value) != 1):
            raise InputError(f"it has several zones, by {keyword}", "Export the fluid's zone alone")
        if keyword in ("NZONE", "NDIME", "NELEM", "NPOIN", "NMARK"):
            sections[keyword] = value, body
        elif keyword == "MARKER_TAG":
            if (name := value.strip()) == "SEND_RECEIVE":
                remedy = "Export the whole mesh, before it is partitioned or made periodic"
                raise InputError("the marker SEND_RECEIVE is not read", remedy)
        elif keyword == "MARKER_ELEMS":
            if not name:
                raise ValueError("a MARKER_ELEMS has no MARKER_TAG before it")
            markers.append((name, _rows(keyword, value, body)))
            name = None
        elif not _ANNOTATIONS.fullmatch(keyword):
            raise InputError(f"the keyword {keyword} is not read", "Export the mesh without it")
    for keyword in ("NDIME", "NELEM", "NPOIN", "NMARK"):
        if keyword not in sections:
            raise ValueError(f"it has no line `{keyword}=`")
    if (announced := int(sections["NMARK"][0])) != len(markers):
        raise ValueError(f"NMARK announces {announced} markers, and it has {len(markers)}")

    dimension, rows = int(sections["NDIME"][0]), _rows("NPOIN", *sections["NPOIN"])
    # Up to two indices may follow the coordinates.
    if dimension not in (2, 3) or any(not 0 <= len(row) - dimension <= 2 for row in rows):
        raise ValueError(f"its points do not have the 2 or 3 coordinates of `NDIME= {dimension}`")
    points = np.array([row[:dimension] for row in rows], dtype=float)
    mesh = NamedMesh(points, np.arange(len(points)))
    _add(mesh, [("0", _rows("NELEM", *sections["NELEM"]))])
    _add(mesh, markers)
    return mesh


def _rows(keyword: str, value: str, body: str) -> list[list[str]]:
    """The lines of numbers under a keyword. SU2 skips lines of other text."""
    rows = [row for line in body.split("\n") if (row := line.split()) and not row[0][0].isalpha()]
    if (count := int([*value.split(), ""][0])) != len(rows):
        raise ValueError(f"{keyword} announces {count} lines, and has {len(rows)}")
    return rows


def _add(mesh: NamedMesh, groups: list[tuple[str, list[list[str]]]]) -> None:
    """Each row is a type, its nodes and perhaps an index."""
    by_type = defaultdict(list)
    for number, (_, rows) in enumerate(groups):
        for code, *nodes in rows:
            if code not in _TYPES:
                fault = f"it has elements of the type {code}, which are unknown or curved cells"
                raise InputError(fault, FIRST_ORDER)
            if not 0 <= len(nodes) - (count := _TYPES[code][1]) <= 1:
                raise ValueError(f"the element `{code} {' '.join(nodes)}` needs {count} nodes")
            by_type[code].append([number, *map(int, nodes[:count])])
    names = {number: name for number, (name, _) in enumerate(groups)}
    for code in sorted(by_type, key=int):
        table = np.array(by_type[code], dtype=np.int64)
        mesh.add(_TYPES[code][0], table[:, 1:], by_number(table[:, 0], names))
