"""An order for incomplete factors, which suits stretched cells and can be swept in parallel.

The nodes are halved again and again into compact tiles. Each tile joins the first wave that holds
none that it touches, so the members of a wave can be swept at the same time. That takes a few per
cent more iterations than a grid's natural order.

Cells that lie much closer along one direction than along the others form lines. A line stays
together and in sequence, so that the factors solve along it exactly.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

LINE_STRENGTH = 3.0
"""A link is part of a line if it is this much stronger than the third strongest link of both its
nodes. It is a choice by judgement."""
TILE_CELLS, TILE_VERTICES, MAX_TILES = 25, 120, 64
"""The sizes under which a tile is not halved, and about the most tiles. They are choices by
judgement: more tiles keep more cores busy, and cost iterations."""


def sweep_order(
    graph: csr_array, places: Array, strengths: csr_array | None
) -> list[list[Indices]]:
    """List for each wave the nodes of each tile, given their `places` (nodes, d).

    Only cells form lines, by the `strengths` of their links. Vertices are coarsened along them.
    """
    count, links = graph.shape[0], graph.tocoo()
    labels, along = np.arange(count), np.zeros(count)
    if strengths is not None:
        lines = _lines(strengths)
        labels = connected_components(lines, directed=False)[1]
        along = np.argsort(reverse_cuthill_mckee(lines, symmetric_mode=True))
    # Measured in links, so that a flat or a long mesh is cut where it has the most nodes.
    steps = np.abs(places[links.row] - places[links.col]).mean(axis=0)
    members = _membership(labels)
    centres = members.T @ places / members.sum(axis=0)[:, None]
    centres = np.round((centres - centres[0]) / np.where(steps, steps, 1), 6)[labels]
    order = np.lexsort((along, labels, *centres.T))
    least = TILE_VERTICES if strengths is None else TILE_CELLS
    parts = list(_halved(order, centres, max(least, 1.3 * count / MAX_TILES)))
    tiles = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    members = _membership(tiles[np.argsort(np.concatenate(parts))])
    touching, waves = (members.T @ graph @ members).toarray() != 0, np.full(len(parts), -1)
    for tile, others in enumerate(touching):
        waves[tile] = np.setdiff1d(np.arange(len(parts)), waves[others])[0]
    by_wave = (np.flatnonzero(waves == wave) for wave in range(waves.max() + 1))
    return [sorted((parts[tile] for tile in wave), key=len, reverse=True) for wave in by_wave]


def _halved(nodes: Indices, places: Array, most: float) -> Iterator[Indices]:
    heights = places[nodes, np.ptp(places[nodes], axis=0).argmax()]
    is_lower = heights < np.median(heights)
    if len(nodes) <= most or not is_lower.any():
        yield nodes
        return
    yield from _halved(nodes[is_lower], places, most)
    yield from _halved(nodes[~is_lower], places, most)


def _lines(strengths: csr_array) -> csr_array:
    """The links that make lines: at most two at a node."""
    links = strengths.tocoo()
    kept = (links.row != links.col) & (links.data > 0)
    rows, columns, values = links.row[kept], links.col[kept], links.data[kept]
    order = np.lexsort((-values, rows))
    ranks = np.arange(len(order)) - np.searchsorted(rows[order], rows[order])
    weakest, third = np.full(links.shape[0], np.inf), order[ranks == 2]
    np.minimum.at(weakest, rows, values)
    weakest[rows[third]] = values[third]
    strong = values > LINE_STRENGTH * np.maximum(weakest[rows], weakest[columns])
    return csr_array((values[strong], (rows[strong], columns[strong])), shape=links.shape)


def _membership(labels: Indices) -> csr_array:
    return csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
