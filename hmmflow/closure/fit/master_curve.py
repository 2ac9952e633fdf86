"""One law from flow curves at several temperatures and pressures, by superposition.

The curves are shifted onto one, η(γ̇, T, p) = a η₀(bγ̇), by least squares. For given shift factors
the master curve is a linear fit, so only they are searched for (variable projection).

The constants here are choices by judgement, unless their docstrings say how they were found.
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

_POWERS = ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (3, 0), (0, 3), (2, 1), (1, 2))
"""The terms of the shift factors' logarithms, as powers of the temperature's and the pressure's
coordinates. Each is used if the measured states can determine it."""
_LEAST_RESIDUAL = 0.02
"""The states determine a term if this share of it is independent of the terms before it."""
LEAST_INDEPENDENCE = 0.15
"""The linear terms in T and in p must be this independent. Equal steps in both reach 0.07 over
100 K, merely because 1/T is not linear in T."""
_CURVE_DEGREE = 10
"""The highest degree of the series that stands for the master curve while shifts are sought."""
_FEWEST_RATES = 3
"""With fewer distinct rates, as on a data sheet, the points cannot show a bend."""
_FIRST_SCATTER, _LEAST_SCATTER = 0.03, 1e-4
"""The scatter of log η is estimated from the residuals, from this start and down to this floor."""
_VERTICAL_PRIOR = 1.0
"""The prior standard deviation of log a − log b over the measured range. It decides only where the
data cannot, as for a power law, whose curves superpose in any direction."""


class MasterCurve(NamedTuple):
    law: FittedLaw
    """The law at the reference state. Its errors include those of the `shifts`."""
    shifts: ShiftFactors
    misfit: float
    """The root mean square of the residuals of log η."""


class MeasuredStates(NamedTuple):
    """The temperature and the pressure of each point. One that does not vary is None."""

    temperatures: Array | None
    pressures: Array | None
    own: tuple[float, float]
    """The temperature and the pressure of the master curve."""
    zero: float
    """Absolute zero, on the scale of the temperatures."""

    def blank(self, powers: tuple[tuple[int, int], ...]) -> ShiftFactors:
        """Shift factors over these states, with no coefficients yet."""
        spans = [None if x is None else (float(x.min()), float(x.max())) for x in self[:2]]
        return ShiftFactors(np.zeros(0), np.zeros(0), spans[0], self.zero, powers, spans[1])

    def terms(self, powers: tuple[tuple[int, int], ...]) -> Array:
        """(point, term): the values of these terms at the measured states."""
        temperatures = self.own[0] if self.temperatures is None else self.temperatures
        pressures = self.own[1] if self.pressures is None else self.pressures
        return self.blank(powers).terms(temperatures, pressures, self.own[0]).T

    def independence(self) -> float:
        """A share from 0, if the pressure follows from the temperature, to 1 if it does not."""
        return _independent_share(np.unique(self.terms(_POWERS[:2]), axis=0))


def _independent_share(terms: Array) -> float:
    """The share of the last column's variation that the other columns cannot give."""
    centred = terms - terms.mean(axis=0)
    others, last = centred[:, :-1], centred[:, -1]
    rest = last - others @ np.linalg.lstsq(others, last)[0]
    return float(np.linalg.norm(rest) / np.linalg.norm(last)) if np.ptp(last) > 0 else 0.0


def _supported_powers(
    states: MeasuredStates, without_pressure: bool
) -> tuple[tuple[int, int], ...]:
    """The terms that the states determine. Jitter about a set point counts as one state."""
    chosen: tuple[tuple[int, int], ...] = ()
    linear = states.terms(_POWERS[:2])
    steps = np.ptp(linear, axis=0).clip(1e-300) * _LEAST_RESIDUAL
    levels = [
        1 + np.sum(np.diff(np.sort(x)) > step) for x, step in zip(linear.T, steps, strict=True)
    ]
    for power in _POWERS:
        if power[0] >= levels[0] or power[1] >= (1 if without_pressure else levels[1]):
            continue
        if _independent_share(np.unique(states.terms((*chosen, power)), axis=0)) > _LEAST_RESIDUAL:
            chosen = (*chosen, power)
    return chosen


def fit_master_curve(
    points: tuple[Array, Array, Array | None],
    states: MeasuredStates,
    options: FitOptions,
    pressure_coefficient: float = 0.0,
) -> MasterCurve:
    """Fit the shift factors and the master curve to `points`: rates, stresses and their errors.

    With a `pressure_coefficient` α, the pressure's share of log a and log b is α p, and not fitted.
    """
    rates, stresses, errors = points
    given = np.zeros(len(rates))
    if pressure_coefficient and states.pressures is not None:
        given = pressure_coefficient * (states.pressures - states.own[1])
    rates = rates * np.exp(given)
    exponents = _supported_powers(states, bool(given.any()))
    blank, count = states.blank(exponents), len(exponents)
    at_own = blank.terms(*states.own, states.own[0])
    powers = states.terms(exponents) - at_own
    units = 1 / np.ptp(powers, axis=0)
    powers = powers * units
    log_rates, logs = np.log(rates), np.log(stresses / rates)
    degree = min(_CURVE_DEGREE, max(1, len(rates) // 4))
    # Points that cannot show a bend are given a plateau at low rates.
    is_sparse = len(np.unique(np.round(np.log(points[0]), 1))) < _FEWEST_RATES

    def misfits(parameters: Array) -> Array:
        viscosity, time = parameters.reshape(2, -1) @ powers.T
        reduced = log_rates + time
        if is_sparse:
            reduced = np.logaddexp(reduced, (reduced.min() + reduced.max()) / 2)
        curve = chebvander(
            2 * (reduced - reduced.min()) / np.ptp(reduced) - 1, 1 if is_sparse else degree
        )
        return logs - viscosity - curve @ np.linalg.lstsq(curve, logs - viscosity)[0]

    def whitened(parameters: Array, scatter: float) -> Array:
        vertical = np.subtract(*parameters.reshape(2, -1)) / _VERTICAL_PRIOR
        return np.append(misfits(parameters) / scatter, vertical)

    level = np.column_stack([powers, np.ones(len(rates)), log_rates])
    start = np.linalg.lstsq(level, logs)[0]
    slope = np.clip(start[-1], -0.8, 1)  # b = a moves a curve of this slope by (1 + slope) log a
    parameters, scatter = np.tile(start[:count] / (1 + slope), 2), _FIRST_SCATTER
    for _ in range(3):
        fit = least_squares(whitened, parameters, args=(scatter,))
        parameters, freedom = fit.x, max(len(rates) - degree - 1 - 2 * count, 1)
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
    joint = np.hstack([law.log_modes.coefficients, grid.spline(along).coefficients])
    coefficients = parameters.reshape(2, -1).T * units[:, None]
    padded = np.pad(modes.swapaxes(0, 1), [(0, 0), (0, 0), (law.error_count, 0)])
    padded = padded * units[:, None, None]
    # A constant term makes both factors 1 at the fluid's own state.
    coefficients = np.vstack([coefficients, -at_own @ coefficients])
    padded = np.concatenate([padded, -np.tensordot(at_own, padded, 1)[None]])
    exponents = (*exponents, (0, 0))
    if given.any() and (ends := blank.pressures):
        coefficients[-1] += pressure_coefficient * (np.mean(ends) - states.own[1])
        coefficients = np.vstack([coefficients, [pressure_coefficient * np.ptp(ends) / 2] * 2])
        padded, exponents = np.pad(padded, [(0, 1), (0, 0), (0, 0)]), (*exponents, (0, 1))
    shifts = replace(blank, coefficients=coefficients, modes=padded, powers=exponents)
    return MasterCurve(replace(law, log_modes=Spline(grid, joint)), shifts, scatter)
