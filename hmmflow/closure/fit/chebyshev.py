"""Chebyshev series in a mapped shear rate, fitted with Tikhonov regularisation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hmmflow.records import Array


@dataclass(frozen=True)
class RateMap:
    """The variable of a series: w = log(1 + (γ̇/knee)^power), scaled from [0, top] to [−1, 1].

    Below the knee w is a power of the rate, and above it the logarithm, so that a plateau followed
    by a power law is a straight line. A `joint` map has power 2: the two principal stresses are
    then one smooth function of λ = ∓γ̇/2. A split map has power 1: they only meet at rest.
    """

    joint: bool
    knee: float
    top: float

    def __call__(self, rate: Array, knee_factor: float = 1.0) -> Array:
        power, knee = 2 if self.joint else 1, knee_factor * self.knee
        return 2 * np.log1p((rate / knee) ** power) / np.log1p((self.top / knee) ** power) - 1

    def knee_shifts(self, rate: Array, ratio: float) -> Array:
        """(rate, 2): the first- and second-order change of w as the knee grows by `ratio`."""
        lower, same, higher = (self(rate, ratio**power) for power in (-1, 0, 1))
        return np.stack([higher - lower, higher - 2 * same + lower], axis=-1) / 2


@dataclass(frozen=True, eq=False)
class Solutions:
    """A batch of regularised fits, each a Gaussian posterior of its coefficients."""

    triangle: Array
    """(..., p, p): R, whose RᵀR is the inverse of the coefficients' covariance."""
    projection: Array
    """(..., p): R times the coefficients."""
    log_evidence: Array
    """(...): how probable the data are under each fit's prior, up to a common constant."""


def tikhonov_penalty(
    others: int, degree: int, size_penalty: float, slope_penalties: Array
) -> Array:
    """(α₂, p, p): triangles L with |L x|² = α₁²|x|² + α₂²|D x|².

    x holds the amplitudes of `others` functions and then the Chebyshev coefficients. D gives the
    coefficients of the derivative, except its constant, which does not oscillate.
    """
    size = others + degree + 1
    slopes = slope_penalties[:, None, None] * chebyshev.chebder(np.eye(size)[others:])[1:]
    sizes = np.broadcast_to(size_penalty * np.eye(size), (len(slopes), size, size))
    return _triangle(np.concatenate([sizes, slopes], axis=1))


def solve_tikhonov(basis: Array, values: Array, errors: Array, penalty: Array) -> Solutions:
    """Minimise |(A x − b)/σ|² + α₁²|x|² + α₂²|D x|², as stacked least-squares problems.

    There is one fit for each (map, point, p) `basis` A, each (scatter, point) set of `errors` σ
    and each `penalty` from `tikhonov_penalty`; the batch has the shape (map, scatter, α₂).
    """
    maps, points, size = basis.shape
    stacked = np.zeros((maps, len(errors), len(penalty), points + size, size + 1))
    stacked[..., :points, :size] = (basis[:, None] / errors[..., None])[:, :, None]
    stacked[..., :points, size] = (values / errors)[:, None]
    stacked[..., points:, :size] = penalty
    reduced = _triangle(stacked)
    triangle, residual = reduced[..., :size, :size], reduced[..., size, size]
    occam = _log_determinant(penalty) - _log_determinant(triangle)
    log_evidence = occam - residual**2 / 2 - np.log(errors).sum(axis=1)[:, None]
    return Solutions(triangle, reduced[..., :size, size], log_evidence)


def _triangle(matrices: Array) -> Array:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _log_determinant(triangle: Array) -> Array:
    return np.log(np.abs(np.diagonal(triangle, axis1=-2, axis2=-1))).sum(axis=-1)
