"""The viscosity at rest, from the fluctuations of the stress: η = V/kT ∫ ⟨τ(0) τ(t)⟩ dt.

The integral's noise grows with its window, and its bias shrinks. Growth that hides in the noise
cannot be tested for, so it is predicted from the last growth that stands out: a tail is believed
to be over only where its decay has been seen. A weak slow mode shows no growth at all, so the
window also reaches as far as the fluid's relaxation time leaves room for one.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.closure.measure.statistics import Estimate, lagged_products
from hmmflow.records import Array

_STEPS_PER_DOUBLING = 2
"""The number of windows that are tried for each doubling of their length."""
_NEAR_SIGMAS, _FAR_SIGMAS = 2.0, 3.5
"""Growth stands out at the first number of standard errors if it lies within two doublings of
earlier growth, and otherwise at the second."""
_FASTEST_DECAY = 0.3
"""A weak tail can hide under a fast decay: growth shrinks by no more than this per doubling."""
_GROWTH_NOISE = math.sqrt(3 / 8)
"""The error of the growth over a doubling, relative to the error of the longer window."""
_BLIND_DOUBLINGS = 3
"""How far the window follows a tail that showed no decay before it sank into the noise."""
_SLOW_WINDOW = 1 / 3
"""The window reaches this share of the time that a sample is left to relax. Modes of up to about
0.4 times that time are then inside the error bar."""
_SLOW_DOUBLINGS = 3
"""That rule adds at most this many doublings, lest a generous relaxation make the window noisy."""
_NOISIEST = 0.25
"""That rule also stops at this relative error, which is wide enough to cover a weak mode."""
_FAINT_DOUBLINGS = 1.5
"""How far beyond the window growth still widens the error, if it is more than its own noise."""
_HEAT_WINDOWS, _EITHER_SIGN = 3, 1.4
"""For the conductivity, this many shorter windows set the noise, and a change must stand out by
this factor more, since it may have either sign. Both were set on autoregressive series."""
_HEAT_TAIL = 0.15
"""An exponential decay leaves this share of the last clear change after one more doubling."""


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
    """The integral over growing windows, for (replica, slice, d, d) stresses and V/kT."""
    return _integrals(shear_components(stress), interval, prefactor)


def _integrals(components: Array, interval: float, prefactor: float) -> list[Integral]:
    """The integral over growing windows, for (component, replica, slice) fluxes.

    Each slice is a mean over `interval`, so the sum over lags is exact however coarse they are.
    """
    length = components.shape[-1]
    # A small box can hold a slight mean stress, which is no fluctuation.
    centred = components - components.mean(axis=(1, 2), keepdims=True)
    rows = centred.reshape(-1, length)
    lags = np.arange(length)
    correlation = lagged_products(rows) / (len(rows) * (length - lags))
    correlation[1:] *= 2  # negative lags
    steps = np.arange(_STEPS_PER_DOUBLING * math.log2(max(length / 2, 2)) + 0.5)
    integrals = []
    for window in 2 ** (steps / _STEPS_PER_DOUBLING) / 2:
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


def green_kubo(
    stress: Array, interval: float, prefactor: float, relax_time: float
) -> tuple[Estimate, float]:
    """The viscosity and the mean decay time of the stress; arguments as in `running_integrals`."""
    integrals = running_integrals(stress, interval, prefactor)
    values = np.array([integral.viscosity for integral in integrals])
    relative_errors = np.array([integral.relative_error for integral in integrals])
    # An integral that happens to come out low is not the more precise for it.
    errors = np.maximum.accumulate(np.abs(values)) * relative_errors
    growth = _growth(values)
    seen = _last_growth(growth, _GROWTH_NOISE * errors)
    tails = _predicted_tails(growth, seen)
    small_enough = np.flatnonzero(tails < errors[seen : seen + len(tails)] / 2)
    beyond = small_enough[0] if small_enough.size else len(tails) - 1
    # Windows are counted in steps from the first, and may lie between two of them.
    steps, shortest = np.arange(len(values)), seen + beyond
    slow = _STEPS_PER_DOUBLING * math.log2(max(_SLOW_WINDOW * relax_time / integrals[0].window, 1))
    noisy = np.interp(_NOISIEST, relative_errors, steps)
    window = max(shortest, min(slow, noisy, shortest + _SLOW_DOUBLINGS * _STEPS_PER_DOUBLING))
    windows = [window, window + _FAINT_DOUBLINGS * _STEPS_PER_DOUBLING]
    (value, later), (noise, later_noise) = (np.interp(windows, steps, y) for y in (values, errors))
    # An unbiased estimate of the square of the growth that follows, where that is positive.
    faint = max(later - value, 0) ** 2 - _GROWTH_NOISE**2 * later_noise**2
    error = math.sqrt(noise**2 + tails[beyond] ** 2 + max(faint, 0))
    # The decay time weighs late noise heavily. So it is taken where the integral has come
    # within 1.5 standard errors and within a quarter of its value.
    complete = np.argmax(values >= max(value - 1.5 * error, 0.75 * value))
    return Estimate(float(value), error), integrals[complete].decay_time


def conductivity(heat_flux: Array, interval: float, prefactor: float) -> Estimate:
    """k = V/(k_B T²) ∫ ⟨J(0) J(t)⟩ dt, for (replica, slice, d) heat fluxes and that prefactor.

    The flux between molecules overshoots, so the integral may fall as well as rise. The window is
    a doubling past the last change that stands out, and what may be left of that joins the error.
    """
    integrals = _integrals(np.moveaxis(heat_flux, -1, 0), interval, prefactor)
    values = np.array([integral.viscosity for integral in integrals])
    # The noise is that of the frequencies that a window lets through, as the shorter ones show it.
    sizes = [np.abs(values[max(i - _HEAT_WINDOWS, 0) : i + 1]).max() for i in range(len(values))]
    errors = np.multiply(sizes, [each.relative_error for each in integrals])
    change = np.abs(_growth(values))
    noise = _EITHER_SIGN * _GROWTH_NOISE * errors
    seen = min(_last_growth(change, noise), len(values) - 1)
    window = min(seen + _STEPS_PER_DOUBLING, len(values) - 1)
    return Estimate(float(values[window]), math.hypot(errors[window], _HEAT_TAIL * change[seen]))


def _growth(values: Array) -> Array:
    """For each window, the change of the integral over the last doubling."""
    return values - np.append(np.zeros(_STEPS_PER_DOUBLING), values)[: len(values)]


def _last_growth(growth: Array, noise: Array) -> int:
    """The last window whose growth over a doubling stands out of its noise."""
    seen = _STEPS_PER_DOUBLING  # shorter windows hardly reach past lag zero
    for index in range(seen, len(growth)):
        is_near = index - seen <= 2 * _STEPS_PER_DOUBLING
        if growth[index] > (_NEAR_SIGMAS if is_near else _FAR_SIGMAS) * noise[index]:
            seen = index
    return seen


def _predicted_tails(growth: Array, seen: int) -> Array:
    """What the windows from `seen` on are expected to miss, given each one's last doubling."""
    earlier = growth[seen - _STEPS_PER_DOUBLING]
    decay = max(growth[seen] / earlier, _FASTEST_DECAY) if earlier > abs(growth[seen]) else 1.0
    steps = np.arange(min(len(growth) - seen, _BLIND_DOUBLINGS * _STEPS_PER_DOUBLING + 1))
    doublings = steps / _STEPS_PER_DOUBLING
    return abs(growth[seen]) * decay**doublings * decay / max(1 - decay, 0.5)
