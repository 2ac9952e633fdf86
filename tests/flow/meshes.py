"""Small meshes of every cell type, made without Gmsh."""

import itertools
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from hmmflow.flow.mesh.cells import (
    Mesh,
    corners,
    edge_corners,
    facet_corners,
    is_simplex,
    node_shares,
)
from hmmflow.flow.mesh.shapes import box
from hmmflow.flow.mesh.topology import outer_sides, side_vertices

CELL_TYPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
PADDED = ("prism", "pyramid", "mixed-2d", "mixed-3d")
"""Kinds of meshes with several types of facets or of cells."""


def dimension_of(cell_type):
    return 2 if cell_type in ("triangle", "quadrilateral", "mixed-2d") else 3


def unit_box(cell_type, counts, jitter=0.0):
    """With sides x0, x1, y0 and so on. Cells are numbered at random, in both orientations.

    `jitter` moves the inner nodes by this share of a cell.
    """
    dimension = dimension_of(cell_type)
    counts = np.broadcast_to(counts, dimension)
    grid = box([np.linspace(0, 1, count + 1) for count in counts], [])
    mesh = named(shuffled(grid, cell_type), _box_side)
    inner = ((mesh.nodes > 0) & (mesh.nodes < 1)).all(axis=1, keepdims=True)
    noise = np.random.default_rng(1).uniform(-jitter, jitter, mesh.nodes.shape) / counts
    return replace(mesh, nodes=mesh.nodes + inner * noise)


def _box_side(centre):
    axis = np.abs(centre - 0.5).argmax()
    return f"{'xyz'[axis]}{round(centre[axis])}"


def shuffled(grid, cell_type):
    """A grid's boxes, cut into simplices if need be, each with a random local numbering."""
    random, dimension = np.random.default_rng(0), grid.nodes.shape[1]
    if cell_type in PADDED:
        return _mixture(grid, cell_type, random)
    if is_simplex(cell_type):
        paths = [
            np.cumsum([0, *(2 ** np.array(p))]) for p in itertools.permutations(range(dimension))
        ]
        cells = random.permuted(grid.cells[:, paths].reshape(-1, dimension + 1), axis=1)
    else:
        bits = corners(cell_type).astype(int)
        cells = np.array(
            [
                cell[
                    (bits ^ random.integers(2, size=dimension)) @ 2 ** random.permutation(dimension)
                ]
                for cell in grid.cells
            ]
        )
    return Mesh(cell_type, 1, grid.nodes, random.permutation(cells), {})


def _mixture(grid, kind, random):
    """Every other column of boxes is cut along a diagonal, and every other box about its centre."""
    nodes, cells = list(grid.nodes), defaultdict(list)
    lowest = grid.nodes[grid.cells[:, 0]].T
    places = np.array([np.unique(each, return_inverse=True)[1] for each in lowest]).T
    for cell, (i, j, *k) in zip(grid.cells, places, strict=True):
        is_halved = kind == "prism" or (kind != "pyramid" and (i + j) % 2)
        if kind == "pyramid" or (kind == "mixed-3d" and (i + k[0]) % 2):
            nodes.append(grid.nodes[cell].mean(axis=0))
            for facet in facet_corners("hexahedron"):
                pyramid = np.append(cell[facet], len(nodes) - 1)
                if is_halved and facet in ([0, 1, 2, 3], [4, 5, 6, 7]):
                    cells["tetrahedron"] += [pyramid[[0, 1, 3, 4]], pyramid[[0, 2, 3, 4]]]
                else:
                    cells["pyramid"].append(pyramid)
        elif is_halved:
            halves = [cell.reshape(-1, 4)[:, half].ravel() for half in ([0, 1, 3], [0, 2, 3])]
            cells["prism" if k else "triangle"] += halves
        else:
            cells["hexahedron" if k else "quadrilateral"].append(cell)
    turned = {
        name: np.array([row[random.choice(_symmetries(name))] for row in rows])
        for name, rows in cells.items()
    }
    return Mesh.of(turned, 1, np.array(nodes), {})


@cache
def _symmetries(cell_type):
    """The numberings of its vertices that keep its edges."""
    count, (starts, ends) = len(corners(cell_type)), edge_corners(cell_type).T
    joined = np.zeros((count, count), dtype=bool)
    joined[starts, ends] = joined[ends, starts] = True
    orders = np.array(list(itertools.permutations(range(count))))
    return orders[joined[orders[:, starts], orders[:, ends]].all(axis=1)]


def named(mesh, name_at):
    """With each boundary facet named by its centre."""
    is_outer, _ = outer_sides(mesh)
    facets = side_vertices(mesh)[is_outer]
    names = np.array([name_at(centre) for centre in mesh.nodes[facets].mean(axis=1)])
    return replace(mesh, boundaries={str(name): facets[names == name] for name in np.unique(names)})


def bent(mesh, mapping, order=2):
    """The image of a straight mesh. Cells of a higher order follow its curves."""
    nodes, curved = mesh.nodes, {}
    for cell_type, _, cells in mesh.blocks:
        added = node_shares(cell_type, order)[cells.shape[1] :] @ nodes[cells]
        numbers = len(nodes) + np.arange(added[..., 0].size).reshape(added.shape[:2])
        nodes, curved[cell_type] = np.vstack([nodes, *added]), np.hstack([cells, numbers])
    return Mesh.of(curved, order, mapping(nodes), mesh.boundaries)


def sector(cell_type, degrees):
    """Of a ring about the z axis, from radius 1 (`x0`) to 2 (`x1`), with the ends `y0` and `y1`."""

    def wrapped(nodes):
        radii, angles = 1 + nodes[:, 0], np.radians(degrees) * nodes[:, 1]
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), nodes[:, 2:]])

    counts = (2, max(2, degrees // 30), 2)[: dimension_of(cell_type)]
    return bent(unit_box(cell_type, counts), wrapped)


def ring(cell_type, across, around):
    """Radii 1 (`inner`) to 2 (`outer`)."""
    grid = box([np.linspace(1, 2, across + 1), np.linspace(0, 2 * np.pi, around + 1)], [])
    mesh = bent(
        shuffled(grid, cell_type),
        lambda nodes: nodes[:, :1] * np.column_stack([np.cos(nodes[:, 1]), np.sin(nodes[:, 1])]),
    )
    return named(_merged(mesh), lambda at: "inner" if np.hypot(*at) < 1.2 else "outer")


def pipe(across, along, length, order=2):
    """Curved tetrahedra of radius 1 along z, with `inlet`, `outlet` and `wall`.

    One quadrant, with `across` cells on its radius, is mirrored, so that no cell has two faces on
    the wall.
    """
    half = np.linspace(0, 1, across + 1)
    part = shuffled(box([half, half, np.linspace(0, length, along + 1)], []), "tetrahedron")
    nodes = np.vstack([part.nodes * (x, y, 1) for x in (1, -1) for y in (1, -1)])
    cells = np.vstack([part.cells + index * len(part.nodes) for index in range(4)])
    grid = _merged(Mesh("tetrahedron", 1, nodes, cells, {}))

    def rounded(nodes):
        flat = nodes[:, :2]
        square, radius = np.abs(flat).max(axis=1), np.linalg.norm(flat, axis=1).clip(1e-12)
        stretch = 1 + square * (square / radius - 1)
        return np.column_stack([flat * stretch[:, None], nodes[:, 2]])

    def side(at):
        return "inlet" if at[2] == 0 else "outlet" if np.isclose(at[2], length) else "wall"

    return bent(named(grid, side), rounded, order)


def cylinder_channel(cell_type, around, layers, order=2):
    """Schäfer and Turek's, with `cylinder`, `inlet`, `outlet` and `walls`.

    `layers` rings of `around` cells fill the square about the cylinder, and a grid the rest.
    """
    square = np.array([[0.4, 0], [0.4, 0.41], [0, 0.41], [0, 0], [0.4, 0]])

    def wrapped(nodes):
        outward, turn = nodes[:, :1], nodes[:, 1]
        angle = np.pi / 2 * (turn - 0.5)
        circle = 0.2 + 0.05 * np.column_stack([np.cos(angle), np.sin(angle)])
        edge = np.column_stack([np.interp(turn, range(5), each) for each in square.T])
        return circle + outward * (edge - circle)

    rings = box([np.linspace(0, 1, layers + 1) ** 1.5, np.linspace(0, 4, around + 1)], [])
    along = 0.4 + 1.8 * np.linspace(0, 1, around // 2 + 1) ** 1.5
    wake = box([along, np.linspace(0, 0.41, around // 4 + 1)], [])
    near = bent(shuffled(rings, cell_type), wrapped, order)
    far = bent(shuffled(wake, cell_type), np.asarray, order)
    cells = np.vstack([near.cells, far.cells + len(near.nodes)])
    mesh = _merged(Mesh(cell_type, order, np.vstack([near.nodes, far.nodes]), cells, {}))

    def side(at):
        if np.hypot(*(at - 0.2)) < 0.1:
            return "cylinder"
        return "inlet" if at[0] < 1e-9 else "outlet" if at[0] > 2.2 - 1e-9 else "walls"

    return named(mesh, side)


def _merged(mesh):
    _, first, numbers = np.unique(
        mesh.nodes.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    return replace(mesh, nodes=mesh.nodes[first], cells=numbers.ravel()[mesh.cells])
