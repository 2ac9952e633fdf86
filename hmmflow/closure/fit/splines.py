"""From a fitted curve and its covariance to the splines that a law is kept as."""

from __future__ import annotations

import numpy as np
from scipy.optimize import isotonic_regression

from hmmflow.closure.laws.spline import Grid, Spline
from hmmflow.records import Array

LOWEST_INDEX = 0.01
"""The least d log τ / d log γ̇ of a fitted law. A flow needs a stress that rises. The value is
a choice by judgement: a lower one follows a plateau better, but makes a flow harder to solve."""
_KEPT_VARIANCE = 0.99
"""The error modes that are kept hold at least this share of the variance at every rate."""


def viscosity_splines(
    grid: Grid, mean: Array, covariance: Array, lowest_index: float = LOWEST_INDEX
) -> tuple[Spline, Spline]:
    """log η and its error modes, from their mean and covariance at the grid's nodes.

    The curve is changed where its stress would not rise, and the band widens by as much.
    """
    rising = _with_slope_above(grid.spline(mean), lowest_index - 1)
    change = rising(grid.nodes) - mean
    return rising, _mode_spline(grid, covariance + np.outer(change, change))


def _with_slope_above(spline: Spline, lowest: float) -> Spline:
    """The spline with the nearest coefficients whose slope against log γ̇ is above `lowest` < 0.

    The slope against u is a weighted mean of three differences of coefficients, so it is enough to
    bound each difference, which is an isotonic regression. Against log γ̇ the slope is 1 − exp(−u)
    times that, which is most at the far end of a difference's support.
    """
    grid, coefficients = spline.grid, spline.coefficients
    far_ends = np.arange(1, grid.cells + 3) * grid.width
    floor = np.cumsum(np.append(0.0, lowest * grid.width / -np.expm1(-far_ends)))
    excess = coefficients - floor
    return Spline(grid, coefficients + (isotonic_regression(excess).x - excess))


def _mode_spline(grid: Grid, covariance: Array) -> Spline:
    """The leading principal components of the correlation, rescaled to the whole variance."""
    error = np.sqrt(np.diag(covariance))
    variances, vectors = np.linalg.eigh(covariance / np.outer(error, error))
    modes = (vectors * np.sqrt(variances.clip(0)))[:, ::-1]
    count = int(np.argmax(np.cumsum(modes**2, axis=1).min(axis=0) >= _KEPT_VARIANCE)) + 1
    kept = modes[:, :count] / np.linalg.norm(modes[:, :count], axis=1, keepdims=True)
    return grid.spline(error[:, None] * kept)
