"""Other cells of the same periodic lattice."""

from __future__ import annotations

import numpy as np

from hmmflow.engine import Frame
from hmmflow.records import Array

_ROUND_OFF = 1e-9


def is_upright(cell: Array) -> bool:
    """Whether its first edge is along x, and its second in the plane of x and y, as in shear."""
    is_triangular = np.abs(np.triu(cell, 1)).max() <= _ROUND_OFF * np.abs(cell).max()
    return bool(is_triangular and (cell.diagonal() > 0).all())


def widths(cell: Array) -> Array:
    """Return the (d,) distances between the cell's opposite faces."""
    return 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)


def compact(frame: Frame) -> Frame:
    """Return the same particles in a right-handed cell whose edges lean as little as they can.

    An upright cell stays upright, with tilts of at most half an edge.
    """
    cell = _least_tilted(frame.cell) if is_upright(frame.cell) else _shortened(frame.cell)
    change = np.rint(frame.cell @ np.linalg.inv(cell))
    return Frame(cell, frame.fractions @ change % 1.0 % 1.0)


def upright(frame: Frame) -> Frame:
    """Return the compact frame, turned as a whole until its cell is upright."""
    frame = compact(frame)
    if is_upright(frame.cell):
        return Frame(np.tril(frame.cell), frame.fractions)
    turned = np.linalg.cholesky(frame.cell @ frame.cell.T).astype(float)
    return compact(Frame(turned, frame.fractions))


def _least_tilted(cell: Array) -> Array:
    cell = np.array(cell, float)
    for edge in range(1, len(cell)):
        for along in reversed(range(edge)):
            cell[edge] -= np.rint(cell[edge, along] / cell[along, along]) * cell[along]
    return cell


def _shortened(cell: Array) -> Array:
    """Subtract edges from each other while that shortens one. The edge nearest to z comes last."""
    cell, is_changed = np.array(cell, float), True
    while is_changed:
        is_changed = False
        for edge, other in np.argwhere(~np.eye(len(cell), dtype=bool)):
            if (
                abs(share := cell[edge] @ cell[other] / (cell[other] @ cell[other]))
                > 0.5 + _ROUND_OFF
            ):
                cell[edge] -= np.rint(share) * cell[other]
                is_changed = True
    if len(cell) == 3:
        cell = np.roll(cell, 2 - np.argmax(np.abs(cell[:, 2]) / np.linalg.norm(cell, axis=1)), 0)
        cell[2] *= np.sign(cell[2, 2])
    cell[0] *= np.sign(np.linalg.det(cell))
    return cell
