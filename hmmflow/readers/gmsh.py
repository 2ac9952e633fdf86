"""A Gmsh file as a `Mesh`: its cells of the highest dimension, and their named boundaries."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.flow.mesh.cells import CellType, Mesh
from hmmflow.flow.mesh.topology import pair_sides, side_vertices
from hmmflow.readers.msh_format import Elements, MshFile, Tags, parse_msh
from hmmflow.records import Array
from hmmflow.wording import suggestion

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


class ZonedMesh(NamedTuple):
    mesh: Mesh
    zones: list[str]
    """The file's groups of cells; none if they all hold the same cells."""
    interfaces: list[str]
    """Those that were left out and touch the fluid. Each has become a boundary of the mesh."""


def read_zones(content: bytes, name: str, zones: Collection[str] | None = None) -> ZonedMesh:
    """These groups of cells of an MSH file, or all. An `InputError` calls the file `name`."""
    try:
        return zoned_mesh(parse_msh(content), zones)
    except InputError as error:
        raise error.located(file=name) from None


def zoned_mesh(file: MshFile, wanted: Collection[str] | None) -> ZonedMesh:
    dimension = max((block.type.dimension for block in file.blocks), default=0)
    if dimension < 2:
        raise InputError("the mesh has no cells", _ADD_CELLS)
    blocks = _indexed(file)
    facets = [b for b in blocks if b.type.dimension == dimension - 1 and b.groups]
    everything = _fluid([b for b in blocks if b.type.dimension == dimension], facets)
    zones = _zones(file, everything)
    fluid = everything if wanted is None else _chosen(zones, wanted)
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
    in_cells = _nodes_of(everything)
    for group, corners in boundaries.items():
        if not np.isin(corners, in_cells).all():
            raise InputError(f"part of the boundary {group!r} touches no cell", _ADD_CELLS)
    boundaries = {group: at[np.isin(at, used).all(axis=1)] for group, at in boundaries.items()}
    mesh = Mesh(
        cell_type=cast(CellType, shape),
        order=orders.pop(),
        nodes=points,
        cells=renumbered.reshape(cells.shape),
        boundaries={group: np.searchsorted(used, at) for group, at in boundaries.items()},
    )
    held = {name: _nodes_of(zone) for name, zone in zones.items()}
    differ = len({nodes.tobytes() for nodes in (*held.values(), in_cells)}) > 1
    others = {name: np.isin(used, held[name]) for name in zones if wanted and name not in wanted}
    interfaces = _interfaces(mesh, others) if others else {}
    for name, found in interfaces.items():
        interfaces[name] = np.vstack([mesh.boundaries.get(name, found[:0]), found])
    mesh = replace(mesh, boundaries={**mesh.boundaries, **interfaces})
    return ZonedMesh(mesh, list(zones) if differ else [], list(interfaces))


def _zones(file: MshFile, cells: list[Elements]) -> dict[str, list[Elements]]:
    zones = defaultdict(list)
    for block in cells:
        for group in block.groups:
            zones[file.names.get((block.type.dimension, group)) or str(group)].append(block)
    return zones


def _chosen(zones: dict[str, list[Elements]], wanted: Collection[str]) -> list[Elements]:
    listing = f"Choose from {', '.join(zones)}" if zones else "Remove it"
    if not wanted:
        raise InputError("no zone is listed", listing, "flow.zones")
    for name in sorted(set(wanted) - zones.keys()):
        raise InputError(
            f"it has no zone `{name}`", suggestion(name, zones) + listing, "flow.zones"
        )
    return [block for name, zone in zones.items() if name in wanted for block in zone]


def _nodes_of(blocks: list[Elements]) -> Tags:
    return np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))


def _interfaces(mesh: Mesh, others: dict[str, NDArray[np.bool_]]) -> dict[str, Tags]:
    """The boundary's unnamed facets, by the other zone that has all their vertices."""
    twins, named = pair_sides(mesh)
    bare = twins == np.arange(len(twins))
    for sides in named.values():
        bare[sides] = False
    vertices, found = side_vertices(mesh), {}
    for name in sorted(others, key=lambda name: others[name].sum()):  # one group may hold them all
        if (touching := bare & others[name][vertices].all(axis=1)).any() and not others[name].all():
            found[name], bare = vertices[touching], bare & ~touching
    return found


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
    is_partial = 0 < len(grouped) < len(cells) and facets
    return grouped if is_partial and np.isin(_nodes_of(facets), _nodes_of(grouped)).all() else cells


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
