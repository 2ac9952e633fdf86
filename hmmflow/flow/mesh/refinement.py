"""Conforming refinement, by halving edges.

A simplex is bisected at each of its marked edges, the longest first, so that two cells cut their
common facet alike. Marking any edge marks the longest of its cell and of its facets, which keeps
the angles from closing (Rivara's and Plaza's longest-edge partitions). Opposite edges of a
quadrilateral are halved together, so a whole sheet of hexahedra or a column of prisms is split at
once, in one direction only. A pyramid falls into pyramids and tetrahedra. New nodes lie on the map
of their parent, so curved cells keep their shape.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import basix
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hmmflow.flow.mesh.cells import (
    CellGroup,
    CellType,
    Indices,
    Mesh,
    corners,
    edge_corners,
    facet_corners,
    node_shares,
    shape_functions,
    stacked,
)
from hmmflow.flow.mesh.pieces import BOXES, pieces_of
from hmmflow.flow.mesh.topology import Rotation, Topology, matched, pair_sides, side_vertices
from hmmflow.records import Array

Splits: TypeAlias = NDArray[np.bool_]
"""(C, edges): whether each edge of each cell is halved."""

DENOMINATOR = 16**3 * 3**3
"""The weights of old nodes in a new one have this common denominator, except in a pyramid."""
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
    """(C, edges, d); zero where a cell has fewer edges than others."""
    ends = mesh.nodes[_edge_ends(mesh)]
    return ends[:, :, 1] - ends[:, :, 0]


def marked_edges(mesh: Mesh, topology: Topology, errors: Array, share: float) -> Splits:
    """Mark the edges that hold this share of the `errors` (C, edges), by Dörfler's strategy.

    Edges that must be halved with them are marked too, also across periodic boundaries.
    """
    groups = _edge_groups(mesh, topology.twins, topology.rotations)
    held = np.bincount(groups.ravel(), errors.ravel())
    merits = held / np.bincount(groups.ravel())
    order = np.argsort(-merits, kind="stable")
    sums = held[order].cumsum()
    marked = merits >= TIE * merits[order[np.searchsorted(sums, share * sums[-1])]]
    ranks, count = _ranks(mesh, groups), 0
    while count < (count := marked.sum()):
        for cell_type, rows, _ in mesh.blocks:
            for part in _bisected_parts(cell_type):
                own = groups[rows, part]
                longest = own[np.arange(len(own)), ranks[rows, part].argmin(axis=1)]
                marked[longest[marked[own].any(axis=1)]] = True
    return marked[groups] & edge_vectors(mesh).any(axis=-1)


def refine(mesh: Mesh, topology: Topology, splits: Splits) -> RefinedMesh:
    """Halve the edges that `marked_edges` chose."""
    twins, boundaries = pair_sides(mesh)
    ranks = _ranks(mesh, _edge_groups(mesh, topology.twins, topology.rotations))
    # Two edges of a triangle may be of one group. Both its cells must take the same one first.
    order = np.lexsort((_edge_groups(mesh, twins, (), apart=BOXES), ranks))
    sequences = np.where(np.take_along_axis(splits, order, axis=1), order, -1)
    by_type = defaultdict(list)
    for block in mesh.blocks:
        for cell_type, children in _children(mesh, block, sequences[block.rows]):
            by_type[cell_type].append(children)
    every = [children for alike in by_type.values() for children in alike]

    names = stacked([each.names.reshape(-1, each.names.shape[-1]) for each in every], fill=0)
    _, first, numbers = np.unique(np.sort(names), axis=0, return_index=True, return_inverse=True)
    nodes = np.vstack([each.positions.reshape(-1, mesh.nodes.shape[1]) for each in every])[first]
    cells, numbers = {}, numbers.ravel()
    for cell_type, alike in by_type.items():
        own, numbers = np.split(numbers, [sum(each.names[..., 0].size for each in alike)])
        cells[cell_type] = own.reshape(-1, alike[0].names.shape[1])
    fine = Mesh.of(cells, mesh.order, nodes, {})

    parents = np.concatenate([each.parents for each in every])
    facets = stacked([each.facets for each in every], fill=-1)
    sides = np.where(facets < 0, -1, parents[:, None] * topology.twins.shape[1] + facets)
    by_side = side_vertices(fine)
    named = {name: by_side[np.isin(sides.ravel(), old)] for name, old in boundaries.items()}
    return RefinedMesh(replace(fine, boundaries=named), parents, sides)


class _Children(NamedTuple):
    """The pieces of one type that are cut from the cells of one type."""

    parents: Indices
    positions: Array
    """(pieces, nodes, d)"""
    names: Indices
    """(pieces, nodes, parent's vertices): its weight on each, which a neighbour agrees on."""
    facets: Indices
    """(pieces, facets): the parent's facet that each is part of, or −1."""


def _children(
    mesh: Mesh, block: CellGroup, sequences: Indices
) -> Iterator[tuple[CellType, _Children]]:
    """`sequences` (cells, edges) lists the edges to halve in their order, among entries of −1."""
    by_type = defaultdict(list)
    for cell, edges in enumerate(sequences.tolist()):
        for piece in pieces_of(block.cell_type, tuple(edge for edge in edges if edge >= 0)):
            by_type[piece.cell_type].append((cell, piece.vertices))
    for cell_type, pieces in by_type.items():
        parents, vertices = map(np.array, zip(*pieces, strict=True))
        local, old = node_shares(cell_type, mesh.order) @ vertices, block.cells[parents]
        positions = _weights(block.cell_type, mesh.order, local) / DENOMINATOR @ mesh.nodes[old]
        shares = np.rint(_weights(block.cell_type, 1, local)).astype(np.int64)
        names = (shares > 0) * (old[:, None, : shares.shape[-1]] * DENOMINATOR + shares)
        sums = [shares[..., each].sum(axis=-1) for each in facet_corners(block.cell_type)]
        on_facets = np.stack(sums, axis=-1) == DENOMINATOR  # (pieces, nodes, parent's facet)
        within = np.stack([on_facets[:, each].all(axis=1) for each in facet_corners(cell_type)], 1)
        facets = np.where(within.any(axis=2), within.argmax(axis=2), -1)
        yield cell_type, _Children(block.rows.start + parents, positions, names, facets)


def _weights(cell_type: CellType, order: int, points: Array) -> Array:
    """(pieces, points, nodes): `DENOMINATOR` times the Lagrange functions, without round-off."""
    table = DENOMINATOR * shape_functions(cell_type, order, points.reshape(-1, points.shape[-1]))[0]
    table = np.where(np.abs(table - np.rint(table)) < 1e-6, np.rint(table), table)
    return table.reshape(*points.shape[:2], -1)


def _edge_groups(
    mesh: Mesh, twins: Indices, rotations: Sequence[Rotation], apart: Collection[CellType] = ()
) -> Indices:
    """(C, edges): equal labels for edges that can only be halved together.

    Those are the same edge in several cells, and parallel edges of a cell of a type not `apart`.
    """
    ends = _edge_ends(mesh)
    numbers = np.arange(ends[..., 0].size).reshape(ends.shape[:2])
    on_sides, links = [], []
    for cell_type, rows, _ in mesh.blocks:
        of_facets = stacked([np.array([each]) for each in _facet_edges(cell_type)], fill=-1)
        on_sides.append(np.where(of_facets < 0, -1, numbers[rows][:, of_facets]))
        if cell_type not in apart:
            vectors = np.diff(corners(cell_type)[edge_corners(cell_type)], axis=1)
            parallel = (vectors == vectors[:, 0]).all(axis=-1).argmax(axis=1)
            links.append([numbers[rows, : len(parallel)].ravel(), numbers[rows, parallel].ravel()])
    by_side = stacked(on_sides, fill=-1).reshape(twins.size, -1)
    middles = mesh.nodes[ends].mean(axis=2).reshape(numbers.size, -1)[by_side]
    is_real = by_side >= 0
    beyond = by_side.ravel()[matched(middles, is_real, twins, rotations)]
    here, there = np.hstack([*links, [by_side[is_real], beyond[is_real]]])
    graph = coo_array((np.ones(len(here)), (here, there)), shape=(numbers.size,) * 2)
    return connected_components(graph, directed=False)[1].reshape(numbers.shape).astype(np.int64)


def _ranks(mesh: Mesh, groups: Indices) -> Indices:
    """(C, edges): the place of each edge's group in an order of falling length."""
    lengths = np.zeros(groups.max() + 1)
    np.maximum.at(lengths, groups, np.linalg.norm(edge_vectors(mesh), axis=-1))
    return np.argsort(np.argsort(-lengths, kind="stable"))[groups]


def _edge_ends(mesh: Mesh) -> Indices:
    """(C, edges, 2). Padding leads from the first node to itself."""
    return stacked([cells[:, edge_corners(kind)] for kind, _, cells in mesh.blocks], fill=0)


def _facet_edges(cell_type: CellType) -> list[list[int]]:
    return [each[1] for each in basix.cell.sub_entity_connectivity(basix.CellType[cell_type])[-2]]


def _bisected_parts(cell_type: CellType) -> list[list[int]]:
    """The sets of edges of which the longest is halved if any is."""
    triangles = [each for each in _facet_edges(cell_type) if len(each) == 3]
    whole = [*range(len(edge_corners(cell_type)))]
    return triangles if cell_type in (*BOXES, "prism") else [whole, *triangles]
