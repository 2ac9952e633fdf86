"""Smooth functions of two coordinates of the state, which are zero at the fluid's own.

The basis is xⁱ yʲ / √(i! j!). With equal prior variances it is a Gaussian process whose length
scale is 1 in both, cut off at a degree. So it need not change as the range of the data grows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hmmflow.records import Array

DEGREE = 4
EXPONENTS = np.array([(i, n - i) for n in range(DEGREE + 1) for i in range(n, -1, -1)])
"""(terms, 2): the constant, x, y, and so on by degree."""
DEGREES = EXPONENTS.sum(axis=1)
_NORMS = np.array([math.sqrt(math.factorial(i) * math.factorial(j)) for i, j in EXPONENTS])


def basis(x: Array, y: Array, box: Array) -> Array:
    """(..., terms). Outside the box [[x, y lowest], [x, y highest]] it goes on linearly."""
    factors = []
    for values, low, high in zip((x, y), *box, strict=True):
        inside = np.clip(values, low, high)
        powers = np.ones((DEGREE + 1, *inside.shape))
        for power in range(DEGREE):
            powers[power + 1] = powers[power] * inside
        if (beyond := values - inside).any():
            powers[1:] += np.multiply.outer(np.arange(1, DEGREE + 1), beyond) * powers[:-1]
        factors.append(powers)
    return np.moveaxis(factors[0][EXPONENTS[:, 0]] * factors[1][EXPONENTS[:, 1]], 0, -1) / _NORMS


@dataclass(frozen=True, eq=False)
class Surfaces:
    box: Array
    coefficients: Array
    """(terms, surfaces)"""
    modes: Array
    """(terms, surfaces, k): their independent errors."""

    def __call__(self, x: Array, y: Array) -> Array:
        """(surfaces, ...)"""
        return np.moveaxis(basis(x, y, self.box) @ self.coefficients, -1, 0)

    def errors(self, x: Array, y: Array) -> Array:
        """(surfaces, ..., k)"""
        return np.einsum("...t,tsk->s...k", basis(x, y, self.box), self.modes)

    def perturbed(self, z: Array) -> Self:
        """The law may have further errors, which come last and leave these as they are."""
        return replace(
            self, coefficients=self.coefficients + self.modes @ z[: self.modes.shape[-1]]
        )
