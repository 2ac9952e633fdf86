"""The shift factors that carry a law from the fluid's own state to the states of other samples.

The viscosity has the form of `LocalFluid`, η = a η₀(bγ̇) [η₀(bγ̇)/η₀(0)]^c, in which log a, log b
and c are `Surfaces`. Superposition, b = a and c = 0, is the prior's centre and not an assumption.
The errors of the law at its own state enter as further parameters, so that every sample informs
every axis. The model is not linear in b: Gauss-Newton steps find its mode, about which the errors
are linearised.

Relaxation modes allow no c. Their first normal-stress difference, N₁ = (a/b) N₁⁰(bγ̇), is fitted
too, and tells b far better than the thinning does. A yield stress allows no c either, since there
is no η₀(0). It shifts by a/b.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from hmmflow.closure.fit.gaussian import Gaussian, regress
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import LearnedLaw, steady_curve_of
from hmmflow.closure.laws.states.surfaces import DEGREES
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.records import Array

# The priors are choices by judgement, checked by the coverage test of tests/closure/refine.
_CURVATURES = (0.08, 0.25, 0.75)
"""The priors of the terms beyond the linear ones, over the larger slope."""
_VISCOSITY_SLOPE, _LEAST_VISCOSITY_SLOPE = 5.0, 0.5
"""The prior of log a's slopes, and the least slope that its curvature is scaled by."""
_TIME_PRIOR = np.array([0, 0.8, 0.25, 0, 0])[DEGREES]
_THINNING_PRIOR = np.array([0, 0.3, 0.15, 0, 0])[DEGREES]
"""The priors of log b − log a and of c, by degree."""
_DEPARTURES = (0.35, 1.0)
"""The multiples of those two priors that are weighed by their evidence."""
LEAST_VISCOSITY_ERROR = 2e-3
"""What the form may miss, however long a sample is."""
_NOISY = 0.1
"""Above this relative error, a value's logarithm is noticeably biased."""
_STEPS = 12


def curvature_priors(constant: float, slope: float, found: float) -> list[Array]:
    """The standard deviations of a surface's coefficients, once its larger slope is `found`."""
    return [np.array([constant, slope, *[size * found] * 3])[DEGREES] for size in _CURVATURES]


def curve_slopes(curve: FittedLaw, reduced: Array, thinning: Array) -> tuple[Array, Array, Array]:
    """The derivatives of log η by each of the curve's errors (points, k), by log b, and by c."""
    own, at_rest = curve.log_modes(reduced), curve.log_modes(np.zeros(1))
    by_time = (1 + thinning) * curve.log_viscosity.log_slope(reduced)
    by_thinning = curve.log_viscosity(reduced) - curve.log_viscosity(np.zeros(1))
    return own + thinning[:, None] * (own - at_rest), by_time, by_thinning


def fit_shifts(
    base: FittedLaw | LearnedLaw, samples: Sequence[Measurement], design: Array
) -> tuple[Gaussian, float]:
    """The posterior, and the relative misfit to the samples that their noise does not explain.

    The parameters are the errors z of `base`, and the coefficients of log a, log b − log a and c.
    `design` is the surfaces' basis at each sample's state.
    """
    curve, has_modes = steady_curve_of(base), isinstance(base, LearnedLaw)
    rates, count = np.array([each.rate for each in samples]), curve.error_count
    values, errors = np.array([(m.viscosity.value, m.viscosity.error) for m in samples]).T
    # An engine without thermal noise has no Green-Kubo viscosity.
    is_used = (rates > 0) | (values > 1e-4 * curve.viscosity(0.0))
    if curve.yield_probability is not None:  # nor has an arrested fluid
        is_used = rates > 0
    can_thin = not (has_modes or curve.yield_stress)
    series = [_Series(curve, *(each[is_used] for each in (design, rates, values, errors)))]
    if isinstance(base, LearnedLaw):
        series.append(_normal_stress_series(base, samples, design))
    parameters, found = np.zeros(count + 3 * len(DEGREES)), 0.0
    for step in range(_STEPS):
        linearised = (each.linearised(parameters, is_first=step == 0) for each in series)
        logs, jacobian, errors = map(np.concatenate, zip(*linearised, strict=True))
        priors = [
            np.concatenate([np.ones(count), each, size * _TIME_PRIOR, thinning])
            for size in _DEPARTURES
            for thinning in [size * _THINNING_PRIOR if can_thin else 0 * _THINNING_PRIOR]
            for each in curvature_priors(0.0, _VISCOSITY_SLOPE, max(found, _LEAST_VISCOSITY_SLOPE))
        ]
        fit = regress(jacobian, logs + jacobian @ parameters, errors, priors)
        # Half steps at the end, in case b makes the iteration swing.
        parameters += (fit.mean - parameters) / (1 + (step >= _STEPS // 2))
        found = np.abs(parameters[count:][1:3]).max()
    fit = fit._replace(mean=parameters)
    # χ² has the mean n and the standard deviation √(2n) if the form is right.
    excess = np.sum((logs / errors) ** 2) - len(logs) - math.sqrt(2 * len(logs))
    misfit = math.sqrt(max(excess, 0.0) / np.sum(errors**-2.0))
    return _with_own_law_fixed(fit, count) if has_modes else fit, misfit


def _with_own_law_fixed(joint: Gaussian, count: int) -> Gaussian:
    """The shifts as a function of z, with z left at its prior.

    Moving the modes would restart the flow after every sample at another state, and could take
    their parameters out of bounds. The errors stay right: with the lower triangular factor L of the
    joint covariance, the shifts change by L₂₁ L₁₁⁻¹ with each of z.
    """
    slopes = np.linalg.solve(joint.modes[:count, :count].T, joint.modes[:, :count].T).T
    modes = np.hstack([slopes, joint.modes[:, count:]])
    return Gaussian(joint.mean - slopes @ joint.mean[:count], modes)


class _Series(NamedTuple):
    """Samples of a material function f, which at another state is a b^`time_power` f⁰(bγ̇)."""

    curve: FittedLaw
    """It holds f⁰ in the place of its viscosity."""
    design: Array
    rates: Array
    values: Array
    errors: Array
    time_power: int = 0

    def linearised(self, parameters: Array, is_first: bool) -> tuple[Array, Array, Array]:
        """The misfits of log f, their derivatives by the parameters, and their errors."""
        count, design = self.curve.error_count, self.design
        curve = self.curve.perturbed(parameters[:count])
        viscosity, time, thinning = parameters[count:].reshape(3, -1) @ design.T
        reduced = self.rates * np.exp(viscosity + time)
        own, by_time, by_thinning = curve_slopes(curve, reduced, thinning)
        level = viscosity + self.time_power * (viscosity + time)
        model = np.exp(level + curve.log_viscosity(reduced) + thinning * by_thinning)
        # A noisy value's logarithm is biased or undefined. Green-Kubo's error is relative.
        own_size = np.maximum(self.values, self.errors)
        is_noisy = (self.errors > _NOISY * own_size) & (self.rates > 0) & (not is_first)
        about = np.where(is_noisy, model, own_size)
        logs = np.log(about / model) + self.values / about - 1
        unseen = np.log(np.maximum(reduced / curve.valid_rate, 1)) / 2
        errors = np.sqrt((self.errors / about) ** 2 + LEAST_VISCOSITY_ERROR**2 + unseen**2)
        factors = (1 + by_time + self.time_power, by_time + self.time_power, by_thinning)
        return logs, np.hstack([own, *(each[:, None] * design for each in factors)]), errors


def _normal_stress_series(
    law: LearnedLaw, samples: Sequence[Measurement], design: Array
) -> _Series:
    """Ψ₁ = N₁/γ̇². Its errors include how far the modes are from N₁ at the fluid's own state."""
    nodes = law.steady_curve.log_viscosity.grid.nodes
    nodes = np.maximum(nodes, nodes[1] / 100)
    normal = law.first_normal_difference(nodes)
    log_modes = law.errors_of(lambda each: each.first_normal_difference(nodes)) / normal[:, None]
    curve = law.steady_curve.through(np.log(normal / nodes**2), log_modes)
    is_sheared = np.array([each.rate > 0 for each in samples])
    rows = [(m.rate, *astuple(m.first_normal_difference)) for m in samples if m.rate > 0]
    rates, values, errors = np.reshape(rows, (-1, 3)).T
    errors = np.hypot(errors, law.misfit("first", rates))
    return _Series(curve, design[is_sheared], rates, values / rates**2, errors / rates**2, 1)
