"""Salome's MED format, from version 3. An element has a family, and a family lists its groups."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.mesh.formats.hdf5 import names_in, open_hdf5
from hmmflow.readers.mesh.named_mesh import NamedMesh
from hmmflow.readers.mesh.node_orders import VTK, VTK_HEXAHEDRON_EDGES

_ORDER = {**VTK, "hexahedron": f"{VTK_HEXAHEDRON_EDGES} 0123 0145 1256 2367 0347 4567 01234567"}
_TYPES = {
    "point": "PO1",
    "line": "SE2 SE3",
    "triangle": "TR3 TR6",
    "quadrilateral": "QU4 QU8 QU9",
    "tetrahedron": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "prism": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes.split()}


def read_med(content: bytes) -> NamedMesh:
    with open_hdf5(content) as file:
        if len(meshes := file["ENS_MAA"]) != 1:
            raise InputError(f"it holds {len(meshes)} meshes", "Export the fluid's mesh alone")
        ((name, steps),) = meshes.items()
        if steps.attrs.get("REP", 0) in (1, 2):
            remedy = "Export it in Cartesian coordinates"
            raise InputError("its coordinates are cylindrical or spherical", remedy)
        step, families = steps[min(steps)], file.get(f"FAS/{name}", {})
        points = _table(step["NOE/COO"])
        mesh = NamedMesh(points, np.arange(1, len(points) + 1))
        for group, mask in _groups(step["NOE"], families.get("NOEUD", {})).items():
            mesh.node_sets[group] = mesh.node_tags[mask]
        for code, block in step.get("MAI", {}).items():
            if code not in _SHAPES:
                remedy = "Export cells of first or second order, and no polygons or polyhedra"
                raise InputError(f"it has elements of the type {code}", remedy)
            groups = _groups(block, families.get("ELEME", {}))
            mesh.add(_SHAPES[code], _table(block["NOD"]), groups, _ORDER)
    return mesh


def _table(array: Any) -> NDArray[Any]:
    return array[()].reshape(array.attrs["NBR"], -1, order="F")


def _groups(block: Any, families: Any) -> dict[str, NDArray[np.bool_]]:
    if "FAM" not in block:
        return {}
    numbers, members = block["FAM"][()], defaultdict(list)
    for family in families.values():
        for name in names_in(family["GRO/NOM"][()]) if "GRO" in family else ():
            members[name].append(family.attrs["NUM"])
    return {name: np.isin(numbers, each) for name, each in members.items()}
