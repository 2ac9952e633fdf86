"""Reference cells, and the Lagrange functions that map them to the cells of a mesh."""

from __future__ import annotations

from functools import cache

import basix
import numpy as np

from hmmflow.flow.mesh.cells import CellType, Indices
from hmmflow.records import Array


def corners(cell_type: CellType) -> Array:
    """(vertices, d)"""
    return np.asarray(basix.geometry(basix.CellType[cell_type]), dtype=float)


def facet_corners(cell_type: CellType) -> Indices:
    """(F, vertices of a facet): indices into a cell's nodes."""
    return np.array(basix.topology(basix.CellType[cell_type])[-2])


def facets_by_type(cell_type: CellType) -> list[dict[int, list[int]]]:
    """For each type of facet that the cell has, the vertices of each such facet by its number."""
    facets = basix.topology(basix.CellType[cell_type])[-2]
    sizes = sorted({len(each) for each in facets})
    return [{at: each for at, each in enumerate(facets) if len(each) == size} for size in sizes]


def is_simplex(cell_type: CellType) -> bool:
    return cell_type in ("triangle", "tetrahedron")


@cache
def lagrange(cell_type: CellType, order: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], order, basix.LagrangeVariant.equispaced
    )


def shape_functions(cell_type: CellType, order: int, points: Array) -> Array:
    """(1 + d, points, nodes): the Lagrange functions and their derivatives."""
    table = lagrange(cell_type, order).tabulate(1, np.ascontiguousarray(points))
    return np.asarray(table, dtype=float)[..., 0]
