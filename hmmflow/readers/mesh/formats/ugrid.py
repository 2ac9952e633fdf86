"""The UGRID format of AFLR, read by meshio. Each boundary face has a surface ID."""

from __future__ import annotations

import tempfile
import warnings

import numpy as np
from meshio.ugrid import _ugrid

from hmmflow.readers.mesh.named_mesh import NamedMesh, by_number
from hmmflow.readers.text import decode

_SHAPES = {"quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
_NUMBERS = (3, 4, 5, 4, 5, 6, 8)
"""The numbers that a point, a triangle, a quadrilateral and each kind of cell take in the file."""


def read_ugrid(content: bytes, encoding: str) -> NamedMesh:
    """`encoding` is the part of the file's name that tells a binary form, as in wing.lb8.ugrid."""
    form = _ugrid.file_types.get(encoding, {"type": "ascii"})
    if form["type"] == "ascii":  # in double precision, unlike meshio's default
        form, content = form | {"float_type": "f8", "int_type": "i8"}, decode(content).encode()
        _check_numbers(content)
    with tempfile.TemporaryFile() as file, warnings.catch_warnings(action="ignore"):
        file.write(content)  # meshio needs a real file
        file.seek(0)
        read = _ugrid.read_buffer(file, form)
    mesh = NamedMesh(read.points, np.arange(len(read.points)))
    for block, numbers in zip(read.cells, read.cell_data["ugrid:ref"], strict=True):
        mesh.add(_SHAPES.get(block.type, block.type), block.data, by_number(numbers, {}))
    return mesh


def _check_numbers(content: bytes) -> None:
    words = content.split()
    counts = words[: len(_NUMBERS)]
    if len(counts) < len(_NUMBERS) or not all(map(bytes.isdigit, counts)):
        raise ValueError("it does not start with its seven counts")
    needed = len(counts) + sum(int(n) * size for n, size in zip(counts, _NUMBERS, strict=True))
    if len(words) < needed:
        raise ValueError(f"its counts announce {needed} numbers, and it has {len(words)}")
    np.array(words[:needed], dtype=float)  # meshio would stop at a word that is no number
