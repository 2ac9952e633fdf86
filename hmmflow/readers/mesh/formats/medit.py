"""Medit's format, as text (.mesh) or binary (.meshb). Each element has a reference number."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from meshio.medit._medit_internal import medit_codes
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.mesh.named_mesh import FIRST_ORDER, NamedMesh, by_number
from hmmflow.readers.text import decode

_ELEMENTS = {
    "Edges": ("line", 2),
    "Triangles": ("triangle", 3),
    "Quadrilaterals": ("quadrilateral", 4),
    "Tetrahedra": ("tetrahedron", 4),
    "Pyramids": ("pyramid", 5),
    "Prisms": ("prism", 6),
    "Hexahedra": ("hexahedron", 8),
    "Hexaedra": ("hexahedron", 8),
}
_ANNOTATIONS = re.compile(
    r"(Required|Tangent|Normal|SubDomainFrom|Periodic|Parallel|Identi|MeshSupport)\w*"
    r"|\w*(OnGeometric|OnSupport|SolAt|GlobalID|RefGroups)\w*"
    r"|MeshVersionFormatted|Corners|Ridges|AngleOfCornerBound|BoundingBox|Geometry|Comments"
    r"|Time|Iterations|FloatingPointPrecision|ReferenceStrings"
)
"""The keywords that guide a mesher or hold results, and so leave the mesh as it is."""
_BINARY_SIZES = {1: (4, 4, 4), 2: (4, 8, 4), 3: (4, 8, 8), 4: (8, 8, 8)}
"""The bytes in an integer, a real number and a position in the file, by version."""

_Tables = Iterable[tuple[str, NDArray[Any]]]
"""The vertices or elements under each keyword, without the references of the vertices."""


def read_medit(content: bytes) -> NamedMesh:
    text = re.sub(r'"[^"\n]*"|#.*', "", decode(content))
    if "MeshVersionFormatted" not in text:
        raise ValueError("it lacks the keyword MeshVersionFormatted")
    return _mesh(_text_tables(text))


def read_binary_medit(content: bytes) -> NamedMesh:
    return _mesh(_binary_tables(content))


def _mesh(tables: _Tables) -> NamedMesh:
    found = {}
    for keyword, table in tables:
        if keyword in found:
            raise InputError(f"it has the keyword {keyword} twice", "Export it as one mesh")
        found[keyword] = table
    if "Vertices" not in found:
        raise ValueError("it has no Vertices")
    points = found.pop("Vertices")
    mesh = NamedMesh(points, np.arange(1, len(points) + 1))
    for keyword, table in found.items():
        mesh.add(_ELEMENTS[keyword][0], table[:, :-1], by_number(table[:, -1], {}))
    return mesh


def _holds_mesh(keyword: str) -> bool:
    """Whether this keyword has vertices or elements. One that may hide some is refused."""
    if keyword == "Vertices" or keyword in _ELEMENTS:
        return True
    if _ANNOTATIONS.fullmatch(keyword):
        return False
    if re.search(r"[PQ][2-4]|^ExtraVertices", keyword):
        raise InputError(f"it has the keyword {keyword}, for curved cells", FIRST_ORDER)
    remedy = f"Export the mesh with Vertices, {', '.join(list(_ELEMENTS)[:-1])} alone"
    raise InputError(f"the keyword {keyword} is not read", remedy)


def _text_tables(text: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Line breaks mean nothing in this format: a keyword's numbers run to the next keyword."""
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\S*)", text)
    dimension, previous = 0, ""
    for keyword, body in zip(parts[::2], parts[1::2], strict=True):
        if keyword == "End":
            return
        if keyword == "Dimension":
            dimension = int(body) if body.strip() in ("2", "3") else 0
        elif previous == "Geometry" and "." in keyword:  # the name of a file, without quotes
            pass
        elif _holds_mesh(keyword):
            if not dimension:
                raise ValueError(f"it has no Dimension of 2 or 3 before {keyword}")
            count, *words = body.split() or ["0"]
            width = 1 + (dimension if keyword == "Vertices" else _ELEMENTS[keyword][1])
            if len(words) != int(count) * width:
                fault = f"{keyword} announces {count} rows of {width} numbers"
                raise ValueError(f"{fault}, and has {len(words)} numbers")
            if keyword == "Vertices":
                yield keyword, np.array(words, dtype=float).reshape(-1, width)[:, :-1]
            else:
                yield keyword, np.array(words, dtype=np.int64).reshape(-1, width)
        elif keyword == "MeshVersionFormatted" and len(body.split()) > 1:
            raise ValueError("it has numbers without a keyword after MeshVersionFormatted")
        previous = keyword


def _binary_tables(content: bytes) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each keyword's code is followed by the position of the next keyword."""
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(content[:4])

    def number(at: int, size: int = 4) -> int:
        if at + size > len(content):
            raise ValueError("it ends before its keyword End")
        return int(np.frombuffer(content, f"{order}i{size}", 1, at)[0])

    if order is None or number(4) not in _BINARY_SIZES:
        raise ValueError("it does not start with the code 1 and a version from 1 to 4")
    integer, real, position = _BINARY_SIZES[number(4)]
    at, dimension = 8, 0
    while True:
        code, start = number(at), at + 4 + position
        keyword = medit_codes[code][0].removeprefix("Gmf") if code in medit_codes else str(code)
        if keyword == "End":
            return
        if keyword == "Dimension":
            dimension = number(start)
        elif _holds_mesh(keyword):
            count, whole = max(number(start, integer), 0), f"{order}i{integer}"
            if keyword == "Vertices":
                row = np.dtype([("values", f"{order}f{real}", (dimension,)), ("reference", whole)])
            else:
                row = np.dtype([("values", whole, (_ELEMENTS[keyword][1] + 1,))])
            yield keyword, np.frombuffer(content, row, count, start + integer)["values"]
        if (following := number(at + 4, position)) <= at:
            raise ValueError(f"the keyword after {keyword} has no valid position")
        at = following
