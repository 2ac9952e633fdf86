"""Abaqus and CalculiX input files: one part, with its element sets, node sets and surfaces."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.formats.named_mesh import NamedMesh, is_zone
from hmmflow.readers.msh_format import MAX_ELEMENTS, Tags
from hmmflow.readers.node_orders import VTK, VTK_HEXAHEDRON_EDGES, sides
from hmmflow.readers.text import decode
from hmmflow.records import Array

_ORDER = {**VTK, "hexahedron": f"{VTK_HEXAHEDRON_EDGES} 01234567 0123 4567 0145 1256 2367 0347"}
_FAMILIES = {  # the number in a type's name, and its shape
    r"(?:[ADEF]|DC)?C3D(\d+)": {
        **dict.fromkeys((4, 10), "tetrahedron"),
        **dict.fromkeys((8, 20, 27), "hexahedron"),
        **dict.fromkeys((6, 15), "prism"),
        5: "pyramid",
    },
    r"(?:CPS|CPEG?|[AD]C2D|D?S|STRI|(?:SF)?M3D|R3D)(\d)": {
        **dict.fromkeys((3, 6), "triangle"),
        **dict.fromkeys((4, 8, 9), "quadrilateral"),
    },
    r"(?:[TR][23]D|DC1D)(\d)": {2: "line", 3: "line"},
}
_BEAMS = {f"B{space}{kind}": f"T2D{2 + (kind == 2)}" for space in (2, 3) for kind in (1, 2, 3)}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")
_FLATTEN = "Export the mesh alone, as one part in one file that lists every node and element"


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row if word]


class _Sets(dict[str, Tags]):
    """Sets of numbers. Their names have no case, and keep their first spelling."""

    def __init__(self) -> None:
        self.spellings: dict[str, str] = {}

    def extend(self, name: str, members: Tags) -> None:
        name = self.spellings.setdefault(name.upper(), name)
        self[name] = np.union1d(self.get(name, members), members)

    def members(self, words: list[str]) -> Tags:
        """Each word is a number or a set, perhaps after its instance and a dot."""
        words = [w if w.upper() in self.spellings else w.rpartition(".")[2] for w in words]
        names = [word for word in words if not word.isdecimal()]
        if missing := [name for name in names if name.upper() not in self.spellings]:
            raise ValueError(f"it uses the set {missing[0]!r}, and does not define it")
        numbers = np.array([word for word in words if word.isdecimal()], dtype=np.int64)
        return np.concatenate([numbers, *(self[self.spellings[name.upper()]] for name in names)])

    def read(self, card: _Card) -> None:
        if "GENERATE" not in card.options:
            return self.extend(card.options[card.keyword], self.members(card.words))
        for row in card.rows:
            first, last, step = [*(int(word) for word in row if word), 1][:3]
            if len(range(first, last, step)) > 8 * MAX_ELEMENTS:
                raise ValueError(f"a set runs from {first} to {last}")
            self.extend(card.options[card.keyword], np.arange(first, last + 1, step))


def read_abaqus(content: bytes) -> NamedMesh:
    cards = list(_cards(decode(content)))
    tags, points, elements = [np.zeros(0, np.int64)], [np.zeros((0, 3))], []
    sets = {"NSET": _Sets(), "ELSET": _Sets()}
    in_part, helpers = True, set()
    for card in cards:
        keyword, options, rows = card
        if keyword == "NODE" and in_part:  # those of the assembly are reference points
            tags.append(np.array([row[0] for row in rows], dtype=np.int64))
            points.append(_points([row[1:] for row in rows]))
            if "NSET" in options:
                sets["NSET"].extend(options["NSET"], tags[-1])
        elif keyword == "ELEMENT":
            elements.append(_elements(card))
            if "ELSET" in options:
                sets["ELSET"].extend(options["ELSET"], elements[-1][1])
        elif keyword in sets:
            sets[keyword].read(card)
            helpers |= {options[keyword].upper()} if "INTERNAL" in options else set()
        in_part &= keyword != "ENDINSTANCE"

    mesh = NamedMesh(np.concatenate(points) + _shift(cards), np.concatenate(tags))
    mesh.node_sets = {name: at for name, at in sets["NSET"].items() if name.upper() not in helpers}
    for name, side, words in _surfaces(cards):
        if side == "NODE":
            known = mesh.node_sets.get(name, tags[0])
            mesh.node_sets[name] = np.union1d(known, sets["NSET"].members(words))
            continue
        members = sets["ELSET"].members(words)
        helpers |= {word.upper() for word in words}
        for shape, numbers, nodes in elements:
            if len(chosen := nodes[np.isin(numbers, members)]):
                if side.isdecimal():
                    mesh.add_sides(name, chosen[:, sides(shape)[int(side) - 1]])
                else:
                    mesh.add(shape, chosen, {name: True}, _ORDER)
    named = {name: at for name, at in sets["ELSET"].items() if name.upper() not in helpers}
    physical = {name: at for name, at in named.items() if not _GMSH_ENTITY.fullmatch(name)}
    for shape, numbers, nodes in elements:
        masks = {name: np.isin(numbers, at) for name, at in (physical or named).items()}
        mesh.add(shape, nodes, masks, _ORDER)
    _drop_boundary_cells(mesh)
    return mesh


def _drop_boundary_cells(mesh: NamedMesh) -> None:
    """Abaqus/CAE writes a set of faces as their nodes and the cells next to them: not a zone."""
    dimension = max((block.type.dimension for block in mesh.blocks), default=0)
    cells = [block for block in mesh.blocks if block.type.dimension == dimension]
    for name, nodes in mesh.node_sets.items():
        if not is_zone(cells, name, nodes):
            for block in cells:
                block.sets.pop(name, None)


def _cards(text: str) -> Iterator[_Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    for card in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, *lines = (line for line in map(str.strip, card.split("\n")) if line)
        while head.endswith(",") and lines and "=" in lines[0]:
            head += lines.pop(0)
        keyword, *pairs = (word.partition("=") for word in head.split(","))
        name = "".join(keyword[0].split()).upper()
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        if name == "INCLUDE" or "INPUT" in options:
            raise InputError(f"it refers to another file, in `*{head}`", _FLATTEN)
        is_local = (name == "SYSTEM" and lines) or options.get("SYSTEM", "R").upper() != "R"
        if name in _GENERATORS or is_local:
            raise InputError(f"it generates or moves its mesh with `*{head}`", _FLATTEN)
        rows = [[word.strip().strip('"') for word in line.split(",")] for line in lines]
        yield _Card(name, options, rows)


def _points(rows: list[list[str]]) -> Array:
    """A coordinate that is left out is zero, and an exponent may be Fortran's."""
    words = ((*row, "", "", "")[:3] for row in rows)
    values = [[float(word.upper().replace("D", "E") or 0) for word in row] for row in words]
    return np.array(values).reshape(-1, 3)


def _shift(cards: list[_Card]) -> Array:
    """The translation of the one instance."""
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or sum(card.keyword == "PART" for card in cards) > 1:
        raise InputError("it has several parts or instances", _FLATTEN)
    rows = instances[0].rows if instances else []
    if len(rows) > 1:
        raise InputError("its instance is rotated", _FLATTEN)
    return _points(rows).sum(axis=0)


def _elements(card: _Card) -> tuple[str, Tags, Tags]:
    """Their shape, numbers and nodes."""
    name = card.options["TYPE"].upper()
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, _BEAMS.get(name[:3], name))) and int(found[1]) in shapes:
            shape, width = shapes[int(found[1])], 1 + int(found[1])
            values = np.array(card.words, dtype=np.int64)
            ends = np.cumsum([sum(map(bool, row)) for row in card.rows])
            if len(values) % width or not np.isin(np.arange(width, len(values), width), ends).all():
                raise ValueError(f"an element of the type {name} does not have {width - 1} nodes")
            rows = values.reshape(-1, width)
            return shape, rows[:, 0], rows[:, [1, -1]] if shape == "line" else rows[:, 1:]
    raise InputError(
        f"it has elements of the type {name}",
        "Export solid elements, such as C3D4, C3D8 or C3D10, or plane ones, such as CPS3 or CPE8",
    )


def _surfaces(cards: list[_Card]) -> Iterator[tuple[str, str, list[str]]]:
    """Each surface's name, with a side's number and the elements or sets that have it there."""
    for _, options, rows in (card for card in cards if card.keyword == "SURFACE"):
        kind, by_side = options.get("TYPE", "ELEMENT").upper(), defaultdict(list)
        for word, side, *_ in ([*row, ""] for row in rows if kind in ("ELEMENT", "NODE")):
            by_side[kind if kind == "NODE" else side.upper().lstrip("SE")].append(word)
        yield from ((options["NAME"], side, words) for side, words in by_side.items())
