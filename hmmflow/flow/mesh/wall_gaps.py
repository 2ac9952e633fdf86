"""How far a round wall lies from the facets that stand for it, judged by the kinks between them.

A smooth wall has no kinks. Flat facets of width w that meet at the angle θ miss it by w θ / 12 on
average, quadratic ones by w θ / 60 and cubic ones by w θ / 120, as such curves miss a circle. A
facet belongs to a round wall only if the wall bends gently at each of its vertices: a sharp corner
is meant, and so is a single bend between flat stretches. Where a round wall ends, as at the cut of
a sector, its last facet has a bend on one side only, and counts if that has the wall's curvature.
"""

from __future__ import annotations

from collections.abc import Iterator

import basix
import numpy as np
from numpy.typing import NDArray

from hmmflow.flow.mesh.cells import Indices, Mesh, corners, shape_functions
from hmmflow.flow.mesh.locator import CORNER_ANGLE
from hmmflow.flow.mesh.topology import real_sides, side_vertices
from hmmflow.records import Array

MEAN_GAPS = {1: 1 / 12, 2: 1 / 60, 3: 1 / 120}
"""The mean gap over w θ, by the order of the facets."""
FLAT_ANGLE = 1e-6
"""A smaller bend, in radians, is the rounding of the coordinates."""
SAME_CURVATURE = 0.3
"""The relative difference up to which two curvatures are the same. It must be under 0.5, because a
flat facet that is tangent to an arc shows half the arc's curvature."""


def wall_gaps(mesh: Mesh, walls: Indices, cuts: Indices | None = None) -> Array:
    """(C, F): the mean distance from these sides to the true wall, positive out of the fluid.

    `cuts` are sides beyond which the walls may go on as their mirror images: planes of symmetry,
    and the periodic ends of a sector.
    """
    gaps, dimension = np.zeros_like(real_sides(mesh), dtype=float), mesh.nodes.shape[1]
    if not len(walls):
        return gaps
    cuts = walls[:0] if cuts is None else cuts
    sides = np.union1d(walls, cuts)
    cells, local = np.divmod(sides, len(gaps.T))
    of_side, hinges, normals = map(np.concatenate, zip(*_hinges(mesh, cells, local), strict=True))
    order = np.lexsort((of_side, *hinges.T))
    shared = (hinges[order[1:]] == hinges[order[:-1]]).all(axis=1)
    pairs = np.array([order[:-1][shared], order[1:][shared]])

    vertices = side_vertices(mesh)[sides]
    sizes, centres = _sizes(mesh.nodes[vertices]), mesh.nodes[vertices].mean(axis=1)
    highest, lowest = np.full(centres.shape, -1.0), np.ones(centres.shape)
    np.maximum.at(highest, of_side, normals)
    np.minimum.at(lowest, of_side, normals)
    is_flat = ((highest - lowest).max(axis=1) < FLAT_ANGLE) | (mesh.order == 1)

    # Each bend is between two facets of the walls, or between one and its image in a cut.
    is_wall, is_cut = (np.isin(sides, each)[of_side] for each in (walls, cuts))
    both_ways = np.hstack([pairs, pairs[::-1]])
    at_cut, cut = both_ways[:, is_wall[both_ways[0]] & is_cut[both_ways[1]]]
    pairs = pairs[:, is_wall[pairs].all(axis=0)]
    to_centres = centres[of_side] - mesh.nodes[hinges[:, 0]]
    turns, steps = (
        np.vstack([each[pairs[1]] - each[pairs[0]], _to_image(each[at_cut], normals[cut])])
        for each in (normals, to_centres)
    )
    pairs = np.hstack([pairs, [at_cut, at_cut]])
    owners, ends, is_image = of_side[pairs], hinges[pairs[0]], pairs[0] == pairs[1]

    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(turns, axis=1) / 2, 1))
    angles *= (angles > FLAT_ANGLE) & (angles < CORNER_ANGLE)
    angles *= np.sign(np.sum(turns * steps, axis=1))
    spans = mesh.nodes[ends[:, -1]] - mesh.nodes[ends[:, 0]]
    lengths = np.linalg.norm(spans, axis=1) if dimension == 3 else 1.0
    widths = sizes[owners] / lengths * np.where(np.bincount(of_side)[owners] == 3, 2, 1)
    continues = _continues_a_curve(2 * angles / widths.sum(axis=0), ends, vertices[owners])
    angles *= ~is_image | continues[0]  # a slanted cut is no mirror
    # A curved facet whose middle node is off centre has kinks of both signs, which do not cancel.
    kinks = np.where(is_flat[owners], MEAN_GAPS[1] * angles, MEAN_GAPS[mesh.order] * np.abs(angles))
    # Each of the two facets takes the angle in proportion to its width.
    volumes = kinks * lengths * widths**3 / widths.sum(axis=0)
    volumes[1, is_image] = 0
    is_round = np.isin(vertices, ends[angles != 0])[owners].all(axis=-1)
    # A last facet lacks the bend at its far side, so the one that it has counts twice.
    volumes *= np.where(is_round, 1, 2 * (continues & is_round)[::-1])
    gaps[cells, local] = np.bincount(owners.ravel(), volumes.ravel(), len(sides)) / sizes
    return gaps


def _to_image(vectors: Array, normals: Array) -> Array:
    """Return the step from each vector to its mirror image in the plane with this normal."""
    return -2 * normals * np.sum(vectors * normals, axis=1, keepdims=True)


def _continues_a_curve(curvatures: Array, hinges: Indices, facets: Indices) -> NDArray[np.bool_]:
    """(2, hinges): whether each of a hinge's facets has the same curvature at another vertex.

    `hinges` (hinges, 1 or 2) and `facets` (2, hinges, vertices) are numbers of nodes.
    """
    highest, lowest = np.zeros((2, facets.max(initial=0) + 1))
    np.maximum.at(highest, hinges, curvatures[:, None])
    np.minimum.at(lowest, hinges, curvatures[:, None])
    others = np.where(highest > -lowest, highest, lowest)[facets]
    is_alike = np.abs(others - curvatures[:, None]) < SAME_CURVATURE * np.abs(others)
    return (is_alike & (facets[..., None] != hinges[:, None]).all(axis=-1)).any(axis=-1)


def _hinges(mesh: Mesh, cells: Indices, local: Indices) -> Iterator[tuple[Indices, Indices, Array]]:
    """Where these facets may meet others: at a vertex in 2D, and at an edge in 3D.

    For each hinge: which of the facets it belongs to, its sorted vertices, and that facet's outward
    unit normal at its middle.
    """
    level = mesh.nodes.shape[1] - 2
    for cell_type, rows, own in mesh.blocks:
        kind = basix.CellType[cell_type]
        outward = np.asarray(basix.cell.facet_outward_normals(kind))
        for facet, parts in enumerate(basix.cell.sub_entity_connectivity(kind)[-2]):
            chosen = np.flatnonzero((rows.start <= cells) & (cells < rows.stop) & (local == facet))
            nodes = own[cells[chosen] - rows.start]
            for ends in np.array(basix.topology(kind)[level])[parts[level]]:
                middle = corners(cell_type)[ends].mean(axis=0, keepdims=True)
                slopes = shape_functions(cell_type, mesh.order, middle)[1:, 0] @ mesh.nodes[nodes]
                normals = np.linalg.pinv(slopes) @ outward[facet]
                normals /= np.linalg.norm(normals, axis=1, keepdims=True)
                yield chosen, np.sort(nodes[:, ends], axis=1), normals


def _sizes(vertices: Array) -> Array:
    """The lengths or areas of flat facets (facets, vertices, d)."""
    if vertices.shape[1] == 2:
        return np.linalg.norm(vertices[:, 1] - vertices[:, 0], axis=1)
    diagonals = vertices[:, -1] - vertices[:, 0], vertices[:, 2] - vertices[:, 1]
    return np.linalg.norm(np.cross(*diagonals), axis=1) / 2
