"""The levels of the multigrid cycle: all that depends on the mesh alone.

Below the cells come continuous functions, with one value at each vertex. Below those come ever
larger aggregates of vertices, by smoothed aggregation. They follow the strong links of the mesh's
Laplacian, so that stretched cells are coarsened across their thin direction first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyamg.aggregation.aggregate import standard_aggregation
from pyamg.strength import classical_strength_of_connection
from scipy.sparse import csr_array, diags_array, eye_array

from hmmflow.flow.linear.base import Skeleton
from hmmflow.flow.linear.sparse import Pattern, Prolongation
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

COARSEST_NODES = 150
STRONG_LINK = 0.4
"""Of a vertex's strongest. Above 1/4, so that the diagonals of a flat hexahedron are weak."""
SMOOTHING = 2 / 3


@dataclass(frozen=True)
class Level:
    prolongation: Prolongation
    """To the level above."""
    pattern: Pattern
    at_vertices: csr_array
    """(vertices, nodes): its functions."""
    volumes: Array
    """(nodes,): their integrals."""


class Hierarchy:
    def __init__(self, neighbours: Indices, centres: Array, skeleton: Skeleton) -> None:
        self.skeleton, (count, corners) = skeleton, skeleton.vertices.shape
        columns = np.column_stack([np.arange(count), neighbours])
        rows = np.arange(count).repeat(columns.shape[1])
        keys, slots, entries = np.unique(
            rows * count + columns.ravel(), return_index=True, return_inverse=True
        )
        repeated = np.flatnonzero(slots[entries] != np.arange(len(rows)))
        self._repeats = slots[entries[repeated]], repeated
        graph = csr_array((np.ones(len(keys)), np.divmod(keys, count)))
        links = np.arange(count).repeat(neighbours.shape[1]), neighbours.ravel()
        strengths = csr_array((skeleton.couplings.ravel(), links), shape=graph.shape)
        self.pattern = Pattern(graph, centres, strengths + strengths.T, slots)

        vertices = skeleton.vertices.ravel()
        links = csr_array((np.ones(len(vertices)), vertices, corners * np.arange(count + 1)))
        self._pairs = skeleton.vertices.repeat(corners, axis=1), np.tile(skeleton.vertices, corners)
        prolongation = Prolongation(links, skeleton.hats.reshape(len(vertices), -1))
        functions, laplacian = (
            eye_array(links.shape[1], format="csr"),
            self.summed(skeleton.stiffness),
        )
        self._shares = links / corners
        volumes = self._shares.T @ skeleton.volumes
        places = skeleton.places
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

    def merged(self, blocks: Array) -> Array:
        """(C × (1 + F), k, k), in place: a cell may meet one neighbour twice, or itself."""
        flat, (firsts, repeated) = blocks.reshape(-1, *blocks.shape[2:]), self._repeats
        for some in np.array_split(np.arange(len(repeated)), len(repeated) // 1000 + 1):
            some = some[flat[repeated[some]].any(axis=(1, 2))]
            np.add.at(flat, firsts[some], flat[repeated[some]])
            flat[repeated[some]] = 0
        return flat

    def summed(self, matrices: Array) -> csr_array:
        """(vertices, vertices), from each cell's own (C, V, V)."""
        return csr_array((matrices.ravel(), (self._pairs[0].ravel(), self._pairs[1].ravel())))

    def in_cells(self, level: Level, values: Array) -> Array:
        """(C,): the means of a function that has these values at the level's nodes."""
        return self._shares @ (level.at_vertices @ values)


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
