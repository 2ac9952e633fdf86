"""Abaqus and CalculiX input files: one part, with its element sets, node sets and surfaces."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.mesh.elements import Tags, element_type, shapes_by_node_count
from hmmflow.readers.mesh.formats.abaqus_cards import FLATTEN, Card, read_cards
from hmmflow.readers.mesh.formats.abaqus_sets import NO_TAGS, Sets
from hmmflow.readers.mesh.named_mesh import NamedMesh, is_zone, single_sides
from hmmflow.readers.mesh.node_orders import VTK, VTK_HEXAHEDRON_EDGES, sides
from hmmflow.readers.text import decode
from hmmflow.records import Array

_ORDER = {**VTK, "hexahedron": f"{VTK_HEXAHEDRON_EDGES} 01234567 0123 4567 0145 1256 2367 0347"}
_PLANE_SHAPES = shapes_by_node_count(2, [3, 4, 6, 8, 9])
_SHELLS = r"(?:D?S|STRI|(?:SF)?M3D|R3D)(\d)"
_FAMILIES = {  # the number in a type's name, and its shape
    r"(?:(?:[ADEF]|DC)?C|F)3D(\d+)": shapes_by_node_count(3, [4, 5, 6, 8, 10, 15, 20, 27]),
    r"(?:CPS|CPEG?|[AD]C2D)(\d)": _PLANE_SHAPES,
    _SHELLS: _PLANE_SHAPES,
    r"(?:[TR][23]D|DC1D)(\d)": {2: "line", 3: "line"},
}
_BEAMS = {f"B{space}{kind}": f"T2D{2 + (kind == 2)}" for space in (2, 3) for kind in (1, 2, 3)}
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")
_COMBINATIONS: dict[str, Callable[[Tags, Tags], Tags]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_FACES = 8
"""A face is coded as `_FACES * element + side`. Sides count from 1, and 0 is the whole element."""


class _AbaqusElements(NamedTuple):
    type: str
    shape: str
    numbers: Tags
    nodes: Tags

    @property
    def dimension(self) -> int:
        return element_type(self.shape, self.nodes.shape[1]).dimension


class _Model:
    """The nodes, elements, sets and surfaces that the cards define."""

    def __init__(self, instance: str) -> None:
        self.tags, self.points = [NO_TAGS], [np.zeros((0, 3))]
        self.elements: list[_AbaqusElements] = []
        self.node_sets, self.element_sets = Sets(instance), Sets(instance)
        self.surfaces = {"ELEMENT": Sets(instance), "NODE": Sets(instance)}

    def read(self, card: Card) -> None:
        parameters = card.parameters
        match card.keyword:
            case "NODE" if card.in_assembly:  # reference points, which no cell has
                self.node_sets.extend(parameters.get("NSET", ""), NO_TAGS, card.in_assembly)
            case "NODE":
                card.choice("SYSTEM", ("RECTANGULAR",))
                _refuse_decimal_commas(card)
                self.tags.append(np.array([row[0] for row in card.rows], dtype=np.int64))
                self.points.append(_points([row[1:] for row in card.rows]))
                self.node_sets.extend(parameters.get("NSET", ""), self.tags[-1], card.in_assembly)
            case "ELEMENT" if card.in_assembly:
                raise card.not_read("an element outside the part")
            case "ELEMENT":
                self.elements.append(_elements(card))
                self.element_sets.declare(parameters.get("ELSET", ""), self.elements[-1].numbers)
            case "NSET" if "ELSET" in parameters:
                numbers = self.element_sets.members([parameters["ELSET"]], card)
                nodes = [each.nodes[np.isin(each.numbers, numbers)] for each in self.elements]
                members = np.concatenate([NO_TAGS, *map(np.ravel, nodes)])
                self.node_sets.read(card, members)
            case "NSET":
                self.node_sets.read(card)
            case "ELSET":
                self.element_sets.read(card)
            case "SURFACE":
                kind, members = self._surface(card)
                self.surfaces[kind].extend(parameters["NAME"], members, card.in_assembly)

    def _surface(self, card: Card) -> tuple[str, Tags]:
        """Return a surface's type, and its nodes or the codes of its faces."""
        if not card.words:
            raise card.not_read("a surface without elements or nodes", "List them, or remove it")
        if "COMBINE" in card.parameters:
            combine = _COMBINATIONS[card.choice("COMBINE", tuple(_COMBINATIONS))]
            kind = "NODE" if self.surfaces["NODE"].find(card.words[0], card) else "ELEMENT"
            parts = [self.surfaces[kind].members([word], card) for word in card.words]
            return kind, reduce(combine, parts)
        if card.choice("TYPE", ("ELEMENT", "NODE")) == "NODE":
            return "NODE", self.node_sets.members([row[0] for row in card.rows], card)
        by_label, faces = defaultdict(list), [NO_TAGS]
        for word, label, *_ in ([*row, ""] for row in card.rows):
            by_label[label.upper()].append(word)
        for label, words in by_label.items():
            numbers = self.element_sets.members(words, card)
            known = np.concatenate([NO_TAGS, *(each.numbers for each in self.elements)])
            if not np.isin(numbers, known).any():
                raise ValueError(f"`{card.line}` uses elements that are not defined")
            if label:
                self.element_sets.hide(words, card)
                for each in self.elements:
                    if len(chosen := each.numbers[np.isin(each.numbers, numbers)]):
                        faces.append(_FACES * chosen + _side(each, label, card))
            else:
                card.choice("TRIM", ("NO",))
                faces.append(_free_faces(self.elements, numbers))
        return "ELEMENT", np.concatenate(faces)


def read_abaqus(content: bytes) -> NamedMesh:
    cards = list(read_cards(decode(content)))
    instance, shift = _instance(cards)
    model, in_assembly = _Model(instance), False
    for at, card in enumerate(cards):
        if instance and card.keyword in ("ASSEMBLY", "ENDINSTANCE", "INSTANCE", "PART"):
            in_assembly = card.keyword in ("ASSEMBLY", "ENDINSTANCE")
        cards[at] = card._replace(in_assembly=in_assembly)
    # CalculiX reads the keywords in this order, wherever they stand in the file.
    for stage in (("NODE", "ELEMENT"), ("ELSET",), ("NSET",), ("SURFACE",)):
        for card in cards:
            if card.keyword in stage:
                try:
                    model.read(card)
                except ValueError as error:
                    place = "" if card.line in str(error) else f"under `{card.line}`, "
                    raise ValueError(f"{place}{error}") from None
    return _mesh(model, shift)


def _mesh(model: _Model, shift: Array) -> NamedMesh:
    numbers = np.concatenate([NO_TAGS, *(each.numbers for each in model.elements)])
    distinct, counts = np.unique(numbers, return_counts=True)
    if (counts > 1).any():
        raise ValueError(f"the element {distinct[counts.argmax()]} is defined twice")
    mesh = NamedMesh(np.concatenate(model.points) + shift, np.concatenate(model.tags))
    mesh.node_sets = model.node_sets.named()
    for name, nodes in model.surfaces["NODE"].named().items():
        mesh.node_sets[name] = np.union1d(mesh.node_sets.get(name, NO_TAGS), nodes)
    for name, faces in model.surfaces["ELEMENT"].named().items():
        for side in np.unique(faces % _FACES):
            for _, shape, numbers, nodes in model.elements:
                chosen = nodes[np.isin(_FACES * numbers + side, faces)]
                if not side:
                    mesh.add(shape, chosen, {name: True}, _ORDER)
                elif len(chosen):
                    mesh.add_sides(name, chosen[:, sides(shape)[side - 1]])
    named = model.element_sets.named()
    physical = {name: at for name, at in named.items() if not _GMSH_ENTITY.fullmatch(name)}
    for _, shape, numbers, nodes in model.elements:
        masks = {name: np.isin(numbers, at) for name, at in (physical or named).items()}
        mesh.add(shape, nodes, masks, _ORDER)
    _drop_boundary_cells(mesh)
    return mesh


def _drop_boundary_cells(mesh: NamedMesh) -> None:
    """Remove the zones that are sets of faces, which Abaqus/CAE writes as nodes and cells."""
    dimension = max((block.type.dimension for block in mesh.blocks), default=0)
    cells = [block for block in mesh.blocks if block.type.dimension == dimension]
    for name, nodes in mesh.node_sets.items():
        if not is_zone(cells, name, nodes):
            for block in cells:
                block.sets.pop(name, None)


def _refuse_decimal_commas(card: Card) -> None:
    """Refuse decimal commas, which would be read as further coordinates or as a normal."""
    if (long := next((row for row in card.rows if any(row[4:])), None)) and not any(
        "." in word for word in card.words
    ):
        fault = f"the node `{','.join(long)}` seems to have decimal commas"
        raise InputError(fault, "Write numbers with a decimal point")


def _points(rows: list[list[str]]) -> Array:
    """A coordinate that is left out is zero, and an exponent may be Fortran's."""
    words = ((*row, "", "", "")[:3] for row in rows)
    values = [[float(word.upper().replace("D", "E") or 0) for word in row] for row in words]
    return np.array(values).reshape(-1, 3)


def _instance(cards: list[Card]) -> tuple[str, Array]:
    """The name and the translation of the one instance. Without parts, the name is empty."""
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or sum(card.keyword == "PART" for card in cards) > 1:
        raise InputError("it has several parts or instances (*PART, *INSTANCE)", FLATTEN)
    if not instances:
        return "", np.zeros(3)
    (card,) = instances
    if not any(each.keyword == "ENDINSTANCE" for each in cards):
        raise ValueError(f"`{card.line}` has no *END INSTANCE")
    if len(card.rows) > 1 or len(card.words) > 3:
        raise InputError(f"its instance is rotated, in `{card.line}`", FLATTEN)
    return card.parameters.get("NAME") or "instance", _points(card.rows).sum(axis=0)


def _elements(card: Card) -> _AbaqusElements:
    name = card.parameters["TYPE"].upper()
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, _BEAMS.get(name[:3], name))) and int(found[1]) in shapes:
            shape, width = shapes[int(found[1])], 1 + int(found[1])
            values = np.array(card.words, dtype=np.int64)
            ends = np.cumsum([sum(map(bool, row)) for row in card.rows])
            if len(values) % width or not np.isin(np.arange(width, len(values), width), ends).all():
                raise ValueError(f"an element of the type {name} does not have {width - 1} nodes")
            rows = values.reshape(-1, width)
            nodes = rows[:, [1, -1]] if shape == "line" else rows[:, 1:]
            return _AbaqusElements(name, shape, rows[:, 0], nodes)
    raise InputError(
        f"it has elements of the type {name}",
        "Export solid elements, such as C3D4, C3D8 or C3D10, or plane ones, such as CPS3 or CPE8",
    )


def _side(elements: _AbaqusElements, label: str, card: Card) -> int:
    """The side that a face label means on these elements, or 0 for the whole element."""
    count = 0 if elements.shape == "line" else len(sides(elements.shape))
    labels = {f"S{side}": side for side in range(1, count + 1)}
    if re.match(_SHELLS, elements.type):
        # CalculiX numbers a shell's two faces first, and then its edges.
        labels = {f"S{side + 2}": side for side in labels.values()} | {"S1": 0, "S2": 0}
    if elements.dimension < 3:
        labels |= {f"E{side}": side for side in range(1, count + 1)}
        labels |= dict.fromkeys(("SPOS", "SNEG", "SP", "SN"), 0)
    if label not in labels:
        remedy = f"Use one of {', '.join(labels)}"
        raise card.not_read(f"the face {label} of a {elements.type} element", remedy)
    return labels[label]


def _free_faces(elements: list[_AbaqusElements], numbers: Tags) -> Tags:
    """Return the faces of a surface that has no face labels.

    These are the sides that its cells share with no other cell, and its shells or bars as a whole.
    """
    dimension = max(each.dimension for each in elements)
    faces, corners, codes = [NO_TAGS], [], [NO_TAGS]
    for each in elements:
        if each.dimension < max(dimension, 2):
            faces.append(_FACES * each.numbers)
            continue
        for side, columns in enumerate(sides(each.shape), 1):
            corners.append(each.nodes[:, columns])
            codes.append(_FACES * each.numbers + side)
    if corners:
        faces.append(np.concatenate(codes)[single_sides(corners)])
    found = np.concatenate(faces)
    return found[np.isin(found // _FACES, numbers)]
