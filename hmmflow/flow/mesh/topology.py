"""Which cells meet at which facets. A side is one cell's view of a facet: cell × F + facet.

F is the most facets that a cell of the mesh has. Cells with fewer are padded with sides that are
their own twins, and lie on no boundary.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hmmflow.errors import InputError
from hmmflow.flow.cores import by_chunks
from hmmflow.flow.mesh.cells import (
    Indices,
    Mesh,
    facet_corners,
    point_text,
    refuse_inverted,
    stacked,
)
from hmmflow.flow.mesh.periodicity import Patch, turn_between
from hmmflow.records import Array


class Rotation(NamedTuple):
    """A periodic boundary that is a rotated copy of its partner."""

    sides: Indices
    matrix: Array
    """It rotates a vector at the twins of these sides into the axes of these sides."""


@dataclass(frozen=True)
class Topology:
    twins: Indices
    """(C, F): the other side of each facet; the side itself on a boundary that is not periodic."""
    twin_points: Indices
    """(C, T): likewise for facet points, numbered cell × T + point. Padding is its own twin."""
    boundaries: Mapping[str, Indices]
    """The sides of each named boundary, periodic ones included."""
    is_real: NDArray[np.bool_]
    """(C, F): false for padding."""
    rotations: tuple[Rotation, ...] = ()
    """Two for each periodic pair that is not a translation."""

    @property
    def neighbours(self) -> Indices:
        """(C, F)"""
        return self.twins // self.twins.shape[1]

    @property
    def exposed(self) -> NDArray[np.bool_]:
        """(C, F): whether a side has no neighbour."""
        return self.is_real & (self.twins == np.arange(self.twins.size).reshape(self.twins.shape))

    def points_on(self, name: str) -> NDArray[np.bool_]:
        """(C, T): whether each facet point lies on this boundary."""
        marked = np.zeros(self.twins.size, dtype=bool)
        marked[self.boundaries[name]] = True
        per_side = self.twin_points.size // self.twins.size
        return np.repeat(marked, per_side).reshape(self.twin_points.shape)


def side_vertices(mesh: Mesh) -> Indices:
    """(C × F, vertices of a facet). Padding repeats the last vertex, and the last side."""
    parts = [
        cells[:, stacked([np.array([each]) for each in facet_corners(cell_type)])]
        for cell_type, _, cells in mesh.blocks
    ]
    vertices = stacked(parts)
    return vertices.reshape(-1, vertices.shape[-1])


def outward_normals(mesh: Mesh, sides: Indices) -> tuple[Array, Array]:
    """Return the unit normals (sides, d) of flat sides, and their cells' thickness (sides,)."""
    vertices = side_vertices(mesh)
    corners = mesh.nodes[vertices[sides]]
    spans = corners[:, 1:] - corners[:, :1]
    is_plane = spans.shape[1] == 1
    normals = spans[:, 0, ::-1] * [1, -1] if is_plane else np.cross(spans[:, 0], spans[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cells = mesh.nodes[mesh.cells[sides // (len(vertices) // len(mesh.cells))]]
    depths = np.einsum("fvd,fd->fv", corners[:, :1] - cells, normals)
    return normals * np.sign(depths.sum(axis=1, keepdims=True)), np.abs(depths).max(axis=1)


def real_sides(mesh: Mesh) -> NDArray[np.bool_]:
    """(C, F): false for padding."""
    shapes = ((len(cells), len(facet_corners(kind))) for kind, _, cells in mesh.blocks)
    return stacked([np.ones(shape, dtype=bool) for shape in shapes], fill=False)


def outer_sides(mesh: Mesh) -> tuple[NDArray[np.bool_], dict[str, Indices]]:
    """Whether each side (C × F,) has no neighbour, and such sides of each named group."""
    twins, boundaries = pair_sides(mesh)
    return real_sides(mesh).ravel() & (twins == np.arange(len(twins))), boundaries


def pair_sides(mesh: Mesh) -> tuple[Indices, dict[str, Indices]]:
    """The twin of each side, and the sides of each named group that lie on the boundary."""
    vertices, sides = side_vertices(mesh), np.flatnonzero(real_sides(mesh))
    twins, own = np.arange(len(vertices)), vertices[sides]
    groups = [own, *mesh.boundaries.values()]
    splits = np.cumsum([len(group) for group in groups])[:-1]
    facets, *named = np.split(_label_sets(stacked(groups)), splits)
    counts = np.bincount(facets, minlength=sum(map(len, groups)))
    if counts.max() > 2:
        where = point_text(mesh.nodes[own[counts[facets].argmax()]].mean(axis=0))
        remedy = "Remove duplicate surfaces or volumes and mesh it again"
        raise InputError(f"cells of the mesh overlap near {where}", remedy, "flow.mesh")
    # The sum of a facet's two sides, less one of them, is the other.
    sums = np.bincount(facets, sides, minlength=len(counts)).astype(np.int64)
    twins[sides] = np.where(counts[facets] == 2, sums[facets] - sides, sides)
    outer = (np.unique(sums[labels[counts[labels] == 1]]) for labels in named)
    by_name = zip(mesh.boundaries, outer, strict=True)
    return twins, {name: found for name, found in by_name if len(found)}


def connect(
    mesh: Mesh,
    points: Array,
    normals: Array,
    is_real: NDArray[np.bool_],
    periodic: Sequence[tuple[str, str]],
) -> Topology:
    """Join the cells, also through these pairs of boundaries, each the other one moved rigidly.

    `points` (C, T, d) and the outward `normals` (C, d, T) are those of a rule on the facets, and
    `is_real` (C, T) is false for its padding.
    """
    twins, boundaries = pair_sides(mesh)
    cell_count, dimension = len(mesh.cells), mesh.nodes.shape[1]
    points = points.reshape(len(twins), -1, dimension)
    normals, is_real = normals.swapaxes(1, 2).reshape(points.shape), is_real.reshape(len(twins), -1)
    shares = is_real / is_real.sum(axis=1, keepdims=True).clip(1)
    centres, facing = (np.einsum("sp,spd->sd", shares, each) for each in (points, normals))
    rotations: list[Rotation] = []
    for first, second in periodic:
        here, there = boundaries[first], boundaries[second]
        start, end = (
            Patch(points[at][is_real[at]], normals[at][is_real[at]]) for at in (here, there)
        )
        turn = turn_between(start, end, np.ptp(points[here], axis=1).max(axis=1).min())
        if turn is None:
            raise InputError(
                f"the facets of `{second}` are not those of `{first}` shifted or rotated",
                "Mesh them alike, with Gmsh's Periodic Curve or Periodic Surface",
                f"flow.boundary.{first}.periodic",
            )
        moved = (centres[here] - start.centre) @ turn.T + end.centre
        there = there[KDTree(centres[there]).query(moved)[1]]
        twins[here], twins[there] = there, here
        if not np.array_equal(turn, np.eye(dimension)):
            rotations += [Rotation(here, turn.T), Rotation(there, turn)]
    numbers = np.arange(is_real.size).reshape(is_real.shape)
    twin_points = np.where(is_real, matched(points, is_real, twins, rotations), numbers)
    topology = Topology(
        twins.reshape(cell_count, -1),
        twin_points.reshape(cell_count, -1),
        boundaries,
        real_sides(mesh),
        tuple(rotations),
    )
    beyond = seen_across(facing, twins, rotations)
    folded = (np.sum(facing * beyond, axis=1) > 0).reshape(cell_count, -1)
    refuse_inverted(mesh, (folded & ~topology.exposed).any(axis=1))
    _refuse_pieces(topology.neighbours)
    return topology


def seen_across(vectors: Array, twins: Indices, rotations: Sequence[Rotation]) -> Array:
    """Return each side's twin's vectors (C × F, ..., d), rotated into the side's own axes."""
    beyond = vectors[twins.ravel()]
    for sides, matrix in rotations:
        beyond[sides] = beyond[sides] @ matrix.T
    return beyond


def matched(
    points: Array, is_real: NDArray[np.bool_], twins: Indices, rotations: Sequence[Rotation]
) -> Indices:
    """(C × F, n): for points (C × F, n, d) on each side, the number of the same one on its twin."""
    shares = is_real / is_real.sum(axis=1, keepdims=True).clip(1)
    offsets = points - shares[:, None] @ points
    beyond = seen_across(offsets, twins, rotations)
    squares = np.where(is_real[twins.ravel()], np.einsum("snd,snd->sn", beyond, beyond), np.inf)

    def nearest(sides: slice) -> Indices:
        return (squares[sides, None] - 2 * offsets[sides] @ beyond[sides].mT).argmin(axis=2)

    count, each = is_real.shape
    return twins.reshape(-1, 1) * each + by_chunks(nearest, count, each**2)


def _label_sets(rows: Indices) -> Indices:
    """Equal labels for rows with the same members."""
    rows = np.sort(rows, axis=1)
    rows = np.sort(np.where(np.diff(rows, axis=1, prepend=-1), rows, -1), axis=1)
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return labels


def _refuse_pieces(neighbours: Indices) -> None:
    count, per_cell = neighbours.shape
    links = (np.repeat(np.arange(count), per_cell), neighbours.ravel())
    pieces, _ = connected_components(coo_array((np.ones(neighbours.size), links)), directed=False)
    if pieces > 1:
        fault = f"the mesh falls into {pieces} pieces that share no facet"
        remedy = "Join them with Gmsh's Coherence or BooleanFragments, or run each on its own"
        raise InputError(fault, remedy, "flow.mesh")
