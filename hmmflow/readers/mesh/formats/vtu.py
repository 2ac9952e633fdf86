"""VTK's XML form of an unstructured grid, with its arrays inline or appended."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.compression import check_unpacked_size
from hmmflow.readers.mesh.elements import limited_count
from hmmflow.readers.mesh.formats.vtk_cells import GHOSTS, check_types, numbering_array, vtk_mesh
from hmmflow.readers.mesh.named_mesh import NamedMesh
from hmmflow.readers.text import decode

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_RAW_DATA = re.compile(rb"<AppendedData\s+encoding\s*=\s*.raw.\s*>\s*_")


def read_vtu(content: bytes) -> NamedMesh:
    file = _File(content)
    if (kind := file.root.get("type")) != "UnstructuredGrid":
        raise InputError(f"the VTK type {kind} is not read", "Save it as an UnstructuredGrid")
    if len(pieces := file.root.findall("UnstructuredGrid/Piece")) != 1:
        remedy = "Merge them and their shared points, as ParaView's filter Clean to Grid does"
        raise InputError(f"it has {len(pieces)} <Piece> elements, and one is read", remedy)
    (piece,) = pieces
    cell_count = limited_count(int(piece.get("NumberOfCells", "")))

    def array(path: str, count: int) -> NDArray[Any]:
        if (element := piece.find(path)) is None:
            raise ValueError(f"it has no {path}")
        return file.array(element, count)

    points = array("Points/DataArray", 3 * int(piece.get("NumberOfPoints", ""))).reshape(-1, 3)
    types = array("Cells/DataArray[@Name='types']", cell_count)
    check_types(types)
    ends = array("Cells/DataArray[@Name='offsets']", cell_count).astype(np.int64)
    nodes = array("Cells/DataArray[@Name='connectivity']", int(ends.max(initial=0)))
    integers = {
        each.get("Name", ""): each
        for each in piece.findall("CellData/DataArray")
        if "Int" in each.get("type", "") and (each.get("NumberOfComponents") or "1") == "1"
    }
    ghosts = file.array(integers[GHOSTS], cell_count) if GHOSTS in integers else None
    name = numbering_array(list(integers), ghosts)
    numbers = file.array(integers[name], cell_count) if name is not None else None
    return vtk_mesh(points, types, ends, nodes, numbers)


class _File:
    """The XML tree, and the arrays that it describes. Only those that are asked for are decoded."""

    def __init__(self, content: bytes) -> None:
        raw = _RAW_DATA.search(content)
        text = decode(content[: raw.start()] + b"</VTKFile>" if raw else content)
        if "<!ENTITY" in text:  # VTK writes none, and they could unpack beyond the limit
            raise InputError("the declaration <!ENTITY is not read", "Save it again from VTK")
        try:
            self.root = ElementTree.fromstring(text.lstrip())
        except ElementTree.ParseError as error:
            raise ValueError(f"its XML is not valid: {error}") from None
        self._is_raw = raw is not None
        encoded = self.root.findtext("AppendedData", "").partition("_")[2]
        self._appended = content[raw.end() :] if raw else encoded.encode()
        offsets = {int(each.attrib["offset"]) for each in self.root.findall(".//*[@offset]")}
        self._ends = dict(pairwise([*sorted(offsets), len(self._appended)]))
        is_big_endian = self.root.get("byte_order") == "BigEndian"
        self._order: Literal["<", ">"] = ">" if is_big_endian else "<"
        self._header = self._dtype(self.root.get("header_type", "UInt32"))
        self._unpacked_bytes = 0

    def array(self, element: ElementTree.Element, count: int) -> NDArray[Any]:
        """The values of a <DataArray>, of which there must be `count`."""
        dtype = self._dtype(element.get("type", ""))
        text = (element.text or "") + "".join(child.tail or "" for child in element)
        match element.get("format", "ascii"):
            case "ascii":
                values = np.array(text.split(), dtype=dtype)
            case "binary":
                values = np.frombuffer(self._payload(_from_base64(text.encode())), dtype)
            case "appended":
                start = int(element.get("offset", ""))
                data = self._appended[start : self._ends[start]]
                data = data if self._is_raw else _from_base64(data)
                values = np.frombuffer(self._payload(data), dtype)
            case other:
                raise ValueError(f"an array has the format {other!r}")
        if len(values) != count:
            name = element.get("Name", "Points")
            raise ValueError(f"the array {name} has {len(values)} values, and needs {count}")
        return values

    def _dtype(self, name: str) -> np.dtype[Any]:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise ValueError(f"an array has the type {name!r}")
        return np.dtype(name.lower()).newbyteorder(self._order)

    def _payload(self, data: bytes) -> bytes:
        """The bytes after an array's header, decompressed.

        The header is their size. With compression, it is the number of blocks, the size of a
        block, that of the last if it is shorter, and then the compressed size of each.
        """
        first, width = int(np.frombuffer(data, self._header, 1)[0]), self._header.itemsize
        if not (compressor := self.root.get("compressor")):
            return data[width : width + first]
        if compressor not in _DECOMPRESSORS:
            remedy = "Save it with ZLib or LZMA as its compressor, or with none"
            raise InputError(f"the compressor {compressor} is not read", remedy)
        _, full, last, *packed = np.frombuffer(data, self._header, 3 + first).tolist()
        sizes = [*[full] * (first - 1), last or full][:first]
        self._unpacked_bytes += sum(sizes)
        check_unpacked_size(self._unpacked_bytes)
        at, blocks = width * (3 + first), []
        for size, length in zip(sizes, packed, strict=True):
            decompressor = _DECOMPRESSORS[compressor]()
            blocks.append(decompressor.decompress(data[at : at + length], size + 1))
            if len(blocks[-1]) != size or not decompressor.eof:
                raise ValueError("a compressed block does not have the size that it announces")
            at += length
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """VTK may encode an array's header and its data apart, so padding may occur in the middle.

    Versions of Python differ in what they do after padding, so each run is decoded alone.
    """
    runs = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return b"".join(base64.b64decode(run, validate=True) for run in runs)
