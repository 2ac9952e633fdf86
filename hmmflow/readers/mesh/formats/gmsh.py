"""Gmsh's MSH format, versions 2.2 and 4.1, as nodes and blocks of elements."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.mesh.elements import (
    ELEMENT_TYPES,
    ElementBlock,
    ElementType,
    MeshData,
    Tags,
    limited_count,
)
from hmmflow.readers.mesh.formats.gmsh_numbers import Numbers, plain_message
from hmmflow.readers.text import decode
from hmmflow.records import Array

_Groups: TypeAlias = dict[tuple[int, int], tuple[int, ...]]
"""The physical tags of each (dimension, entity tag)."""
_Parsed = TypeVar("_Parsed")


_SAVE_AGAIN = "Save it again from Gmsh, as in `gmsh -2 -format msh41 FILE.geo` (`-3` in 3D)"
_BINARY_HEADER = re.compile(rb"\s*\$MeshFormat\s+\S+ 1 [48]\r?\n(\x01\0\0\0|\0\0\0\x01)")
_SECTION_START = re.compile(rb"\$(\w+)[ \t]*\r?\n")
_MESH_SECTIONS = ("Nodes", "Elements", "Entities", "PartitionedEntities", "PhysicalNames")
_NAME = re.compile(r'^[ \t]*(?:([0-3])[ \t]+)?([0-9]{1,10})[ \t]+"(.*)"', re.MULTILINE)


def parse_msh(content: bytes) -> MeshData:
    """Raises `InputError` unless this is a whole MSH file with elements that hmmflow can use."""
    binary = _BINARY_HEADER.match(content)
    sections = _sections(content if binary else decode(content).encode())
    version, size_bytes = _version(sections)
    byte_order = ("<" if binary[1][0] else ">") if binary else ""

    def read(section: str, parser: Callable[[Numbers], _Parsed]) -> _Parsed:
        if section not in sections:
            raise InputError(f"it has no ${section}", "Generate the mesh before you save it")
        try:
            return parser(Numbers(sections[section], byte_order, size_bytes))
        except ValueError as error:
            raise InputError(
                f"${section} is damaged: {plain_message(error)}", _SAVE_AGAIN
            ) from None

    if version == 2:
        tags, coordinates = read("Nodes", Numbers.tagged_points)
        blocks = read("Elements", _elements_2)
    else:
        groups: _Groups = {}
        for section, partitioned in (("Entities", False), ("PartitionedEntities", True)):
            if section in sections:
                groups |= read(section, partial(_entities, partitioned=partitioned))
        tags, coordinates = read("Nodes", _nodes_4)
        blocks = read("Elements", partial(_elements_4, groups=groups))
    names = _names(decode(sections.get("PhysicalNames", b"0")))
    return MeshData(tags, coordinates, [block for block in blocks if len(block.nodes)], names)


def _sections(content: bytes) -> dict[str, bytes]:
    if b"$MeshFormat" not in content:
        raise InputError("this is not a Gmsh mesh (.msh) file", _SAVE_AGAIN)
    sections: dict[str, bytes] = {}
    position = 0
    while start := _SECTION_START.search(content, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = content.find(closing, start.end())
        if end < 0:
            raise InputError(f"the file ends in the middle of ${name}", _SAVE_AGAIN)
        body, position = content[start.end() : end], end + len(closing)
        # A file of results may repeat its mesh for each of them.
        if name in _MESH_SECTIONS and sections.get(name, body) != body:
            raise InputError(f"it has several different sections ${name}", _SAVE_AGAIN)
        sections[name] = body
    if "ParametricNodes" in sections:
        remedy = "Save it with `Mesh.SaveParametric = 0;`"
        raise InputError("it has parametric nodes in format 2", remedy)
    return sections


def _names(body: str) -> dict[tuple[int, int], str]:
    """Return the groups' names. Format 2.0 gives no dimension, so its names hold in all."""
    named, count = _NAME.findall(body), body.split(maxsplit=1)[:1]
    if count != [str(len(named))]:
        fault = f"$PhysicalNames is damaged: it has {len(named)} names in quotes, not its count"
        raise InputError(fault, _SAVE_AGAIN)
    return {
        (int(dimension), int(tag)): name.strip()
        for dimensions, tag, name in named
        for dimension in dimensions or "0123"
    }


def _version(sections: Mapping[str, bytes]) -> tuple[int, int]:
    """Return the major version, and the bytes of a count in a binary file."""
    header = sections.get("MeshFormat", b"")[:40].decode("latin-1").split()
    if len(header) < 3:
        raise InputError("$MeshFormat is damaged", _SAVE_AGAIN)
    if header[0] not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"it has format {header[0]!r}, not 2.2 or 4.1", _SAVE_AGAIN)
    return int(header[0][0]), 4 if header[2] == "4" else 8


def _element_type(code: int) -> ElementType:
    if code not in ELEMENT_TYPES:
        raise InputError(
            f"it has elements of Gmsh type {code}, which are not of first, second or third order",
            "Set `Mesh.ElementOrder` to 3 or less. The degree of the flow is set in the case file",
        )
    return ELEMENT_TYPES[code]


def _elements_2(body: Numbers) -> list[ElementBlock]:
    count = limited_count(body.text_count())
    values = body.remaining_ints()
    starts = defaultdict(list)
    try:
        for code, group, start in (_binary_rows if body.is_binary else _text_rows)(values, count):
            starts[code, group].append(start)
        return [
            ElementBlock(
                ELEMENT_TYPES[code],
                (abs(group),) if group else (),
                values[np.add.outer(first, np.arange(ELEMENT_TYPES[code].nodes))],
            )
            for (code, group), first in starts.items()
        ]
    except IndexError:
        raise ValueError("it holds fewer elements than it announces") from None


def _text_rows(values: Tags, count: int) -> Iterator[tuple[int, int, int]]:
    """Yield the type, physical tag and offset of the nodes of rows `id type n tag*n node...`."""
    at = 0
    for _ in range(count):
        code, tags = values.item(at + 1), max(values.item(at + 2), 0)
        start = at + 3 + tags
        end = start + _element_type(code).nodes
        yield code, values.item(at + 3) if tags else 0, start
        at = end
    if at < len(values):
        raise ValueError("it holds more elements than it announces")


def _binary_rows(values: Tags, count: int) -> Iterator[tuple[int, int, int]]:
    """Yield what `_text_rows` does, for runs `type rows n` of rows `id tag*n node...`."""
    at = 0
    while count > 0:
        code, rows, tags = values.item(at), values.item(at + 1), max(values.item(at + 2), 0)
        at, count, width = at + 3, count - rows, 1 + tags + _element_type(code).nodes
        for _ in range(rows):
            first_tag = values.item(at + 1)
            yield code, first_tag if tags else 0, at + 1 + tags
            at += width


def _entities(body: Numbers, partitioned: bool) -> _Groups:
    if partitioned:
        body.one("size")  # partitions
        body.take("int", 2 * body.one("size"))  # ghosts
    groups = {}
    for dimension, count in enumerate(body.take("size", 4).tolist()):
        for _ in range(count):
            tag, parent_dimension = body.one("int"), dimension
            if partitioned:
                parent_dimension, _ = body.take("int", 2)
                body.counted("int")
            body.take("real", 6 if dimension else 3)  # bounding box
            physical = tuple(abs(group) for group in body.counted("int"))  # signed by orientation
            groups[dimension, tag] = physical if parent_dimension == dimension else ()
            if dimension:
                body.counted("int")  # bounding entities
    return groups


def _nodes_4(body: Numbers) -> tuple[Tags, Array]:
    tags, coordinates = [np.zeros(0, np.int64)], [np.zeros((0, 3))]
    for _ in range(body.take("size", 4)[0]):
        dimension, _, parametric = body.take("int", 3).tolist()
        count, width = body.one("size"), 3 + (abs(dimension) if parametric else 0)
        tags.append(body.take("size", count))
        coordinates.append(body.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(coordinates)


def _elements_4(body: Numbers, groups: _Groups) -> list[ElementBlock]:
    block_count, announced, _, _ = body.take("size", 4).tolist()
    limited_count(announced)
    blocks = []
    for _ in range(block_count):
        dimension, entity, code = body.take("int", 3).tolist()
        kind, count = _element_type(code), body.one("size")
        rows = body.take("size", count * (1 + kind.nodes)).reshape(count, 1 + kind.nodes)
        blocks.append(ElementBlock(kind, groups.get((dimension, entity), ()), rows[:, 1:]))
    if sum(len(block.nodes) for block in blocks) != announced:
        raise ValueError("its blocks do not add up to the elements that it announces")
    return blocks
