"""Pair potentials. Each is stated once, for the compiled kernels and for numpy alike.

A potential is a named tuple, whose fields are what all pairs share, such as an exponent. Its
methods use arithmetic alone, so that they take numbers, arrays and the kernels' vectors. They get
the `coefficients` of the pair's two types, and `s2` = 1/r², which is 0 for a pair that does not
interact. All that they return is linear in the coefficients, and is 0 where `s2` is.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

ENERGY_FACTOR = 12
"""Energies are returned times this, which spares the Lennard-Jones potential a division."""


class PairPotential(Protocol):
    def force(self, coefficients: Any, s2: Any) -> Any:
        """−U′(r)/r."""

    def energy(self, coefficients: Any, s2: Any, counts: Any, zero_at: float) -> Any:
        """`ENERGY_FACTOR` times U, less its value where 1/r² is `zero_at`, times `counts`."""

    def laplacian(self, coefficients: Any, s2: Any, dimension: int) -> Any:
        """U″ + (dimension − 1) U′/r."""


class LennardJones(NamedTuple):
    """U = A r⁻¹²/12 − B r⁻⁶/6, with the coefficients A = 48 ε σ¹² and B = 24 ε σ⁶.

    Stored samples resume to the same bits only while the order of these operations stays.
    """

    def force(self, coefficients: Any, s2: Any) -> Any:
        s4 = s2 * s2
        return (coefficients[0] * s2 * s4 - coefficients[1]) * (s4 * s4)

    def energy(self, coefficients: Any, s2: Any, counts: Any, zero_at: float) -> Any:
        s6, shift = s2 * (s2 * s2), zero_at**3
        return (s6 - shift) * counts * (coefficients[0] * (s6 + shift) - 2 * coefficients[1])

    def laplacian(self, coefficients: Any, s2: Any, dimension: int) -> Any:
        s4 = s2 * s2
        repulsion = (14 - dimension) * coefficients[0] * (s2 * s4)
        return s4 * s4 * (repulsion - (8 - dimension) * coefficients[1])


class FirstScaledPairs(LennardJones):
    """The same potential, rounded as the first scheme for molecules rounds its scaled pairs."""

    __slots__ = ()

    def force(self, coefficients: Any, s2: Any) -> Any:
        s6 = s2 * s2 * s2
        return (coefficients[0] * s6 - coefficients[1]) * s6 * s2


UNIT_BEADS = (48.0, 24.0)
"""The Lennard-Jones coefficients for ε = σ = 1."""
