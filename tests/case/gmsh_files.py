"""Straight meshes as Gmsh files of format 2.2, and cases that use them."""

import numpy as np

import hmmflow

_TYPE = {"triangle": (1, 2), "quadrilateral": (1, 3), "tetrahedron": (2, 4)}
"""Gmsh's numbers of a facet and of a cell."""


def write_msh(path, mesh, zones=None):
    """`zones` has a mask of the cells by name. Default: all are `fluid`."""
    dimension, (facet, cell) = mesh.nodes.shape[1], _TYPE[mesh.cell_type]
    cells = mesh.cells[:, [0, 1, 3, 2]] if mesh.cell_type == "quadrilateral" else mesh.cells
    groups = [(name, dimension - 1, facet, rows) for name, rows in mesh.boundaries.items()]
    for name, mask in (zones or {"fluid": slice(None)}).items():
        groups.append((name, dimension, cell, cells[mask]))
    nodes = np.pad(mesh.nodes, [(0, 0), (0, 3 - dimension)]).tolist()
    elements = [
        " ".join(map(str, [kind, 2, tag, tag, *(row + 1)]))
        for tag, (_, _, kind, rows) in enumerate(groups, 1)
        for row in rows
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
