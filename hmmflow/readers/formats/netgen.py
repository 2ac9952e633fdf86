"""Netgen's .vol format, with the names of its boundaries and materials."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.formats.named_mesh import NamedMesh, by_number
from hmmflow.readers.node_orders import VTK
from hmmflow.readers.text import decode

_ORDER = {
    **VTK,
    "triangle": "12 02 01",
    "quadrilateral": "01 23 03 12",
    "tetrahedron": "01 02 03 12 13 23",
    "hexahedron": "01 23 30 12 45 67 74 56 04 15 26 37",
    "prism": "01 02 12 03 14 25 34 35 45",
    "pyramid": "01 23 30 12 04 14 24 34",
}
_SHAPES = {
    1: {2: "line"},
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral"},
    3: {
        **dict.fromkeys((4, 10), "tetrahedron"),
        **dict.fromkeys((8, 20), "hexahedron"),
        **dict.fromkeys((6, 12, 15), "prism"),
        **dict.fromkeys((5, 13), "pyramid"),
    },
}


def read_netgen(content: bytes) -> NamedMesh:
    text = re.sub(r"(?m)^[ \t]*#.*", "", decode(content))
    _, *parts = re.split(r"(?m)^[ \t]*([a-z]\w+)[ \t]*$", text)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if "mesh3d" not in sections or "points" not in sections:
        raise ValueError("it has no `mesh3d` or no `points`")
    if "curvedelements" in sections:
        remedy = "Save it after `ngmesh.SecondOrder()`, and before any `Curve`"
        raise InputError("its curved cells are not given by nodes", remedy)

    def rows(section: str) -> list[list[str]]:
        count, *lines = sections.get(section, "0").strip().split("\n")
        if len(found := [line.split() for line in lines if line.strip()]) != int(count):
            raise ValueError(f"`{section}` announces {int(count)} lines, and has {len(found)}")
        return found

    def names(section: str) -> dict[int, str]:
        found = {int(number): " ".join(words) for number, *words in rows(section)}
        return {} if set(found.values()) == {"default"} else found

    dimension, points = int(sections["dimension"]), np.array(rows("points"), dtype=float)
    labels = {dimension: names("materials"), dimension - 1: names("bcnames")}
    elements = defaultdict(list)  # by dimension and node count: a number, then the nodes
    for number, count, *nodes in rows("volumeelements"):
        elements[3, int(count)].append([number, *nodes[: int(count)]])
    for suffix in ("", "gi", "uv"):
        for _, number, _, _, count, *nodes in rows(f"surfaceelements{suffix}"):
            elements[2, int(count)].append([number, *nodes[: int(count)]])
    if dimension == 2:
        for suffix in ("", "gi", "gi2"):
            elements[1, 2] += [[row[0], *row[2:4]] for row in rows(f"edgesegments{suffix}")]
        elements[1, 2] += [[str(int(row[6]) + 1), *row[:2]] for row in rows("edgesegmentsgi3")]
    mesh = NamedMesh(points, np.arange(1, len(points) + 1))
    for (own, size), found in elements.items():
        table = np.array(found, dtype=np.int64).reshape(len(found), 1 + size)
        mesh.add(_SHAPES[own][size], table[:, 1:], by_number(table[:, 0], labels[own]), _ORDER)
    return mesh
