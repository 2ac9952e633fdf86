"""A mesh of one cell type, straight or curved, with named boundaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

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


def refuse_inverted(mesh: Mesh, inverted: NDArray[np.bool_]) -> None:
    """Raise `InputError` if any of the cells is marked."""
    if inverted.any():
        raise InputError(
            f"the mesh has an inverted or flat cell near "
            f"{point_text(mesh.nodes[mesh.cells[inverted.argmax()]].mean(axis=0))} "
            f"({inverted.sum()} in all)",
            "Mesh it again, finer there; for curved cells set Gmsh's Mesh.HighOrderOptimize = 2",
            "flow.mesh",
        )


def point_text(point: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
