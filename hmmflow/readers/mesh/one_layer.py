"""A mesh that is one cell thick, as finite volume codes want a plane flow, read as a 2D mesh."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.mesh.elements import ElementBlock, MeshData, Tags, element_type
from hmmflow.readers.mesh.node_orders import SIDE_SHAPES, side_nodes, sides
from hmmflow.records import Array

_TOLERANCE = 1e-5
"""How far a cell may deviate from an extrusion, as a share of the thickness across the layer and of
the mesh's size along it. This is a choice by judgement, for coordinates that are stored with few
digits."""
_ENDS = {  # the pairs of opposite faces, corner over corner
    "prism": [([0, 1, 2], [3, 4, 5])],
    "hexahedron": [
        ([0, 1, 2, 3], [4, 5, 6, 7]),
        ([0, 1, 5, 4], [3, 2, 6, 7]),
        ([0, 3, 7, 4], [1, 2, 6, 5]),
    ],
}


def flattened(file: MeshData, held: Collection[str]) -> MeshData | None:
    """Return the back of a single layer of cells along z, with its side faces as edges.

    Returns None for any other mesh, and if a boundary in `held` has faces on the front or back.
    """
    cells = [block for block in file.blocks if block.type.dimension == 3]
    if not cells or any(block.type.shape not in _ENDS for block in cells):
        return None
    facets = [block for block in file.blocks if block.type.dimension == 2 and block.groups]
    is_listed = all(np.isin(block.nodes, file.node_tags).all() for block in (*cells, *facets))
    if not is_listed or not (np.abs(file.coordinates) < 1e100).all():
        return None
    for axis in (2, 0, 1):
        layer = _Layer(file, cells, axis)
        if not all(layer.is_extruded(block) for block in cells):
            continue
        ends = {group for block in facets if layer.is_cap(block) for group in block.groups}
        if any(file.group_name(2, group) in held for group in ends):
            continue
        to_stay = "To solve it in 3D, give its front and back a condition"
        if axis != 2:
            remedy = f"For a plane flow, rotate it so that it is thin along z. {to_stay}"
            raise InputError(f"the mesh is one cell thick along {'xy'[axis]}", remedy)
        if any(block.type.order > 2 for block in cells):
            remedy = f"For a plane flow, mesh the surface alone. {to_stay}"
            raise InputError("the mesh is one layer of cells of third order", remedy)
        blocks = [face for block in cells for face in layer.back_faces(block)]
        blocks += [layer.edges(block) for block in facets]
        names = {(dimension - 1, tag): name for (dimension, tag), name in file.names.items()}
        kept = [block for block in blocks if len(block.nodes)]
        return MeshData(file.node_tags, file.coordinates * [1, 1, 0], kept, names)
    return None


class _Layer:
    """The space between the two planes across `axis` that bound these cells."""

    def __init__(self, file: MeshData, cells: list[ElementBlock], axis: int) -> None:
        self._file, self._by_tag, self._axis = file, np.argsort(file.node_tags), axis
        points = self._points(np.concatenate([block.nodes.ravel() for block in cells]))
        extent = np.ptp(points, axis=0)
        self._back, self._thickness = points[:, axis].min(), extent[axis]
        self._tolerances = np.full(3, _TOLERANCE * np.delete(extent, axis).max())
        self._tolerances[axis] = _TOLERANCE * self._thickness

    def is_extruded(self, cells: ElementBlock) -> bool:
        """Whether each cell has a face that is the opposite one, shifted by the thickness."""
        shift, found = self._thickness * np.eye(3)[self._axis], np.zeros(len(cells.nodes), bool)
        for ends in _ENDS[cells.type.shape]:
            back, front = (self._points(cells.nodes[:, self._nodes(cells, at)]) for at in ends)
            found |= (np.abs(np.abs(front - back) - shift) <= self._tolerances).all(axis=(1, 2))
        return bool(self._thickness and found.all())

    def is_cap(self, facets: ElementBlock) -> bool:
        """Return whether any of these facets lies in the front or the back."""
        at_back = self._at_back(facets.nodes[:, : facets.type.corners])
        return bool((at_back.all(axis=1) | ~at_back.any(axis=1)).any())

    def back_faces(self, cells: ElementBlock) -> Iterator[ElementBlock]:
        for corners in sides(cells.type.shape):
            nodes = cells.nodes[:, side_nodes(cells.type, corners)]
            kind = element_type(SIDE_SHAPES[len(corners)], nodes.shape[1])
            at_back = self._at_back(nodes[:, : len(corners)]).all(axis=1)
            yield ElementBlock(kind, cells.groups, nodes[at_back])

    def edges(self, facets: ElementBlock) -> ElementBlock:
        corners = facets.nodes[:, : facets.type.corners]
        at_back = self._at_back(corners)
        ends = corners[at_back & (at_back.sum(axis=1, keepdims=True) == 2)].reshape(-1, 2)
        return replace(facets, type=element_type("line", 2), nodes=ends)

    @staticmethod
    def _nodes(cells: ElementBlock, corners: list[int]) -> list[int]:
        return side_nodes(cells.type, corners) if cells.type.order == 2 else corners

    def _at_back(self, tags: Tags) -> NDArray[np.bool_]:
        return self._points(tags)[..., self._axis] < self._back + self._thickness / 2

    def _points(self, tags: Tags) -> Array:
        rows = np.searchsorted(self._file.node_tags, tags, sorter=self._by_tag)
        return self._file.coordinates[self._by_tag[rows]]
