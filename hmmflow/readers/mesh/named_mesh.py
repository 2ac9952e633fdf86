"""A mesh with named sets of elements, sides and nodes, and its conversion to `MeshData`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmmflow.errors import InputError
from hmmflow.flow.mesh.cells import stacked
from hmmflow.readers.mesh.elements import ElementBlock, ElementType, MeshData, Tags, element_type
from hmmflow.readers.mesh.node_orders import SIDE_SHAPES, VTK, NodeOrder, sides, to_gmsh
from hmmflow.records import Array

OTHER_CELLS = "unnamed"
"""The zone of the cells that are in no set, if others are."""
FIRST_ORDER = "Export it with cells of first order, or in another format, such as Gmsh's or MED"
"""The remedy for curved cells that a format's reader lacks."""


class NamedBlock(NamedTuple):
    type: ElementType
    nodes: Tags
    """(elements, nodes per element): node tags, in Gmsh's order."""
    sets: dict[str, NDArray[np.bool_]]


@dataclass
class NamedMesh:
    coordinates: Array
    """The positions of the nodes, of shape (nodes, 2 or 3)."""
    node_tags: Tags
    blocks: list[NamedBlock] = field(default_factory=list)
    node_sets: dict[str, Tags] = field(default_factory=dict)

    def add(
        self, shape: str, nodes: ArrayLike, sets: Mapping[str, ArrayLike], order: NodeOrder = VTK
    ) -> None:
        """Add elements of one type. Each set is a mask over them, or True for all."""
        rows = np.asarray(nodes, dtype=np.int64)
        if len(rows):
            kind = element_type(shape, rows.shape[1])
            masks = {name: np.broadcast_to(np.asarray(at), len(rows)) for name, at in sets.items()}
            masks = {name: mask for name, mask in masks.items() if mask.any()}
            self.blocks.append(NamedBlock(kind, rows[:, to_gmsh(kind, order)], masks))

    def add_sides(self, name: str, corners: Tags) -> None:
        self.add(SIDE_SHAPES[corners.shape[1]], corners, {name: True})

    def as_mesh_data(self, naming: str) -> MeshData:
        """Turn the sets into groups. `naming` tells the user how this format names a boundary."""
        dimension = max((block.type.dimension for block in self.blocks), default=0)
        if dimension < 2:
            raise InputError("the mesh has no cells", "Export the cells with their boundaries")
        cells = [block for block in self.blocks if block.type.dimension == dimension]
        facets = [block for block in self.blocks if block.type.dimension == dimension - 1]
        facets += _facets_from_node_sets(cells, facets, self.node_sets)
        facets += _facets_from_node_sets(cells, facets, self.node_sets, as_second_name=True)
        if not (boundaries := _names(facets)):
            raise InputError("no boundary has a name or a number", naming)
        tags: dict[tuple[int, str], int] = {}
        elements = []
        for kind, nodes, sets in (*map(_with_default_zone, cells), *facets):
            for name, mask in sets.items():
                # A zone that is left out becomes a wall, which must not join another boundary.
                clashes = kind.dimension == dimension and name in boundaries
                key = kind.dimension, f"zone_{name}" if clashes else name
                tag = tags.setdefault(key, len(tags) + 1)
                elements.append(ElementBlock(kind, (tag,), nodes[mask]))
        points = np.asarray(self.coordinates, dtype=float)
        names = {(dimension, tag): name for (dimension, name), tag in tags.items()}
        padded = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        return MeshData(self.node_tags, padded, elements, names)


def by_number(numbers: ArrayLike, names: Mapping[int, str]) -> dict[str, NDArray[np.bool_]]:
    """Return a mask for each number that the elements carry, by its name or else its digits."""
    members = defaultdict(list)
    for number in np.unique(np.asarray(numbers)).tolist():
        members[names.get(number) or str(number)].append(number)
    return {name: np.isin(numbers, each) for name, each in members.items()}


def is_zone(cells: list[NamedBlock], name: str, nodes: Tags) -> bool:
    """Return whether this node set holds all nodes of the cells in the set of the same name."""
    held = [block.nodes[block.sets[name]] for block in cells if name in block.sets]
    return bool(held) and all(np.isin(each, nodes).all() for each in held)


def _names(blocks: Iterable[NamedBlock]) -> set[str]:
    return {name for block in blocks for name in block.sets}


def _with_default_zone(cells: NamedBlock) -> NamedBlock:
    """Put the cells that are in no set into `OTHER_CELLS`."""
    named = [mask for name, mask in cells.sets.items() if name != OTHER_CELLS]
    unnamed = ~np.any([np.zeros(len(cells.nodes), bool), *named], axis=0)
    return cells._replace(sets={**cells.sets, OTHER_CELLS: unnamed}) if unnamed.any() else cells


def _facets_from_node_sets(
    cells: list[NamedBlock],
    facets: list[NamedBlock],
    node_sets: dict[str, Tags],
    as_second_name: bool = False,
) -> list[NamedBlock]:
    """The unnamed facets of the boundary, in the sets that hold all their corners.

    With `as_second_name`, named facets count too. Sets that already name facets are left out.

    A facet in a corner of an inlet has all its nodes on the walls too. So a facet that several sets
    span is left to those that have no other facet at one of its nodes.
    """
    taken = _names(facets) | {name for name, at in node_sets.items() if is_zone(cells, name, at)}
    if not (node_sets := {name: at for name, at in node_sets.items() if name not in taken}):
        return []
    unnamed = _unnamed_boundary_sides(cells, [] if as_second_name else facets)
    corners = np.unique(np.concatenate([b.nodes[:, : b.type.corners].ravel() for b in cells]))
    spans = {
        name: np.isin(unnamed, nodes).all(axis=1)
        for name, nodes in node_sets.items()
        if not np.isin(corners, nodes).all()
    }
    claims = np.sum(list(spans.values()), axis=0)
    needs = {
        name: span & ~np.isin(unnamed, unnamed[span & (claims == 1)]).all(axis=1)
        for name, span in spans.items()
    }
    is_needed = np.any(list(needs.values()), axis=0)
    widths = 1 + (np.diff(unnamed, axis=1) != 0).sum(axis=1)
    found = NamedMesh(np.zeros((0, 3)), corners)
    for name, span in spans.items():
        for width in SIDE_SHAPES:
            kept = (needs[name] | span & ~is_needed) & (widths == width)
            found.add_sides(name, unnamed[kept, :width])
    return found.blocks


def _unnamed_boundary_sides(cells: list[NamedBlock], named: list[NamedBlock]) -> Tags:
    """Return the corners of the sides that have no neighbour and no name.

    A side with fewer corners than the others repeats its last one.
    """
    own = [b.nodes[:, side] for b in cells for side in sides(b.type.shape)]
    others = [b.nodes[mask, : b.type.corners] for b in named for mask in b.sets.values()]
    first, rows = single_sides([*own, *others]), stacked(own)
    return rows[first[first < len(rows)]]


def single_sides(parts: list[Tags]) -> Tags:
    """Return the rows, counted across these tables of corners, whose side occurs only once."""
    keys = stacked([np.sort(at, axis=1) for at in parts])
    _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    return first[counts == 1]
