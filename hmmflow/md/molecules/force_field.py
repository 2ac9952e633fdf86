"""A box of molecules and their forces, in any units that are consistent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hmmflow.md.pair_table import PairTable
from hmmflow.md.potentials.base import PairPotential, Powers
from hmmflow.records import Array

Indices: TypeAlias = NDArray[np.int64]
Form: TypeAlias = Literal["springs", "fene", "pairs", "angles", "torsions"]

FORMS: dict[Form, int] = {"springs": 2, "fene": 2, "pairs": 2, "angles": 3, "torsions": 4}
"""The forms of the terms within a molecule, each with its number of atoms. Their constants are:

- springs (K, r₀): K (r − r₀)²
- fene (K, R₀): −½ K R₀² ln(1 − r²/R₀²)
- pairs (the pair potential's coefficients, r_c², E): U(r) − E, up to r_c
- angles (K, θ₀, a₀, a₁, a₂): K (θ − θ₀)² + Σ aₙ cosⁿ θ
- torsions (a₀ to a₄): Σ aₙ cosⁿ φ, where φ is 180° for trans
"""


def _units_of(form: Form, potential: PairPotential) -> Powers:
    return {
        "springs": ((1, -2), (0, 1)),
        "fene": ((1, -2), (0, 1)),
        "pairs": (*potential.coefficient_units, (0, 2), (1, 0)),
        "angles": ((1, 0), (0, 0), (1, 0), (1, 0), (1, 0)),
        "torsions": ((1, 0),) * 5,
    }[form]


class Terms(NamedTuple):
    """The terms of one form."""

    atoms: Indices
    """(terms, atoms in a term)"""
    constants: Array
    """(terms, constants of the form)"""

    @classmethod
    def joined(cls, form: Form, parts: list[Terms], potential: PairPotential) -> Self:
        width = len(_units_of(form, potential))
        atoms = [np.empty((0, FORMS[form]), np.int64), *(each.atoms for each in parts)]
        constants = [np.empty((0, width)), *(each.constants for each in parts)]
        return cls(np.concatenate(atoms), np.concatenate(constants))


@dataclass(frozen=True, kw_only=True, eq=False)
class ForceField:
    masses: Array
    """(atoms,)"""
    types: Indices
    """(atoms,), from 0."""
    potential: PairPotential
    parameters: Array
    """The potential's (parameter, type, type) array."""
    cutoff: float
    """The longest one."""
    own_cutoffs: Array | None = None
    """(type, type), if they are not all the same."""
    is_shifted: bool
    """Whether the pair energy is zero at the cutoff."""
    has_tail: bool
    """Whether the energy and the pressure include a uniform fluid beyond the cutoff."""
    excluded: Indices
    """(pairs, 2): the pairs that the pair lists leave out. Scaled pairs are also among the
    `terms`."""
    terms: Mapping[Form, Terms]

    @property
    def coefficients(self) -> Array:
        """The potential's (coefficient, type, type) array."""
        return self.potential.coefficients(self.parameters)

    @property
    def sigma(self) -> Array:
        """(types, types): the distance at which two atoms touch."""
        return self.potential.diameter(self.parameters)

    @property
    def diameters(self) -> Array:
        """(atoms,): σ, and NaN for an atom with no pair force of its own."""
        interacts = self.parameters[0].diagonal() > 0
        return np.where(interacts, self.sigma.diagonal(), np.nan)[self.types]

    @cached_property
    def pair_table(self) -> PairTable | None:
        if self.own_cutoffs is None:
            return None
        return PairTable(
            types=self.types,
            potential=self.potential,
            coefficients=self.coefficients,
            cutoffs=self.own_cutoffs,
            diameters=self.sigma,
            is_shifted=self.is_shifted,
        )

    def in_units(self, length: float, energy: float, mass: float) -> Self:
        """Convert it to these units, which are given in its present ones."""

        def sizes(powers: Powers) -> Array:
            return np.array([energy**e * length**r for e, r in powers])

        terms = {
            form: Terms(atoms, constants / sizes(_units_of(form, self.potential)))
            for form, (atoms, constants) in self.terms.items()
        }
        parameters = self.parameters / sizes(self.potential.parameter_units)[:, None, None]
        masses, cutoff = self.masses / mass, self.cutoff / length
        own = None if self.own_cutoffs is None else self.own_cutoffs / length
        return replace(
            self, masses=masses, parameters=parameters, cutoff=cutoff, own_cutoffs=own, terms=terms
        )

    def tail(self, volume: float) -> tuple[float, float]:
        """Return what the pairs beyond the cutoff add to the box's energy and to the pressure."""
        if not self.has_tail:
            return 0.0, 0.0
        counts = np.bincount(self.types, minlength=len(self.sigma))
        cutoffs = self.cutoff if self.own_cutoffs is None else self.own_cutoffs
        parts = [
            self.potential.tail(self.coefficients * (cutoffs == each), counts, each)
            for each in np.unique(cutoffs).tolist()
        ]
        energy, pressure = np.sum(parts, axis=0).tolist()
        return energy / volume, pressure / volume**2


def graph_of(links: Indices, atoms: int) -> sparse.csr_array:
    """Return the adjacency matrix of (links, 2) pairs of atoms, each in the direction given."""
    return sparse.coo_array((np.ones(len(links)), tuple(links.T)), shape=(atoms, atoms)).tocsr()


def neighbours_in(bonds: Indices, atoms: int) -> list[Indices]:
    """Return three lists of pairs (i < j): those whose shortest path has one, two and three
    bonds."""
    graph = graph_of(bonds, atoms)
    reached = sparse.eye_array(atoms, format="csr")
    step, shells = graph + graph.T + reached, []
    for _ in range(3):
        further = ((reached @ step) > 0).astype(float)
        shell = sparse.triu(further - reached).tocsr()
        shell.eliminate_zeros()
        shell.sort_indices()
        shells.append(np.column_stack(shell.nonzero()).astype(np.int64))
        reached = further
    return shells
