"""Quadrature points, weights and normals of a mesh.

Every cell has as many points as any. The spare ones repeat real ones, and weigh next to nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hmmflow.flow.cores import by_chunks
from hmmflow.flow.elements.cones import PADDING, ConeRule, cone_rules
from hmmflow.flow.mesh.cells import (
    CellGroup,
    CellType,
    Mesh,
    corners,
    refuse_inverted,
    shape_functions,
)
from hmmflow.records import Array

ON_AXIS = 1e-9
"""A point within this share of the largest radius from the axis lies on it, to round-off."""


@dataclass(frozen=True)
class Quadrature:
    points: Array
    """(C, P, d)"""
    weights: Array
    """(C, P)"""
    areas: Array
    """(C, T): the weights of the facet points in a surface integral."""
    normals: Array
    """(C, d, T): outward, of unit length."""
    is_real: NDArray[np.bool_]
    """(C, T): false for the facet points that are padding."""
    inverse_radii: Array | None = None
    """(C, P): 1/y in an axisymmetric flow. Weights and areas then hold 2πy."""
    on_axis: NDArray[np.bool_] | None = None
    """(C, T): the points of facets that lie on its axis."""

    @property
    def facets(self) -> slice:
        """Where the facet points lie among a cell's points."""
        count = self.weights.shape[1]
        return slice(count - self.areas.shape[1], count)

    @property
    def facet_points(self) -> Array:
        """(C, T, d)"""
        return self.points[:, self.facets]

    @property
    def depths(self) -> Array:
        """(C, T): the thickness of the layer that each facet point stands for."""
        return self.weights[:, self.facets] / self.areas


def mesh_quadrature(mesh: Mesh, degree: int, is_lean: bool = False) -> Quadrature:
    """Build the rule for velocities of this degree. Raises `InputError` if a cell is inverted.

    A lean rule is exact to one degree less than their products. That keeps the order of accuracy,
    with under half the points in 3D.
    """
    return _mapped(mesh, cone_rules(mesh, mesh.order, 2 * degree - is_lean))


def revolved_quadrature(mesh: Mesh, degree: int) -> Quadrature:
    """Build the rule for a 2D mesh that is revolved about the x axis.

    A facet on the axis has no area, and the hoop strain u_y/y has no value there. So its cone takes
    the open rule, whose outer points stand for it with a vanishing area.
    """
    plane = mesh_quadrature(mesh, degree)
    inner = _mapped(mesh, cone_rules(mesh, mesh.order, 2 * degree, is_open=True))
    on_axis = plane.facet_points[..., 1] <= ON_AXIS * mesh.nodes[:, 1].max()
    in_cone = np.tile(on_axis, plane.weights.shape[1] // on_axis.shape[1])
    points = np.where(in_cone[..., None], inner.points, plane.points)
    circles = 2 * np.pi * points[..., 1]
    weights = np.where(in_cone, inner.weights, plane.weights) * circles
    areas = plane.areas * circles[:, plane.facets] * np.where(on_axis, PADDING, 1.0)
    is_real, radii = plane.is_real, points[..., 1]
    return Quadrature(points, weights, areas, plane.normals, is_real, 1 / radii, on_axis & is_real)


def _mapped(mesh: Mesh, rules: list[ConeRule]) -> Quadrature:
    parts = [
        by_chunks(
            partial(_mapped_cells, mesh, block, rule), len(block.cells), 6 * len(rule.weights)
        )
        for block, rule in zip(mesh.blocks, rules, strict=True)
    ]
    *tables, inverted = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
    refuse_inverted(mesh, inverted)
    return Quadrature(*tables)


def _mapped_cells(
    mesh: Mesh, block: CellGroup, rule: ConeRule, cells: slice
) -> tuple[np.ndarray, ...]:
    """The first fields of a `Quadrature`, and which cells are inverted."""
    nodes = mesh.nodes[block.cells[cells]]
    origins = nodes[:, :1]
    nodes = nodes - origins
    ray, *tangents = (table @ nodes for table in rule.directions)
    crossed = np.cross(*tangents) if len(tangents) == 2 else tangents[0][..., ::-1] * [1, -1]
    weights = rule.weights * np.sum(ray * crossed, axis=-1)
    orientation = np.sign(weights.sum(axis=1, keepdims=True))
    weights = weights * orientation
    inverted = _is_degenerate(block.cell_type, mesh.order, nodes, weights, orientation)
    vectors = crossed[:, -len(rule.facet_weights) :] * (rule.facet_weights * orientation)[..., None]
    is_real = np.tile(rule.is_real, (len(nodes), 1))
    areas = np.linalg.norm(vectors, axis=-1)
    with np.errstate(invalid="ignore"):  # a flat cell is refused
        normals = np.ascontiguousarray((vectors / areas[..., None]).swapaxes(1, 2))
    return origins + rule.positions @ nodes, weights, areas, normals, is_real, inverted


def _is_degenerate(
    cell_type: CellType, order: int, nodes: Array, weights: Array, orientation: Array
) -> NDArray[np.bool_]:
    """Whether each cell's map from the reference cell vanishes or changes sign."""
    vertices = corners(cell_type)[: 4 if cell_type == "pyramid" else None]  # an apex has no slope
    slopes = shape_functions(cell_type, order, vertices)[1:]
    at_corners = orientation * np.linalg.det(np.einsum("avn,cnd->cvad", slopes, nodes))
    volumes = weights.sum(axis=1)
    flat = volumes <= 1e-13 * np.abs(nodes).max(axis=(1, 2)) ** nodes.shape[-1]
    return flat | (weights.min(axis=1) <= 0) | (at_corners.min(axis=1) < -1e-6 * volumes)
