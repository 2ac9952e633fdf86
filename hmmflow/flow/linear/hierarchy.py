"""The levels of the multigrid cycle: all that depends on the mesh alone.

Below the cells come continuous functions, with one value at each vertex. Below those come ever
larger aggregates of vertices, by smoothed aggregation. They follow the strong links of the mesh's
Laplacian, so that stretched cells are coarsened across their thin direction first.

Between the ends of needle-shaped cells a jump costs next to nothing, so a smoother cannot see one
that is even across the flow. There the functions are allowed to jump: the vertices are split.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyamg.aggregation.aggregate import standard_aggregation
from pyamg.strength import classical_strength_of_connection
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from hmmflow.flow.linear.base import BlockColumns, MultigridMesh
from hmmflow.flow.linear.sparse import Pattern, Prolongation
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

COARSEST_NODES = 150
"""A level this small is solved densely. By judgement, that costs less than one more level."""
STRONG_LINK = 0.4
"""A link is strong at this share of a vertex's strongest. It is above 1/4, so that the diagonals of
a flat hexahedron are weak."""
SMOOTHING = 2 / 3
"""The usual weight of the Jacobi step in smoothed aggregation."""
NEEDLE = 400.0
"""A side is the end of a needle if its coupling is this much weaker than the cell's third
strongest. It is a choice by judgement, and means a cell about 20 times as long as it is wide."""


@dataclass(frozen=True)
class Level:
    prolongation: Prolongation
    """It leads to the level above."""
    pattern: Pattern
    at_vertices: csr_array
    """(vertices, nodes): its functions."""
    volumes: Array
    """(nodes,): their integrals."""


class Hierarchy:
    def __init__(self, neighbours: Indices, centres: Array, mesh: MultigridMesh) -> None:
        self.mesh, (count, corners) = mesh, mesh.vertices.shape
        self.columns = columns = BlockColumns(neighbours)
        keys = columns.slots // columns.cells.shape[1] * count + columns.cells.flat[columns.slots]
        keys, slots = np.sort(keys), columns.slots[np.argsort(keys)]
        graph = csr_array((np.ones(len(keys)), np.divmod(keys, count)))
        links = np.arange(count).repeat(neighbours.shape[1]), neighbours.ravel()
        strengths = csr_array((mesh.couplings.ravel(), links), shape=graph.shape)
        self.pattern = Pattern(graph, centres, strengths + strengths.T, slots)

        nodes, ties = _corners(mesh, neighbours)
        links = csr_array((np.ones(nodes.size), nodes.ravel(), corners * np.arange(count + 1)))
        self.reach = (graph @ links).tocsr()
        """(cells, vertices): the vertices whose functions act on each cell's equations."""
        prolongation = Prolongation(links, mesh.hats.reshape(nodes.size, -1))
        pairs = nodes.repeat(corners, axis=1).ravel(), np.tile(nodes, corners).ravel()
        laplacian = csr_array((mesh.stiffness.ravel(), pairs)) + ties
        self._shares, functions = links / corners, eye_array(links.shape[1], format="csr")
        volumes = self._shares.T @ mesh.volumes
        places = np.empty((len(volumes), centres.shape[1]))
        places[nodes] = mesh.places
        self.levels: list[Level] = []
        while True:
            graph = (links.T @ graph @ links).tocsr()
            graph.sort_indices()
            graph.data[:] = 1
            pattern = Pattern(graph, places)
            self.levels.append(Level(prolongation, pattern, functions, volumes))
            if pattern.count <= COARSEST_NODES:
                break
            links = _aggregated(laplacian)
            prolongation = Prolongation(links, links.data[:, None])
            places = links.T @ places / links.sum(axis=0)[:, None]
            functions, volumes = functions @ links, links.T @ volumes
            laplacian = (links.T @ laplacian @ links).tocsr()
        self._entries = self.levels[0].pattern.entries(*pairs)

    def at_vertices(self, matrices: Array) -> Array:
        """Sum the first level's entries from each cell's own matrix (C, V, V)."""
        return _summed(self.levels[0].pattern, self._entries, matrices.ravel())

    def laplacian(self, level: Level, coefficients: Array) -> Array:
        """Return the Laplacian's entries on a level, for these coefficients at its nodes."""
        in_cells = self._shares @ (level.at_vertices @ coefficients)
        entries = self.at_vertices(in_cells[:, None, None] * self.mesh.stiffness)
        if level is (first := self.levels[0]):
            return entries
        used = np.flatnonzero(entries)
        matrix = csr_array((entries[used], (first.pattern.rows[used], first.pattern.columns[used])))
        coarse = (level.at_vertices.T @ matrix @ level.at_vertices).tocoo()
        places = level.pattern.entries(coarse.row, coarse.col)
        return _summed(level.pattern, places, coarse.data)


def _summed(pattern: Pattern, entries: Indices, values: Array) -> Array:
    return np.asarray(np.bincount(entries, values, len(pattern.columns)), dtype=float)


def _aggregated(laplacian: csr_array) -> csr_array:
    """(nodes, aggregates): positive functions that sum to one."""
    strong = classical_strength_of_connection(_for_pyamg(laplacian), STRONG_LINK, norm="min")
    strong = _for_pyamg(strong + strong.T)
    members = csr_array(standard_aggregation(strong)[0]).astype(float)
    weights = (-laplacian * (strong != 0)).maximum(0)
    sums = weights.sum(axis=1)
    spread = diags_array(SMOOTHING / np.where(sums, sums, 1)) @ weights
    smoothed = (diags_array(1 - SMOOTHING * (sums > 0)) + spread) @ members
    smoothed.eliminate_zeros()
    return smoothed.tocsr()


def _for_pyamg(matrix: csr_array) -> csr_array:
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return csr_array(parts, shape=matrix.shape)


def _corners(mesh: MultigridMesh, neighbours: Indices) -> tuple[Indices, csr_array]:
    """(C, V): the node at each corner; and a Laplacian that ties a split vertex's nodes loosely."""
    vertices, couplings = mesh.vertices, mesh.couplings
    is_end = NEEDLE * couplings < np.sort(couplings, axis=1)[:, -3, None]
    is_end &= is_end.take(mesh.twins)
    cells, sides, own, other = np.nonzero(vertices[:, None, :, None] == vertices[neighbours, None])
    pairs = np.array([cells, neighbours[cells, sides]]) * vertices.shape[1] + [own, other]
    is_cut = is_end[cells, sides]
    joined = csr_array((np.ones((~is_cut).sum()), pairs[:, ~is_cut]), shape=(vertices.size,) * 2)
    nodes = connected_components(joined, directed=False)[1].astype(np.int64)
    strengths, shape = couplings[cells, sides][is_cut], (nodes.max() + 1,) * 2
    ties = csr_array((strengths, nodes[pairs[:, is_cut]]), shape=shape)
    return nodes.reshape(vertices.shape), diags_array(ties.sum(axis=1)) - ties
