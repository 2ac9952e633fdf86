"""The cells of a VTK unstructured grid, and the array that numbers its boundaries."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.mesh.named_mesh import NamedMesh, by_number

GHOSTS = "vtkGhostType"
"""The cell array that marks the cells which belong to another piece, or are hidden."""

_NUMBERING_ARRAYS = ("gmsh:physical", "CellEntityIds")
_CELLS = {  # the numbers of nodes, by VTK's code
    "point": {1: 1},
    "line": {3: 2, 21: 3},
    "triangle": {5: 3, 22: 6},
    "quadrilateral": {8: 4, 9: 4, 23: 8, 28: 9},
    "tetrahedron": {10: 4, 24: 10},
    "hexahedron": {11: 8, 12: 8, 25: 20, 29: 27},
    "prism": {13: 6, 26: 15, 32: 18},
    "pyramid": {14: 5, 27: 13},
}
CELL_TYPES = {code: (shape, n) for shape, codes in _CELLS.items() for code, n in codes.items()}
"""The shape and the number of nodes, by VTK's code."""
_CORNERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], 13: [0, 2, 1, 3, 5, 4]}
"""The columns that put a pixel, a voxel and a wedge into Gmsh's order."""
_OTHER_TYPES = {
    2: "poly-vertex",
    4: "polyline",
    6: "triangle strip",
    7: "polygon",
    42: "polyhedron",
    **dict.fromkeys(range(68, 75), "Lagrange cell"),
    **dict.fromkeys(range(75, 82), "Bézier cell"),
}


def check_types(types: NDArray[Any]) -> None:
    for code in sorted(set(np.unique(types).tolist()) - CELL_TYPES.keys()):
        name = f" ({_OTHER_TYPES[code]})" if code in _OTHER_TYPES else ""
        raise InputError(
            f"it has cells of the VTK type {code}{name}",
            "Export lines, triangles, quadrilaterals, tetrahedra, hexahedra, wedges or pyramids, "
            "linear or quadratic",
        )


def numbering_array(integer_arrays: list[str], ghosts: NDArray[Any] | None) -> str | None:
    """The one of these cell arrays that numbers boundaries and zones, if there is one."""
    if ghosts is not None and ghosts.any():
        fault = f"the array {GHOSTS} marks some cells as hidden, or as those of another piece"
        raise InputError(fault, "Save the whole mesh, without ghost cells")
    others = [name for name in integer_arrays if name != GHOSTS]
    arrays = [name for name in _NUMBERING_ARRAYS if name in others][:1] or others
    if len(arrays) > 1:
        raise InputError(
            f"any of the cell arrays {', '.join(arrays)} may number its boundaries",
            "Remove the others, or name the right one CellEntityIds",
        )
    return arrays[0] if arrays else None


def vtk_mesh(
    points: NDArray[Any],
    types: NDArray[Any],
    ends: NDArray[Any],
    nodes: NDArray[Any],
    numbers: NDArray[Any] | None,
) -> NamedMesh:
    """Cell i has the VTK type `types[i]`, the number `numbers[i]`, and nodes up to `ends[i]`."""
    mesh, bounds = NamedMesh(points, np.arange(len(points))), np.append(0, ends)
    runs = np.flatnonzero(np.diff(types.astype(np.int64), prepend=-1, append=-1))
    for first, last in pairwise(runs):
        code = int(types[first])
        shape, count = CELL_TYPES[code]
        if (np.diff(bounds[first : last + 1]) != count).any():
            raise ValueError(f"a cell of the VTK type {code} does not have {count} nodes")
        rows = nodes[bounds[first] : bounds[last]].reshape(-1, count)
        sets = {} if numbers is None else by_number(numbers[first:last], {})
        mesh.add(shape, rows[:, _CORNERS[code]] if code in _CORNERS else rows, sets)
    return mesh
