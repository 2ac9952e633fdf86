"""The stress of modes under a history of the velocity gradient, from rest, for any model.

The strain s = c − I obeys ds/dt = f(s) = L c + c Lᵀ − R(c)/λ. That is stiff for a fast mode, so it
is integrated by the exponential Runge-Kutta method of second order (ETD2RK): with any rate κ and
z = κ Δt,

    s* = s + Δt φ₁(z) f(s),    s_new = s* + Δt φ₂(z) [f(s*) − f(s) + κ (s* − s)],

where φ₁ = (1 − e⁻ᶻ)/z and φ₂ = (1 − φ₁)/z. Here κ is the rate at which R relaxes a change along s.
Linear response and every steady state are then exact, however long the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.conditions import shear_rate
from hmmflow.records import Array

FINE_STRAIN, COARSE_STRAIN = 0.05, 0.25
"""The strain in one time step. These leave relative errors of about 10⁻⁴ and 3 × 10⁻³."""
_COMPLEX_STEP = 1e-30
_LARGEST_STRAIN = 1e6
"""A mode that stretches without end is held at this strain, so that it does not overflow."""


def mean_stresses(
    like: Mode,
    times: Array,
    parameters: Array,
    gradients: Array,
    durations: Array,
    step_strain: float = FINE_STRAIN,
) -> Array:
    """(mode, piece, 3, 3): the mean stress of modes of unit viscosity, in each piece of a history.

    The modes have the model and the slip of `like`. Their relaxation `times` are (mode,) and their
    `parameters` (parameter, mode). The velocity `gradients` (piece, 3, 3) last for `durations`.
    """
    modes = replace(like, parameters=tuple(parameters))
    is_plane = not (gradients[:, 2, :2].any() or gradients[:, :2, 2].any())
    principal = _plane_axes if is_plane else _any_axes

    def evaluated(strain: Array) -> tuple[Array, Array, Array]:
        """Return R/λ, s(c) and κ for the strains (3, 3, mode)."""
        values, tensor = principal(strain)
        probed = modes.relaxation(cast(Array, values * complex(1, _COMPLEX_STEP)))
        slope = np.abs(probed.imag).max(axis=0) / _COMPLEX_STEP
        stiffness = np.maximum(slope / (np.abs(values).max(axis=0) + 1e-300), 1)
        return tensor(probed.real / times), tensor(modes.stress(values)), stiffness / times

    strain, means = np.zeros((3, 3, len(times))), np.zeros((len(durations), 3, 3, len(times)))
    with np.errstate(all="ignore"):
        relaxation, stress, stiffness = evaluated(strain)
        for gradient, duration, mean in zip(gradients, durations, means, strict=True):
            steps = math.ceil(duration * float(shear_rate(gradient)) / step_strain) or 1
            step, stretching = (
                duration / steps,
                _stretching(gradient - like.slip * (gradient + gradient.T) / 2),
            )
            for _ in range(steps):
                z = step * stiffness
                first = -np.expm1(-z) / z
                second = (1 - first) / z
                change = stretching(strain) - relaxation
                guess = strain + step * first * change
                defect = stretching(guess) - evaluated(guess)[0] - (1 - z * first) * change
                strain = guess + step * second * defect
                strain = np.fmax(np.fmin(strain, _LARGEST_STRAIN), -_LARGEST_STRAIN)
                late = second / first  # the end's weight in the mean of an exponential approach
                mean += (1 - late) / steps * stress
                relaxation, stress, stiffness = evaluated(strain)
                mean += late / steps * stress
    return np.moveaxis(means / times, -1, 0)


def _stretching(gradient: Array) -> Callable[[Array], Array]:
    def rate_of(strain: Array) -> Array:
        half = (gradient @ strain.reshape(3, -1)).reshape(strain.shape) + gradient[..., None]
        return half + half.swapaxes(0, 1)

    return rate_of


def _plane_axes(strain: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The principal values (3, mode), and the map from others to a tensor with the same axes."""
    mean, half = (strain[0, 0] + strain[1, 1]) / 2, (strain[0, 0] - strain[1, 1]) / 2
    radius = np.hypot(half, strain[0, 1]) + 1e-300
    cosine, sine = half / radius, strain[0, 1] / radius

    def tensor(values: Array) -> Array:
        centre, spread = (values[0] + values[1]) / 2, (values[0] - values[1]) / 2
        result = np.zeros(strain.shape)
        result[0, 0], result[1, 1] = centre + spread * cosine, centre - spread * cosine
        result[0, 1] = result[1, 0] = spread * sine
        result[2, 2] = values[2]
        return result

    return np.array([mean + radius, mean - radius, strain[2, 2]]), tensor


def _any_axes(strain: Array) -> tuple[Array, Callable[[Array], Array]]:
    values, axes = np.linalg.eigh(np.nan_to_num(np.moveaxis(strain, -1, 0)).clip(-1e100, 1e100))
    return values.T, lambda others: np.moveaxis(axes * others.T[:, None] @ axes.mT, 0, -1)
