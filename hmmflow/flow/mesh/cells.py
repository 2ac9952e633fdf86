"""A mesh with named boundaries, and the reference cells that Lagrange functions map to its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import basix
import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.records import Array

Indices: TypeAlias = NDArray[np.int64]
CellType: TypeAlias = Literal[
    "triangle", "quadrilateral", "tetrahedron", "hexahedron", "prism", "pyramid"
]
Mixture: TypeAlias = tuple[tuple[CellType, int], ...]
"""Types of cells, each with its count, in the order of the cells."""


class CellGroup(NamedTuple):
    """A mesh's cells of one type."""

    cell_type: CellType
    rows: slice
    cells: Indices
    """(cells, nodes per cell), without padding."""


@dataclass(frozen=True)
class Mesh:
    """Cells may come in either orientation. A row of nodes that is short repeats its last one."""

    cell_type: CellType | Mixture
    order: int
    """The degree of the map from the reference cell: 1 for straight cells, more for curved ones."""
    nodes: Array
    """(nodes, d)"""
    cells: Indices
    """(cells, nodes per cell), in the order of basix's Lagrange element: vertices first."""
    boundaries: Mapping[str, Indices]
    """By name, (facets, vertices per facet): the corner nodes of each facet, in any order."""

    @classmethod
    def of(
        cls,
        cells: Mapping[CellType, Indices],
        order: int,
        nodes: Array,
        boundaries: Mapping[str, Indices],
    ) -> Mesh:
        """Build a mesh that lists the cells of each type in turn."""
        counts = tuple((kind, len(rows)) for kind, rows in cells.items() if len(rows))
        rows = stacked([cells[kind] for kind, _ in counts])
        return cls(counts if len(counts) > 1 else counts[0][0], order, nodes, rows, boundaries)

    @cached_property
    def blocks(self) -> list[CellGroup]:
        if isinstance(self.cell_type, str):
            return [CellGroup(self.cell_type, slice(0, len(self.cells)), self.cells)]
        blocks, start = [], 0
        for kind, count in self.cell_type:
            rows, start = slice(start, start + count), start + count
            blocks.append(CellGroup(kind, rows, self.cells[rows, : lagrange(kind, self.order).dim]))
        return blocks


def stacked(parts: Sequence[NDArray[Any]], fill: int | None = None) -> NDArray[Any]:
    """Join arrays along the first axis. Other axes are padded with `fill`, or their last entry."""
    shape = np.max([part.shape for part in parts], axis=0)[1:]
    how: dict[str, Any] = {"mode": "edge"} if fill is None else {"constant_values": fill}
    widths = ([(0, 0), *((0, more) for more in shape - part.shape[1:])] for part in parts)
    return np.concatenate([np.pad(*each, **how) for each in zip(parts, widths, strict=True)])


def corners(cell_type: CellType) -> Array:
    """(vertices, d)"""
    return np.asarray(basix.geometry(basix.CellType[cell_type]), dtype=float)


def facet_corners(cell_type: CellType) -> list[list[int]]:
    """The vertices of each facet. A quadrilateral's last lies opposite its first."""
    return basix.topology(basix.CellType[cell_type])[-2]


@cache
def edge_corners(cell_type: CellType) -> Indices:
    """(edges, 2)"""
    return np.array(basix.topology(basix.CellType[cell_type])[1])


def is_simplex(cell_type: CellType) -> bool:
    return cell_type in ("triangle", "tetrahedron")


@cache
def lagrange(cell_type: CellType, order: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], order, basix.LagrangeVariant.equispaced
    )


def node_points(cell_type: CellType, order: int) -> Array:
    """(nodes, d): in the reference cell."""
    return np.asarray(lagrange(cell_type, order).points)


def node_shares(cell_type: CellType, order: int) -> Array:
    """(nodes, vertices): takes the vertices of a straight cell to its nodes."""
    return shape_functions(cell_type, 1, node_points(cell_type, order))[0]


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
