"""The molecules that the bonds make of the particles, and their places across the boundary."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from hmmflow.engine import Particles
from hmmflow.records import Array

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Molecules:
    """A particle without bonds is a molecule of its own."""

    particles: Particles

    @cached_property
    def owner(self) -> Indices:
        """(particles,): each one's molecule. They are numbered in the order of the particles."""
        graph = _graph(self.particles.bonds, len(self.particles.species))
        return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)

    @cached_property
    def sizes(self) -> Indices:
        """(molecules,): how many particles each has."""
        return np.bincount(self.owner)

    @cached_property
    def composition(self) -> Indices:
        """(molecules, species): how many particles of each species each has."""
        shape = len(self.sizes), len(self.particles.names)
        places = self.owner * shape[1] + self.particles.species
        return np.bincount(places, minlength=shape[0] * shape[1]).reshape(shape)

    def images(self, fractions: Array) -> Indices:
        """Return the (particles, d) whole edges that must be added to make each molecule whole.

        A molecule's first particle stays in the cell. Bonds must be shorter than half its width.
        """
        parents = self._parents
        images = -np.rint(fractions - fractions[parents]).astype(np.int64)
        while (parents != parents[parents]).any():  # each pass doubles the bonds that are summed
            images, parents = images + images[parents], parents[parents]
        return images

    @cached_property
    def ends(self) -> Indices:
        """(molecules, 2): the ends of the longest path along the bonds; -1 if there is a ring."""
        one = self._farthest_from(self._firsts)
        ends = np.column_stack([one, self._farthest_from(one)])
        bonds = np.unique(np.sort(self.particles.bonds), axis=0)
        is_tree = np.bincount(self.owner[bonds[:, 0]], minlength=len(ends)) < self.sizes
        return np.where(is_tree[:, None], ends, -1)

    @cached_property
    def _firsts(self) -> Indices:
        return np.unique(self.owner, return_index=True)[1]

    @cached_property
    def _parents(self) -> Indices:
        """Each particle's neighbour on the way to its molecule's first, which is its own parent."""
        parents = self._search(self._firsts)[1][:-1]
        parents[self._firsts] = self._firsts
        return parents

    def _farthest_from(self, starts: Indices) -> Indices:
        backwards = self._search(starts)[0][:0:-1]
        return backwards[np.unique(self.owner[backwards], return_index=True)[1]]

    def _search(self, starts: Indices) -> tuple[Indices, Indices]:
        """Search all molecules breadth first at once, from one more node that joins `starts`."""
        root = len(self.owner)
        joins = np.column_stack([np.full(len(starts), root), starts])
        graph = _graph(np.concatenate([self.particles.bonds, joins]), root + 1)
        order, parents = csgraph.breadth_first_order(graph, root, directed=False)
        return order.astype(np.int64), parents.astype(np.int64)


def _graph(links: Indices, nodes: int) -> sparse.csr_array:
    return sparse.coo_array((np.ones(len(links)), tuple(links.T)), shape=(nodes, nodes)).tocsr()
