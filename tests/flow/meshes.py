"""Small meshes of every cell type, made without Gmsh."""

import itertools
from dataclasses import replace

import numpy as np

from hmmflow.flow.mesh.cells import Mesh, corners, is_simplex, lagrange, shape_functions
from hmmflow.flow.mesh.shapes import box
from hmmflow.flow.mesh.topology import pair_sides, side_vertices

CELL_TYPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")


def dimension_of(cell_type):
    return corners(cell_type).shape[1]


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


def named(mesh, name_at):
    """With each boundary facet named by its centre."""
    twins, _ = pair_sides(mesh)
    facets = side_vertices(mesh)[twins == np.arange(len(twins))]
    names = np.array([name_at(centre) for centre in mesh.nodes[facets].mean(axis=1)])
    return replace(mesh, boundaries={str(name): facets[names == name] for name in np.unique(names)})


def bent(mesh, mapping, order=2):
    """The image of a straight mesh. Cells of order 2 follow its curves."""
    points = lagrange(mesh.cell_type, order).points[mesh.cells.shape[1] :]
    if not len(points):
        return replace(mesh, nodes=mapping(mesh.nodes))
    added = shape_functions(mesh.cell_type, 1, points)[0] @ mesh.nodes[mesh.cells]
    numbers = len(mesh.nodes) + np.arange(added[..., 0].size).reshape(added.shape[:2])
    nodes = mapping(np.vstack([mesh.nodes, *added]))
    return Mesh(mesh.cell_type, order, nodes, np.hstack([mesh.cells, numbers]), mesh.boundaries)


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
