"""One law from flow curves at several temperatures, by time-temperature superposition.

The curves are shifted onto one, η(γ̇, T) = a η₀(bγ̇), by least squares. For given shift factors the
master curve is a linear fit, so only they are searched for (variable projection).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import least_squares

from hmmflow.closure.fit.ensemble import FitOptions
from hmmflow.closure.fit.table import fit_table
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.spline import Spline
from hmmflow.closure.laws.states.given import ShiftFactors
from hmmflow.records import Array

_MOST_POWERS, _CURVE_DEGREE = 3, 10
_LEAST_SCATTER = 1e-4
_VERTICAL_PRIOR = 1.0
"""Of log a − log b over the measured range. It decides only where the data cannot, as for a power
law, whose curves superpose in any direction."""


class MasterCurve(NamedTuple):
    law: FittedLaw
    """At the reference temperature. Its errors include those of the `shifts`."""
    shifts: ShiftFactors
    misfit: float
    """The root mean square, of log η."""


def fit_master_curve(
    points: tuple[Array, Array, Array | None],
    temperatures: Array,
    own: float,
    zero: float,
    options: FitOptions,
) -> MasterCurve:
    """`points` are rates, stresses and their errors; `own` is the reference temperature."""
    rates, stresses, errors = points
    x = (own - zero) / (temperatures - zero) - 1
    span, count = np.abs(x).max(), min(len(np.unique(x)) - 1, _MOST_POWERS)
    powers = (x[:, None] / span) ** np.arange(1, count + 1)
    log_rates, logs = np.log(rates), np.log(stresses / rates)
    degree = min(_CURVE_DEGREE, max(1, len(rates) // 4))

    def misfits(parameters: Array) -> Array:
        viscosity, time = parameters.reshape(2, -1) @ powers.T
        reduced = log_rates + time
        curve = chebvander(2 * (reduced - reduced.min()) / np.ptp(reduced) - 1, degree)
        return logs - viscosity - curve @ np.linalg.lstsq(curve, logs - viscosity)[0]

    def whitened(parameters: Array, scatter: float) -> Array:
        vertical = np.subtract(*parameters.reshape(2, -1)) / _VERTICAL_PRIOR
        return np.append(misfits(parameters) / scatter, vertical)

    level = np.column_stack([powers, np.ones(len(x)), log_rates])
    start = np.linalg.lstsq(level, logs)[0]
    slope = np.clip(start[-1], -0.8, 1)  # b = a moves a curve of this slope by (1 + slope) log a
    parameters, scatter = np.tile(start[:count] / (1 + slope), 2), 0.03
    for _ in range(3):
        fit = least_squares(whitened, parameters, args=(scatter,))
        parameters, freedom = fit.x, max(len(x) - degree - 1 - 2 * count, 1)
        scatter = max(float(np.sqrt(np.sum(misfits(parameters) ** 2) / freedom)), _LEAST_SCATTER)
    viscosity, time = parameters.reshape(2, -1) @ powers.T
    vertical = np.exp(time - viscosity)
    reduced = rates * np.exp(time), stresses * vertical
    law = fit_table(*reduced, None if errors is None else errors * vertical, options)

    # The master curve is the mean of the shifted points, so it moves against their mean shift.
    _, sizes, turns = np.linalg.svd(fit.jac, full_matrices=False)
    modes = (turns.T / sizes.clip(1e-3)).reshape(2, count, -1)
    grid, mean = law.log_viscosity.grid, powers.mean(axis=0) @ modes
    along = -mean[0] - law.log_viscosity.log_slope(grid.nodes)[:, None] * mean[1]
    joint = np.hstack([law.log_modes.coefficients, grid.interpolate(along)])
    units = span ** -np.arange(1.0, count + 1)[:, None]
    padded = np.pad(modes.swapaxes(0, 1), [(0, 0), (0, 0), (law.error_count, 0)])
    measured = float(temperatures.min()), float(temperatures.max())
    coefficients = parameters.reshape(2, -1).T * units
    shifts = ShiftFactors(coefficients, padded * units[..., None], measured, zero)
    return MasterCurve(replace(law, log_modes=Spline(grid, joint)), shifts, scatter)
