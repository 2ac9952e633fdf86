"""VTU and PVD files for ParaView, with Lagrange cells of the solution's own degree.

VTK has no working Lagrange pyramid, so a pyramid is written as a hexahedron whose top is a point.
"""

from __future__ import annotations

import base64
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from hmmflow.flow.mesh.cells import CellGroup, CellType, Mesh, corners, is_simplex, shape_functions
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Array
from hmmflow.report.units import NO_UNITS, ResultUnits

_CELL_CODES = {
    "triangle": 69,
    "quadrilateral": 70,
    "tetrahedron": 71,
    "hexahedron": 72,
    "pyramid": 72,
    "prism": 73,
}
_TYPE_NAMES = {"f8": "Float64", "i8": "Int64", "u1": "UInt8"}

_SIMPLEX_EDGES = ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3))
_SIMPLEX_FACES = ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))
# The corners, edges, faces and inside of a box: 0 and 1 are an axis's ends, and "-" lies between.
# The upright edges are in the order of file version 1.0, which VTK converts as it reads.
_BOX_PARTS = {
    "quadrilateral": "00 10 11 01 -0 1- -1 0- --",
    "hexahedron": "000 100 110 010 001 101 111 011 -00 1-0 -10 0-0 -01 1-1 -11 0-1 "
    "00- 10- 01- 11- 0-- 1-- -0- -1- --0 --1 ---",
}


def write_vtu(solution: FlowSolution, path: Path, units: ResultUnits = NO_UNITS) -> None:
    """Cells share no points, so the fields keep their jumps. Vectors and tensors are 3D."""
    mesh, order = solution.mesh, solution.node_order
    fields = solution.cell_fields(lambda cell_type: _reference_points(cell_type, order))
    local = [_local_numbers(mesh, block, order) for block in mesh.blocks]
    counts = [len(each) for each in local]
    sizes = np.repeat([each.shape[1] for each in local], counts)
    connectivity = np.concatenate(local, axis=None) + np.repeat(sizes.cumsum() - sizes, sizes)
    codes = np.repeat([_CELL_CODES[block.cell_type] for block in mesh.blocks], counts)
    names = [
        name for name in fields.present() if solution.has_errors or not name.endswith("_error")
    ]
    parts = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{connectivity.size}" NumberOfCells="{len(sizes)}">',
        f"<Points>{_data_array('points', units.factor('x') * fields.points)}</Points><Cells>",
        _data_array("connectivity", connectivity),
        _data_array("offsets", sizes.cumsum()),
        _data_array("types", codes.astype(np.uint8)),
        '</Cells><PointData Vectors="velocity" Scalars="pressure">',
        *(_data_array(name, units.factor(name) * getattr(fields, name)) for name in names),
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    path.write_text("\n".join(parts), encoding="ascii")


def write_pvd(solutions: Iterable[FlowSolution], path: Path, units: ResultUnits = NO_UNITS) -> None:
    """A time series: NAME.pvd, with NAME_0000.vtu and so on beside it."""
    entries = []
    for index, solution in enumerate(solutions):
        name = f"{path.stem}_{index:04d}.vtu"
        write_vtu(solution, path.with_name(name), units)
        time = float(solution.time * units.factor("time"))
        entries.append(f'<DataSet timestep="{time!r}" file={quoteattr(name)}/>\n')
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="Collection" version="1.0">'
        f"<Collection>\n{''.join(entries)}</Collection></VTKFile>\n",
        encoding="utf-8",
    )


def lagrange_lattice(cell_type: CellType, order: int) -> NDArray[np.int64]:
    """(nodes, d): the reference coordinates of VTK's nodes, times the order."""
    if is_simplex(cell_type):
        return np.array(_simplex_nodes(3 if cell_type == "triangle" else 4, order))[:, 1:]
    if cell_type == "prism":
        return _wedge_nodes(order)
    steps = {"0": range(1), "1": range(order, order + 1), "-": range(1, order)}
    box = _BOX_PARTS["hexahedron" if cell_type == "pyramid" else cell_type]
    parts = ([steps[mark] for mark in part[::-1]] for part in box.split())
    return np.array([node[::-1] for part in parts for node in itertools.product(*part)])


def _wedge_nodes(order: int) -> NDArray[np.int64]:
    """Corners, level edges, upright edges, triangles, quadrilaterals, and the inside."""
    ends, between = range(0, order + 1, order), range(1, order)
    rim = lagrange_lattice("triangle", order)[: 3 * order]
    vertices, edges = rim[:3], rim[3:]
    inside = np.array([(i, j) for j in between for i in range(1, order - j)], dtype=np.int64)
    parts = [(vertices, ends), (edges, ends), *((each, between) for each in np.split(vertices, 3))]
    parts += [(inside, ends), *((each, between) for each in np.split(edges, 3)), (inside, between)]
    return np.array([(*at, k) for plane, heights in parts for k in heights for at in plane])


def _simplex_nodes(corners: int, order: int) -> list[NDArray[np.int64]]:
    """Barycentric indices: corners, edges, faces, and then a smaller simplex inside."""
    if order <= 0:
        return [np.zeros(corners, dtype=np.int64)] if order == 0 else []
    unit = np.eye(corners, dtype=np.int64)
    nodes = list(order * unit)
    for start, end in _SIMPLEX_EDGES[: corners * (corners - 1) // 2]:
        nodes += [(order - step) * unit[start] + step * unit[end] for step in range(1, order)]
    for face in _SIMPLEX_FACES if corners == 4 else ():
        nodes += [(inner + 1) @ unit[list(face)] for inner in _simplex_nodes(3, order - 3)]
    return nodes + [inner + 1 for inner in _simplex_nodes(corners, order - corners)]


def _reference_points(cell_type: CellType, order: int) -> Array:
    points = lagrange_lattice(cell_type, order) / order
    if cell_type == "pyramid":
        points[:, :2] *= 1 - points[:, 2:]
    return points


def _local_numbers(mesh: Mesh, block: CellGroup, order: int) -> NDArray[np.int64]:
    """(cells, nodes), with left-handed cells mirrored so that ParaView's volumes are positive."""
    lattice = lagrange_lattice(block.cell_type, order)
    centre = corners(block.cell_type).mean(axis=0, keepdims=True)
    slopes = shape_functions(block.cell_type, mesh.order, centre)[1:, 0] @ mesh.nodes[block.cells]
    mirror_image = lattice[:, [1, 0, 2][: lattice.shape[1]]]
    mirrored = (mirror_image[:, None] == lattice).all(axis=2).argmax(axis=1)
    return np.where(np.linalg.det(slopes)[:, None] < 0, mirrored, np.arange(len(lattice)))


def _data_array(name: str, values: NDArray[Any]) -> str:
    values = np.pad(values, [(0, 0), *((0, 3 - length) for length in values.shape[1:])])
    content = values.astype(values.dtype.newbyteorder("<")).tobytes()
    encoded = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
    components = f' NumberOfComponents="{values[0].size}"' if values.ndim > 1 else ""
    return (
        f'<DataArray type="{_TYPE_NAMES[values.dtype.str[1:]]}" Name="{name}"{components} '
        f'format="binary">{encoded}</DataArray>'
    )
