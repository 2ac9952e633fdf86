"""The nodes and elements of a mesh file. Every format is converted to Gmsh's conventions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.records import Array

MAX_ELEMENTS = 5_000_000

Tags: TypeAlias = NDArray[np.int64]


class ElementType(NamedTuple):
    shape: str
    dimension: int
    order: int
    corners: int
    nodes: int


_SHAPES = {  # dimension, corners, and the nodes of each Gmsh code at orders 1, 2 and 3
    "point": (0, 1, [{15: 1}]),
    "line": (1, 2, [{1: 2}, {8: 3}, {26: 4}]),
    "triangle": (2, 3, [{2: 3}, {9: 6}, {20: 9, 21: 10}]),
    "quadrilateral": (2, 4, [{3: 4}, {16: 8, 10: 9}, {39: 12, 36: 16}]),
    "tetrahedron": (3, 4, [{4: 4}, {11: 10}, {137: 16, 29: 20}]),
    "hexahedron": (3, 8, [{5: 8}, {17: 20, 12: 27}, {99: 32, 92: 64}]),
    "prism": (3, 6, [{6: 6}, {18: 15, 13: 18}, {111: 24, 90: 40}]),
    "pyramid": (3, 5, [{7: 5}, {19: 13, 14: 14}, {125: 21, 118: 30}]),
}
ELEMENT_TYPES = {
    code: ElementType(shape, dimension, order, corners, nodes)
    for shape, (dimension, corners, orders) in _SHAPES.items()
    for order, codes in enumerate(orders, 1)
    for code, nodes in codes.items()
}
"""The element types, by Gmsh's code."""
_TYPES = {(each.shape, each.nodes): each for each in ELEMENT_TYPES.values() if each.order < 3}


@dataclass(frozen=True)
class ElementBlock:
    """Elements of one type that belong to the same physical groups."""

    type: ElementType
    groups: tuple[int, ...]
    nodes: Tags
    """(elements, nodes per element): node tags, in Gmsh's order."""


@dataclass(frozen=True)
class MeshData:
    """What a mesh file holds, before its cells are chosen and checked."""

    node_tags: Tags
    coordinates: Array
    """The positions of the nodes, of shape (nodes, 3)."""
    blocks: list[ElementBlock]
    names: Mapping[tuple[int, int], str]
    """The name of each group, by (dimension, physical tag)."""

    def group_name(self, dimension: int, group: int) -> str:
        """Return a group's name, or its number if it has none."""
        return self.names.get((dimension, group)) or str(group)


def limited_count(elements: int) -> int:
    if elements > MAX_ELEMENTS:
        raise InputError(
            f"it announces {elements:,} elements, and the limit is {MAX_ELEMENTS:,}",
            "Use a coarser mesh, with a higher degree for the flow",
        )
    return elements


def element_type(shape: str, nodes: int) -> ElementType:
    if (shape, nodes) not in _TYPES:
        raise InputError(
            f"it has elements of the type {shape} with {nodes} nodes",
            "Export triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids, of "
            "first or second order",
        )
    return _TYPES[shape, nodes]


def shapes_by_node_count(dimension: int, counts: list[int]) -> dict[int, str]:
    """Return the shape of the cell of this dimension that has each of these numbers of nodes."""
    kinds = (each for each in _TYPES.values() if each.dimension == dimension)
    return {kind.nodes: kind.shape for kind in kinds if kind.nodes in counts}
