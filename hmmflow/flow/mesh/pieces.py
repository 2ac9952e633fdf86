"""The pieces of a reference cell whose edges are halved one after another.

Each cut halves an edge and those parallel to it. A triangular facet is thus bisected, and a
quadrilateral one is cut from side to side, whichever type of cell it belongs to.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from hmmflow.flow.mesh.cells import CellType, corners, edge_corners
from hmmflow.records import Array

BOXES: tuple[CellType, ...] = ("quadrilateral", "hexahedron")
_APEX = 4


class Piece(NamedTuple):
    cell_type: CellType
    vertices: Array
    """(vertices, d): in the reference cell."""


@cache
def pieces_of(cell_type: CellType, edges: tuple[int, ...]) -> list[Piece]:
    """The reference cell, halved at these edges in turn."""
    pieces = [Piece(cell_type, corners(cell_type))]
    vectors = np.diff(corners(cell_type)[edge_corners(cell_type)[list(edges)]], axis=1)[:, 0]
    if cell_type in BOXES:  # whose cuts commute. Checkpoints rely on this order of the pieces.
        vectors = -np.unique(vectors, axis=0)
    for vector in vectors:
        pieces = [part for piece in pieces for part in _cut(piece, vector)]
    return pieces


def _cut(piece: Piece, vector: Array) -> list[Piece]:
    """Halve the piece's edges that are equal to this vector."""
    cell_type, vertices = piece
    tails, heads = np.nonzero((vertices - vertices[:, None] == vector).all(axis=-1))
    if not len(tails):
        return [piece]
    halves = np.array([vertices, vertices])
    halves[0, tails] = halves[1, heads] = vertices[tails] + vector / 2
    if cell_type != "pyramid" or _APEX not in heads:
        return [Piece(cell_type, half) for half in halves]
    # The lower half is a pyramid on the whole base. Over its two far faces lie tetrahedra.
    near, far = tails[0], 3 - tails[0]
    above = (halves[0, [near, beside, far, _APEX]] for beside in (near ^ 1, near ^ 2))
    return [Piece("pyramid", halves[1]), *(Piece("tetrahedron", each) for each in above)]
