"""A stress law from a measured flow curve.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from hmmflow.closure.fit.ensemble import AveragedCurve, Ensemble, FitOptions, average_fits, thinned
from hmmflow.closure.fit.samples import LEAST_ERROR
from hmmflow.closure.fit.splines import viscosity_splines
from hmmflow.closure.laws.fitted import FittedLaw, Points
from hmmflow.closure.laws.spline import Grid, Spline
from hmmflow.errors import InputError
from hmmflow.records import Array

_LOWEST_INDEX = 0.001
"""The least d log τ / d log γ̇. It is lower than for MD, since a yield plateau spans decades: a
limit of 0.01 bent a paste's plateau by 0.8%, which changed its flow rate by 2.5%."""
_MOST_POINTS = 120
"""Beyond this many points, neighbours are merged, which bounds the time of a fit."""
_OUTLIER_POINTS, _OUTLIER_JUMP = 8, 4.0
"""Outliers are sought only among at least this many points, since fewer do not show their noise.
An outlier jumps by this multiple of the median second difference."""
_DEGREES = (1, 2, 3, 5, 8, 12, 18, 28)
"""The degrees of the series reach higher than for MD, since a table has more and finer points."""
_UNKNOWN_SCATTER = (1e-4, 3e-4, 1e-3, 2e-3, 4e-3, 7e-3, 0.012, 0.02, 0.035, 0.06, 0.1, 0.2)
"""The candidates for the relative scatter of a table that states no errors."""
_EXTRA_SCATTER = (0.0, 0.0, 0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 20.0)
"""The candidates for scatter beyond the stated errors, in units of those. Zero stands three times,
since stated errors are more likely to be right than to be wrong by any one factor."""


def fit_table(
    rates: ArrayLike,
    stresses: ArrayLike,
    errors: ArrayLike | None = None,
    options: FitOptions | None = None,
) -> FittedLaw:
    """Fit shear stresses, with their standard errors if known, at rates in any order.

    Rates may repeat and have either sign. Rows at rest, or whose stress opposes the rate, are left
    out. Scatter beyond the errors is estimated. Below the first rate the viscosity levels off.
    """
    points = _viscosities(rates, stresses, errors)
    first, top = float(points.rates[0]), float(points.rates[-1])
    logs = Points(points.rates, np.log(points.values), points.errors / points.values)
    grid = Grid.covering(first / 64, top)
    # Two more rates give the slope with which the data begin.
    inside = np.append(grid.nodes.clip(first), [first, first * 1.001])
    curve = _fit_with_scatter(logs, options or FitOptions(), inside)
    log_viscosity, log_modes = viscosity_splines(
        grid, *_levelled(curve, grid.nodes / first), _LOWEST_INDEX
    )
    scatter = curve.best.scatter * points.values
    return FittedLaw(
        valid_rate=top,
        least_rate=first,
        log_viscosity=log_viscosity,
        log_modes=log_modes,
        isotropic=Spline(grid, np.zeros(len(grid.nodes))),
        points=replace(points, errors=np.hypot(points.errors, scatter)),
        best_fit=curve.best,
    )


def _viscosities(rates: ArrayLike, stresses: ArrayLike, errors: ArrayLike | None) -> Points:
    """The usable rows, in an order that does not depend on the table's. Unknown errors are 0."""
    rate, stress = np.asarray(rates, dtype=float), np.asarray(stresses, dtype=float)
    error = np.zeros(rate.shape) if errors is None else np.abs(np.asarray(errors, dtype=float))
    usable = np.isfinite(rate) & np.isfinite(stress) & (np.sign(rate) * np.sign(stress) > 0)
    if not usable.any():
        raise InputError(
            "no row has a shear rate and a stress that are both positive",
            "Check which columns were taken for the rate and the stress",
        )
    rate, stress, error = np.abs(rate[usable]), np.abs(stress[usable]), error[usable]
    stated = np.isfinite(error) & (error > 0)
    typical = np.median(error[stated] / stress[stated]) if stated.any() else 0.0
    error = np.where(stated, error, typical * stress)
    order = np.lexsort((error, stress, rate))
    return Points(rate[order], (stress / rate)[order], (error / rate)[order])


def _fit_with_scatter(logs: Points, options: FitOptions, rates: Array) -> AveragedCurve:
    first, top = logs.rates[0], logs.rates[-1]
    typical = float(np.median(logs.errors))
    scatters = [typical * factor for factor in _EXTRA_SCATTER] if typical else _UNKNOWN_SCATTER
    ensemble = Ensemble(
        options=options,
        knees=(first / 1000, *np.geomspace(first / 4, 2 * top, 13)),
        degrees=_DEGREES,
        scatters=tuple(scatters),
    )
    floored = replace(logs, errors=np.hypot(logs.errors, _outlier_errors(logs)).clip(LEAST_ERROR))
    return average_fits(thinned(floored, _MOST_POINTS), ensemble, rates)


def _outlier_errors(logs: Points) -> Array:
    """How far a lone stress lies outside both of its neighbours, where noise cannot explain it.

    Such a point is given that much error, so that the series does not ring around it.
    """
    stress = logs.values + np.log(logs.rates)
    if len(stress) < _OUTLIER_POINTS:
        return np.zeros(len(stress))
    median = np.median(sliding_window_view(np.pad(stress, 1, mode="edge"), 3), axis=1)
    jump = np.abs(stress - median)
    return np.where(jump > _OUTLIER_JUMP * np.median(np.abs(np.diff(stress, 2))), jump, 0.0)


def _levelled(curve: AveragedCurve, relative_rates: Array) -> tuple[Array, Array]:
    """Mean and covariance of log η, continued below the first rate with a slope that fades.

    The data say nothing there, so the error grows by the whole of the continuation.
    """
    slope = (curve.mean[-1] - curve.mean[-2]) / np.log(1.001)
    change = np.clip(slope, _LOWEST_INDEX - 1, 2) * (relative_rates.clip(max=1) - 1)
    return curve.mean[:-2] + change, curve.covariance[:-2, :-2] + np.outer(change, change)
