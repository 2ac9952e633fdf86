"""A Gmsh file as a `Mesh`: its cells of the highest dimension, and their named boundaries."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import cast

import numpy as np

from hmmflow.errors import InputError
from hmmflow.flow.mesh.cells import CellType, Mesh
from hmmflow.readers.msh_format import Elements, MshFile, Tags, parse_msh
from hmmflow.records import Array

_BASIX_ORDER = {
    "triangle": (0, 1, 2, 4, 5, 3),
    "quadrilateral": (0, 1, 3, 2, 4, 7, 5, 6, 8),
    "tetrahedron": (0, 1, 2, 3, 8, 9, 5, 7, 6, 4),
    "hexahedron": (0, 1, 3, 2, 4, 5, 7, 6, *range(8, 14), 15, 14, *range(16, 27)),
}
# What incomplete cells lack: each centre's corners and edge nodes, in Gmsh's order.
_CENTRES: dict[tuple[str, int], list[tuple[tuple[int, ...], ...]]] = {
    ("quadrilateral", 8): [((0, 1, 2, 3), (4, 5, 6, 7))],
    ("hexahedron", 20): [
        ((0, 1, 2, 3), (8, 9, 11, 13)),
        ((0, 1, 4, 5), (8, 10, 12, 16)),
        ((0, 3, 4, 7), (9, 10, 15, 17)),
        ((1, 2, 5, 6), (11, 12, 14, 18)),
        ((2, 3, 6, 7), (13, 14, 15, 19)),
        ((4, 5, 6, 7), (16, 17, 18, 19)),
        (tuple(range(8)), tuple(range(8, 20))),
    ],
}
_HALVES = np.array(  # a quadrilateral's two triangles, for either diagonal
    [[(0, 1, 2, 4, 5, 8), (0, 2, 3, 8, 6, 7)], [(0, 1, 3, 4, 8, 7), (1, 2, 3, 5, 6, 8)]]
)
_GROUP = {1: "Physical Curve", 2: "Physical Surface", 3: "Physical Volume"}
_ADD_CELLS = (
    "Gmsh saves only what is in a physical group: put the whole fluid in a Physical Surface "
    "(2D) or Physical Volume (3D), and mesh it with `gmsh -2` or `gmsh -3`"
)
_FLATNESS = 1e-7  # the tolerance of CAD kernels, here relative to the mesh's size


def read_gmsh(content: bytes, name: str) -> Mesh:
    """The mesh in this MSH file. Raises `InputError`, which calls the file `name`."""
    try:
        return _mesh(parse_msh(content))
    except InputError as error:
        raise error.located(file=name) from None


def _mesh(file: MshFile) -> Mesh:
    dimension = max((block.type.dimension for block in file.blocks), default=0)
    if dimension < 2:
        raise InputError("the mesh has no cells", _ADD_CELLS)
    blocks = _indexed(file)
    facets = [b for b in blocks if b.type.dimension == dimension - 1 and b.groups]
    fluid = _fluid([b for b in blocks if b.type.dimension == dimension], facets)
    shapes, orders = {b.type.shape for b in fluid}, {b.type.order for b in fluid}
    if len(orders) > 1:
        raise InputError("it mixes cells of first and second order", "Set `Mesh.ElementOrder`")
    if len(shapes) > 1 and dimension == 3:
        raise InputError("it mixes tetrahedra and hexahedra", "Mesh it with one of them")

    shape = "triangle" if len(shapes) > 1 else shapes.pop()
    nodes, cells = _cells(fluid, shape, file.coordinates)
    used, renumbered = np.unique(cells, return_inverse=True)
    points = nodes[used] if dimension == 3 else _in_plane(nodes[used])
    boundaries = _boundaries(file, facets, fluid[0])
    for group, corners in boundaries.items():
        if not np.isin(corners, used).all():
            raise InputError(f"part of the boundary {group!r} touches no cell", _ADD_CELLS)
    return Mesh(
        cell_type=cast(CellType, shape),
        order=orders.pop(),
        nodes=points,
        cells=renumbered.reshape(cells.shape),
        boundaries={group: np.searchsorted(used, at) for group, at in boundaries.items()},
    )


def _indexed(file: MshFile) -> list[Elements]:
    """The blocks, with rows of `file.coordinates` in place of node tags."""
    by_tag = np.argsort(file.node_tags)
    tags = file.node_tags[by_tag]
    if (np.diff(tags) == 0).any() or not (np.abs(file.coordinates) < 1e100).all():
        raise InputError("a node is listed twice or has no finite place", "Mesh it again")
    blocks = []
    for block in file.blocks:
        found = np.searchsorted(tags, block.nodes)
        if found.max() >= len(tags) or (tags[found] != block.nodes).any():
            raise InputError("an element uses a node that is not listed", "Mesh it again")
        blocks.append(replace(block, nodes=by_tag[found]))
    return blocks


def _fluid(cells: list[Elements], facets: list[Elements]) -> list[Elements]:
    """Without the cells that only `Mesh.SaveAll` wrote, unless a named boundary needs them."""
    grouped = [block for block in cells if block.groups]
    if 0 < len(grouped) < len(cells) and facets:
        needed, held = (np.concatenate([b.nodes.ravel() for b in x]) for x in (facets, grouped))
        if np.isin(needed, held).all():
            return grouped
    return cells


def _cells(blocks: list[Elements], shape: str, nodes: Array) -> tuple[Array, Tags]:
    """All nodes, and complete cells of this one shape in basix's order."""
    by_type = defaultdict(list)
    for block in blocks:
        by_type[block.type].append(block.nodes)
    parts = []
    for kind, rows in by_type.items():
        cells = _distinct(np.concatenate(rows))
        for corners, edges in _CENTRES.get((kind.shape, kind.nodes), []):
            # The serendipity map at a centre: each corner weighs -1/4, and the weights sum to 1.
            centres = (1 + len(corners) / 4) * nodes[cells[:, edges]].mean(axis=1)
            centres -= nodes[cells[:, corners]].sum(axis=1) / 4
            cells = np.column_stack([cells, len(nodes) + np.arange(len(cells))])
            nodes = np.concatenate([nodes, centres])
        parts.append(cells if kind.shape == shape else _halved(cells, nodes))
    cells = np.concatenate(parts)
    return nodes, cells[:, _BASIX_ORDER[shape][: cells.shape[1]]]


def _distinct(elements: Tags) -> Tags:
    """Format 2 lists an element once for each of its physical groups."""
    _, first = np.unique(np.sort(elements, axis=1), axis=0, return_index=True)
    return elements[np.sort(first)]


def _halved(quadrilaterals: Tags, nodes: Array) -> Tags:
    """Two triangles each, cut along the diagonal that leaves the smaller one largest."""
    corners = nodes[quadrilaterals[:, _HALVES[..., :3]]]  # (cells, diagonal, half, corner, xyz)
    sides = corners[..., 1:, :] - corners[..., :1, :]
    areas = np.cross(sides[..., 0, :], sides[..., 1, :])[..., 2]
    areas *= np.sign(areas.sum(axis=2, keepdims=True))
    width = 3 if quadrilaterals.shape[1] == 4 else 6
    chosen = _HALVES[areas.min(axis=2).argmax(axis=1), :, :width]
    return np.take_along_axis(quadrilaterals[:, None, :], chosen, axis=2).reshape(-1, width)


def _in_plane(nodes: Array) -> Array:
    extent = np.ptp(nodes, axis=0)
    flat = extent <= _FLATNESS * extent.max()
    if flat[2]:
        return np.ascontiguousarray(nodes[:, :2])
    if flat.any():
        raise InputError("a 2D mesh must lie in a plane of constant z", "Rotate it into x-y")
    raise InputError("the mesh has surfaces in space, but no volume cells", _ADD_CELLS)


def _boundaries(file: MshFile, facets: list[Elements], cells: Elements) -> dict[str, Tags]:
    dimension = cells.type.dimension - 1
    if not facets:
        raise InputError(
            f"no element is in a {_GROUP[dimension]}, so no boundary has a name",
            f'Add groups like `{_GROUP[dimension]}("wall") = {{1, 3}};`. Format 2.2 loses its '
            "groups with `Mesh.SaveAll`: turn that off, or save as 4.1",
        )
    corners = {"tetrahedron": 3, "hexahedron": 4}.get(cells.type.shape, 2)
    named = defaultdict(list)
    for block in facets:
        for group in block.groups:
            name = file.names.get((dimension, group)) or str(group)
            if block.type.corners != corners:
                raise InputError(f"the boundary {name!r} has faces that fit no cell", _ADD_CELLS)
            named[name].append(block.nodes[:, :corners])
    return {name: _distinct(np.concatenate(rows)) for name, rows in named.items()}
