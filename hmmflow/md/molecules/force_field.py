"""A box of molecules and their forces, in any units that are consistent."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hmmflow.md.potentials import LennardJones, PairPotential
from hmmflow.records import Array

Indices: TypeAlias = NDArray[np.int64]
Form: TypeAlias = Literal["springs", "fene", "pairs", "angles", "torsions"]

FORMS: dict[Form, tuple[int, tuple[tuple[int, int], ...]]] = {
    "springs": (2, ((1, -2), (0, 1))),
    "fene": (2, ((1, -2), (0, 1))),
    "pairs": (2, ((1, 12), (1, 6), (0, 2), (1, 0))),
    "angles": (3, ((1, 0), (0, 0), (1, 0), (1, 0), (1, 0))),
    "torsions": (4, ((1, 0),) * 5),
}
"""The atoms of a term, and the powers of energy and length in each of its constants:

- springs (K, r₀): K (r − r₀)²
- fene (K, R₀): −½ K R₀² ln(1 − r²/R₀²)
- pairs (A, B, r_c², E): A r⁻¹²/12 − B r⁻⁶/6 − E, up to r_c
- angles (K, θ₀, a₀, a₁, a₂): K (θ − θ₀)² + Σ aₙ cosⁿ θ
- torsions (a₀ to a₄): Σ aₙ cosⁿ φ, where φ is 180° for trans
"""


class Terms(NamedTuple):
    atoms: Indices
    """(terms, atoms of one)"""
    constants: Array

    @classmethod
    def joined(cls, form: Form, parts: list[Terms]) -> Self:
        count, powers = FORMS[form]
        atoms = [np.empty((0, count), np.int64), *(each.atoms for each in parts)]
        constants = [np.empty((0, len(powers))), *(each.constants for each in parts)]
        return cls(np.concatenate(atoms), np.concatenate(constants))


@dataclass(frozen=True, kw_only=True, eq=False)
class ForceField:
    masses: Array
    """(atoms,)"""
    types: Indices
    """(atoms,), from 0."""
    epsilon: Array
    sigma: Array
    """(types, types)"""
    cutoff: float
    is_shifted: bool
    """Whether the pair energy is zero at the cutoff."""
    has_tail: bool
    """Whether the energy and the pressure count a uniform fluid beyond it."""
    excluded: Indices
    """(pairs, 2): left out of the pair forces. Those that are only scaled are among the `terms`."""
    terms: Mapping[Form, Terms]
    potential: ClassVar[PairPotential] = LennardJones()

    @property
    def coefficients(self) -> Array:
        """(2, types, types): A = 48 ε σ¹² and B = 24 ε σ⁶."""
        return np.stack([48 * self.epsilon * self.sigma**12, 24 * self.epsilon * self.sigma**6])

    @property
    def diameters(self) -> Array:
        """(atoms,): σ, and NaN for an atom with no pair force of its own."""
        return np.where(self.epsilon.diagonal() > 0, self.sigma.diagonal(), np.nan)[self.types]

    def in_units(self, length: float, energy: float, mass: float) -> Self:
        terms = {
            form: each._replace(
                constants=each.constants / [energy**e * length**r for e, r in FORMS[form][1]]
            )
            for form, each in self.terms.items()
        }
        return replace(
            self,
            masses=self.masses / mass,
            epsilon=self.epsilon / energy,
            sigma=self.sigma / length,
            cutoff=self.cutoff / length,
            terms=terms,
        )

    def tail(self, volume: float) -> tuple[float, float]:
        """What lies beyond the cutoff adds to the box's energy, and to the pressure."""
        if not self.has_tail:
            return 0.0, 0.0
        counts = np.bincount(self.types, minlength=len(self.sigma))
        a, b = 2 * math.pi * (self.coefficients @ counts @ counts) / self.cutoff ** np.array([9, 3])
        return (a / 108 - b / 18) / volume, (a / 27 - b / 9) / volume**2


def neighbours_in(bonds: Indices, atoms: int) -> list[Indices]:
    """The pairs (i < j) whose shortest path has one bond, two bonds, and three."""
    graph = sparse.coo_array((np.ones(len(bonds)), bonds.T), shape=(atoms, atoms)).tocsr()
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
