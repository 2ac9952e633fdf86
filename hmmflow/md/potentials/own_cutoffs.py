"""A pair potential in which each pair of types has its own cutoff."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hmmflow.md.potentials.base import PairPotential, Powers
from hmmflow.records import Array


class OwnCutoffs(NamedTuple):
    """It stands for `inner` in the kernels that look up coefficients by the two types.

    After the coefficients of `inner` come 1/r² at the cutoff, and the shift of the energy.
    `kernels.potentials` has its formulas.
    """

    inner: Any
    model: tuple[float, ...]
    """One dummy number for each coefficient of `inner`, since a kernel takes counts from types."""

    @classmethod
    def of(cls, inner: PairPotential) -> OwnCutoffs:
        return cls(inner, (0.0,) * len(inner.coefficient_units))

    @property
    def coefficient_units(self) -> Powers:
        return (*self.inner.coefficient_units, (0, -2), (1, 0))

    def extended(self, coefficients: Array, cutoffs: Array, is_shifted: bool) -> Array:
        """Return its (coefficient, type, type) array, from that of `inner`."""
        shift = is_shifted * self.inner.energy(coefficients, cutoffs**-2)
        return np.array([*coefficients, cutoffs**-2, shift])
