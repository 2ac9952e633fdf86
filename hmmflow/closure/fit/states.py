"""From samples at other states to a law of the rate, the temperature and the pressure.

The equation of state, the heat and the conductivity are `Surfaces`, each a linear regression whose
curvature has priors of several sizes. `shifts` fits the viscosity. All errors share one basis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hmmflow.closure.fit.gaussian import Gaussian, regress
from hmmflow.closure.fit.shifts import curvature_priors, curve_slopes, fit_shifts
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.laws.spline import Spline
from hmmflow.closure.laws.states.sampled import (
    DENSITY_LENGTH,
    TEMPERATURE_LENGTH,
    Coordinates,
    SampledStates,
)
from hmmflow.closure.laws.states.surfaces import DEGREES, Surfaces, basis
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import Condition, StatePoint
from hmmflow.engine import Plan
from hmmflow.errors import HmmflowError
from hmmflow.records import Array

_FREE = 30.0
"""The prior standard deviation of a coefficient that the data alone are to fix."""
_CONDUCTIVITY_SLOPE, _LEAST_CONDUCTIVITY_SLOPE = 0.7, 0.4
"""The prior of log k's slopes, and the least slope that its curvature is scaled by. Both are
choices by judgement: a liquid's conductivity changes slowly with its state."""
_LEAST_DENSITY_ERROR, _LEAST_HEAT_ERROR = 1e-4, 1e-3
"""What the polynomials may miss, however long a sample is."""


@dataclass(frozen=True, kw_only=True)
class OwnState:
    """What is known of the fluid before it is sampled."""

    temperature: float
    density: float
    pressure: float | None
    """None if the samples are to tell it."""
    has_temperature: bool
    has_pressure: bool
    """Whether the law is to depend on each."""
    conductivity: float | None = None
    heat_capacity: float | None = None
    """Both take the place of the MD's, if they are given."""

    @property
    def point(self) -> StatePoint:
        return StatePoint(*(float(f"{x:.6g}") for x in (self.temperature, self.density)))


def unusable(data: Data) -> dict[Condition, str]:
    """The samples at other states that no fit may use, with what the fluid does there."""
    found = {
        each: f"cannot be sampled: {cause.rstrip('. ')}" for each, cause in data.failures.items()
    }
    for condition, sample in data.measurements.items():
        if sample.phase:
            found[condition] = sample.phase
        elif sample.ordered:
            found[condition] = "orders into strings" if sample.rate else "freezes: it is ordered"
        elif sample.unsound:
            found[condition] = "does not stay steady and isotropic, as when it freezes or separates"
    return found


def ideal_pressure(plan: Plan) -> float:
    """n k_B T"""
    return (
        plan.particle_steps * plan.time_step / plan.block_time * plan.thermal_energy / plan.volume
    )


def stiffness(plan: Plan, pressure: float) -> float:
    """About an eighth of a liquid's bulk modulus, and the whole of a gas's."""
    return ideal_pressure(plan) + abs(pressure - ideal_pressure(plan))


def fit_states(base: FittedLaw | LearnedLaw, data: Data, own: OwnState, plan: Plan) -> StressLaw:
    """`base` is the law of the fluid's own state, and `plan` that of its sample at rest."""
    lost = unusable(data := data.of("state"))
    ends = {each.state for each in lost if each.rate == 0}
    samples = [m for c, m in data.measurements.items() if c not in lost and c.state not in ends]
    resting = {each.condition.state: each for each in samples if each.rate == 0}
    places = np.array(list(resting)).reshape(-1, 2)
    if own.point not in resting or np.linalg.matrix_rank(np.log(places / own.point)) < 2:
        where, what = next(iter(lost.items()), (None, ""))
        reason = f"at {where.state} the fluid {what}" if where else "closure.budget is too low"
        raise HmmflowError(f"The law cannot depend on the state, since {reason}.")
    pressure = resting[own.point].pressure.value if own.pressure is None else own.pressure
    about = Coordinates(
        temperature=own.temperature,
        density=own.density,
        pressure=pressure,
        stiffness=stiffness(plan, pressure),
    )
    heat_unit = ideal_pressure(plan) / own.density
    at_rest = list(resting.values())
    density, heat, wide = _equation_of_state(at_rest, about, own, heat_unit, plan)
    x, squeeze = _coordinates(samples, about)
    box = np.array([[x.min(), squeeze.min()], [x.max(), squeeze.max()]])
    viscosity, misfit = fit_shifts(base, samples, basis(x, squeeze, box))
    conductivity = _conductivity(at_rest, basis(*_coordinates(at_rest, about), box), own)

    parts = (viscosity, conductivity, density, heat)
    mean, modes = np.concatenate([x.mean for x in parts]), block_diag(*(x.modes for x in parts))
    own_count = len(viscosity.mean) - 3 * len(DEGREES)
    coefficients = mean[own_count:].reshape(6, -1).T
    errors = modes[own_count:].reshape(6, len(DEGREES), -1).swapaxes(0, 1)
    for table in (coefficients, errors):
        table[:, 1] += table[:, 0]  # from log b − log a
    states = SampledStates(
        **vars(about),
        has_pressure=own.has_pressure,
        heat_unit=heat_unit,
        thermodynamics=Surfaces(wide, coefficients[:, 4:].copy(), errors[:, 4:].copy()),
        transport=Surfaces(box, coefficients[:, :4].copy(), errors[:, :4].copy()),
        sampled=places,
    )
    if isinstance(base, LearnedLaw):
        provenance = replace(base.provenance, shift_misfit=misfit)
        law = base.with_more_errors(modes.shape[1] - own_count)
        return replace(law, provenance=provenance, states=states)
    log_modes = Spline(base.log_modes.grid, base.log_modes.coefficients @ modes[:own_count])
    return replace(base.perturbed(mean[:own_count]), log_modes=log_modes, states=states)


def sampled_states(law: StressLaw) -> SampledStates:
    assert isinstance(law.states, SampledStates)
    return law.states


def log_errors(law: FittedLaw, rates: Array, temperatures: Array, densities: Array) -> Array:
    """(2, points, k): the error modes of log η and of log k, at given densities."""
    states = sampled_states(law)
    at = states.of_state(temperatures, densities)
    (_, time, thinning, _), errors = states.transport(*at), states.transport.errors(*at)
    own, by_time, by_thinning = curve_slopes(law, rates * np.exp(time), thinning)
    viscosity = own + errors[0] + by_time[:, None] * errors[1] + by_thinning[:, None] * errors[2]
    return np.stack([viscosity, errors[3]])


def _coordinates(samples: Sequence[Measurement], about: Coordinates) -> tuple[Array, Array]:
    return about.of_state(*np.array([each.condition.state for each in samples]).T)


def _surface(design: Array, values: Array, errors: Array, slope: float, least: float) -> Gaussian:
    centre = float(values.mean())
    plane = regress(
        design, values - centre, errors.clip(0.02 * least), curvature_priors(_FREE, slope, least)
    )
    found = max(least, np.abs(plane.mean[DEGREES == 1]).max())
    fit = regress(design, values - centre, errors, curvature_priors(_FREE, slope, found))
    return fit._replace(mean=fit.mean + centre * (DEGREES == 0))


def _equation_of_state(
    samples: Sequence[Measurement], about: Coordinates, own: OwnState, heat_unit: float, plan: Plan
) -> tuple[Gaussian, Gaussian, Array]:
    """log ρ/ρ₀, H/`heat_unit`, and their box. A pressure's error counts through their slopes."""
    x, squeeze = _coordinates(samples, about)
    pressures, noise = np.array([(m.pressure.value, m.pressure.error) for m in samples]).T
    y, moved = (about.of_pressure(p - about.pressure) for p in (pressures, pressures + noise))
    box = np.array([[x.min(), y.min()], [x.max(), y.max()]])
    design, jitter = basis(x, y, box), basis(x, moved, box) - basis(x, y, box)

    def fitted(values: Array, errors: Array, slope: float, least: float) -> Gaussian:
        first = _surface(design, values, np.hypot(errors, least * (moved - y)), slope, least)
        return _surface(design, values, np.hypot(errors, jitter @ first.mean), slope, least)

    logs = squeeze * DENSITY_LENGTH
    density = fitted(logs, np.full(len(x), _LEAST_DENSITY_ERROR), 1.0, 0.1)
    if any(each.energy is None for each in samples):
        heat = Gaussian(np.zeros(len(DEGREES)), np.zeros((len(DEGREES), 0)))
    else:
        energies = np.array([(m.energy.value, m.energy.error) for m in samples if m.energy])
        energies /= plan.thermal_energy
        work = pressures * np.expm1(-logs) / (own.density * heat_unit)
        heat = fitted(
            energies[:, 0] + work, np.hypot(energies[:, 1], _LEAST_HEAT_ERROR), _FREE, 1.0
        )
    if own.heat_capacity:  # c ΔT takes the place of the terms in the temperature alone
        alone = basis(np.ones(1), np.zeros(1), np.array([[-1.0, -1], [1, 1]]))[0]
        powers = np.array([TEMPERATURE_LENGTH**n / math.factorial(n) for n in DEGREES])
        is_replaced = (alone > 0) & (DEGREES > 0)
        size = own.heat_capacity * own.temperature / heat_unit
        heat.mean[is_replaced] = size * powers[is_replaced] / alone[is_replaced]
        heat.modes[is_replaced] = 0
    return density, heat, box


def _conductivity(samples: Sequence[Measurement], design: Array, own: OwnState) -> Gaussian:
    """NaN if it is neither measured nor given."""
    measured = zip(design, (each.conductivity for each in samples), strict=True)
    found = [(row, each) for row, each in measured if each and each.value > 0]
    if own.conductivity or not found:
        value = math.log(own.conductivity or math.nan)
        return Gaussian(np.where(DEGREES == 0, value, 0.0), np.zeros((len(DEGREES), 0)))
    values, errors = np.array([(each.value, each.error) for _, each in found]).T
    rows, relative = np.array([row for row, _ in found]), (errors / values).clip(1e-3)
    logs = np.log(values) + np.minimum(relative, 0.3) ** 2 / 2  # a logarithm's mean is low by this
    return _surface(rows, logs, relative, _CONDUCTIVITY_SLOPE, _LEAST_CONDUCTIVITY_SLOPE)
