"""Molecules in a periodic box, in units of their mean diameter and of k_B T."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from hmmflow.md.kernels.data import TICKS, Integers
from hmmflow.md.molecules.force_field import ForceField, Indices
from hmmflow.md.molecules.species import Batches, batches_of
from hmmflow.md.pair_table import PairTable
from hmmflow.md.potentials.base import PairPotential
from hmmflow.md.system import ParticleSystem, ReducedUnits
from hmmflow.records import Array

PHYSICS_VERSION = 2
"""The newest scheme for molecules. Raise it with any change that alters their trajectories, and
keep the older ones for the stores that have their samples. Scheme 1 has all pair forces on one
step."""

_CHAIN_FACTOR = 1.5
"""The squared frequency of a chain's fastest vibration, over that of a lone bond."""
_FENE_STIFFENING, _FENE_LENGTH = 33, 0.65
"""A Kremer-Grest bond with its repulsion is this many times as stiff as its spring at small length,
and its rest length is this share of R₀."""
_NEIGHBOUR_REACH = 1.25
"""Neighbours within this many diameters enter the Einstein frequency. Others add little."""
_OVERLAP = 5.0
"""A pair overlaps if its energy is over this many k_B T, which thermal motion seldom reaches."""
_BEND_FACTOR = 4.0
"""The squared frequency of an angle's fastest vibration, over its stiffness × (1/m₁ + 1/m₂)/r²."""


@dataclass(frozen=True, kw_only=True)
class MolecularSystem(ParticleSystem):
    field: ForceField
    units: ReducedUnits
    scheme: int = PHYSICS_VERSION

    @property
    def potential(self) -> PairPotential:
        return self.field.potential

    @property
    def coefficients(self) -> Array:
        return self.field.coefficients

    @property
    def pair_table(self) -> PairTable | None:
        return self.field.pair_table

    @property
    def tail(self) -> tuple[float, float]:
        return self.field.tail(self.volume)

    @property
    def batches(self) -> Batches:
        return batches_of(self.field)

    def paths(self, position: Integers) -> list[Array]:
        """Return unwrapped (molecules, atoms, 3) fractions of the edges, for each bonded
        species."""
        whole = position.astype(np.int64)
        return [kind.paths(whole) / TICKS for kind in self.batches.species if kind.size > 1]


@lru_cache(maxsize=4)
def stiffest_frequency(field: ForceField) -> float:
    """Estimate the highest angular frequency of the bonded terms."""
    inverse, squares = 1 / field.masses, [np.zeros(1)]
    (springs, k), (fene, limits), (angles, bends) = (
        field.terms[form] for form in ("springs", "fene", "angles")
    )
    squares.append(_CHAIN_FACTOR * 2 * k[:, 0] * inverse[springs].sum(axis=1))
    squares.append(_CHAIN_FACTOR * _FENE_STIFFENING * limits[:, 0] * inverse[fene].sum(axis=1))
    lengths = np.concatenate([k[:, 1], _FENE_LENGTH * limits[:, 1]])
    shortest = lengths[lengths > 0].min(initial=1.0)
    stiffness = 2 * bends[:, 0] + np.abs(bends[:, 3]) + 2 * np.abs(bends[:, 4])
    squares.append(_BEND_FACTOR * stiffness * 2 * inverse[angles].mean(axis=1) / shortest**2)
    return math.sqrt(np.concatenate(squares).max())


def einstein_frequency(system: MolecularSystem, fractions: Array) -> float:
    """Return the angular frequency at which atoms vibrate among their unbonded neighbours.

    It is √(∇²U / 3 m), as the median over the atoms of a type, for the type that has the highest.
    Overlapping pairs are left out, since the start of a sample removes them.
    """
    field, box = system.field, np.array(system.box)
    points = fractions % 1.0 % 1.0 * box
    pairs = _near_pairs(field, points, box)
    code = np.array([len(points), 1])
    first, second = pairs[~np.isin(pairs @ code, field.excluded @ code)].T
    gaps = points[first] - points[second]
    squares = np.maximum(np.square(gaps - box * np.rint(gaps / box)).sum(axis=1), 1e-2)
    pair = field.coefficients[:, field.types[first], field.types[second]], 1 / squares
    of_pairs = (field.potential.energy(*pair) < _OVERLAP) * field.potential.laplacian(*pair, 3)
    laplacian = np.bincount(np.concatenate([first, second]), np.tile(of_pairs, 2), len(points))
    ratios = np.maximum(laplacian, 0) / (3 * field.masses)
    return math.sqrt(max(np.median(ratios[field.types == each]) for each in set(field.types)))


def _near_pairs(field: ForceField, points: Array, box: Array) -> Indices:
    """Return the (pairs, 2) atoms that are close for their size, the lower first."""
    if field.own_cutoffs is None:
        reach = min(_NEIGHBOUR_REACH * field.sigma.max(), field.cutoff)
        return np.asarray(KDTree(points, boxsize=box).query_pairs(reach, output_type="ndarray"))
    reaches = np.minimum(_NEIGHBOUR_REACH * field.sigma, field.own_cutoffs)
    atoms = [np.flatnonzero(field.types == each) for each in range(len(reaches))]
    trees, found = [KDTree(points[each], boxsize=box) for each in atoms], []
    for a, b in itertools.product(range(len(atoms)), repeat=2):
        close = trees[a].sparse_distance_matrix(trees[b], reaches[a, b], output_type="ndarray")
        pairs = np.column_stack([atoms[a][close["i"]], atoms[b][close["j"]]])
        found.append(pairs[pairs[:, 0] < pairs[:, 1]])
    return np.concatenate(found)
