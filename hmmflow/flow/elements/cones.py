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
from scipy.special import roots_jacobi

from hmmflow.flow.mesh.cells import CellType, corners, facet_corners, lagrange, shape_functions
from hmmflow.records import Array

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


@cache
def cone_rule(cell_type: CellType, order: int, degree: int, is_open: bool = False) -> ConeRule:
    """A rule that is exact for polynomials of this even degree on straight cells of any shape.

    The rays are straight in the straight-sided cell, and then bent by the curved part of the map.
    An open rule takes Gauss's points along them, so that its outer layer lies within the cell.
    """
    centre = corners(cell_type).mean(axis=0)
    ends, tangents, facet_weights = _facet_points(cell_type, degree)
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
    return ConeRule(np.vstack(positions), np.hstack(directions), weights, facet_weights)


def _facet_points(cell_type: CellType, degree: int) -> tuple[Array, Array, Array]:
    """Points (T, d), tangents (T, d − 1, d) and weights (T,) on the reference cell's facets."""
    vertices = corners(cell_type)[facet_corners(cell_type)]
    dimension = vertices.shape[-1]
    facet_type = basix.CellType[_FACET_TYPES[vertices.shape[1]]]
    local, weights = (np.asarray(part) for part in basix.make_quadrature(facet_type, degree))
    tangents = vertices[:, 1:dimension] - vertices[:, :1]
    points = vertices[:, :1] + local @ tangents
    tangents = np.repeat(tangents, len(weights), axis=0)
    return points.reshape(-1, dimension), tangents, np.tile(weights, len(vertices))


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
