"""From the samples of MD to a law without memory.

The principal stresses are denoised by a proper orthogonal decomposition (POD), and are then fitted
by an ensemble of Chebyshev series.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import numpy as np

from hmmflow.closure.fit.ensemble import (
    AveragedCurve,
    Ensemble,
    FitOptions,
    average_fits,
    knees_between,
    thinned,
)
from hmmflow.closure.fit.extent import Extent, failure_text, usable_extent
from hmmflow.closure.fit.pod import Decomposition, decompose, principal_matrix
from hmmflow.closure.fit.splines import viscosity_splines
from hmmflow.closure.laws.fitted import FittedLaw, Points
from hmmflow.closure.laws.spline import Grid, Spline
from hmmflow.closure.measure.data import Data
from hmmflow.conditions import REST
from hmmflow.errors import HmmflowError
from hmmflow.records import Array

LEAST_ERROR = 1e-5
"""No point counts as more precise than this, relative: engines without noise stay well posed."""
_MOST_POINTS = 64
"""Beyond this many points, neighbours are merged, which bounds the time of a fit."""
_LINEAR_WEISSENBERG = 0.03
"""A fluid is not expected to thin while the rate times its stress's decay time is under this."""
_PLATEAU_WEISSENBERG = 0.15
"""The plateau may end where the rate times `Plan.stress_time` is this. It was set on synthetic
Carreau and Cross fluids with hexadecane's spectrum, which have thinned by 2 and 7% there."""
_NOISY_ERROR = 0.05
"""Above this relative error, the logarithm of a viscosity is noticeably biased."""
_POD_LIMIT = 0.05
"""With a larger projection error the first mode is partly noise, and would shrink the stress."""


def fit_law(data: Data, min_rate: float, options: FitOptions) -> FittedLaw:
    """Fit the usable samples with a law that resolves the rates from `min_rate` up.

    The principal stresses are f(∓γ̇/2) = a ∓ τ. Their noise is correlated while that of a and τ
    is not, so the series are fitted to a and to log(τ/γ̇). The branches then meet at rest.
    """
    extent = usable_extent(data)
    usable = [*extent.sheared, *filter(None, [extent.rest])]
    if not (extent.sheared and any(sample.viscosity.value > 0 for sample in usable)):
        raise HmmflowError(_why_no_law(data, extent))
    pod, viscosity, isotropic = denoised_points(extent)
    top = extent.sheared[-1].rate
    lowest_knee = min(extent.sheared[0].rate / 8, min_rate / 2)
    grid = Grid.covering(lowest_knee, top)
    decay_time = extent.rest.relaxation_time if extent.rest else None
    linear_rate = _LINEAR_WEISSENBERG / decay_time if decay_time else 0.0
    stress_time = extent.sheared[0].stress_time
    plateau = _PLATEAU_WEISSENBERG / stress_time if stress_time else 0.0
    # A range deep inside the plateau is a small part of a curve, not a whole one of its own.
    span = max(top, linear_rate / 2, plateau)
    ensemble = Ensemble(
        options=options,
        knees=knees_between(plateau or lowest_knee, 2 * span),
        unlikely_below=min(linear_rate, span),
        least_top=span,
        cusp=not plateau,
    )
    flattened = Points(_flattened(viscosity.rates, plateau), viscosity.values, viscosity.errors)
    nodes = _flattened(grid.nodes, plateau)
    curve = _fit_log_viscosity(flattened, ensemble, nodes)
    log_viscosity, log_modes = viscosity_splines(grid, curve.mean, curve.covariance)
    return FittedLaw(
        valid_rate=top,
        log_viscosity=log_viscosity,
        log_modes=log_modes,
        isotropic=fit_isotropic(isotropic, options, grid),
        points=viscosity,
        best_fit=curve.best,
        singular_values=tuple(pod.singular_values.tolist()),
        projection_error=pod.projection_error,
        end=extent.obstacle.cause if extent.obstacle else "data",
    )


def _flattened(rates: Array, plateau: float) -> Array:
    """√(γ̇² + plateau²) − plateau. Any curve in this is quadratic in the rates below the plateau's
    end, as a fluid's is once the flow is slower than all of its relaxations."""
    return rates**2 / (np.hypot(rates, plateau) + plateau) if plateau else rates


def denoised_points(extent: Extent) -> tuple[Decomposition, Points, Points]:
    """The POD, and the denoised points of η and of a, with the errors of the raw series."""
    samples, rest = extent.sheared, extent.rest
    rates = np.array([sample.rate for sample in samples])
    shear_errors = np.array([sample.shear_stress.error for sample in samples])
    normal_errors = np.array([sample.normal_stress.error for sample in samples])
    matrix = principal_matrix(samples, (rest or samples[0]).normal_stress.value)
    row_errors = np.hypot(shear_errors, normal_errors).clip(LEAST_ERROR * np.abs(matrix).max())
    pod = decompose(matrix, np.tile(row_errors, 2))
    denoised = pod.first_mode if pod.projection_error < _POD_LIMIT else matrix
    compressed, extended = denoised.mean(axis=1).reshape(2, -1)
    viscosity = Points(rates, (extended - compressed) / (2 * rates), shear_errors / rates)
    isotropic = Points(rates, (extended + compressed) / 2, normal_errors)
    if rest is not None:
        isotropic = _with_rest(isotropic, 0.0, rest.normal_stress.error)
        # An engine without thermal noise has no Green-Kubo viscosity, only round-off.
        if rest.viscosity.value > LEAST_ERROR * abs(viscosity.values[-1]):
            viscosity = _with_rest(viscosity, rest.viscosity.value, rest.viscosity.error)
    return pod, viscosity, isotropic


def _with_rest(points: Points, value: float, error: float) -> Points:
    return Points(
        np.append(0.0, points.rates),
        np.append(value, points.values),
        np.append(error, points.errors),
    )


def _fit_log_viscosity(points: Points, ensemble: Ensemble, nodes: Array) -> AveragedCurve:
    def fit_about(reference: Array) -> AveragedCurve:
        logs = np.log(reference) + points.values / reference - 1
        linear = Points(points.rates, logs, (points.errors / reference).clip(LEAST_ERROR))
        return average_fits(thinned(linear, _MOST_POINTS), ensemble, nodes)

    own = np.maximum(np.maximum(points.values, points.errors), 1e-12 * points.values.max())
    curve = fit_about(own)
    # The logarithm of a noisy viscosity is biased, or undefined: linearise it about the first fit.
    # The Green-Kubo error is relative by nature.
    noisy = (points.errors > _NOISY_ERROR * own) & (points.rates > 0)
    if not noisy.any():
        return curve
    return fit_about(np.where(noisy, np.exp(np.interp(points.rates, nodes, curve.mean)), own))


def fit_isotropic(points: Points, options: FitOptions, grid: Grid) -> Spline:
    size = max(np.abs(points.values).max(), points.errors.max()) or 1.0
    scaled = Points(points.rates, points.values / size, (points.errors / size).clip(LEAST_ERROR))
    ensemble = Ensemble(options=options, knees=tuple(np.geomspace(grid.top / 16, 4 * grid.top, 4)))
    curve = average_fits(thinned(scaled, _MOST_POINTS), ensemble, grid.nodes)
    return grid.spline(size * curve.mean)


def _why_no_law(data: Data, extent: Extent) -> str:
    if extent.sheared:
        cause = "no sample has a positive viscosity. Raise closure.offline_rate or md.sample_time."
    elif extent.obstacle is None:
        cause = (
            failure_text(REST, data.failures[REST])
            if REST in data.failures
            else "nothing was sheared."
        )
    else:
        lowest = "No lower rate was sampled: if that one is high, lower closure.offline_rate."
        cause = f"{extent.obstacle.explanation} {lowest}"
    return f"No stress law can be fitted, since {cause}"
