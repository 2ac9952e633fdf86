"""Exodus II, as Cubit writes it: element blocks, side sets and node sets in a netCDF file."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from hmmflow.errors import InputError
from hmmflow.readers.mesh.formats.hdf5 import SIGNATURE, names_in, open_hdf5
from hmmflow.readers.mesh.named_mesh import NamedMesh
from hmmflow.readers.mesh.node_orders import SIDES, VTK, sides

_ORDER = {
    **VTK,
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367",
    "prism": "01 12 20 03 14 25 34 45 53 0134 1245 0235",
}
_SIDES = {
    **SIDES,
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "prism": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 304 0321",
}
_SHELL_SIDES = {"triangle": "012 021 01 12 20", "quadrilateral": "0123 0321 01 12 23 30"}
_SHAPES = {
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quadrilateral"),
    "SPH": "point",
    "TRI": "triangle",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
    "WED": "prism",
    "PYR": "pyramid",
}


def read_exodus(content: bytes) -> NamedMesh:
    arrays, types = _variables(content)
    axes = arrays.get("coord", [arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays])
    mesh = NamedMesh(np.column_stack(list(axes)), np.arange(1, len(axes[0]) + 1))
    mesh.node_sets = {name: arrays[f"node_ns{at}"] for at, name in _listed(arrays, "ns", "node_ns")}
    side_sets, first = list(_listed(arrays, "ss", "elem_ss")), 1
    for block, zone in _listed(arrays, "eb", "connect"):
        nodes, kind = arrays[f"connect{block}"], types[f"connect{block}"].decode().upper()
        shape = _SHAPES.get(kind[:3], kind)
        mesh.add(shape, nodes, {zone: True}, _ORDER)
        is_shell = kind.startswith("SHE") or (shape == "triangle" and len(axes) == 3)
        for at, name in side_sets:
            rows, numbers = arrays[f"elem_ss{at}"] - first, arrays[f"side_ss{at}"]
            here = (rows >= 0) & (rows < len(nodes))
            for number in np.unique(numbers[here]):
                corners = sides(shape, _SHELL_SIDES if is_shell else _SIDES)[number - 1]
                mesh.add_sides(name, nodes[rows[here & (numbers == number)]][:, corners])
        first += len(nodes)
    return mesh


def _variables(content: bytes) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """The arrays by name, and the `elem_type` of each."""
    if content.startswith(SIGNATURE):
        with open_hdf5(content) as file:
            types = {name: each.attrs.get("elem_type") for name, each in file.items()}
            return {name: each[()] for name, each in file.items()}, types
    if content.startswith(b"CDF\5"):
        raise InputError("it is in the CDF-5 form of netCDF", "Convert it with `nccopy -k nc4`")
    with netcdf_file(io.BytesIO(content)) as file:
        types = {name: getattr(each, "elem_type", None) for name, each in file.variables.items()}
        return {name: each.data for name, each in file.variables.items()}, types


def _listed(arrays: Mapping[str, Any], kind: str, members: str) -> Iterator[tuple[int, str]]:
    """The place and the name of each block or set that has members. Its number is the default."""
    names = dict(enumerate(names_in(arrays.get(f"{kind}_names", ())), 1))
    for at, number in enumerate(arrays.get(f"{kind}_prop1", ()), 1):
        if f"{members}{at}" in arrays:
            yield at, names.get(at) or str(number)
