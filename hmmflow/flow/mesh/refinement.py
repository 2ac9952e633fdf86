"""Conforming refinement, by halving edges.

A simplex is bisected at each of its marked edges, the longest first, so that two cells cut their
common facet alike. Marking any edge marks the longest of its cell and of its facets, which keeps
the angles from closing (Rivara's and Plaza's longest-edge partitions). A quadrilateral or a
hexahedron is halved across all its parallel edges, so a whole sheet of cells is split at once, in
one direction only. New nodes lie on the map of their parent, so curved cells keep their shape.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import basix
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hmmflow.flow.mesh.cells import (
    CellType,
    Indices,
    Mesh,
    corners,
    facet_corners,
    is_simplex,
    lagrange,
    shape_functions,
)
from hmmflow.flow.mesh.topology import pair_sides, side_vertices
from hmmflow.records import Array

Splits: TypeAlias = NDArray[np.bool_]
"""(C, edges): whether each edge of each cell is halved."""

WHOLE = 512
"""The weights of old nodes in a new one are whole multiples of one over this."""
TIE = 0.999
"""Edges this close in merit are marked together, so that a symmetric mesh stays symmetric."""


@dataclass(frozen=True)
class RefinedMesh:
    mesh: Mesh
    parents: Indices
    """(C,): the cell that each was cut from."""
    parent_sides: Indices
    """(C, F): the side that each side is part of; −1 inside the parent."""


def edge_vectors(mesh: Mesh) -> Array:
    """(C, edges, d)"""
    ends = mesh.nodes[mesh.cells[:, _edges(mesh.cell_type)]]
    return ends[:, :, 1] - ends[:, :, 0]


def marked_edges(mesh: Mesh, twins: Indices, errors: Array, share: float) -> Splits:
    """The edges that hold this share of the `errors` (C, edges) in the fewest cells (Dörfler's
    marking), and those that must be halved with them. `twins` (C, F) joins periodic sides too.
    """
    groups = _edge_groups(mesh, twins)
    held = np.bincount(groups.ravel(), errors.ravel())
    merits = held / np.bincount(groups.ravel())
    order = np.argsort(-merits, kind="stable")
    sums = held[order].cumsum()
    marked = merits >= TIE * merits[order[np.searchsorted(sums, share * sums[-1])]]
    if is_simplex(mesh.cell_type):
        ranks, count = _ranks(mesh, groups), 0
        parts = [np.arange(groups.shape[1]), *_facet_edges(mesh.cell_type)]
        while count < (count := marked.sum()):
            for part in parts:
                longest = groups[np.arange(len(groups)), part[ranks[:, part].argmin(axis=1)]]
                marked[longest[marked[groups[:, part]].any(axis=1)]] = True
    return marked[groups]


def refine(mesh: Mesh, twins: Indices, splits: Splits) -> RefinedMesh:
    """With the edges of `marked_edges` halved."""
    cell_type, facets = mesh.cell_type, facet_corners(mesh.cell_type)
    order = np.argsort(_ranks(mesh, _edge_groups(mesh, twins)), axis=1, kind="stable")
    sequences = np.where(np.take_along_axis(splits, order, axis=1), order, -1).tolist()
    pieces = [_pieces(cell_type, tuple(edge for edge in each if edge >= 0)) for each in sequences]
    parents = np.repeat(np.arange(len(pieces)), [len(each) for each in pieces])
    straight = shape_functions(cell_type, 1, np.asarray(lagrange(cell_type, mesh.order).points))[0]
    local = straight @ np.concatenate(pieces)  # each piece's nodes, in its parent's reference cell

    positions = _weights(cell_type, mesh.order, local) / WHOLE @ mesh.nodes[mesh.cells[parents]]
    # A node is named by its weights on the parent's vertices, which a neighbour agrees on.
    on_vertices = _weights(cell_type, 1, local)
    vertices = mesh.cells[parents, None, : on_vertices.shape[-1]]
    names = (on_vertices > 0) * (vertices * WHOLE + on_vertices)
    names = np.sort(names, axis=-1).reshape(-1, vertices.shape[-1])
    _, first, numbers = np.unique(names, axis=0, return_index=True, return_inverse=True)
    nodes, cells = positions.reshape(len(names), -1)[first], numbers.reshape(len(parents), -1)
    fine = replace(mesh, nodes=nodes, cells=cells)

    on_facets = on_vertices[:, :, facets].sum(axis=-1) == WHOLE
    within = on_facets[:, facets].all(axis=2)  # (pieces, own facet, parent's facet)
    sides = np.where(within.any(axis=2), parents[:, None] * len(facets) + within.argmax(axis=2), -1)
    by_side = side_vertices(fine)
    boundaries = {
        name: by_side[np.isin(sides.ravel(), old)] for name, old in pair_sides(mesh)[1].items()
    }
    return RefinedMesh(replace(fine, boundaries=boundaries), parents, sides)


def _weights(cell_type: CellType, order: int, points: Array) -> Indices:
    """(pieces, points, nodes): the Lagrange functions at points (pieces, points, d), exactly."""
    table = shape_functions(cell_type, order, points.reshape(-1, points.shape[-1]))[0]
    return np.rint(WHOLE * table).astype(np.int64).reshape(*points.shape[:2], -1)


@cache
def _pieces(cell_type: CellType, edges: tuple[int, ...]) -> Array:
    """(pieces, vertices, d): the reference cell, halved at these edges in turn."""
    pieces = [corners(cell_type)]
    ends = corners(cell_type)[_edges(cell_type)[list(edges)]]
    if not is_simplex(cell_type):
        for along in np.unique(ends[:, 1] - ends[:, 0], axis=0):
            pieces = [each * (1 - along / 2) + end * along for each in pieces for end in (0, 0.5)]
        return np.array(pieces)
    for edge in ends:
        halves = []
        for piece in pieces:
            at = (piece == edge[:, None]).all(axis=-1, keepdims=True)
            halves += list(np.where(at, edge.mean(axis=0), piece)) if at.sum() == 2 else [piece]
        pieces = halves
    return np.array(pieces)


def _edge_groups(mesh: Mesh, twins: Indices) -> Indices:
    """(C, edges): equal labels for edges that can only be halved together."""
    ends, of_facets = _edges(mesh.cell_type), _facet_edges(mesh.cell_type)
    numbers = np.arange(len(mesh.cells) * len(ends)).reshape(len(mesh.cells), -1)
    by_side = numbers[:, of_facets].reshape(twins.size, -1)
    middles = mesh.nodes[mesh.cells[:, ends]].mean(axis=2).reshape(numbers.size, -1)[by_side]
    offsets = middles - middles.mean(axis=1, keepdims=True)
    distances = np.square(offsets[:, :, None] - offsets[twins.ravel(), None]).sum(axis=-1)
    here = by_side.ravel()
    there = by_side[twins.reshape(-1, 1), distances.argmin(axis=2)].ravel()
    if not is_simplex(mesh.cell_type):
        axes = np.ptp(corners(mesh.cell_type)[ends], axis=1).argmax(axis=1)
        parallel = (axes[:, None] == axes).argmax(axis=1)
        here, there = np.append(here, numbers), np.append(there, numbers[:, parallel])
    links = coo_array((np.ones(len(here)), (here, there)), shape=(numbers.size,) * 2)
    return connected_components(links, directed=False)[1].reshape(numbers.shape).astype(np.int64)


def _ranks(mesh: Mesh, groups: Indices) -> Indices:
    """(C, edges): the place of each edge's group in an order of falling length."""
    lengths = np.zeros(groups.max() + 1)
    np.maximum.at(lengths, groups, np.linalg.norm(edge_vectors(mesh), axis=-1))
    return np.argsort(np.argsort(-lengths, kind="stable"))[groups]


@cache
def _edges(cell_type: CellType) -> Indices:
    """(edges, 2)"""
    return np.array(basix.topology(basix.CellType[cell_type])[1])


def _facet_edges(cell_type: CellType) -> Indices:
    """(F, edges of a facet)"""
    facets = basix.cell.sub_entity_connectivity(basix.CellType[cell_type])[-2]
    return np.array([each[1] for each in facets])
