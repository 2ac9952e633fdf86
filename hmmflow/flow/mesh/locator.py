"""Find the cells that hold given points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from hmmflow.errors import InputError
from hmmflow.flow.mesh.cells import (
    CellType,
    Indices,
    Mesh,
    corners,
    is_simplex,
    point_text,
    shape_functions,
)
from hmmflow.flow.mesh.topology import outer_sides, outward_normals, side_vertices
from hmmflow.records import Array

ON_FACET = 1e-8
"""In reference coordinates, how close to a facet a point belongs to the cells on both sides."""
ROUNDING = 1e-4
"""How far outside a flat wall, in reference coordinates, a point that was typed may fall. By
judgement, it allows for coordinates with four or five digits."""
CORNER_ANGLE = 0.8
"""A bend between facets of over this many radians is a corner, and not a coarse curve. It is just
above 45°, so that an octagon counts as a circle."""
_NEAREST_CELLS = 6
"""`nearby` tries this many cells before a full search. It affects only the speed."""


@dataclass(frozen=True)
class Hits:
    """Pairs of a point and a cell that holds it. A point on a facet is in several."""

    points: Indices
    cells: Indices
    point_count: int

    def average(self, values: Array) -> Array:
        """The mean over each point's cells of values (pairs, ...); NaN for a point in none."""
        sums = np.zeros((self.point_count, *values.shape[1:]))
        np.add.at(sums, self.points, values)
        counts = np.bincount(self.points, minlength=self.point_count)
        return (sums.T / np.where(counts, counts, np.nan)).T


class Locator:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.nodes = mesh.nodes[mesh.cells]

    def find(self, points: Array) -> Hits:
        """The cells of points (n, d). Raises `InputError` for a point outside the mesh."""
        dimension = self.mesh.nodes.shape[1]
        if points.ndim != 2 or points.shape[1] != dimension or not np.isfinite(points).all():
            remedy = f"Give {dimension} finite coordinates for each point"
            raise InputError(f"the flow is {dimension}D", remedy)
        hits = self.search(points)
        if len(lost := np.setdiff1d(np.arange(len(points)), hits.points)):
            low, high = map(point_text, (self.mesh.nodes.min(axis=0), self.mesh.nodes.max(axis=0)))
            remedy = f"Choose one inside the mesh, which spans {low} to {high}"
            raise InputError(f"the point {point_text(points[lost[0]])} is not in the fluid", remedy)
        return hits

    def search(self, points: Array) -> Hits:
        """Like `find`, but leaves out the points that are outside."""
        low, high = self.nodes.min(axis=1), self.nodes.max(axis=1)
        reach = 0.6 * np.linalg.norm(high - low, axis=1)
        bounded = points.clip(low.min() - 3 * reach.max(), high.max() + 3 * reach.max())
        nearby = KDTree(bounded).query_ball_point((low + high) / 2, reach)
        cells = np.repeat(np.arange(len(low)), [len(each) for each in nearby])
        indices = np.concatenate(nearby).astype(np.int64)
        beyond_box = np.maximum(low[cells] - points[indices], points[indices] - high[cells])
        close = beyond_box.max(axis=1) <= reach[cells] / 8
        indices, cells = indices[close], cells[close]
        excess, distance = self._outside(points[indices], cells)
        least = np.full(len(points), np.inf)
        np.minimum.at(least, indices, excess)
        keep = excess <= least[indices] + ON_FACET
        if (beyond := keep & (excess > ROUNDING)).any():
            keep[beyond] = distance[beyond] <= self._sagittas[cells[beyond]]
        return Hits(indices[keep], cells[keep], len(points))

    def nearby(self, points: Array) -> Indices:
        """One cell for each point, or −1 outside. For a few points it is quicker than `search`."""
        count = min(_NEAREST_CELLS, len(self.nodes))
        cells = self._centres.query(points, count)[1].reshape(len(points), count)
        excess, _ = self._outside(np.repeat(points, count, axis=0), cells.ravel())
        excess = excess.reshape(cells.shape)
        best = cells[np.arange(len(cells)), excess.argmin(axis=1)]
        found = np.where(excess.min(axis=1) <= ROUNDING, best, -1)
        if len(lost := np.flatnonzero(found < 0)):
            hits = self.search(points[lost])
            found[lost[hits.points]] = hits.cells
        return found

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.nodes.mean(axis=1))

    def _outside(self, points: Array, cells: Indices) -> tuple[Array, Array]:
        """How far each point is outside its cell, in reference and in physical coordinates."""
        excess, distance = np.zeros((2, len(cells)))
        for cell_type, rows, own in self.mesh.blocks:
            if (here := (rows.start <= cells) & (cells < rows.stop)).any():
                nodes = self.nodes[cells[here], : own.shape[1]] - points[here, None]
                excess[here], distance[here] = _origin_outside(cell_type, self.mesh.order, nodes)
        return excess, distance

    @cached_property
    def _sagittas(self) -> Array:
        """(C,): how far the true wall may bulge beyond each cell, judged by how the wall turns."""
        mesh = self.mesh
        is_outer, _ = outer_sides(mesh)
        sides = np.flatnonzero(is_outer)
        cells = sides // (len(is_outer) // len(mesh.cells))
        vertices = side_vertices(mesh)[sides]
        edges = mesh.nodes[vertices[:, 1:]] - mesh.nodes[vertices[:, :1]]
        normals, _ = outward_normals(mesh, sides)
        rows = np.repeat(np.arange(len(sides)), vertices.shape[1])
        incidence = csr_array((np.ones(vertices.size), (rows, vertices.ravel())))
        facets, touching = (incidence @ incidence.T).nonzero()
        angles = np.arccos(np.clip(np.sum(normals[facets] * normals[touching], axis=1), -1, 1))
        turns = np.zeros(len(sides))
        np.maximum.at(turns, facets, np.where(angles < CORNER_ANGLE, angles, 0))
        bulges = np.linalg.norm(edges, axis=-1).max(axis=1) * turns / 3
        sagittas = np.zeros(len(mesh.cells))
        np.maximum.at(sagittas, cells, bulges if mesh.order == 1 else bulges / 10)
        return sagittas


def _origin_outside(cell_type: CellType, order: int, nodes: Array) -> tuple[Array, Array]:
    """`Locator._outside` for the origin and cells (cells, nodes, d), by Newton's method."""
    local = np.tile(corners(cell_type).mean(axis=0), (len(nodes), 1))

    def mapped(local: Array) -> Array:
        return shape_functions(cell_type, order, local).swapaxes(0, 1) @ nodes

    for _ in range(1 if is_simplex(cell_type) and order == 1 else 8):
        image = mapped(local)
        slopes = image[:, 1:].swapaxes(1, 2)
        slopes[np.linalg.det(slopes) == 0] = np.eye(nodes.shape[2])
        newton_step = np.linalg.solve(slopes, image[:, 0, :, None])[..., 0]
        local = _clipped(cell_type, local - newton_step, 0.5)
    nearest = _clipped(cell_type, local, 0.0)
    if is_simplex(cell_type) or cell_type == "prism":
        simplex = nearest[:, : 2 if cell_type == "prism" else None]
        simplex /= np.maximum(simplex.sum(axis=1, keepdims=True), 1)
    distance = np.linalg.norm(mapped(nearest)[:, 0], axis=1)
    sizes = np.ptp(nodes, axis=1).max(axis=1)
    return np.maximum(np.abs(local - nearest).max(axis=1), distance / sizes / 4), distance


def _clipped(cell_type: CellType, local: Array, margin: float) -> Array:
    """Clip to the unit box and a margin. A pyramid's box tapers, as its map has a pole on top."""
    local = np.clip(local, -margin, 1 + margin)
    if cell_type == "pyramid":
        local[:, 2] = local[:, 2].clip(max=1 - ON_FACET / 10)
        widths = 1 - local[:, 2:]
        local[:, :2] = local[:, :2].clip(-margin * widths, (1 + margin) * widths)
    return local
