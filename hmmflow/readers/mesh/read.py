"""A mesh file of any supported format, as a `Mesh` with named boundaries."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

from hmmflow.errors import InputError, locating
from hmmflow.readers import compression
from hmmflow.readers.mesh.elements import MeshData
from hmmflow.readers.mesh.formats.gmsh import parse_msh
from hmmflow.readers.mesh.formats.gmsh_numbers import plain_message
from hmmflow.readers.mesh.formats.vtk_legacy import read_legacy_vtk
from hmmflow.readers.mesh.formats.vtu import read_vtu
from hmmflow.readers.mesh.named_mesh import NamedMesh
from hmmflow.readers.mesh.one_layer import flattened
from hmmflow.readers.mesh.zones import ZonedMesh, zoned_mesh

_FORMATS = (
    "Gmsh (.msh), Abaqus (.inp), MED (.med), Exodus (.exo), Netgen (.vol), SU2 (.su2), "
    "Nastran (.bdf), Medit (.mesh), UGRID (.ugrid) or VTK (.vtu, .vtk)"
)
_THROUGH_GMSH = "Open it in Gmsh, and save it as .msh"
_NO_VOLUME = "Mesh the fluid's volume, for example in Gmsh, and name its boundaries"
_UNPACK = "Unpack it. Only gzip, bzip2 and xz are read directly"
_REFUSED = {
    **dict.fromkeys((".cgns", ".unv", ".neu"), ("this format is not read", _THROUGH_GMSH)),
    **dict.fromkeys(
        (".stl", ".obj", ".ply", ".step", ".stp", ".iges", ".igs", ".brep", ".geo"),
        ("this is a geometry, not a mesh of cells", _NO_VOLUME),
    ),
    **dict.fromkeys((".zip", ".7z", ".tar", ".tgz"), ("it is an archive", _UNPACK)),
    **dict.fromkeys(
        (".xdmf", ".xmf", ".pvtu", ".vtm", ".foam", ".node", ".ele"),
        ("this format spreads a mesh over several files", f"Export it as {_FORMATS}"),
    ),
}


class _Format(NamedTuple):
    name: str
    read: Callable[[bytes], NamedMesh]
    naming: str
    """How to name its boundaries."""


def read_mesh(
    content: bytes, name: str, zones: Collection[str] | None = None, held: Collection[str] = ()
) -> ZonedMesh:
    """Read these zones of the file `name`, or all. The boundaries in `held` have a condition."""
    with locating(file=name):
        path = PurePath(name.lower())
        plain = PurePath(path.stem) if path.suffix in compression.SUFFIXES else path
        file = parse_mesh(compression.unpacked(content), plain)
        flat = flattened(file, held)
        return zoned_mesh(flat or file, zones)._replace(is_layer=flat is not None)


def parse_mesh(content: bytes, path: PurePath) -> MeshData:
    """Recognise a Gmsh file by its contents, and any other by the suffix of `path`."""
    if not content:
        raise InputError("the file is empty", "Export the mesh again")
    is_gmsh = b"$MeshFormat" in content or b"$MeshFormat" in content[:100].replace(b"\0", b"")
    if not is_gmsh or path.suffix in (".zip", ".tar", ".tgz"):
        if re.match(rb"\s*\(\d+\s", content):
            remedy = "Export it from Ansys as Abaqus (.inp), or as CGNS, which Gmsh converts"
            raise InputError("this is a Fluent mesh, which is not read", remedy)
        if path.suffix in _REFUSED:
            raise InputError(*_REFUSED[path.suffix])
        if path.suffix != ".msh":
            return _converted(content, _format(path))
    return parse_msh(content)


def _converted(content: bytes, kind: _Format) -> MeshData:
    try:
        return kind.read(content).as_mesh_data(kind.naming)
    except InputError:
        raise
    except Exception as error:  # the libraries raise errors of every class on a damaged file
        has_useful_message = isinstance(error, ValueError | OverflowError | OSError)
        detail = f" ({plain_message(error)[:200]})" if has_useful_message else ""
        fault = f"it is damaged, or not in the {kind.name} format{detail}"
        raise InputError(fault, "Export it again") from None


def _read_vtk(content: bytes) -> NamedMesh:
    """Read the XML form or the legacy one, whichever suffix the file has."""
    is_xml = b"<VTKFile" in content[:4000].replace(b"\0", b"")
    return read_vtu(content) if is_xml else read_legacy_vtk(content)


def _format(path: PurePath) -> _Format:
    from hmmflow.readers.mesh.formats import abaqus, exodus, med, medit, nastran, netgen, su2, ugrid

    numbered = "Export the boundary's faces (edges in 2D) as elements, with"
    by_sets = "Define a surface, an element set or a node set for each"
    read_ugrid = partial(ugrid.read_ugrid, encoding=path.stem.rpartition(".")[2])
    formats = {
        "inp": _Format("Abaqus", abaqus.read_abaqus, by_sets),
        "med rmed": _Format("MED", med.read_med, "Make a group of faces (edges in 2D) for each"),
        "exo e ex2 exii g gen": _Format("Exodus", exodus.read_exodus, "Define a side set for each"),
        "vol": _Format("Netgen", netgen.read_netgen, f"{numbered} a name or a number"),
        "su2": _Format("SU2", su2.read_su2, "Give each a MARKER_TAG"),
        "bdf nas fem": _Format("Nastran", nastran.read_nastran, f"{numbered} a property ID"),
        "mesh": _Format("Medit", medit.read_medit, f"{numbered} a reference"),
        "meshb": _Format("Medit", medit.read_binary_medit, f"{numbered} a reference"),
        "ugrid": _Format("UGRID", read_ugrid, f"{numbered} a surface ID"),
        "vtu vtk": _Format("VTK", _read_vtk, f"{numbered} an integer cell array"),
    }
    for suffixes, found in formats.items():
        if path.suffix.removeprefix(".") in suffixes.split():
            return found
    raise InputError("its name tells no mesh format that is read", f"Export it as {_FORMATS}")
