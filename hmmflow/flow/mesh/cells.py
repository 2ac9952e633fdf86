"""A mesh of one cell type, straight or curved, with named boundaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hmmflow.records import Array

CellType: TypeAlias = Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


@dataclass(frozen=True)
class Mesh:
    """Cells may come in either orientation."""

    cell_type: CellType
    order: int
    """The degree of the map from the reference cell: 1 for straight cells, 2 for curved ones."""
    nodes: Array
    """(nodes, d)"""
    cells: NDArray[np.int64]
    """(cells, nodes per cell), in the order of basix's Lagrange element: vertices first."""
    boundaries: Mapping[str, NDArray[np.int64]]
    """By name, (facets, vertices per facet): the corner nodes of each facet, in any order."""
