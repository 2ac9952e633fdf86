"""The Lennard-Jones potential, U = 4 ε [(σ/r)¹² − (σ/r)⁶].

Stored samples resume to the same bits only while the order of the operations here stays the same.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hmmflow.md.potentials.base import ENERGY_FACTOR, PairPotential
from hmmflow.records import Array

UNIT_REPULSION = 48
"""The coefficient A for ε = σ = 1. Limits on the force are stated as distances of such beads."""


class LennardJonesPair(PairPotential):
    """U = A r⁻¹²/12 − B r⁻⁶/6. The parameters are ε and σ, and the coefficients A and B.

    Another potential should not subclass this one, whose `shifted_energy` it would inherit.
    """

    parameter_units = ((1, 0), (0, 1))
    coefficient_units = ((1, 12), (1, 6))

    def coefficients(self, parameters: Array) -> Array:
        epsilon, sigma = parameters
        return np.stack([48 * epsilon * sigma**12, 24 * epsilon * sigma**6])

    def diameter(self, parameters: Array) -> Array:
        return parameters[1]

    def energy(self, coefficients: Any, s2: Any) -> Any:
        s6 = s2 * s2 * s2
        return s6 * (coefficients[0] / 12 * s6 - coefficients[1] / 6)

    def shifted_energy(self, coefficients: Any, s2: Any, counts: Any, zero_at: float) -> Any:
        s6, shift = s2 * (s2 * s2), zero_at**3
        return (s6 - shift) * counts * (coefficients[0] * (s6 + shift) - 2 * coefficients[1])

    def force(self, coefficients: Any, s2: Any) -> Any:
        s4 = s2 * s2
        return (coefficients[0] * s2 * s4 - coefficients[1]) * (s4 * s4)

    def laplacian(self, coefficients: Any, s2: Any, dimension: int) -> Any:
        s4 = s2 * s2
        repulsion = (14 - dimension) * coefficients[0] * (s2 * s4)
        return s4 * s4 * (repulsion - (8 - dimension) * coefficients[1])

    def mixed(self, parameters: Array, rule: str) -> Array:
        epsilon, sigma = parameters
        energy, size = np.sqrt(np.outer(epsilon, epsilon)), np.sqrt(np.outer(sigma, sigma))
        if rule == "arithmetic":
            size = np.add.outer(sigma, sigma) / 2
        elif rule == "sixthpower":
            mean = np.add.outer(sigma**6, sigma**6) / 2
            energy, size = energy * size**6 / np.maximum(mean, 1e-300), mean ** (1 / 6)
        return np.array([energy, size])

    def tail(self, coefficients: Array, counts: Any, cutoff: float) -> tuple[float, float]:
        a, b = 2 * math.pi * (coefficients @ counts @ counts) / cutoff ** np.array([9, 3])
        return a / 108 - b / 18, a / 27 - b / 9

    def rounded_for(self, kernel: str) -> PairPotential:
        return {"flat list": FlatListRounding, "scaled pairs": FirstSchemeRounding}[kernel]()


class FlatListRounding(LennardJonesPair):
    """Lennard-Jones pairs, rounded as the samples of beads in a flat pair list round it."""

    def shifted_energy(self, coefficients: Any, s2: Any, counts: Any, zero_at: float) -> Any:
        a, b, s6, shift = coefficients[0] / 12, coefficients[1] / 6, s2 * s2 * s2, zero_at**3
        return (s6 * (a * s6 - b) - shift * (a * shift - b)) * (ENERGY_FACTOR * counts)

    def laplacian(self, coefficients: Any, s2: Any, dimension: int) -> Any:
        a, b, s6 = coefficients[0], coefficients[1], s2 * s2 * s2
        return s2 * s6 * (a * (14 - dimension) * s6 - b * (8 - dimension))


class FirstSchemeRounding(LennardJonesPair):
    """Lennard-Jones pairs, rounded as the first scheme for molecules rounds its scaled pairs."""

    def force(self, coefficients: Any, s2: Any) -> Any:
        s6 = s2 * s2 * s2
        return (coefficients[0] * s6 - coefficients[1]) * s6 * s2
