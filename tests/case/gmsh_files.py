"""Straight meshes as Gmsh files of format 2.2, and cases that use them."""

import numpy as np

import hmmflow

_TYPES = {
    "line": (1, [0, 1]),
    "triangle": (2, [0, 1, 2]),
    "quadrilateral": (3, [0, 1, 3, 2]),
    "tetrahedron": (4, [0, 1, 2, 3]),
    "hexahedron": (5, [0, 1, 3, 2, 4, 5, 7, 6]),
    "prism": (6, [0, 1, 2, 3, 4, 5]),
    "pyramid": (7, [0, 1, 3, 2, 4]),
}
"""Gmsh's number of each shape, and its order of the vertices."""
_FACETS = {2: "line", 3: "triangle", 4: "quadrilateral"}


def write_msh(path, mesh, zones=None):
    """`zones` has a mask of the cells by name. Default: all are `fluid`."""
    dimension = mesh.nodes.shape[1]
    cells = [(shape, row) for shape, _, rows in mesh.blocks for row in rows]
    groups = [
        (name, dimension - 1, [(_FACETS[len(set(row))], row) for row in rows])
        for name, rows in mesh.boundaries.items()
    ]
    for name, mask in (zones or {"fluid": slice(None)}).items():
        groups.append((name, dimension, [cells[at] for at in np.arange(len(cells))[mask]]))
    nodes = np.pad(mesh.nodes, [(0, 0), (0, 3 - dimension)]).tolist()
    elements = [
        " ".join(map(str, [_TYPES[shape][0], 2, tag, tag, *(row[_TYPES[shape][1]] + 1)]))
        for tag, (_, _, rows) in enumerate(groups, 1)
        for shape, row in rows
    ]
    sections = {
        "PhysicalNames": [f'{d} {tag} "{name}"' for tag, (name, d, *_) in enumerate(groups, 1)],
        "Nodes": [f"{tag} {x!r} {y!r} {z!r}" for tag, (x, y, z) in enumerate(nodes, 1)],
        "Elements": [f"{tag} {line}" for tag, line in enumerate(elements, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    path.write_text("\n".join(lines) + "\n")
    return path


def mesh_case(path, **flow):
    return {"fluid": {"model": "newtonian"}, "flow": {"kind": "mesh", "mesh": str(path), **flow}}


def run_on(folder, mesh, masks=None, **flow):
    case = mesh_case(write_msh(folder / "m.msh", mesh, masks), **flow)
    return hmmflow.run(case, store=folder / "s.zarr")
