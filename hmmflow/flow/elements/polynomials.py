"""Polynomials in the physical coordinates of each cell.

Unlike mapped polynomials they keep their order on distorted and curved cells, and need no
agreement between neighbours on how a facet is numbered.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from hmmflow.flow.elements.quadrature import Quadrature
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


def polynomial_count(dimension: int, degree: int) -> int:
    return math.comb(degree + dimension, dimension)


@cache
def _exponents(dimension: int, degree: int) -> Indices:
    """(n, d), by rising total degree."""
    powers = itertools.product(range(degree + 1), repeat=dimension)
    return np.array(sorted((each for each in powers if sum(each) <= degree), key=sum))


@cache
def _derivatives(dimension: int, degree: int) -> Array:
    """(d, n, n): the derivative of each monomial along each axis, as a row of coefficients."""
    exponents = _exponents(dimension, degree)
    lowered = exponents - np.eye(dimension, dtype=int)[:, None]
    return (lowered[:, :, None] == exponents).all(axis=-1) * exponents.T[:, :, None].astype(float)


@cache
def _factors(dimension: int, degree: int) -> tuple[Indices, Indices]:
    """For each monomial but the first, an axis and the monomial that it multiplies."""
    axes = _exponents(dimension, degree).argmax(axis=1)
    return axes, _derivatives(dimension, degree)[axes, np.arange(len(axes))].argmax(axis=1)


@dataclass(frozen=True)
class CellFrames:
    """Coordinates ξ = axes · (x − centre) in which a cell is round and of unit size."""

    degree: int
    centres: Array
    """(C, d)"""
    axes: Array
    """(C, d, d)"""

    @classmethod
    def fitted(cls, quadrature: Quadrature, degree: int) -> CellFrames:
        shares = quadrature.weights / quadrature.weights.sum(axis=1, keepdims=True)
        centres = np.einsum("cp,cpd->cd", shares, quadrature.points)
        offsets = (quadrature.points - centres[:, None]) * np.sqrt(shares)[..., None]
        return cls(degree, centres, np.linalg.inv(np.linalg.qr(offsets, mode="r")).swapaxes(1, 2))

    def monomials(self, points: Array, cells: Indices | slice = slice(None)) -> Array:
        """(cells, n, points), for points (cells, points, d)."""
        local = self.axes[cells] @ (points - self.centres[cells, None]).swapaxes(1, 2)
        axes, lower = _factors(local.shape[1], self.degree)
        table = np.ones((len(local), len(axes), local.shape[2]))
        for row in range(1, len(axes)):
            np.multiply(table[:, lower[row]], local[:, axes[row]], out=table[:, row])
        return table

    def gradient(self, coefficients: Array, cells: slice = slice(None)) -> Array:
        """Monomial coefficients (C, m, d, n) of the gradients of polynomials (C, m, n)."""
        derivatives = _derivatives(self.centres.shape[1], self.degree)
        return self.axes[cells].mT[:, None] @ np.tensordot(coefficients, derivatives, (2, 1))
