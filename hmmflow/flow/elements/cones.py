"""A conical product quadrature rule, whose outer layer of points lies on the facets.

A cell is the union of the cones from its centre to its facets. Each cone takes a Gauss rule on
its facet and a Gauss-Radau rule along its rays, so the facet points are also cell points, with
positive weights. That is what keeps the discrete viscous term monotone for every rising law.

With x = c + r (y − c), for the centre c and y on a facet,

    ∫ f dx = Σ_facets ∫ (y − c)·n ∫₀¹ f r^(d−1) dr dS(y).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np
from numpy.typing import NDArray
from scipy.special import roots_jacobi

from hmmflow.flow.mesh.cells import (
    CellType,
    Mesh,
    corners,
    facet_corners,
    lagrange,
    shape_functions,
)
from hmmflow.records import Array

PADDING = 1e-30
"""A padded point repeats a real one, with this share of its weight and of its area."""
_FACET_TYPES = {2: "interval", 3: "triangle", 4: "quadrilateral"}


@dataclass(frozen=True)
class ConeRule:
    """Points are ordered by layer from the centre outwards, then by facet."""

    positions: Array
    """(P, nodes): takes a cell's nodes to its quadrature points."""
    directions: Array
    """(d, P, nodes): takes them to the ray through each point, and to d − 1 tangents."""
    weights: Array
    """(P,): times the determinant of the directions, the volume of each point."""
    facet_weights: Array
    """(T,): times the tangents' cross product, the outward area vector of each facet point."""
    is_real: NDArray[np.bool_]
    """(T,): false for padding."""


def cone_rules(mesh: Mesh, order: int, degree: int, is_open: bool = False) -> list[ConeRule]:
    """Build one for each type of cell, padded to the most facets and the most points on a facet."""
    facets = [facet_corners(block.cell_type) for block in mesh.blocks]
    points = max(len(_facet_rule(len(facet), degree)[1]) for each in facets for facet in each)
    shape = max(map(len, facets)), points
    return [_cone_rule(block.cell_type, order, degree, is_open, shape) for block in mesh.blocks]


@cache
def _cone_rule(
    cell_type: CellType, order: int, degree: int, is_open: bool, shape: tuple[int, int]
) -> ConeRule:
    """A rule that is exact for polynomials of this degree on straight cells of any shape.

    For an odd degree it is so on the facets, and to one less inside.
    The rays are straight in the straight-sided cell, and then bent by the curved part of the map.
    An open rule takes Gauss's points along them, so that its outer layer lies within the cell.
    """
    centre = corners(cell_type).mean(axis=0)
    ends, tangents, facet_weights, is_real = _facet_points(cell_type, degree, shape)
    radii, radial_weights = (_gauss if is_open else _radau)(degree // 2 + 1, len(centre))
    node_count = lagrange(cell_type, order).dim

    def straight(points: Array) -> Array:
        table = shape_functions(cell_type, 1, points)
        return np.pad(table, [(0, 0), (0, 0), (0, node_count - table.shape[-1])])

    at_ends, at_centre = straight(ends), straight(centre[None])[0]
    ray = at_ends[0] - at_centre
    frames = np.concatenate([(ends - centre)[:, None], tangents], axis=1)
    along_facet = np.einsum("tad,dtn->atn", tangents, at_ends[1:])
    positions, directions = [], []
    for radius in radii:
        points = centre + radius * (ends - centre)
        curving = shape_functions(cell_type, order, points) - straight(points)
        positions.append(at_centre + radius * ray + curving[0])
        curved = np.einsum("tad,dtn->atn", frames, curving[1:])
        directions.append(np.concatenate([ray[None], along_facet]) + curved)
    facet_weights = facet_weights * np.sign(np.linalg.det(frames))
    weights = np.outer(radial_weights, facet_weights).ravel()
    return ConeRule(np.vstack(positions), np.hstack(directions), weights, facet_weights, is_real)


def _facet_points(
    cell_type: CellType, degree: int, shape: tuple[int, int]
) -> tuple[Array, Array, Array, NDArray[np.bool_]]:
    """On the reference cell: points (T, d), tangents (T, d − 1, d), weights, and which are real.

    `shape` is that of T, as (sides, points on each).
    """
    facets, rows = facet_corners(cell_type), []
    for side, point in np.ndindex(shape):
        vertices = corners(cell_type)[facets[min(side, len(facets) - 1)]]
        local, weights = _facet_rule(len(vertices), degree)
        tangents, at = vertices[1 : vertices.shape[1]] - vertices[0], point % len(weights)
        real = side < len(facets) and at == point
        rows.append((vertices[0] + local[at] @ tangents, tangents, weights[at], real))
    points, tangents, weights, is_real = map(np.array, zip(*rows, strict=True))
    return points, tangents, weights * np.where(is_real, 1, PADDING), is_real


@cache
def _facet_rule(vertices: int, degree: int) -> tuple[Array, Array]:
    points, weights = basix.make_quadrature(basix.CellType[_FACET_TYPES[vertices]], degree)
    return np.asarray(points), np.asarray(weights)


def _gauss(count: int, dimension: int) -> tuple[Array, Array]:
    """The Gauss rule for ∫₀¹ f(r) r^(d−1) dr."""
    roots, weights = roots_jacobi(count, 0, dimension - 1)
    return (roots + 1) / 2, weights / 2**dimension


def _radau(count: int, dimension: int) -> tuple[Array, Array]:
    """The Gauss-Radau rule for ∫₀¹ f(r) r^(d−1) dr; the last point is r = 1.

    The others are the Gauss-Jacobi points of the weight (1 − r) r^(d−1).
    """
    roots, weights = roots_jacobi(count - 1, 1, dimension - 1)
    inner = weights / (1 - roots) / 2**dimension
    return np.append((roots + 1) / 2, 1.0), np.append(inner, 1 / dimension - inner.sum())
