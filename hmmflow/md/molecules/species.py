"""Sorts molecules into species, and each species into the batches of `kernels.bonded`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csgraph

from hmmflow.md.kernels.data import GROUP, MOST_GROUPS, Integers
from hmmflow.md.molecules.force_field import FORMS, ForceField, Form, Indices, Terms, graph_of
from hmmflow.records import Array

BATCH_SIZE = 8
"""The molecules in a batch, one for each lane of the kernels' vectors."""
_GROUP_ATOMS = 128
"""The fewest atoms in a group, which is the unit of work of a thread."""


@dataclass(frozen=True, eq=False)
class Species:
    """Molecules whose terms are the same, in the order of their atoms."""

    atoms: Indices
    """(molecules, atoms in a molecule)"""
    terms: dict[Form, Terms]
    """The terms of one molecule."""
    links: Indices
    """(links, 2): the pairs of its atoms that follow each other in any term, the lower first."""

    @property
    def size(self) -> int:
        return self.atoms.shape[1]

    @cached_property
    def tree(self) -> tuple[Indices, Indices]:
        """Its atoms in breadth-first order, and each atom's parent. The first is its own parent."""
        graph = graph_of(self.links, self.size)
        order, parents = csgraph.breadth_first_order(graph, 0, directed=False)
        return order, np.maximum(parents, 0)

    def paths(self, position: Indices) -> Indices:
        """Return (molecules, atoms, 3) unwrapped positions, measured from each first atom."""
        (order, parents), own = self.tree, position[self.atoms]
        steps = (own - own[:, parents]).astype(np.int32).astype(np.int64)
        for atom in order[1:]:
            steps[:, atom] += steps[:, parents[atom]]
        return steps


@dataclass(frozen=True, eq=False)
class Batches:
    """Where the molecules lie among the kernel's particles."""

    species: tuple[Species, ...]
    places: Indices
    """(atoms,): each atom's place among the particles, which include the batches' empty lanes."""
    groups: np.ndarray
    """One `GROUP` record for each group."""
    inverse_sqrt_mass: Array
    excluded: Integers
    """The table `Members.excluded`."""


@lru_cache(maxsize=4)
def batches_of(field: ForceField) -> Batches:
    kinds, places, groups = _find_species(field), np.empty(len(field.masses), np.int64), []
    first, least = 0, max(_GROUP_ATOMS, len(places) // MOST_GROUPS)
    for number, kind in enumerate(kinds):
        molecule, length = np.arange(len(kind.atoms))[:, None], BATCH_SIZE * kind.size
        batch, lane = np.divmod(molecule, BATCH_SIZE)
        places[kind.atoms] = first + batch * length + BATCH_SIZE * np.arange(kind.size) + lane
        end, stride = first + -(-len(molecule) // BATCH_SIZE) * length, -(-least // length) * length
        groups += [(at, min(at + stride, end), number) for at in range(first, end, stride)]
        first = end
    table = np.zeros(len(groups), GROUP)
    table["first"], table["end"], table["kind"] = np.transpose(groups)
    inverse_sqrt_mass = np.zeros(first)
    inverse_sqrt_mass[places] = field.masses**-0.5
    excluded = _exclusions(places[field.excluded], first)
    return Batches(kinds, places, table, inverse_sqrt_mass, excluded)


def _exclusions(pairs: Indices, particles: int) -> Integers:
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.argsort(own, kind="stable")
    own, other = own[order], other[order]
    column = np.arange(len(own)) - np.searchsorted(own, own)
    table = np.repeat(np.arange(particles)[:, None], column.max(initial=-1) + 1, axis=1)
    table[own, column] = other
    return table.astype(np.int32)


def _links(terms: dict[Form, Terms]) -> Indices:
    chains = (each.atoms for each in terms.values())
    pairs = [atoms[:, at : at + 2] for atoms in chains for at in range(atoms.shape[1] - 1)]
    low, high = np.sort(np.concatenate(pairs), axis=1).T
    size = high.max(initial=0) + 1
    return np.column_stack(np.divmod(np.unique(low * size + high), size))


def _find_species(field: ForceField) -> tuple[Species, ...]:
    count, links = len(field.masses), _links(dict(field.terms))
    molecules, owner = csgraph.connected_components(graph_of(links, count), directed=False)
    atoms = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[atoms], np.arange(molecules + 1))
    local = np.empty(count, np.int64)
    local[atoms] = np.arange(count) - starts[owner[atoms]]
    tables = []
    for terms in (field.terms[form] for form in FORMS):
        rows = np.column_stack([owner[terms.atoms[:, 0]], local[terms.atoms], terms.constants])
        rows = rows[np.lexsort(rows.T[::-1])]
        tables.append(np.split(rows[:, 1:], np.searchsorted(rows[:, 0], np.arange(1, molecules))))
    alike: dict[tuple[bytes, ...], tuple[tuple[Array, ...], list[Indices]]] = {}
    for molecule, own in zip(np.split(atoms, starts[1:-1]), zip(*tables, strict=True), strict=True):
        key = tuple(rows.tobytes() for rows in own)
        alike.setdefault(key, (own, []))[1].append(molecule)
    return tuple(_species(own, np.array(members)) for own, members in alike.values())


def _species(tables: tuple[Array, ...], atoms: Indices) -> Species:
    terms = {
        form: Terms(rows[:, :count].astype(np.int64), rows[:, count:])
        for (form, count), rows in zip(FORMS.items(), tables, strict=True)
    }
    return Species(atoms, terms, _links(terms))
