"""Means of correlated series, with their errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.records import Array

Z95 = 1.96
"""Standard errors in the half-width of a 95% interval."""


@dataclass(frozen=True)
class Estimate:
    """A value and one standard error."""

    value: float
    error: float


def lagged_products(series: Array) -> Array:
    """(n,): Σ x(t) x(t + lag) for each lag, over all rows of a (rows, n) series."""
    length = series.shape[-1]
    size = 1 << (2 * length - 1).bit_length()
    power = np.sum(np.abs(np.fft.rfft(series, size)) ** 2, axis=0)
    return np.fft.irfft(power, size)[:length]


def variance_of_mean(series: Array) -> tuple[float, float]:
    """The variance of the mean of a (replica, block) series, and its degrees of freedom.

    The autocovariance is summed for as long as it stands out of its noise. It is taken about the
    common mean, so replicas that disagree show as a correlation that never decays. A single value
    has no degrees of freedom.
    """
    replicas, length = series.shape
    if series.size < 2:
        return 0.0, 0.0
    products = lagged_products(series - series.mean())
    longest = length - 1 if replicas > 1 else length // 4
    faded = np.flatnonzero(products[1 : longest + 1] <= products[0] / math.sqrt(series.size))
    window = int(faded[0]) if faded.size else longest
    # Subtracting the mean removed this share of the sum.
    share = (length + window * (2 * length - window - 1)) / (length * series.size)
    total = products[0] + 2 * products[1 : window + 1].sum()
    return float(total / (1 - share)) / series.size**2, 1 / share - 1


def mean_estimate(series: Array, lone_error: float = 0.0) -> Estimate:
    """The mean of a (replica, block) series. A single value is given `lone_error`."""
    variance, freedom = variance_of_mean(series)
    if freedom == 0:
        return Estimate(float(series.mean()), lone_error)
    # The error of a short series is itself uncertain; this is the width of Student's t.
    return Estimate(float(series.mean()), math.sqrt(variance) * (1 + 1 / freedom))
