"""Give straight facets the curve of the round wall that they stand for.

On a polygon a fluid that may slip is still held at every corner, where it must be parallel to two
facets at once. However fine the polygon, the flow then tends to that at a sticking wall: Babuška's
paradox. So each edge is bent to a parabola, from a least-squares quadratic through the vertices
around it. Where no quadratic fits them, the wall has a true corner, and stays as it is.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection
from functools import cache

import numpy as np

from hmmflow.flow.mesh.cells import Indices, Mesh, edge_corners, node_shares
from hmmflow.flow.mesh.locator import CORNER_ANGLE
from hmmflow.flow.mesh.topology import outer_sides, outward_normals, side_vertices
from hmmflow.flow.mesh.wall_gaps import SAME_CURVATURE
from hmmflow.records import Array

_FLAT = 1e-6
"""Heights under this share of an edge's length are round-off."""
_WORST_FIT = 0.05
"""The largest residual on a smooth wall, over the range of the heights that are fitted. It is a
choice by judgement, which separates a coarse curve from a corner."""
_DEEPEST_BULGE = 0.3
"""The deepest inward bulge over the cell's thickness. By judgement, more could invert the cell."""


def with_round_walls(mesh: Mesh, names: Collection[str]) -> Mesh:
    """Return a mesh of second order if any of these boundaries is round, or else the same one."""
    if mesh.order > 1 or not names:
        return mesh
    is_outer, boundaries = outer_sides(mesh)
    outer = np.flatnonzero(is_outer)
    wanted = [side for name in names for side in boundaries.get(name, ())]
    surface = _Surface(mesh, outer, np.isin(outer, wanted))
    bulge_of, bulges = cache(surface.bulge), []
    for cell_type, _, cells in mesh.blocks:
        edges = np.sort(cells[:, edge_corners(cell_type)], axis=-1)
        bulges.append(np.zeros((*edges.shape[:2], mesh.nodes.shape[1])))
        is_on_wall = np.isin(edges, surface.vertices[surface.chosen]).all(axis=-1)
        for cell, edge in np.argwhere(is_on_wall):
            bulges[-1][cell, edge] = bulge_of(*edges[cell, edge].tolist())
    return _second_order(mesh, bulges) if any(map(np.any, bulges)) else mesh


class _Surface:
    """The facets on a mesh's boundary, of which the `chosen` may be bent."""

    def __init__(self, mesh: Mesh, sides: Indices, chosen: np.ndarray) -> None:
        self.nodes, self.chosen = mesh.nodes, chosen
        self.vertices = side_vertices(mesh)[sides]
        self.normals, self.thickness = outward_normals(mesh, sides)
        self.facets_at: dict[int, set[int]] = defaultdict(set)
        for facet, vertices in enumerate(self.vertices.tolist()):
            for vertex in vertices:
                self.facets_at[vertex].add(facet)

    def bulge(self, start: int, end: int) -> Array:
        """(d,): from the middle of an edge to the smooth wall."""
        along = self.nodes[end] - self.nodes[start]
        sharing = sorted(self.facets_at[start] & self.facets_at[end], key=self._flatness_last)
        if not (own := [facet for facet in sharing if self.chosen[facet]]):
            return 0 * along
        patch = self._smooth_with(own[0], self.facets_at[start] | self.facets_at[end])
        normal = self.normals[[facet for facet in own if facet in patch]].sum(axis=0)
        points = self.nodes[np.unique(self.vertices[patch])] - self.nodes[start] - along / 2
        for facet in set(sharing) - set(patch):
            # The edge is on a rim, and must stay in the plane of the face beyond it.
            across = self.normals[facet]
            if abs(across @ self.normals[own[0]]) < np.cos(CORNER_ANGLE):
                normal = normal - (normal @ across) * across
                points = points[np.abs(points @ across) < _FLAT * np.linalg.norm(along)]
        normal /= np.linalg.norm(normal)
        if len(points) == 3 and len(along) == 2:
            sagitta = self._last_sagitta(start, end, patch)
        else:
            sagitta = _sagitta(points, along, normal)
        return normal * (sagitta if -sagitta < _DEEPEST_BULGE * self.thickness[own].min() else 0.0)

    def _last_sagitta(self, start: int, end: int, patch: list[int]) -> float:
        """Find the sagitta of a wall's last edge in 2D. `patch` has its facet and the one before.

        It continues the wall's curve, if the last two bends have the same curvature.
        """
        (before,) = (each for each in patch if set(self.vertices[each]) != {start, end})
        (third,) = set(self.vertices[before].tolist()) - {start, end}
        row = [start, end, third] if end in self.vertices[before] else [end, start, third]
        further = self.vertices[self._smooth_with(before, self.facets_at[third])]
        if len(fourth := set(further.ravel().tolist()) - set(row)) != 1:
            return 0.0
        chords = np.diff(self.nodes[[*row, *fourth]] @ [1, 1j])
        lengths = np.abs(chords)
        last, earlier = 2 * np.angle(chords[1:] / chords[:-1]) / (lengths[1:] + lengths[:-1])
        is_same = abs(last - earlier) < SAME_CURVATURE * abs(earlier)
        if not is_same or abs(last) * lengths[0] < _FLAT:
            return 0.0
        is_convex = (self.nodes[row[0]] - self.nodes[row[1]]) @ self.normals[before] < 0
        return float(abs(last) * lengths[0] ** 2 / 8 * (1 if is_convex else -1))

    def _smooth_with(self, facet: int, others: set[int]) -> list[int]:
        """List the chosen facets among `others` that meet this one at no sharp angle."""
        near = np.array(sorted(others))
        is_smooth = self.normals[near] @ self.normals[facet] > np.cos(CORNER_ANGLE)
        return list(near[is_smooth & self.chosen[near]])

    def _flatness_last(self, facet: int) -> tuple[bool, int]:
        """Where a flat wall meets a round one, their common edge follows the round one."""
        touching = set().union(*(self.facets_at[vertex] for vertex in self.vertices[facet]))
        bends = self.normals[self._smooth_with(facet, touching)] - self.normals[facet]
        return not (np.abs(bends) > _FLAT).any(), facet


def _sagitta(points: Array, along: Array, normal: Array) -> float:
    """The height of a quadratic through these points, over the chord ±`along`/2 at its middle."""
    length = np.linalg.norm(along)
    heights, tangent = points @ normal, along / length
    if np.ptp(heights) < _FLAT * length:
        return 0.0
    axes = [tangent] if len(along) == 2 else [tangent, np.cross(normal, tangent)]
    local = [points @ axis / length for axis in axes]
    squares = [a * b for a, b in itertools.combinations_with_replacement(local, 2)]
    basis = np.column_stack([*squares, *local, np.ones(len(points))])
    coefficients = np.linalg.lstsq(basis, heights, rcond=_FLAT)[0]
    # Three points along the edge fit any parabola, so they cannot tell a curve from a corner.
    is_smooth = np.abs(basis @ coefficients - heights).max() < _WORST_FIT * np.ptp(heights)
    return -coefficients[0] / 4 if is_smooth and len(points) > 3 else 0.0


def _second_order(mesh: Mesh, bulges: list[Array]) -> Mesh:
    """Move the middles of each block's edges by (cells, edges, d). The other nodes follow."""
    nodes, curved = mesh.nodes, {}
    for (cell_type, _, cells), moves in zip(mesh.blocks, bulges, strict=True):
        linear = node_shares(cell_type, 2)
        # Transfinite interpolation: an edge counts as much as its two ends do, where they agree.
        blend = 2 * linear[:, edge_corners(cell_type)].min(axis=-1)
        added = (linear @ nodes[cells] + blend @ moves)[:, cells.shape[1] :]
        numbers = len(nodes) + np.arange(added[..., 0].size).reshape(added.shape[:2])
        nodes, curved[cell_type] = np.vstack([nodes, *added]), np.hstack([cells, numbers])
    return Mesh.of(curved, 2, nodes, mesh.boundaries)
