"""How far a round wall lies from the facets that stand for it, judged by the kinks between them.

A smooth wall has no kinks. Flat facets of width w that meet at the angle θ miss it by w θ / 12 on
average, and quadratic ones by w θ / 60, as chords and parabolas miss a circle. A facet belongs to a
round wall only if the wall bends gently at each of its vertices: a sharp corner is meant, and so is
a single bend between flat stretches.
"""

from __future__ import annotations

import basix
import numpy as np

from hmmflow.flow.mesh.cells import Indices, Mesh, corners, facet_corners, shape_functions
from hmmflow.flow.mesh.locator import CORNER_ANGLE
from hmmflow.flow.mesh.topology import side_vertices
from hmmflow.records import Array

FLAT_GAP, CURVED_GAP = 1 / 12, 1 / 60
"""The mean gap over w θ."""
FLAT_ANGLE = 1e-6


def wall_gaps(mesh: Mesh, sides: Indices) -> Array:
    """(C, F): the mean distance from these sides to the true wall, positive out of the fluid."""
    facets, dimension = facet_corners(mesh.cell_type), mesh.nodes.shape[1]
    gaps = np.zeros((len(mesh.cells), len(facets)))
    if not len(sides):
        return gaps
    # A hinge is where two facets meet: a vertex in 2D, an edge in 3D.
    cells, local = np.divmod(sides, len(facets))
    hinges = mesh.cells[cells[:, None, None], _hinge_corners(mesh)[local]]
    per_side, hinges = hinges.shape[1], np.sort(hinges.reshape(-1, dimension - 1), axis=1)
    order = np.lexsort(hinges.T)
    shared = (hinges[order[1:]] == hinges[order[:-1]]).all(axis=1)
    pairs = np.array([order[:-1][shared], order[1:][shared]])
    owners, ends = pairs // per_side, mesh.nodes[hinges[pairs[0]]]

    vertices = side_vertices(mesh)[sides]
    sizes, centres = _sizes(mesh.nodes[vertices]), mesh.nodes[vertices].mean(axis=1)
    normals = _hinge_normals(mesh, cells, local)
    is_flat = (np.ptp(normals, axis=1).max(axis=1) < FLAT_ANGLE) | (mesh.order == 1)
    turn = np.diff(normals.reshape(-1, dimension)[pairs], axis=0)[0]
    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(turn, axis=1) / 2, 1))
    angles *= (angles > FLAT_ANGLE) & (angles < CORNER_ANGLE)
    angles *= np.sign(np.sum(turn * (centres[owners[1]] - centres[owners[0]]), axis=1))
    lengths = np.linalg.norm(ends[:, -1] - ends[:, 0], axis=1) if dimension == 3 else 1.0
    widths = sizes[owners] / lengths * (2 if vertices.shape[1] == 3 else 1)
    # A curved facet whose middle node is off centre has kinks of both signs, which do not cancel.
    kinks = np.where(is_flat[owners], FLAT_GAP * angles, CURVED_GAP * np.abs(angles))
    # Each of the two facets takes the angle in proportion to its width.
    volumes = kinks * lengths * widths**3 / widths.sum(axis=0)
    is_round = np.isin(vertices, hinges[pairs[0, angles != 0]]).all(axis=1)
    gaps[cells, local] = is_round * np.bincount(owners.ravel(), volumes.ravel(), len(sides)) / sizes
    return gaps


def _hinge_corners(mesh: Mesh) -> Indices:
    """(F, hinges of a facet, d − 1): indices into a cell's nodes."""
    kind, level = basix.CellType[mesh.cell_type], mesh.nodes.shape[1] - 2
    of_facets = [each[level] for each in basix.cell.sub_entity_connectivity(kind)[-2]]
    return np.array(basix.topology(kind)[level])[np.array(of_facets)]


def _hinge_normals(mesh: Mesh, cells: Indices, local: Indices) -> Array:
    """(sides, hinges, d): these facets' outward unit normals, at the middle of each hinge."""
    points = corners(mesh.cell_type)[_hinge_corners(mesh)].mean(axis=2)
    tables = np.array([shape_functions(mesh.cell_type, mesh.order, each)[1:] for each in points])
    slopes = np.einsum("sahn,snd->shad", tables[local], mesh.nodes[mesh.cells[cells]])
    reference = np.asarray(basix.cell.facet_outward_normals(basix.CellType[mesh.cell_type]))
    normals = np.einsum("shda,sa->shd", np.linalg.pinv(slopes), reference[local])
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def _sizes(vertices: Array) -> Array:
    """The lengths or areas of flat facets (facets, vertices, d)."""
    if vertices.shape[1] == 2:
        return np.linalg.norm(vertices[:, 1] - vertices[:, 0], axis=1)
    diagonals = vertices[:, -1] - vertices[:, 0], vertices[:, 2] - vertices[:, 1]
    return np.linalg.norm(np.cross(*diagonals), axis=1) / 2
