"""Nastran's bulk data, in small, large and free fields. Property IDs number the elements."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.mesh.named_mesh import FIRST_ORDER, NamedMesh, by_number
from hmmflow.readers.mesh.node_orders import VTK
from hmmflow.readers.text import decode

_ORDER = {
    **VTK,
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74",
    "prism": "01 12 20 03 14 25 34 45 53",
}
_ELEMENTS = {  # the shape, and the numbers of nodes that the card may have
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), ("line", (2,))),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", (3,))),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quadrilateral", (4,))),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quadrilateral", (4, 8, 9))),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", (5, 13))),
    "CTRIA6": ("triangle", (3, 6)),
    "CQUAD8": ("quadrilateral", (4, 8)),
    "CTETRA": ("tetrahedron", (4, 10)),
    "CPENTA": ("prism", (6, 15)),
    "CHEXA": ("hexahedron", (8, 20)),
}
_NOT_READ = re.compile(
    # The names of elements start with C. These others have no length, area or volume to fill.
    r"C(?!ORD|ONM|MASS|ELAS|DAMP|VISC|BUSH|GAP|WELD|FAST|AERO|HBDY|ONV|ONTACT|BARAO|REEP|SET).*"
    r"|GRID.+|EGRID|RINGAX|SEBULK|SELOC|SEMPLN|INSTNCE|RELOC"
)
"""The cards that make or move nodes and cells in ways that are not implemented."""
_PROPERTY_NAME = re.compile(
    r'^\$(?:ANSA_NAME_COMMENT;(\d+);P(?:SHELL|SOLID|ROD|BAR);|HMNAME PROP +(\d+) *")([^;"\n]*)',
    re.MULTILINE,
)
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d+)|([-+]\d+))?")
_PLAIN = "Export the mesh as one file that lists every GRID and element, in the basic system"


@dataclass
class _Card:
    name: str
    line: int
    fields: list[str]
    """The data fields, without the name and the markers. Each line is padded with blank fields."""
    marker: str
    """The continuation marker at the end of its last line."""

    def __str__(self) -> str:
        return f"{self.name} {self.fields[0]} on line {self.line}"

    def integer(self, at: int, default: int = 0) -> int:
        if not (word := self._field(at)):
            return default
        if not word.removeprefix("+").isdecimal():
            raise ValueError(f"{self} has {word!r} in place of a whole number")
        return int(word)

    def real(self, at: int) -> float:
        """A blank field is zero, and an exponent needs no letter: 7.-3 is 0.007."""
        if not (found := _REAL.fullmatch(word := self._field(at) or "0")):
            raise ValueError(f"{self} has {word!r} in place of a number")
        return float(f"{found[1]}e{found[2] or found[3] or 0}")

    def _field(self, at: int) -> str:
        word = self.fields[at] if at < len(self.fields) else ""
        if word.startswith(("=", "*")):
            raise InputError(f"replication with {word!r} is not read, in {self}", _PLAIN)
        return word


def read_nastran(content: bytes) -> NamedMesh:
    text = decode(content)
    names = {int(ansa or other): name.strip() for ansa, other, name in _PROPERTY_NAME.findall(text)}
    cards = _cards(text.upper())
    for card in cards:
        if card.name not in _ELEMENTS and _NOT_READ.fullmatch(card.name):
            remedy = f"{_PLAIN}. The elements that are read are {', '.join(sorted(_ELEMENTS))}"
            raise InputError(f"the card {card.name} on line {card.line} is not read", remedy)
        is_cut = card.marker.startswith(("+", "*")) or len(card.fields) < 8
        if is_cut and (card.name == "GRID" or card.name in _ELEMENTS):
            raise ValueError(f"{card} lacks its continuation line")
    mesh = _nodes(cards)
    has_default = any(card.name in ("BAROR", "BEAMOR") and card.integer(1) for card in cards)
    elements = (_element(card, has_default) for card in cards if card.name in _ELEMENTS)
    for (shape, _), run in groupby(elements, key=lambda each: (each[0], len(each[1]))):
        table = np.array([numbers for _, numbers in run])
        mesh.add(shape, table[:, 1:], by_number(table[:, 0], names), _ORDER)
    return mesh


def _nodes(cards: list[_Card]) -> NamedMesh:
    default_system = max((card.integer(1) for card in cards if card.name == "GRDSET"), default=0)
    grids = [card for card in cards if card.name == "GRID"]
    has_points = any("." in word for card in grids for word in card.fields)
    for card in grids:
        if not has_points and any(word.strip("0") for word in card.fields[5:]):
            fault = f"{card} seems to have decimal commas"
            raise InputError(fault, "Write numbers with a decimal point")
        if any("." in word for word in card.fields[5:8]):  # CD, PS and SEID are whole numbers
            raise ValueError(f"{card} has a number with a decimal point after its coordinates")
        if system := card.integer(1, default_system):
            source = "its field CP" if card.fields[1] else "GRDSET"
            fault = f"{card} is in the local coordinate system {system}, by {source}"
            raise InputError(fault, "Export the nodes in the basic coordinate system")
    points = np.array([[card.real(at) for at in (2, 3, 4)] for card in grids]).reshape(-1, 3)
    return NamedMesh(points, np.array([card.integer(0) for card in grids], dtype=np.int64))


def _element(card: _Card, has_default: bool) -> tuple[str, list[int]]:
    """Return an element's shape, and its property ID (by default its own ID) with its nodes."""
    shape, counts = _ELEMENTS[card.name]
    if has_default and card.name in ("CBAR", "CBEAM") and not card.fields[1]:
        fault = f"{card} takes its property from BAROR or BEAMOR, which are not read"
        raise InputError(fault, "Give each element its property ID")
    nodes = [card.integer(2 + at) for at in range(counts[-1])]
    count = sum(map(bool, nodes))
    if not all(nodes[: counts[0]]):
        raise ValueError(f"{card} lacks some of its {counts[0]} corners")
    if shape in ("tetrahedron", "hexahedron", "prism") and any(card.fields[2 + counts[-1] :]):
        raise ValueError(f"{card} has more than {counts[-1]} nodes")
    if count not in counts or not all(nodes[:count]):
        remedy = "Export all of an element's midside nodes, or none"
        raise InputError(f"{card} has only some of its midside nodes", remedy)
    if (shape, count) == ("pyramid", 13):  # programs differ in the order of their nodes
        raise InputError(f"it has pyramids of second order, such as {card}", FIRST_ORDER)
    return shape, [card.integer(1, card.integer(0)), *nodes[:count]]


def _cards(text: str) -> list[_Card]:
    cards: list[_Card] = []
    for number, line in _bulk_lines(text):
        head, fields, marker = _split(line)
        if head == "GRID" and "," not in line and re.search(r"\t\S{8,}\t+\S", line):
            fault = f"line {number} has a tab after a number that fills its 8 columns"
            raise InputError(fault, "Separate the fields by commas, since this tab skips one")
        if head[:1] not in ("", "+", "*"):
            if head.startswith("="):
                raise InputError(f"replication with '=' is not read, on line {number}", _PLAIN)
            if not re.fullmatch(r"[A-Z][A-Z0-9_]* *\*?", head):
                fault = f"line {number} starts with {head!r}, which is no card's name"
                rule = "Fields have 8 columns, or commas between them, and numbers a decimal point"
                raise ValueError(f"{fault}. {rule}")
            cards.append(_Card(head.rstrip("* "), number, fields, marker))
            continue
        labels = {each.lstrip("+* ") for each in (head, cards[-1].marker)} if cards else None
        if labels is None or len(labels - {""}) > 1:
            fault = f"the continuation on line {number} does not follow the card that it continues"
            raise InputError(fault, "Export it again, or sort its cards")
        cards[-1].fields += fields
        cards[-1].marker = marker
    return cards


def _bulk_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines of the bulk data, without comments. BEGIN BULK may be left out."""
    begin = re.search(r"(?m)^[ \t]*BEGIN[ \t]+BULK[ \t]*(\$.*)?$", text)
    start = begin.end() if begin else 0
    for number, whole in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        line = whole.partition("$")[0].rstrip()
        words = line.lstrip()
        if words.startswith("ENDDATA"):
            return
        if words.startswith("INCLUDE"):
            raise InputError(f"it refers to another file, with INCLUDE on line {number}", _PLAIN)
        if words.startswith("BEGIN"):
            raise InputError(f"the section `{words}` on line {number} is not read", _PLAIN)
        if words and not words.startswith(("#", "//")):
            yield number, line
    raise ValueError("it ends before ENDDATA")


def _split(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its data fields and its continuation marker.

    A line has eight data fields, or four large ones if its first field has a star.
    """
    if "," not in line[:72]:
        line = line.expandtabs(8)
        width = 16 if "*" in line[:8] else 8
        fields = [line[at : at + width].strip() for at in range(8, 72, width)]
        return line[:8].strip(), fields, line[72:80].strip()
    head, *fields = map(str.strip, line.split(","))
    count, marker = 4 if "*" in head else 8, ""
    while len(fields) > count and not fields[-1]:
        fields.pop()
    is_last_field = len(fields) == count + 1 and not fields[-1][0].isdecimal()
    if is_last_field or (re.fullmatch(r"\*|\+\w*", fields[-1]) and not _REAL.fullmatch(fields[-1])):
        marker = fields.pop()
    return head, fields + [""] * (-len(fields) % count if fields else count), marker
