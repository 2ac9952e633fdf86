"""A mesh with named boundaries, and the reference cells that Lagrange functions map to its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeAlias

import basix
import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.records import Array

Indices: TypeAlias = NDArray[np.int64]
CellType: TypeAlias = Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


@dataclass(frozen=True)
class Mesh:
    """Cells may come in either orientation."""

    cell_type: CellType
    order: int
    """The degree of the map from the reference cell: 1 for straight cells, 2 for curved ones."""
    nodes: Array
    """(nodes, d)"""
    cells: Indices
    """(cells, nodes per cell), in the order of basix's Lagrange element: vertices first."""
    boundaries: Mapping[str, Indices]
    """By name, (facets, vertices per facet): the corner nodes of each facet, in any order."""


def corners(cell_type: CellType) -> Array:
    """(vertices, d)"""
    return np.asarray(basix.geometry(basix.CellType[cell_type]), dtype=float)


def facet_corners(cell_type: CellType) -> Indices:
    """(F, vertices of a facet): indices into the nodes of a cell whose facets are of one type."""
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


def refuse_inverted(mesh: Mesh, inverted: NDArray[np.bool_]) -> None:
    """Raise `InputError` if any of the cells is marked."""
    if inverted.any():
        where = point_text(mesh.nodes[mesh.cells[inverted.argmax()]].mean(axis=0))
        fault = f"the mesh has an inverted or flat cell near {where} ({inverted.sum()} in all)"
        curved = "for curved cells set Gmsh's Mesh.HighOrderOptimize = 2"
        raise InputError(fault, f"Mesh it again, finer there; {curved}", "flow.mesh")


def point_text(point: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
