"""Whether the samples are those of an arrested fluid, and the law of one that is.

An arrested fluid has a stress that does not relax within its samples. It may have a yield stress,
or be a liquid that is slower than they are. The flow curve tells which.

The constants here are choices by judgement.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hmmflow.closure.fit.ensemble import FitOptions, thinned
from hmmflow.closure.fit.extent import Extent, usable_extent
from hmmflow.closure.fit.samples import LEAST_ERROR, denoised_points, fit_isotropic, fit_law
from hmmflow.closure.fit.splines import viscosity_splines
from hmmflow.closure.fit.states import ideal_pressure
from hmmflow.closure.fit.yield_curve import YieldPosterior, strained_stresses
from hmmflow.closure.laws.fitted import FittedLaw, Hyperparameters, Points
from hmmflow.closure.laws.spline import Grid
from hmmflow.closure.measure.arrest import RELAXING_STRAIN, by_strain, relaxing_strain
from hmmflow.closure.measure.checks import SOLID
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import REST, Condition
from hmmflow.engine import Plan

_FLAT_INDEX = 0.5
"""A flow curve is flat if d log τ / d log γ̇ is under this at its lowest rates."""
_HIDDEN_VISCOSITY, _SIGMAS = 3.0, 3.0
"""Green-Kubo has missed the slow stress if a flat curve's viscosity is this many times as high,
with both moved towards each other by so many standard errors."""
_UNRESOLVED = 0.5
"""With this relative error, a Green-Kubo integral has not been seen to end."""
_CERTAIN, _PLAIN_SHARE = 0.999, 0.5
"""With nothing known at rest, a yield stress must be this probable, and this share of the lowest
stress."""
_LEAST_RATE = 1e-20
"""The law's viscosity levels off at this share of the lowest sampled rate, so that it is finite."""
_LOWEST_INDEX = 1e-12
"""The least d log τ / d log γ̇, which only keeps the stress rising."""
_MOST_POINTS = 32
"""Beyond this many points, neighbours are merged, which bounds the time of a fit."""


def is_arrested(data: Data, plan: Callable[[Condition], Plan]) -> bool:
    """Whether these samples of shear and rest call for relaxing by strain."""
    if (at_rest := data.measurements.get(REST)) and at_rest.held_stress:
        return True
    extent = usable_extent(data)
    if not _is_flat(extent.sheared):
        return False
    if _has_green_kubo(extent) and _green_kubo_misses(extent):
        return True
    if _has_relaxed(extent):
        return False
    if at_rest and at_rest.may_hold_stress:
        return True
    if any(may_be_loading(each, plan(each.condition)) for each in extent.sheared):
        return True
    posterior = _posterior(extent)
    return posterior.probability > _CERTAIN and posterior.share > _PLAIN_SHARE


def may_be_loading(sample: Measurement, plan: Plan) -> bool:
    """Whether a sheared sample may be the start-up of a solid.

    It may if it holds a stress, or if it starts slowly and is too viscous to have relaxed in time:
    η/(n k_B T) is many times the relaxation time of a dense liquid.
    """
    if not sample.rate or relaxing_strain(sample.condition, plan) >= RELAXING_STRAIN:
        return False
    is_viscous = sample.viscosity.value > ideal_pressure(plan) * plan.relax_blocks * plan.block_time
    return bool(sample.held_stress) or (sample.starts_slowly and is_viscous)


def as_arrested(data: Data, plan: Callable[[Condition], Plan]) -> Data:
    """The data without the sheared samples that are too short, and with other states judged anew.

    A state at which a liquid turns glassy ends its law, but a glass is expected to be one there,
    and to age.
    """
    own = data.measurements.get(REST)
    kept = {}
    for condition, sample in data.measurements.items():
        if _is_too_short(sample, plan(condition)):
            continue
        kept[condition] = sample
        if not (condition.state and own and own.may_hold_stress):
            continue
        if sample.phase in (None, SOLID) and not sample.rate:
            kept[condition] = replace(sample, phase=None, unsound=False, warnings=())
        elif sample.phase == SOLID:
            kept[condition] = replace(sample, phase=None)
    return Data(kept, data.failures)


def _is_too_short(sample: Measurement, plan: Plan) -> bool:
    """Such a sample was begun before the fluid was known to be arrested, and is too dear to end."""
    least = by_strain(sample.condition, replace(plan, sample_blocks=0))
    return sample.blocks < least.first_blocks


def fit_arrested(data: Data, min_rate: float, options: FitOptions) -> FittedLaw:
    """A law with a yield stress if that is more probable than not, and else that of a liquid."""
    extent = usable_extent(data)
    if not extent.sheared or max(each.shear_stress.value for each in extent.sheared) <= 0:
        return fit_law(data, min_rate, options)  # which says why there is none
    if _has_relaxed(extent):  # in a sample at rest that has since been lengthened
        return fit_law(data, min_rate, options)
    posterior, extent = _posterior(extent), replace(extent, rest=None)
    if posterior.probability < 0.5:
        law = fit_law(data.only(lambda condition: condition != REST), min_rate, options)
    else:
        law = _yielding_law(extent, posterior, options)
    return replace(law, least_rate=extent.sheared[0].rate, yield_probability=posterior.probability)


def _yielding_law(extent: Extent, posterior: YieldPosterior, options: FitOptions) -> FittedLaw:
    """η = τ/(γ̇ + γ̇₀), whose logarithm is smooth on the grid of the scale γ̇₀."""
    stresses = strained_stresses(extent.sheared)
    rates = stresses.rates
    grid = Grid.covering(_LEAST_RATE * rates[0], float(rates[-1]))
    mean, covariance = posterior.stress(grid.nodes)
    mean = np.maximum(mean, LEAST_ERROR * np.abs(mean).max())
    logs = np.log(mean / (grid.nodes + grid.scale))
    log_viscosity, log_modes = viscosity_splines(
        grid, logs, covariance / np.outer(mean, mean), _LOWEST_INDEX
    )
    pod, _, isotropic = denoised_points(extent)
    return FittedLaw(
        valid_rate=grid.top,
        yield_stress=math.exp(log_viscosity(0.0)) * grid.scale,
        log_viscosity=log_viscosity,
        log_modes=log_modes,
        isotropic=fit_isotropic(isotropic, options, grid),
        points=Points(rates, stresses.values / rates, stresses.errors / rates),
        best_fit=Hyperparameters(
            joint=False, knee=grid.scale, degree=0, size_penalty=0.0, slope_penalty=0.0, scatter=0.0
        ),
        singular_values=tuple(pod.singular_values.tolist()),
        projection_error=pod.projection_error,
        end=extent.obstacle.cause if extent.obstacle else "data",
    )


def _posterior(extent: Extent) -> YieldPosterior:
    stresses = strained_stresses(extent.sheared)
    floor = LEAST_ERROR * np.abs(stresses.values).max()
    floored = replace(stresses, errors=stresses.errors.clip(floor))
    return YieldPosterior.of(thinned(floored, _MOST_POINTS))


def _is_flat(samples: Sequence[Measurement]) -> bool:
    """Whether the stress is flat from the lowest rate to the first that is 4 times as high."""
    if len(samples) < 2:
        return False
    low = samples[0]
    high = next((each for each in samples if each.rate >= 4 * low.rate), samples[-1])
    least = low.shear_stress.value - _SIGMAS * low.shear_stress.error
    most = high.shear_stress.value + _SIGMAS * high.shear_stress.error
    return 0 < most < least * (high.rate / low.rate) ** _FLAT_INDEX


def _has_green_kubo(extent: Extent) -> bool:
    """An engine without thermal noise has none, only round-off."""
    rest, fastest = extent.rest, extent.sheared[-1]
    return rest is not None and rest.viscosity.value > LEAST_ERROR * abs(fastest.viscosity.value)


def _has_relaxed(extent: Extent) -> bool:
    """Whether the sample at rest resolves a viscosity that the sheared ones allow."""
    if extent.rest is None or not _has_green_kubo(extent) or _green_kubo_misses(extent):
        return False
    return extent.rest.viscosity.error < _UNRESOLVED * extent.rest.viscosity.value


def _green_kubo_misses(extent: Extent) -> bool:
    assert extent.rest is not None
    at_rest, slowest = extent.rest.viscosity, extent.sheared[0].viscosity
    most = at_rest.value + _SIGMAS * at_rest.error
    return slowest.value - _SIGMAS * slowest.error > _HIDDEN_VISCOSITY * most
