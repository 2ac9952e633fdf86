"""Cells and facets as Bézier patches over the unit cube, which can be halved along any axis.

A patch lies within the convex hull of its control points, so these bound it even if it is curved.
Simplices, prisms and pyramids are cubes of which some corners coincide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from hmmflow.flow.mesh.cells import (
    CellType,
    Indices,
    Mesh,
    corners,
    facet_corners,
    shape_functions,
)
from hmmflow.records import Array

_CUBE_CORNERS = {
    (1, 2): [0, 1],
    (2, 3): [0, 1, 2, 2],
    (2, 4): [0, 1, 2, 3],
    (3, 4): [0, 1, 2, 2, 3, 3, 3, 3],
    (3, 5): [0, 1, 2, 3, 4, 4, 4, 4],
    (3, 6): [0, 1, 2, 2, 3, 4, 5, 5],
    (3, 8): [0, 1, 2, 3, 4, 5, 6, 7],
}
"""By a shape's dimension and number of vertices: the vertex at each corner of the cube."""
_FLAT = 1e-13
"""A coordinate that varies by less than this share of its patch's size is constant."""


@dataclass(frozen=True)
class Patches:
    nets: Array
    """(B, (order + 1)^axes, coordinates): the control points."""
    order: int
    axes: int
    coordinates: str
    """Their names, such as "xy" or "xyt"."""
    is_revolved: bool
    """Whether measures hold the factor 2πy."""

    @classmethod
    def of(cls, mesh: Mesh, sides: Indices | None, is_revolved: bool) -> Patches:
        """The mesh's cells, or these sides of them, numbered as in `Topology`."""
        dimension = mesh.nodes.shape[1]
        axes = dimension - (sides is not None)
        count = len(mesh.cells) if sides is None else len(sides)
        nets = np.zeros((count, (mesh.order + 1) ** axes, dimension))
        most = max(len(facet_corners(block.cell_type)) for block in mesh.blocks)
        for cell_type, rows, cells in mesh.blocks:
            if sides is None:
                vertices = tuple(range(len(corners(cell_type))))
                nets[rows] = _to_net(cell_type, mesh.order, vertices, axes) @ mesh.nodes[cells]
                continue
            owners, facets = np.divmod(sides, most)
            for facet, ends in enumerate(facet_corners(cell_type)):
                here = (facets == facet) & (rows.start <= owners) & (owners < rows.stop)
                nodes = mesh.nodes[cells[owners[here] - rows.start]]
                nets[here] = _to_net(cell_type, mesh.order, tuple(ends), axes) @ nodes
        is_flat = np.ptp(nets, axis=1) <= _FLAT * np.abs(nets).max(axis=(1, 2))[:, None]
        nets = np.where(is_flat[:, None], nets[:, :1], nets)
        return cls(nets, mesh.order, axes, "xyz"[:dimension], is_revolved)

    def over_time(self, end: float) -> Patches:
        """Add one more axis, along which t goes from 0 to the end."""
        times = np.repeat(np.linspace(0, end, self.order + 1), self.nets.shape[1])
        nets = np.pad(np.tile(self.nets, (1, self.order + 1, 1)), [(0, 0), (0, 0), (0, 1)])
        nets[..., -1] = times
        return replace(self, nets=nets, axes=self.axes + 1, coordinates=f"{self.coordinates}t")

    def with_nets(self, nets: Array) -> Patches:
        return replace(self, nets=nets)

    def halves(self) -> Array:
        """(axes, 2, B, control points, coordinates): the nets of the halves along each axis."""
        matrices = _halving(self.order, self.axes)
        halves = self._mapped(matrices.reshape(-1, matrices.shape[-1])) + self.nets[:, :1]
        return np.moveaxis(halves.reshape(len(halves), *matrices.shape[:3], -1), 0, 2)

    def edges(self) -> Array:
        """(axes, B, coordinates): the derivative along each axis, at the centre."""
        return self._mapped(_gauss_tables(self.order, self.axes, 1)[0][1:, 0]).swapaxes(0, 1)

    def gauss_rule(self, count: int) -> tuple[Array, Array]:
        """Points (B, count^axes, coordinates) and weights (B, count^axes)."""
        tables, weights = _gauss_tables(self.order, self.axes, count)
        points = self._mapped(tables[0]) + self.nets[:, :1]
        measures = _spanned([self._mapped(table) for table in tables[1:]])
        circles = 2 * np.pi * np.abs(points[..., 1]) if self.is_revolved else 1.0
        return points, weights * measures * circles

    def _mapped(self, table: Array) -> Array:
        """Map relative to the first control point, so that a constant coordinate stays exact."""
        return np.tensordot(self.nets - self.nets[:, :1], table, (1, 1)).swapaxes(1, 2)


def _spanned(vectors: list[Array]) -> Array:
    """The measure of the parallelepiped of these vectors (..., coordinates), by Gram-Schmidt."""
    measure, units = np.ones(vectors[0].shape[:-1]), list[Array]()
    for vector in vectors:
        for unit in units:
            vector = vector - unit * np.einsum("...i,...i", unit, vector)[..., None]
        length = np.sqrt(np.einsum("...i,...i", vector, vector))
        units.append(vector / np.where(length > 0, length, 1.0)[..., None])
        measure *= length
    return measure


def _bernstein(order: int, points: Array) -> Array:
    """(points, order + 1)"""
    powers, at = np.arange(order + 1), points[:, None]
    return [math.comb(order, k) for k in powers] * at**powers * (1 - at) ** (order - powers)


def _tensor(factors: list[Any]) -> Array:
    """The Kronecker product in which the first axis varies fastest."""
    return reduce(np.kron, factors[::-1])


def _along(axis: int, axes: int, own: Array, others: Array) -> Array:
    """The Kronecker product of `own` along this axis, and of `others` along the rest."""
    return _tensor([own if each == axis else others for each in range(axes)])


@cache
def _to_net(cell_type: CellType, order: int, vertices: tuple[int, ...], axes: int) -> Array:
    """(control points, nodes): from a cell's nodes to the net of its part with these vertices."""
    grid = np.linspace(0, 1, order + 1)
    cube = corners(cell_type)[list(vertices)][_CUBE_CORNERS[axes, len(vertices)]]
    values = shape_functions(cell_type, order, _tensor([_bernstein(1, grid)] * axes) @ cube)[0]
    values[np.abs(values) < _FLAT] = 0  # so that a facet in the plane x = 0 stays in it exactly
    return _tensor([np.linalg.inv(_bernstein(order, grid))] * axes) @ values


@cache
def _halving(order: int, axes: int) -> Array:
    """(axes, 2, control points, control points): de Casteljau's subdivision."""
    size = order + 1
    first = np.array([[math.comb(i, k) / 2**i for k in range(size)] for i in range(size)])
    halves, same = (first, first[::-1, ::-1]), np.eye(size)
    return np.array([[_along(axis, axes, half, same) for half in halves] for axis in range(axes)])


@cache
def _gauss_tables(order: int, axes: int, count: int) -> tuple[Array, Array]:
    """The basis and its derivatives (1 + axes, points, control points), and the weights."""
    roots, weights = leggauss(count)
    points = (roots + 1) / 2
    values = _bernstein(order, points)
    slopes = order * _bernstein(order - 1, points) @ np.diff(np.eye(order + 1), axis=0)
    tables = [_along(axis, axes, slopes, values) for axis in range(-1, axes)]
    return np.array(tables), _tensor([weights / 2] * axes)
