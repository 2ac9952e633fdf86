"""From `MeshData` to a `Mesh`: the fluid's cells of the highest dimension, and their boundaries."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.flow.mesh.cells import CellType, Mesh, facet_corners, point_text, stacked
from hmmflow.flow.mesh.topology import outer_sides, side_vertices
from hmmflow.readers.mesh.elements import ElementBlock, MeshData, Tags
from hmmflow.readers.mesh.lagrange import distinct, lagrange_cells
from hmmflow.readers.mesh.node_orders import sides
from hmmflow.records import Array
from hmmflow.wording import suggestion

_GROUP = {1: "Physical Curve", 2: "Physical Surface", 3: "Physical Volume"}
_ADD_CELLS = (
    "Gmsh saves only what is in a physical group: put the whole fluid in a Physical Surface "
    "(2D) or Physical Volume (3D), and mesh it with `gmsh -2` or `gmsh -3`"
)
_FLATNESS = 1e-7  # the tolerance of CAD kernels, here relative to the mesh's size


class ZonedMesh(NamedTuple):
    mesh: Mesh
    zones: list[str]
    """The file's groups of cells. It is empty if they all hold the same cells."""
    interfaces: list[str]
    """The zones that were left out and touch the fluid. Each has become a boundary of the mesh."""
    is_layer: bool = False
    """Whether the file has one layer of 3D cells, which was read as 2D."""


def zoned_mesh(file: MeshData, wanted: Collection[str] | None) -> ZonedMesh:
    """Build the mesh of the `wanted` zones, or of all, with the boundaries that the file names."""
    dimension = max((block.type.dimension for block in file.blocks), default=0)
    if dimension < 2:
        raise InputError("the mesh has no cells", _ADD_CELLS)
    blocks = _indexed_blocks(file)
    facets = [b for b in blocks if b.type.dimension == dimension - 1 and b.groups]
    everything = _without_ungrouped([b for b in blocks if b.type.dimension == dimension], facets)
    zones = _zones(file, everything)
    fluid = everything if wanted is None else _chosen_cells(zones, wanted)
    order, *other_orders = {block.type.order for block in fluid}
    if other_orders:
        raise InputError("it mixes cells of different orders", "Set `Mesh.ElementOrder`")

    _refuse_collapsed(fluid, file)
    nodes, cells = lagrange_cells(fluid, file.coordinates)
    used = np.unique(np.concatenate([each.ravel() for each in cells.values()]))
    points = nodes[used] if dimension == 3 else _in_plane(nodes[used])
    boundaries = _boundaries(file, facets, everything)
    in_cells = _nodes_of(everything)
    for group, corners in boundaries.items():
        if not np.isin(corners, in_cells).all():
            raise InputError(f"part of the boundary {group!r} touches no cell", _ADD_CELLS)
    boundaries = {group: at[np.isin(at, used).all(axis=1)] for group, at in boundaries.items()}
    mesh = Mesh.of(
        {shape: np.searchsorted(used, at) for shape, at in cells.items()},
        order,
        points,
        {group: np.searchsorted(used, at) for group, at in boundaries.items()},
    )
    held = {name: _nodes_of(zone) for name, zone in zones.items()}
    differ = len({nodes.tobytes() for nodes in (*held.values(), in_cells)}) > 1
    others = {name: np.isin(used, held[name]) for name in zones if wanted and name not in wanted}
    interfaces = _interfaces(mesh, others) if others else {}
    for name, found in interfaces.items():
        interfaces[name] = stacked([mesh.boundaries.get(name, found[:0]), found])
    mesh = replace(mesh, boundaries={**mesh.boundaries, **interfaces})
    return ZonedMesh(mesh, list(zones) if differ else [], list(interfaces))


def _refuse_collapsed(cells: list[ElementBlock], file: MeshData) -> None:
    """Some programs write a triangle as a quadrilateral that repeats a node, and so on.

    A cell that repeats a node and keeps all its sides, as a hexahedron may, can be solved on.
    """
    for block in cells:
        for side in sides(block.type.shape):
            corners = np.sort(block.nodes[:, side], axis=1)
            is_collapsed = 1 + (np.diff(corners, axis=1) != 0).sum(axis=1) < block.type.dimension
            if is_collapsed.any():
                where = point_text(file.coordinates[corners[is_collapsed.argmax()]].mean(axis=0))
                raise InputError(
                    f"a collapsed {block.type.shape} has the same node at two corners, at {where}",
                    "Export such cells as triangles, tetrahedra, prisms or pyramids",
                )


def _zones(file: MeshData, cells: list[ElementBlock]) -> dict[str, list[ElementBlock]]:
    zones = defaultdict(list)
    for block in cells:
        for group in block.groups:
            zones[file.group_name(block.type.dimension, group)].append(block)
    return zones


def _chosen_cells(
    zones: dict[str, list[ElementBlock]], wanted: Collection[str]
) -> list[ElementBlock]:
    listing = f"Choose from {', '.join(zones)}" if zones else "Remove it"
    if not wanted:
        raise InputError("no zone is listed", listing, "flow.zones")
    for name in sorted(set(wanted) - zones.keys()):
        remedy = suggestion(name, zones) + listing
        raise InputError(f"it has no zone `{name}`", remedy, "flow.zones")
    return [block for name, zone in zones.items() if name in wanted for block in zone]


def _nodes_of(blocks: list[ElementBlock]) -> Tags:
    return np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))


def _interfaces(mesh: Mesh, others: dict[str, NDArray[np.bool_]]) -> dict[str, Tags]:
    """Group the unnamed boundary facets by the other zone that has all their vertices."""
    unnamed, named = outer_sides(mesh)
    for each in named.values():
        unnamed[each] = False
    vertices, found = side_vertices(mesh), {}
    for name in sorted(others, key=lambda name: others[name].sum()):  # one group may hold them all
        touching = unnamed & others[name][vertices].all(axis=1)
        if touching.any() and not others[name].all():
            found[name], unnamed = vertices[touching], unnamed & ~touching
    return found


def _indexed_blocks(file: MeshData) -> list[ElementBlock]:
    """Return the blocks with rows of `file.coordinates` in place of node tags."""
    by_tag = np.argsort(file.node_tags)
    tags = file.node_tags[by_tag]
    if len(repeated := tags[1:][np.diff(tags) == 0]):
        raise InputError(f"the node {repeated[0]} is listed twice", "Mesh it again")
    if len(lost := file.node_tags[~(np.abs(file.coordinates) < 1e100).all(axis=1)]):
        raise InputError(f"the node {lost[0]} has no finite place", "Mesh it again")
    blocks = []
    for block in file.blocks:
        found = np.searchsorted(tags, block.nodes)
        if found.max() >= len(tags) or (tags[found] != block.nodes).any():
            missing = np.setdiff1d(block.nodes, tags)[0]
            fault = f"an element uses a node that is not listed, number {missing}"
            raise InputError(fault, "Mesh it again")
        blocks.append(replace(block, nodes=by_tag[found]))
    return blocks


def _without_ungrouped(cells: list[ElementBlock], facets: list[ElementBlock]) -> list[ElementBlock]:
    """Drop the cells that only `Mesh.SaveAll` wrote, unless a named boundary needs them."""
    grouped = [block for block in cells if block.groups]
    is_partial = 0 < len(grouped) < len(cells) and facets
    return grouped if is_partial and np.isin(_nodes_of(facets), _nodes_of(grouped)).all() else cells


def _in_plane(nodes: Array) -> Array:
    extent = np.ptp(nodes, axis=0)
    flat = extent <= _FLATNESS * extent.max()
    if flat[2]:
        return np.ascontiguousarray(nodes[:, :2])
    if flat.any():
        raise InputError("a 2D mesh must lie in a plane of constant z", "Rotate it into x-y")
    raise InputError("the mesh has surfaces in space, but no volume cells", _ADD_CELLS)


def _boundaries(
    file: MeshData, facets: list[ElementBlock], cells: list[ElementBlock]
) -> dict[str, Tags]:
    dimension = cells[0].type.dimension - 1
    if not facets:
        raise InputError(
            f"no element is in a {_GROUP[dimension]}, so no boundary has a name",
            f'Add groups like `{_GROUP[dimension]}("wall") = {{1, 3}};`. Format 2.2 loses its '
            "groups with `Mesh.SaveAll`: turn that off, or save as 4.1",
        )
    shapes = {cast(CellType, block.type.shape) for block in cells}
    fitting = {len(facet) for shape in shapes for facet in facet_corners(shape)}
    named = defaultdict(list)
    for block in facets:
        for group in block.groups:
            name = file.group_name(dimension, group)
            if block.type.corners not in fitting:
                raise InputError(f"the boundary {name!r} has faces that fit no cell", _ADD_CELLS)
            named[name].append(block.nodes[:, : block.type.corners])
    return {name: distinct(stacked(rows)) for name, rows in named.items()}
