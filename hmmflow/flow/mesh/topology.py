"""Which cells meet at which facets. A side is one cell's view of a facet: cell × F + facet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hmmflow.errors import InputError
from hmmflow.flow.mesh.cells import (
    Indices,
    Mesh,
    facet_corners,
    facets_by_type,
    point_text,
    refuse_inverted,
)
from hmmflow.records import Array


@dataclass(frozen=True)
class Topology:
    twins: Indices
    """(C, F): the other side of each facet; the side itself on a boundary that is not periodic."""
    twin_points: Indices
    """(C, T): likewise for facet points, numbered cell × T + point."""
    boundaries: Mapping[str, Indices]
    """The sides of each named boundary, periodic ones included."""

    @property
    def neighbours(self) -> Indices:
        """(C, F)"""
        return self.twins // self.twins.shape[1]

    @property
    def exposed(self) -> NDArray[np.bool_]:
        """(C, F): whether a side has no neighbour."""
        return self.twins == np.arange(self.twins.size).reshape(self.twins.shape)

    def points_on(self, name: str) -> NDArray[np.bool_]:
        """(C, T): whether each facet point lies on this boundary."""
        marked = np.zeros(self.twins.size, dtype=bool)
        marked[self.boundaries[name]] = True
        per_side = self.twin_points.size // self.twins.size
        return np.repeat(marked, per_side).reshape(self.twin_points.shape)


def side_vertices(mesh: Mesh) -> Indices:
    """(C × F, vertices of a facet)"""
    local = facet_corners(mesh.cell_type)
    return mesh.cells[:, local].reshape(-1, local.shape[1])


def pair_sides(mesh: Mesh) -> tuple[Indices, dict[str, Indices]]:
    """The twin of each side, and the sides of each named group that lie on the boundary.

    Only facets of one type can meet, so each type is paired on its own.
    """
    groups = facets_by_type(mesh.cell_type)
    all_sides = np.arange(len(mesh.cells) * sum(map(len, groups))).reshape(len(mesh.cells), -1)
    twins = all_sides.flatten()
    boundaries: dict[str, Indices] = {}
    for group in groups:
        sides = all_sides[:, list(group)].ravel()
        vertices = mesh.cells[:, list(group.values())].reshape(len(sides), -1)
        twins[sides], named = _pair_facets(mesh, sides, vertices)
        boundaries |= named
    return twins, boundaries


def _pair_facets(mesh: Mesh, sides: Indices, own: Indices) -> tuple[Indices, dict[str, Indices]]:
    """`pair_sides` for these sides of one type, whose vertices are `own` (sides, vertices)."""
    alike = {
        name: each for name, each in mesh.boundaries.items() if each.shape[1:] == own.shape[1:]
    }
    groups = [own, *alike.values()]
    splits = np.cumsum([len(group) for group in groups])[:-1]
    facets, *named = np.split(_label_rows(np.sort(np.vstack(groups), axis=1)), splits)
    counts = np.bincount(facets, minlength=sum(map(len, groups)))
    if counts.max() > 2:
        where = point_text(mesh.nodes[own[counts[facets].argmax()]].mean(axis=0))
        remedy = "Remove duplicate surfaces or volumes and mesh it again"
        raise InputError(f"cells of the mesh overlap near {where}", remedy, "flow.mesh")
    # The sum of a facet's two sides, less one of them, is the other.
    sums = np.bincount(facets, sides, minlength=len(counts)).astype(np.int64)
    twins = np.where(counts[facets] == 2, sums[facets] - sides, sides)
    outer = (np.unique(sums[labels[counts[labels] == 1]]) for labels in named)
    return twins, {name: found for name, found in zip(alike, outer, strict=True) if len(found)}


def connect(
    mesh: Mesh, points: Array, normals: Array, periodic: Sequence[tuple[str, str]]
) -> Topology:
    """Join the cells, also through these pairs of boundaries, each a translate of the other.

    `points` (C, T, d) and the outward `normals` (C, d, T) are those of a rule on the facets.
    """
    twins, boundaries = pair_sides(mesh)
    cell_count, dimension = len(mesh.cells), mesh.nodes.shape[1]
    points = points.reshape(len(twins), -1, dimension)
    centres = points.mean(axis=1)
    for first, second in periodic:
        here, there = boundaries[first], boundaries[second]
        there = there[_match(points[here], points[there], first, second)]
        twins[here], twins[there] = there, here
    offsets = points - centres[:, None]
    distances = np.square(offsets[:, :, None] - offsets[twins][:, None]).sum(axis=-1)
    twin_points = twins[:, None] * points.shape[1] + distances.argmin(axis=2)
    topology = Topology(
        twins.reshape(cell_count, -1), twin_points.reshape(cell_count, -1), boundaries
    )
    normals = normals.swapaxes(1, 2).reshape(len(twins), -1, dimension).mean(axis=1)
    folded = (np.sum(normals * normals[twins], axis=1) > 0).reshape(cell_count, -1)
    refuse_inverted(mesh, (folded & ~topology.exposed).any(axis=1))
    _refuse_pieces(topology.neighbours)
    return topology


def _label_rows(rows: Indices) -> Indices:
    """Equal labels for equal rows."""
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return labels


def _match(here: Array, there: Array, first: str, second: str) -> Indices:
    """For each facet here, the one there. Both are given by their points (facets, points, d)."""
    if len(here) == len(there):
        shift = there.mean(axis=(0, 1)) - here.mean(axis=(0, 1))
        size = np.ptp(here, axis=1).max(axis=1).min()
        gaps, _ = KDTree(np.vstack(list(there))).query(here + shift)
        if gaps.max() < 1e-4 * size:
            return KDTree(there.mean(axis=1)).query(here.mean(axis=1) + shift)[1]
    fault = f"the facets of `{second}` are not those of `{first}` shifted"
    remedy = "Mesh them alike, with Gmsh's Periodic Curve or Periodic Surface and a translation"
    raise InputError(fault, remedy, f"flow.boundary.{first}.periodic")


def _refuse_pieces(neighbours: Indices) -> None:
    count, per_cell = neighbours.shape
    links = (np.repeat(np.arange(count), per_cell), neighbours.ravel())
    pieces, _ = connected_components(coo_array((np.ones(neighbours.size), links)), directed=False)
    if pieces > 1:
        fault = f"the mesh falls into {pieces} pieces that share no facet"
        remedy = "Join them with Gmsh's Coherence or BooleanFragments, or run each on its own"
        raise InputError(fault, remedy, "flow.mesh")
