"""The nodes and sides of cells, each spelled by the corners that it lies between.

Formats agree on the corners of a cell, up to a mirror image, and differ in the order of the rest.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from hmmflow.errors import InputError
from hmmflow.readers.msh_format import ELEMENT_TYPES, ElementType

Order: TypeAlias = Mapping[str, str]
"""By shape, words of corner numbers: "01" is the middle of the edge from corner 0 to corner 1."""

GMSH: Order = {
    "point": "",
    "line": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    "prism": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}
VTK_HEXAHEDRON_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
VTK: Order = {
    **GMSH,
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": f"{VTK_HEXAHEDRON_EDGES} 0347 1256 0145 2367 0123 4567 01234567",
    "prism": "01 12 20 34 45 53 03 14 25 0134 1245 0235",
    "pyramid": "01 12 23 30 04 14 24 34 0123",
}
SIDES: Order = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}
"""The corners around each side. The sides are in the order of Abaqus."""
SIDE_SHAPES = {2: "line", 3: "triangle", 4: "quadrilateral"}

_TYPES = {(each.shape, each.nodes): each for each in ELEMENT_TYPES.values() if each.order < 3}


def element_type(shape: str, nodes: int) -> ElementType:
    if (shape, nodes) not in _TYPES:
        raise InputError(
            f"it has elements of the type {shape} with {nodes} nodes",
            "Export triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids, of "
            "first or second order",
        )
    return _TYPES[shape, nodes]


def sides(shape: str, order: Order = SIDES) -> list[list[int]]:
    return [[int(corner) for corner in word] for word in order[shape].split()]


def to_gmsh(kind: ElementType, order: Order) -> list[int]:
    """The columns that put elements of this order into Gmsh's."""
    given = _nodes(kind, order)
    return [given.index(node) for node in _nodes(kind, GMSH)]


def side_nodes(kind: ElementType, corners: list[int]) -> list[int]:
    """All nodes of the face with these corners. Both the cell and the face are in Gmsh's order."""
    own, shape = _nodes(kind, GMSH), SIDE_SHAPES[len(corners)]
    between = ({corners[at] for at in node} for node in sides(shape, GMSH))
    return corners + [own.index(node) for node in between if node in own]


def _nodes(kind: ElementType, order: Order) -> list[set[int]]:
    corners = [{corner} for corner in range(kind.corners)]
    return [*corners, *map(set, sides(kind.shape, order))][: kind.nodes]
