"""The pair potential's methods for kernels, and the force laws of beads in a flat list.

A force law takes vectors of squared distances, in which zero marks a padding lane.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hmmflow.compiler import inlined, method
from hmmflow.md.kernels.data import BOND_LIMIT, BOND_STIFFNESS, Interactions
from hmmflow.md.kernels.simd import LANES, maximum, minimum, only, product, singles
from hmmflow.md.potentials import UNIT_BEADS

# Each takes a `PairPotential`, and then the arguments of its method.
pair_force, pair_energy, pair_laplacian = map(method, ("force", "energy", "laplacian"))


class ForceLaw(NamedTuple):
    """A central force between two particles."""

    name: str
    reach: Any
    """Gives the distance beyond which there is no force; the others see no such pair."""
    force: Any
    """Gives −U′(r)/r."""
    details: Any
    """Gives U, and its Laplacian with respect to one particle."""
    excess: Any
    """Gives a positive number where the law has been pushed past its range."""


@inlined
def _cutoff(constants: Interactions) -> float:
    return constants.cutoff


@inlined
def _unlimited(_: Interactions) -> float:
    return math.inf


@inlined
def _inverse_square(r2: Any, constants: Interactions) -> Any:
    return only(r2 > 0, 1 / maximum(r2, constants.core**2))


@inlined
def _pair_force(r2: Any, constants: Interactions) -> Any:
    return pair_force(constants.potential, UNIT_BEADS, _inverse_square(r2, constants))


@inlined
def _pair_details(r2: Any, constants: Interactions) -> Any:
    """In their own order of operations, on which stored samples of beads depend."""
    s2 = _inverse_square(r2, constants)
    s6 = s2 * s2 * s2
    d = constants.dimension
    energy = only(r2 > 0, s6 * (4 * s6 - 4) - constants.energy_shift)
    return energy, s2 * s6 * (48 * (14 - d) * s6 - 24 * (8 - d))


@inlined
def _pair_excess(r2: Any, constants: Interactions) -> Any:
    return only(r2 > 0, constants.core**2 - r2)


@inlined
def _slack(r2: Any, constants: Interactions) -> Any:
    return 1 - minimum(r2, constants.longest_bond**2) * BOND_LIMIT**-2


@inlined
def _bond_force(r2: Any, constants: Interactions) -> Any:
    return -BOND_STIFFNESS / _slack(r2, constants)


@inlined
def _bond_details(r2: Any, constants: Interactions) -> Any:
    slack = _slack(r2, constants)
    # Only the sum over the lanes is used, which takes one logarithm.
    energy = -0.5 * BOND_STIFFNESS * BOND_LIMIT**2 * math.log(product(slack))
    laplacian = BOND_STIFFNESS / slack * (constants.dimension - 2 + 2 / slack)
    return singles(energy / LANES), only(r2 > 0, laplacian)


@inlined
def _bond_excess(r2: Any, constants: Interactions) -> Any:
    return r2 - constants.longest_bond**2


LENNARD_JONES = ForceLaw("lj", _cutoff, _pair_force, _pair_details, _pair_excess)
"""U = 4 (r⁻¹² − r⁻⁶), cut and shifted. Cut at its minimum it is the WCA potential."""

FENE = ForceLaw("fene", _unlimited, _bond_force, _bond_details, _bond_excess)
"""U = −½ k R₀² ln(1 − r²/R₀²)."""
