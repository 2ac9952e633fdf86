"""Gmsh's elements as complete Lagrange cells, with their nodes in basix's order."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from typing import cast

import numpy as np

from hmmflow.flow.mesh.cells import CellType, corners, edge_corners, node_points, node_shares
from hmmflow.readers.mesh.elements import ElementBlock, Tags
from hmmflow.records import Array

# Gmsh's corners in basix's numbers. Then its edges and faces in its own, as it orders their nodes.
_PARTS = {
    "triangle": ("012", "01 12 20"),
    "quadrilateral": ("0132", "01 12 23 30"),
    "tetrahedron": ("0123", "01 12 20 30 32 31 021 013 032 312"),
    "hexahedron": ("01324576", "01 03 04 12 15 23 26 37 45 47 56 67 0321 0154 0473 1265 2376 4567"),
    "prism": ("012345", "01 02 03 12 14 25 34 35 45 021 345 0143 0352 1254"),
    "pyramid": ("01324", "01 03 04 12 14 23 24 34 014 304 124 234 0321"),
}
_HALVES = np.array([[(0, 1, 3), (0, 3, 2)], [(0, 1, 2), (1, 3, 2)]])
"""A quadrilateral's two triangles, for either diagonal."""


def lagrange_cells(blocks: list[ElementBlock], nodes: Array) -> tuple[Array, dict[CellType, Tags]]:
    """Return all nodes, with those added that incomplete elements lack, and the cells by type."""
    by_type, parts = defaultdict(list), defaultdict(list)
    for block in blocks:
        by_type[block.type].append(block.nodes)
    for kind, rows in by_type.items():
        shape, given = cast(CellType, kind.shape), distinct(np.concatenate(rows))
        places = _basix_numbers(shape, kind.order)
        added = _completion(shape, kind.order)[places[kind.nodes :]][:, places[: kind.nodes]]
        numbers = len(nodes) + np.arange(len(given) * len(added)).reshape(len(given), -1)
        nodes = np.vstack([nodes, (added @ nodes[given]).reshape(-1, 3)])
        parts[shape].append(np.hstack([given, numbers])[:, np.argsort(places)])
    cells = {shape: np.concatenate(parts[shape]) for shape in sorted(parts)}
    if cells.keys() == {"triangle", "quadrilateral"}:
        cells["quadrilateral"], halves = _cut_dents(cells["quadrilateral"], nodes, kind.order)
        cells["triangle"] = np.vstack([cells["triangle"], halves])
    return nodes, cells


def distinct(elements: Tags) -> Tags:
    """Drop repeated elements. Gmsh's format 2 lists one once for each of its physical groups."""
    _, first = np.unique(np.sort(elements, axis=1), axis=0, return_index=True)
    return elements[np.sort(first)]


@cache
def _basix_numbers(shape: CellType, order: int) -> Tags:
    """Return basix's number of each of Gmsh's nodes.

    Up to order 3, the nodes inside an edge or a face are ordered like the corners nearest to them.
    """
    vertices, between = _PARTS[shape]
    own = range(len(vertices))
    parts = [*([each] for each in own), *([*map(int, each)] for each in between.split()), [*own]]

    def place(shares: Array) -> tuple[int, int]:
        part = [set(each) for each in parts].index(set(np.flatnonzero(shares)))
        return part, int(shares[parts[part]].argmax())

    places = [*map(place, node_shares(shape, order)[:, [*map(int, vertices)]].round(9))]
    return np.array(sorted(range(len(places)), key=places.__getitem__))


@cache
def _completion(shape: CellType, order: int) -> Array:
    """Return the (nodes, nodes) matrix that gives all nodes from those on corners and edges.

    This is the serendipity map: the straight cell, plus each edge's bulge t (1 − t) q(t), blended
    into the cell. A face depends on its own edges alone, so two cells agree on it.
    """
    shares, edges = node_shares(shape, order), edge_corners(shape)
    straight = np.pad(shares, [(0, 0), (0, len(shares) - shares.shape[1])])
    joined = np.eye(shares.shape[1], dtype=bool)
    joined[tuple(edges.T)] = joined[tuple(edges.T[::-1])] = True
    matrix = straight.copy()
    for start, end in edges:
        first, second = shares[:, start], shares[:, end]
        # The share of the edge and of the triangles on it: the blend falls linearly with it.
        near = shares[:, joined[start] & joined[end]].sum(axis=1)
        if shape == "pyramid":  # whose apex is its last vertex
            near = (
                np.ones(len(near)) if end == 4 else (first + second) / (1 - shares[:, 4]).clip(1e-9)
            )
        near = near.clip(1e-9)
        bulges = (first * second / near)[:, None] * np.vander((second - first) / near, order - 1)
        own = np.isclose(first + second, 1) & (first * second > 1e-9)
        matrix += bulges @ np.linalg.solve(bulges[own], (np.eye(len(shares)) - straight)[own])
    return matrix


def _cut_dents(quadrilaterals: Tags, nodes: Array, order: int) -> tuple[Tags, Tags]:
    """Return the convex quadrilaterals, and two triangles for each concave one.

    A bilinear map cannot cover a concave quadrilateral.
    """
    vertices = nodes[quadrilaterals[:, _HALVES]]  # (cells, diagonal, half, corner, xyz)
    sides = vertices[..., 1:, :] - vertices[..., :1, :]
    areas = np.cross(sides[..., 0, :], sides[..., 1, :])[..., 2]
    least = (areas * np.sign(areas.sum(axis=2, keepdims=True))).min(axis=2)
    is_dented = least.min(axis=1) < 0
    points = node_shares("triangle", order) @ corners("quadrilateral")[_HALVES]
    gaps = np.abs(points[..., None, :] - node_points("quadrilateral", order)).sum(axis=-1)
    chosen = gaps.argmin(axis=-1)[least[is_dented].argmax(axis=1)]
    halves = np.take_along_axis(quadrilaterals[is_dented, None], chosen, axis=2)
    return quadrilaterals[~is_dented], halves.reshape(-1, chosen.shape[-1])
