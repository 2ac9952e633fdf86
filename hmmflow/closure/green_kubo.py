"""The viscosity at rest, from the fluctuations of the stress: η = V/kT ∫ ⟨τ(0) τ(t)⟩ dt.

The integral's noise grows with its window, and its bias shrinks. The window is the shortest one
that is long against the correlation's own decay time, and beyond which the integral no longer
grows by more than its noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.closure.statistics import Estimate, lagged_products
from hmmflow.records import Array

_STEPS_PER_DOUBLING = 2
_DECAY_TIMES = 4.0
"""A window covers at least this many mean decay times."""
_GROWTH_SIGMAS = 2.5
"""Growth by this many standard errors shows that a window is too short."""


@dataclass(frozen=True)
class Integral:
    """The Green-Kubo integral over one window."""

    window: float
    """The time up to which the correlation has full weight; it has none from twice that."""
    viscosity: float
    relative_error: float
    decay_time: float
    """∫ t C dt / ∫ C dt."""


def shear_components(stress: Array) -> Array:
    """(component, ...): the 2 or 5 independent deviatoric parts of (..., d, d) stresses.

    In an isotropic fluid each fluctuates like the shear stress.
    """
    dimension = stress.shape[-1]
    parts = [
        (stress[..., i, j] + stress[..., j, i]) / 2 for i in range(dimension) for j in range(i)
    ]
    parts.append((stress[..., 0, 0] - stress[..., 1, 1]) / 2)
    if dimension == 3:
        parts.append(
            (stress[..., 0, 0] + stress[..., 1, 1] - 2 * stress[..., 2, 2]) / math.sqrt(12)
        )
    return np.stack(parts)


def running_integrals(stress: Array, interval: float, prefactor: float) -> list[Integral]:
    """The integral over growing windows, for (replica, slice, d, d) stresses and V/kT.

    Each slice is a mean over `interval`, so the sum over lags is exact however coarse they are.
    """
    components = shear_components(stress)
    length = components.shape[-1]
    # A small box can hold a slight mean stress, which is no fluctuation.
    centred = components - components.mean(axis=(1, 2), keepdims=True)
    rows = centred.reshape(-1, length)
    lags = np.arange(length)
    correlation = lagged_products(rows) / (len(rows) * (length - lags))
    correlation[1:] *= 2  # negative lags
    steps = np.arange(_STEPS_PER_DOUBLING * math.log2(max(length / 4, 1)) + 0.5)
    integrals = []
    for window in 2 ** (steps / _STEPS_PER_DOUBLING):
        weights = np.clip(2 - lags / window, 0, 1)
        total = float(weights @ correlation)
        lost_with_mean = min((2 * weights.sum() - 1) / components[0].size, 0.5)
        moment = float((weights * lags) @ correlation)
        integrals.append(
            Integral(
                window=float(window * interval),
                viscosity=float(prefactor * interval * total / 2 / (1 - lost_with_mean)),
                relative_error=math.sqrt(2 * (2 * weights @ weights - 1) / rows.size),
                decay_time=interval * max(moment / total, 0.0) if total > 0 else 0.0,
            )
        )
    return integrals


def green_kubo(stress: Array, interval: float, prefactor: float) -> tuple[Estimate, float]:
    """The viscosity and the mean decay time of the stress; arguments as in `running_integrals`."""
    integrals = running_integrals(stress, interval, prefactor)
    last = len(integrals) - 1
    settled = next((i for i in range(last) if _has_settled(integrals[i:])), None)
    # Growth that hides in the noise is mostly caught by going on a little.
    index = last if settled is None else settled + 1
    chosen, shorter = integrals[index], integrals[max(index - _STEPS_PER_DOUBLING, 0)]
    growth = max(chosen.viscosity - shorter.viscosity, 0.0)
    truncation = growth * (2.0 if settled is None else 0.3)
    error = math.hypot(chosen.viscosity * chosen.relative_error, truncation)
    return Estimate(chosen.viscosity, error), chosen.decay_time


def _has_settled(integrals: list[Integral]) -> bool:
    """Whether the first of these windows is long enough, judged by the next three doublings."""
    first = integrals[0]
    if first.window < _DECAY_TIMES * first.decay_time:
        return False
    return all(
        abs(later.viscosity - first.viscosity)
        <= _GROWTH_SIGMAS
        * abs(first.viscosity)
        * math.sqrt(later.relative_error**2 - first.relative_error**2)
        for later in integrals[1 : 1 + 3 * _STEPS_PER_DOUBLING]
    )
