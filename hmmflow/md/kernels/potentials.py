"""The pair potential as the kernels call it, and the force laws of beads in a flat pair list.

A force law takes vectors of squared distances, in which zero marks a padding lane.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from hmmflow.compiler import inlined, method
from hmmflow.md.kernels.data import BondConstants, PairConstants
from hmmflow.md.kernels.simd import LANES, maximum, minimum, only, product, singles
from hmmflow.md.potentials.base import ENERGY_FACTOR
from hmmflow.md.potentials.own_cutoffs import OwnCutoffs

# Each takes a `PairPotential`, and then the arguments of its method.
_energy, _force, _laplacian = map(method, ("energy", "force", "laplacian"))


def _shifted_energy(potential: Any, coefficients: Any, s2: Any, counts: Any, zero_at: float) -> Any:
    shift = _energy(potential, coefficients, zero_at)
    return ENERGY_FACTOR * counts * (_energy(potential, coefficients, s2) - shift)


_pair_energy = method("shifted_energy", default=_shifted_energy)


@inlined
def _within_own(potential: OwnCutoffs, coefficients: Any, s2: Any, value: Any) -> Any:
    return only(s2 > coefficients[len(potential.model)], value)


def _cut_force(potential: OwnCutoffs, coefficients: Any, s2: Any) -> Any:
    return _within_own(potential, coefficients, s2, _force(potential.inner, coefficients, s2))


def _cut_laplacian(potential: OwnCutoffs, coefficients: Any, s2: Any, dimension: int) -> Any:
    whole = _laplacian(potential.inner, coefficients, s2, dimension)
    return _within_own(potential, coefficients, s2, whole)


def _cut_energy(potential: OwnCutoffs, coefficients: Any, s2: Any, counts: Any, _: float) -> Any:
    shift = ENERGY_FACTOR * counts * coefficients[len(potential.model) + 1]
    whole = _pair_energy(potential.inner, coefficients, s2, counts, 0.0) - shift
    return _within_own(potential, coefficients, s2, whole)


# These also take an `OwnCutoffs`.
pair_force = method("force", default=_cut_force)
pair_laplacian = method("laplacian", default=_cut_laplacian)
pair_energy = method("shifted_energy", default=_shifted_energy, special={OwnCutoffs: _cut_energy})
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
def _cutoff(constants: PairConstants) -> float:
    return constants.cutoff


@inlined
def _unlimited(_: BondConstants) -> float:
    return math.inf


@inlined
def _inverse_square(r2: Any, constants: PairConstants) -> Any:
    return only(r2 > 0, 1 / maximum(r2, constants.core**2))


@inlined
def _pair_force(r2: Any, constants: PairConstants) -> Any:
    return pair_force(constants.potential, constants.coefficients, _inverse_square(r2, constants))


@inlined
def _pair_details(r2: Any, constants: PairConstants) -> Any:
    potential, coefficients = constants.potential, constants.coefficients
    s2, counts = _inverse_square(r2, constants), only(r2 > 0, singles(1 / ENERGY_FACTOR))
    energy = pair_energy(potential, coefficients, s2, counts, constants.zero_at)
    return energy, pair_laplacian(potential, coefficients, s2, constants.dimension)


@inlined
def _pair_excess(r2: Any, constants: PairConstants) -> Any:
    return only(r2 > 0, constants.core**2 - r2)


@inlined
def _bond_margin(r2: Any, constants: BondConstants) -> Any:
    """Return 1 − r²/R₀², which falls to 0 as the bond reaches its limit."""
    return 1 - minimum(r2, constants.longest**2) * (1 / constants.limit**2)


@inlined
def _bond_force(r2: Any, constants: BondConstants) -> Any:
    return -constants.stiffness / _bond_margin(r2, constants)


@inlined
def _bond_details(r2: Any, constants: BondConstants) -> Any:
    margin = _bond_margin(r2, constants)
    # Only the sum over the lanes is used, which takes one logarithm.
    energy = -0.5 * constants.stiffness * constants.limit**2 * math.log(product(margin))
    laplacian = constants.stiffness / margin * (constants.dimension - 2 + 2 / margin)
    return singles(energy / LANES), only(r2 > 0, laplacian)


@inlined
def _bond_excess(r2: Any, constants: BondConstants) -> Any:
    return r2 - constants.longest**2


NONBONDED = ForceLaw("pair", _cutoff, _pair_force, _pair_details, _pair_excess)
"""The system's `PairPotential`, cut off and shifted to zero there."""

FENE = ForceLaw("fene", _unlimited, _bond_force, _bond_details, _bond_excess)
"""The Kremer-Grest bond, U = −½ k R₀² ln(1 − r²/R₀²)."""
