"""An order for incomplete factors, which suits stretched cells and can be swept in parallel.

Nodes that lie much closer along one direction than along the others form lines. A line stays
together and in sequence, so that the factors solve along it exactly. The lines follow each other as
an advancing front (reverse Cuthill-McKee), and that sequence is cut into slabs. Slabs of one colour
do not touch, so they can be swept at the same time.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from hmmflow.flow.mesh.cells import Indices

LINE_STRENGTH = 3.0
"""A link is part of a line if it is this much stronger than the third of both its nodes."""
SLAB_NODES, MAX_SLABS = 400, 32


def sweep_order(graph: csr_array, strengths: csr_array) -> list[list[Indices]]:
    """For each colour, the nodes of each slab. Both matrices are symmetric."""
    count, lines = graph.shape[0], _lines(strengths)
    labels = connected_components(lines, directed=False)[1]
    members = _membership(labels)
    front = np.argsort(reverse_cuthill_mckee(members.T @ graph @ members, symmetric_mode=True))
    along = np.argsort(reverse_cuthill_mckee(lines, symmetric_mode=True))
    order = np.lexsort((along, front[labels]))
    slab_count = int(np.clip(4 * (count // (4 * SLAB_NODES)), 1, MAX_SLABS))
    first_places = np.full(len(front), count)
    np.minimum.at(first_places, labels[order], np.arange(count))
    slabs = np.unique(first_places * slab_count // count, return_inverse=True)[1][labels]
    members = _membership(slabs)
    touching, colours = (members.T @ graph @ members).toarray() != 0, np.full(slabs.max() + 1, -1)
    for slab, others in enumerate(touching):
        colours[slab] = np.setdiff1d(np.arange(len(colours)), colours[others])[0]
    return [
        [order[slabs[order] == slab] for slab in np.flatnonzero(colours == colour)]
        for colour in range(colours.max() + 1)
    ]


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
