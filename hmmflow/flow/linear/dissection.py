"""An elimination order for the cells, by nested dissection."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


@dataclass(frozen=True)
class Front:
    """Cells that are eliminated together, numbered by their place in the order."""

    start: int
    stop: int
    border: Indices
    """The later cells that they are coupled to by then, ascending."""
    children: tuple[int, ...]
    """The fronts whose Schur complements they take in."""


@dataclass(frozen=True)
class Dissection:
    order: Indices
    """(C,): the cell in each place."""
    fronts: list[Front]
    """Children first."""

    def factor_size(self, block: int) -> int:
        """How many numbers a factorisation needs: its factors, and its largest front twice."""
        own, border = self._sizes()
        return int(np.sum(own * (own + 2 * border)) + 2 * np.max(own + border) ** 2) * block**2

    def operations(self, block: int) -> float:
        """The floating-point operations of a factorisation."""
        own, border = self._sizes().astype(float)
        return float(2 * np.sum(own * (own**2 + own * border + border**2))) * block**3

    def _sizes(self) -> Indices:
        """(2, fronts): the cells of each front, and those of its border."""
        return np.array([(each.stop - each.start, len(each.border)) for each in self.fronts]).T


def dissect(neighbours: Indices, centres: Array, leaf_size: int) -> Dissection:
    """Split the cells by thin layers of cells, until at most `leaf_size` are left in a piece."""
    heights = _heights(centres)
    groups: list[tuple[Indices, tuple[int, ...]]] = []
    local = np.full(len(centres), -1)

    def split(cells: Indices) -> int:
        children: tuple[int, ...] = ()
        if len(cells) > leaf_size:
            local[cells] = np.arange(len(cells))
            links = local[neighbours[cells]]
            local[cells] = -1
            below, above, separator = _bisect(links, heights[:, cells])
            children = tuple(split(cells[part]) for part in (below, above) if len(part))
            cells = cells[separator]
            along = np.ptp(centres[cells], axis=0).argmax()
            cells = cells[np.argsort(centres[cells, along], kind="stable")]
        groups.append((cells, children))
        return len(groups) - 1

    split(np.arange(len(centres)))
    return _with_borders(groups, neighbours)


def _heights(centres: Array) -> Array:
    """(directions, C): the cells' positions along the axes and the diagonals."""
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=centres.shape[1])))
    heights = steps[len(steps) // 2 + 1 :] @ (centres - centres[0]).T
    # Rounding lets the cells of a structured mesh tie, so that they stay in rows.
    return np.round(heights / (np.abs(heights).max() or 1.0), 9)


def _bisect(links: Indices, heights: Array) -> tuple[Indices, Indices, Indices]:
    """Return two pieces and the cells between them, from the best plane cut across any direction.

    `links` holds each cell's neighbours, −1 for none; `heights` is (directions, cells).
    """
    count = len(links)
    links = np.where(links < 0, np.arange(count)[:, None], links)
    orders = np.argsort(heights, axis=1, kind="stable")
    orders = np.vstack([orders, orders[:, ::-1]])
    ranks = np.argsort(orders, axis=1)
    reach = np.maximum(ranks[:, links].max(axis=2), ranks)
    rows = np.arange(len(orders))[:, None] * count
    # Of the first `cut` cells, those with no neighbour beyond the cut are below the separator.
    below = np.bincount((rows + reach).ravel(), minlength=reach.size).reshape(reach.shape)
    below = below.cumsum(axis=1)
    cuts = np.arange(1, count + 1)
    # The separator's size over the product of the pieces' sizes: a ratio cut, kept finite.
    costs = (cuts - below + 0.1) / ((below + 0.1) * (count - cuts + 0.1))
    direction, last = np.unravel_index(costs[:, :-1].argmin(), (len(orders), count - 1))
    is_below, is_above = reach[direction] <= last, ranks[direction] > last
    separator = ~(is_below | is_above)
    if not separator.any():  # the piece was in two parts, but a front needs a cell
        separator[orders[direction, last]], is_below[orders[direction, last]] = True, False
    return np.flatnonzero(is_below), np.flatnonzero(is_above), np.flatnonzero(separator)


def _with_borders(groups: list[tuple[Indices, tuple[int, ...]]], neighbours: Indices) -> Dissection:
    order = np.concatenate([cells for cells, _ in groups])
    places = np.argsort(order)
    fronts: list[Front] = []
    for cells, children in groups:
        start = fronts[-1].stop if fronts else 0
        stop = start + len(cells)
        touched = [places[neighbours[cells]].ravel(), *(fronts[child].border for child in children)]
        coupled = np.unique(np.concatenate(touched))
        fronts.append(Front(start, stop, coupled[coupled >= stop], children))
    return Dissection(order, fronts)
