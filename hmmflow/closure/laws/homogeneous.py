"""A mode's steady stress in shear and extension, for any model.

The unknowns are the principal values ψ of log c. With r = R(c)/c and Wi = λ × rate, the
conformation's equation reads r_i = 2 Wi e_i in an extension with the principal rates e × rate. In
shear, its off-diagonal part turns the longest axis to tan θ = exp(−Δ/2) from the stream, where
Δ = ψ₁ − ψ₂. That leaves r = Wi sin 2θ (1, −1, 0), with sin 2θ = sech(Δ/2).

A slip ξ puts (1 − ξ) Wi in place of Wi, and cos 2θ = tanh(Δ/2)/(1 − ξ). As θ nears 0, sin 2θ is
then a singular function of Δ, so sin² + cos² = 1 is solved in its place.
"""

from __future__ import annotations

import numpy as np

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.conditions import Deformation
from hmmflow.records import Array

LEAST_WEISSENBERG, MOST_WEISSENBERG = 1e-12, 1e7
"""Outside this range of Weissenberg numbers, a mode keeps the viscosity at its nearer end."""
_DIRECTIONS = {"shear": (1, -1, 0), "planar": (2, -2, 0), "uniaxial": (2, -1, -1)}
_FIRST_WEISSENBERG, _GROWTH = 0.2, 1.9
"""The continuation starts at this Weissenberg number, and raises it by this factor in each step.
Both are choices by judgement, between few steps and a safe start for Newton's method."""
_TABLE_POINTS = 400
"""Very many rates are started from the solutions at this many, in place of a continuation."""
_MAX_ITERATIONS, _MAX_HALVINGS = 60, 40
"""The limits on the iterations of Newton's method, and on the halvings of one of its steps."""
_UNBOUNDED = 34.0
"""The value of log c from which the stretch is taken to grow without end."""
_COMPLEX_STEP = 1e-40


def shear_functions(mode: Mode, rate: Array) -> tuple[Array, Array, Array]:
    """The viscosity, and the normal-stress differences N₁ and N₂ over the rate's size."""
    weissenberg = _clipped(mode.relaxation_time * np.abs(rate))
    logs = _principal_logs(mode, weissenberg, "shear")
    first, second, third = mode.stress(np.expm1(logs)) * (mode.viscosity / weissenberg)
    half = (logs[0] - logs[1]) / 2
    difference = first - second
    if mode.slip:
        rates = mode.relaxation(np.expm1(logs)) * np.exp(-logs)
        sine, cosine = np.array([rates[0] / weissenberg, np.tanh(half)]) / (1 - mode.slip)
        return (
            difference * sine / 2,
            difference * cosine,
            second - third + difference * (1 - cosine) / 2,
        )
    across = difference / (1 + np.exp(2 * half))  # times sin²θ
    return difference / (2 * np.cosh(half)), difference * np.tanh(half), second + across - third


def plane_mean(mode: Mode, rate: Array) -> Array:
    """(σ_xx + σ_yy)/2 in steady shear."""
    logs = _principal_logs(mode, _clipped(mode.relaxation_time * np.abs(rate)), "shear")
    return mode.modulus * mode.stress(np.expm1(logs))[:2].mean(axis=0)


def extensional_viscosity(mode: Mode, rate: Array, deformation: Deformation) -> Array:
    """(σ_xx − σ_yy)/rate. Infinite where the mode stretches without end."""
    weissenberg = np.copysign(_clipped(mode.relaxation_time * np.abs(rate)), rate)
    logs = _principal_logs(mode, weissenberg, deformation)
    with np.errstate(invalid="ignore"):
        first, second, _ = mode.stress(np.expm1(logs))
    return np.where(np.isnan(first), np.inf, mode.viscosity * (first - second) / weissenberg)


def _clipped(weissenberg: Array) -> Array:
    return np.clip(weissenberg, LEAST_WEISSENBERG, MOST_WEISSENBERG)


def _principal_logs(mode: Mode, weissenberg: Array, deformation: Deformation) -> Array:
    """(3, ...): ψ by Newton's method, continued from rest. NaN where there is no steady state."""
    wanted, places = np.unique(weissenberg, return_inverse=True)
    logs, reached = np.zeros((3, len(wanted))), np.zeros(len(wanted))
    if mode.slip and deformation == "shear":  # the equations have a kink at rest
        logs = np.outer([1, -1, 0], np.minimum(wanted, _FIRST_WEISSENBERG))
    with np.errstate(all="ignore"):
        if deformation == "shear" and len(wanted) > 2 * _TABLE_POINTS:  # start from a table
            table = np.geomspace(wanted[0], wanted[-1], _TABLE_POINTS)
            rows = _principal_logs(mode, table, deformation)
            logs, reached = np.array([np.interp(wanted, table, row) for row in rows]), wanted.copy()
        rising = np.ones(len(wanted), dtype=bool)
        while rising.any():
            limit = np.maximum(_GROWTH * np.abs(reached), _FIRST_WEISSENBERG)
            reached = np.clip(wanted, -limit, limit)
            logs[:, rising] = _newton(mode, reached[rising], deformation, logs[:, rising])
            rising = (reached != wanted) & ~np.isnan(logs[0])
    return logs[:, places.ravel()].reshape(3, *np.shape(weissenberg))


def _newton(mode: Mode, weissenberg: Array, deformation: Deformation, logs: Array) -> Array:
    directions = np.array(_DIRECTIONS[deformation])[:, None, None]

    def residual(at: Array) -> Array:
        """The residual of the steady equations, for values of ψ of the shape (3, variant, rate)."""
        rates, half = mode.relaxation(np.expm1(at)) * np.exp(-at), (at[0] - at[1]) / 2
        turned: Array | float = 1 - mode.slip
        if deformation == "shear" and mode.slip:
            sine = (rates[0] - rates[1]) / (2 * weissenberg)
            turned += sine - np.sqrt(sine**2 + np.tanh(half) ** 2)
        elif deformation == "shear":
            turned = 1 / np.cosh(half)
        return rates - directions * weissenberg * turned

    steps = 1j * _COMPLEX_STEP * np.eye(3)[..., None]
    for _ in range(_MAX_ITERATIONS):
        probed = residual(logs[:, None] + steps)
        is_bounded = np.abs(logs).max(axis=0) < _UNBOUNDED
        jacobians = np.where(is_bounded, probed.imag / _COMPLEX_STEP, np.eye(3)[..., None])
        inverses = np.linalg.inv(np.moveaxis(jacobians, -1, 0))
        change = np.einsum("nij,jn->in", inverses, np.where(is_bounded, -probed[:, 0].real, 0.0))
        size = np.abs(change).max(axis=0)
        is_solved = size <= 1e-11 * np.abs(logs).max(axis=0)
        if is_solved.all():
            return np.where(is_bounded, logs + change, np.nan)
        # Deuflhard's natural monotonicity test: the next correction must not be much larger.
        damping = 1 / np.maximum(size, 1.0)
        for _ in range(_MAX_HALVINGS):
            left = residual((logs + damping * change)[:, None])[:, 0]
            following = np.abs(np.einsum("nij,jn->in", inverses, left)).max(axis=0)
            if not (overshoots := is_bounded & ~is_solved & ~(following <= size)).any():
                break
            damping[overshoots] /= 2
        logs = logs + damping * change
    return np.where(is_bounded & (size < 1e-6), logs, np.nan)
