"""Meshes of the built-in shapes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hmmflow.flow.mesh.cells import Indices, Mesh
from hmmflow.flow.mesh.topology import outer_sides, side_vertices
from hmmflow.records import Array

GRADING_ALONG, GRADING_SHOULDER, GRADING_GAP = 2.2, 1.8, (0.7, 0.3)
"""A contraction's grid lines follow these powers along the flow and across a shoulder, and this
blend of a sine and a line across the gap. They are choices by judgement, which spend cells on the
re-entrant corner. Other values would change the meshes of stored runs."""


def box(lines: Sequence[Array], names: Sequence[tuple[str | None, str]]) -> Mesh:
    """The grid with these coordinates on each axis, and these names for its two ends there."""
    mesh, facets, centres = _grid(lines, np.ones([len(each) - 1 for each in lines], dtype=bool))
    boundaries: dict[str, Indices] = {}
    for axis, ends in enumerate(names):
        for name, end in zip(ends, (0, len(lines[axis]) - 1), strict=True):
            if name is not None:
                found = facets[centres[:, axis] == end]
                boundaries[name] = np.vstack([boundaries.get(name, found[:0]), found])
    return Mesh(mesh.cell_type, 1, mesh.nodes, mesh.cells, boundaries)


def contraction(
    gap: float,
    ratio: float,
    lengths: tuple[float, float],
    cells: Sequence[int],
    half: bool = False,
    for_vortex: bool = False,
) -> Mesh:
    """A channel along x that narrows at x = 0 from ratio × gap to gap, centred on y = 0.

    `lengths` are those of the wide and the narrow part. `cells` counts the cells along each part
    and across the gap. They shrink toward the re-entrant corners. With `half`, only y ≥ 0 is
    meshed, and the axis has no name. `for_vortex` halves the cells where the vortex meets the wall.
    """
    along, across = cells
    graded = np.linspace(0, 1, along + 1) ** GRADING_ALONG
    even = np.linspace(0, 1, math.ceil(across / 2) + 1) if half else np.linspace(-1, 1, across + 1)
    middle = gap / 2 * (GRADING_GAP[0] * np.sin(np.pi / 2 * even) + GRADING_GAP[1] * even)
    ahead = lengths[0] * graded
    shoulder = np.linspace(0, 1, _shoulder_cells(across) + 1) ** GRADING_SHOULDER
    if for_vortex:
        step = gap * (ratio - 1) / 2
        ahead, shoulder = _halved(ahead, 0.15 * step, 0.7 * step), _halved(shoulder, 0.75, 1)
        ahead, shoulder = _halved(ahead, 0, ahead[2]), _halved(shoulder, 0, shoulder[1])
        middle = _halved(middle, middle[-2], gap)
        middle = middle if half else _halved(middle, -gap, middle[1])
    x = np.concatenate([-ahead[:0:-1], lengths[1] * graded])
    side, wide = gap / 2 * (1 + (ratio - 1) * shoulder[1:]), len(ahead) - 1
    y = np.concatenate([middle, side] if half else [-side[::-1], middle, side])
    fluid = np.ones((len(x) - 1, len(y) - 1), dtype=bool)
    fluid[wide:, : 0 if half else len(side)] = fluid[wide:, -len(side) :] = False
    mesh, facets, centres = _grid([x, y], fluid)
    inlet, outlet = centres[:, 0] == 0, centres[:, 0] == len(x) - 1
    axis = half & (centres[:, 1] == 0)
    parts = {"inlet": inlet, "outlet": outlet, "walls": ~inlet & ~outlet & ~axis}
    return Mesh(mesh.cell_type, 1, mesh.nodes, mesh.cells, {n: facets[parts[n]] for n in parts})


def contraction_cell_count(cells: Sequence[int]) -> int:
    along, across = cells
    return 2 * along * (across + _shoulder_cells(across))


def _halved(line: Array, start: float, stop: float) -> Array:
    """Add the middle of each interval of a grid line, if it lies between `start` and `stop`."""
    middles = (line[1:] + line[:-1]) / 2
    return np.union1d(line, middles[(start < middles) & (middles < stop)])


def _shoulder_cells(across: int) -> int:
    """The cells across each shoulder of the wide part."""
    return max(2, round(0.75 * across))


def _grid(lines: Sequence[Array], kept: NDArray[np.bool_]) -> tuple[Mesh, Indices, Array]:
    """The kept cells of a grid, their boundary facets, and the facets' centres in grid indices."""
    shape = [len(each) for each in lines]
    offsets = np.array(list(itertools.product((0, 1), repeat=len(lines))))[:, ::-1]
    corners = np.argwhere(kept)[:, None] + offsets
    used, cells = np.unique(np.ravel_multi_index(tuple(corners.T), shape).T, return_inverse=True)
    indices = np.column_stack(np.unravel_index(used, shape))
    nodes = np.column_stack([line[at] for line, at in zip(lines, indices.T, strict=True)])
    cells = cells.reshape(corners.shape[:2])
    mesh = Mesh("quadrilateral" if len(lines) == 2 else "hexahedron", 1, nodes, cells, {})
    facets = side_vertices(mesh)[outer_sides(mesh)[0]]
    return mesh, facets, indices[facets].mean(axis=1)
