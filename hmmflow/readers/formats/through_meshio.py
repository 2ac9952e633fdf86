"""The formats that meshio reads, in which each element has one number.

meshio's own `read` ends the process on a bad file, so each format's reader is called directly.
"""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.formats.named_mesh import NamedMesh, by_number
from hmmflow.readers.text import decode

_SHAPES = {"vertex": "point", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
_TAG_ARRAYS = ("gmsh:physical", "CellEntityIds")
_FIRST_ORDER = "Export it with cells of first order, or in another format, such as Gmsh's or MED"
_NASTRAN_NAME = re.compile(
    r'^\$(?:ANSA_NAME_COMMENT;(\d+);P(?:SHELL|SOLID|ROD|BAR);|HMNAME PROP +(\d+) *")([^;"\n]*)',
    re.MULTILINE,
)

# meshio 5.3 reads these cells, and then fails to look up their dimension.
meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)


def read_su2(content: bytes) -> NamedMesh:
    text = re.sub(r"(?m)[ \t]*%.*|[ \t]+(?==)", "", decode(content))
    if re.search(r"NZONE=\s*(?!1\b)\d", text):
        raise InputError("it has several zones", "Export the fluid's zone alone")
    if re.search(r"NELEM=.*\s+2[1-9]\s", text):
        raise InputError("it has curved cells", _FIRST_ORDER)
    first, *rest = re.split(r"MARKER_TAG=(.*)", text)  # meshio keeps numbers, and drops names
    numbered = (f"MARKER_TAG= {at}{body}" for at, body in enumerate(rest[1::2], 1))
    mesh = _read(meshio.su2.read, first + "".join(numbered))
    return _named(mesh, "su2:tag", dict(enumerate(map(str.strip, rest[::2]), 1)))


def read_medit(content: bytes) -> NamedMesh:
    text = re.sub(r"#.*", "", decode(content))
    if re.search(r"[a-z][PQ][2-4]\s", text):
        raise InputError("it has curved cells", _FIRST_ORDER)
    # meshio wants each count on a line of its own, and reads version 1 in single precision.
    text = re.sub(r"(?m)^[ \t]*([A-Za-z]+)[ \t]+(?=\d)", "\\1\n", text)
    text = re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text)
    return _named(_read(meshio.medit.read, re.sub(r"\n\s*\n", "\n", text)), "medit:ref")


def read_binary_medit(content: bytes) -> NamedMesh:
    return _named(_read(meshio.medit.read, content, "mesh.meshb"), "medit:ref")


def read_nastran(content: bytes) -> NamedMesh:
    text = decode(content)
    names = {int(ansa or other): name.strip() for ansa, other, name in _NASTRAN_NAME.findall(text)}
    bulk = re.split(r"(?m)^\s*BEGIN +BULK.*", text.upper())[-1]
    if re.search(r"(?m)^[ \t]*INCLUDE\b", bulk):
        raise InputError("it refers to another file, with INCLUDE", "Export the mesh as one file")
    if not re.search(r"(?m)^ENDDATA", bulk):
        raise ValueError("it ends before ENDDATA")
    mesh = _read(meshio.nastran.read, f"BEGIN BULK\n{bulk.expandtabs(8)}\n")
    if np.any(mesh.point_data.get("nastran:ref", 0)) or re.search(r"(?m)^GRDSET", bulk):
        remedy = "Export it in the basic coordinate system, with no GRDSET"
        raise InputError("its nodes may be in local coordinate systems", remedy)
    if any(block.type == "pyramid13" for block in mesh.cells):  # programs differ in their order
        raise InputError("it has pyramids of second order", _FIRST_ORDER)
    return _named(mesh, "nastran:ref", names)


def read_ugrid(content: bytes, encoding: str) -> NamedMesh:
    """`encoding` is the part of the file's name that tells a binary form, as in wing.lb8.ugrid."""
    module = meshio.ugrid._ugrid
    form = module.file_types.get(encoding, {"type": "ascii"})
    if form["type"] == "ascii":  # in double precision, unlike meshio's default
        form, content = form | {"float_type": "f8", "int_type": "i8"}, decode(content).encode()

    def read(path: str) -> meshio.Mesh:
        with Path(path).open("rb") as file:
            return module.read_buffer(file, form)

    return _named(_read(read, content), "ugrid:ref")


def read_vtk(content: bytes) -> NamedMesh:
    """The XML form or the legacy one."""
    is_xml = b"<VTKFile" in content[:1000]
    if not is_xml and b"BINARY" not in content[:1000].upper():
        content = decode(content).lstrip().encode("ascii", "replace")
    mesh = _read(meshio.vtu.read if is_xml else meshio.vtk.read, content)
    whole = [
        name
        for name, blocks in mesh.cell_data.items()
        if all(each.dtype.kind in "iu" and each.size == len(each) for each in blocks)
    ]
    arrays = [name for name in _TAG_ARRAYS if name in whole][:1] or whole
    if len(arrays) > 1:
        raise InputError(
            f"any of the cell arrays {', '.join(arrays)} may number its boundaries",
            "Remove the others, or name the right one CellEntityIds",
        )
    return _named(mesh, arrays[0] if arrays else "")


def _read(reader: Callable[[str], Any], content: bytes | str, name: str = "mesh") -> meshio.Mesh:
    """meshio needs a real file, decodes it by the locale, and prints its warnings."""
    content = content.encode("ascii", "replace") if isinstance(content, str) else content
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        (path := Path(folder, name)).write_bytes(content)
        with warnings.catch_warnings(action="ignore"):
            return reader(str(path))


def _named(mesh: meshio.Mesh, array: str, names: Mapping[int, str] | None = None) -> NamedMesh:
    named = NamedMesh(mesh.points, np.arange(len(mesh.points)))
    for at, block in enumerate(mesh.cells):
        if block.type.startswith(("poly", "VTK_")):
            raise InputError(f"it has cells of the type {block.type}", _FIRST_ORDER)
        numbers = mesh.cell_data[array][at].ravel() if array in mesh.cell_data else ()
        shape = block.type.rstrip("0123456789")
        named.add(_SHAPES.get(shape, shape), block.data, by_number(numbers, names or {}))
    return named
