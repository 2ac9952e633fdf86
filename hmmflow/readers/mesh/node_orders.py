"""The order of the nodes and sides of cells. A node is given by the corners that it lies between.

Formats agree on the corners of a cell, up to a mirror image, and differ in the order of the rest.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from hmmflow.readers.mesh.elements import ElementType

NodeOrder: TypeAlias = Mapping[str, str]
"""For each shape, words of corner numbers: "01" is the middle of the edge from corner 0 to 1."""

GMSH: NodeOrder = {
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
VTK: NodeOrder = {
    **GMSH,
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": f"{VTK_HEXAHEDRON_EDGES} 0347 1256 0145 2367 0123 4567 01234567",
    "prism": "01 12 20 34 45 53 03 14 25 0134 1245 0235",
    "pyramid": "01 12 23 30 04 14 24 34 0123",
}
SIDES: NodeOrder = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}
"""The corners around each side. The sides are in the order of Abaqus."""
SIDE_SHAPES = {2: "line", 3: "triangle", 4: "quadrilateral"}


def sides(shape: str, order: NodeOrder = SIDES) -> list[list[int]]:
    return [[int(corner) for corner in word] for word in order[shape].split()]


def to_gmsh(kind: ElementType, order: NodeOrder) -> list[int]:
    """Return the permutation of columns that takes elements from this order to Gmsh's."""
    given = _nodes(kind, order)
    return [given.index(node) for node in _nodes(kind, GMSH)]


def side_nodes(kind: ElementType, corners: list[int]) -> list[int]:
    """Return all nodes of the face with these corners, with cell and face in Gmsh's order."""
    own, shape = _nodes(kind, GMSH), SIDE_SHAPES[len(corners)]
    between = ({corners[at] for at in node} for node in sides(shape, GMSH))
    return corners + [own.index(node) for node in between if node in own]


def _nodes(kind: ElementType, order: NodeOrder) -> list[set[int]]:
    corners = [{corner} for corner in range(kind.corners)]
    return [*corners, *map(set, sides(kind.shape, order))][: kind.nodes]
