"""The pair potential as the kernels call it, and the force laws of beads in a flat pair list.

A force law takes vectors of squared distances, in which zero marks a padding lane.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hmmflow.compiler import inlined, method
from hmmflow.md.kernels.data import BOND_LIMIT, BOND_STIFFNESS, Interactions
from hmmflow.md.kernels.simd import LANES, maximum, minimum, only, product, singles
from hmmflow.md.potentials.base import ENERGY_FACTOR

# Each takes a `PairPotential`, and then the arguments of its method.
_energy, pair_force, pair_laplacian = map(method, ("energy", "force", "laplacian"))


def _shifted_energy(potential: Any, coefficients: Any, s2: Any, counts: Any, zero_at: float) -> Any:
    shift = _energy(potential, coefficients, zero_at)
    return ENERGY_FACTOR * counts * (_energy(potential, coefficients, s2) - shift)


pair_energy = method("shifted_energy", default=_shifted_energy)
"""Return `ENERGY_FACTOR` × `counts` × (U − U₀), where U₀ is the energy at 1/r² = `zero_at`."""


class ForceLaw(NamedTuple):
    """A central force between two particles."""

    name: str
    reach: Any
    """Returns the distance beyond which there is no force. The other functions get no such pair."""
    force: Any
    """Returns −U′(r)/r."""
    details: Any
    """Returns U, and its Laplacian with respect to one particle."""
    excess: Any
    """Returns a positive number where the law has been pushed past its range."""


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
    return pair_force(constants.potential, constants.coefficients, _inverse_square(r2, constants))


@inlined
def _pair_details(r2: Any, constants: Interactions) -> Any:
    potential, coefficients = constants.potential, constants.coefficients
    s2, counts = _inverse_square(r2, constants), only(r2 > 0, singles(1 / ENERGY_FACTOR))
    energy = pair_energy(potential, coefficients, s2, counts, constants.zero_at)
    return energy, pair_laplacian(potential, coefficients, s2, constants.dimension)


@inlined
def _pair_excess(r2: Any, constants: Interactions) -> Any:
    return only(r2 > 0, constants.core**2 - r2)


@inlined
def _bond_margin(r2: Any, constants: Interactions) -> Any:
    """Return 1 − r²/R₀², which falls to 0 as the bond reaches its limit."""
    return 1 - minimum(r2, constants.longest_bond**2) * BOND_LIMIT**-2


@inlined
def _bond_force(r2: Any, constants: Interactions) -> Any:
    return -BOND_STIFFNESS / _bond_margin(r2, constants)


@inlined
def _bond_details(r2: Any, constants: Interactions) -> Any:
    margin = _bond_margin(r2, constants)
    # Only the sum over the lanes is used, which takes one logarithm.
    energy = -0.5 * BOND_STIFFNESS * BOND_LIMIT**2 * math.log(product(margin))
    laplacian = BOND_STIFFNESS / margin * (constants.dimension - 2 + 2 / margin)
    return singles(energy / LANES), only(r2 > 0, laplacian)


@inlined
def _bond_excess(r2: Any, constants: Interactions) -> Any:
    return r2 - constants.longest_bond**2


NONBONDED = ForceLaw("pair", _cutoff, _pair_force, _pair_details, _pair_excess)
"""The system's `PairPotential`, cut off and shifted to zero there."""

FENE = ForceLaw("fene", _unlimited, _bond_force, _bond_details, _bond_excess)
"""The Kremer-Grest bond, U = −½ k R₀² ln(1 − r²/R₀²)."""
