"""From samples at other states to a law of three axes, with one band over all of them.

The viscosity has the form of `LocalFluid`, whose log a, log b and c are `Surfaces`. Superposition,
b = a and c = 0, is the prior's centre and not an assumption. The flow curve at the fluid's own
state enters with its error modes as further parameters, so that every sample informs every axis.
The model is not linear in b; Gauss-Newton steps find its mode, about which the errors are
linearised.

Each surface's curvature has priors of several sizes, in proportion to its slope.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hmmflow.closure.fit.gaussian import Gaussian, regress
from hmmflow.closure.laws.fitted import FittedLaw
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

_CURVATURES = (0.08, 0.25, 0.75)
"""The priors of the terms beyond the linear ones, over the larger slope."""
_FREE = 30.0
_VISCOSITY_SLOPE, _LEAST_VISCOSITY_SLOPE = 5.0, 0.5
_TIME_PRIOR = np.array([0, 0.8, 0.25, 0, 0])[DEGREES]
_THINNING_PRIOR = np.array([0, 0.3, 0.15, 0, 0])[DEGREES]
"""By degree, of log b − log a and of c."""
_DEPARTURES = (0.35, 1.0)
"""The multiples of those two priors that are weighed."""
_CONDUCTIVITY_SLOPE, _LEAST_CONDUCTIVITY_SLOPE = 0.7, 0.4
LEAST_VISCOSITY_ERROR, _LEAST_DENSITY_ERROR, _LEAST_HEAT_ERROR = 2e-3, 1e-4, 1e-3
"""What the forms may miss, however long a sample is."""
_NOISY = 0.1
_STEPS = 12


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


def fit_states(curve: FittedLaw, data: Data, own: OwnState, plan: Plan) -> FittedLaw:
    """`curve` is the law of the fluid's own state, and `plan` that of its sample at rest."""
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
    viscosity = _Viscosity(curve, samples, basis(x, squeeze, box)).fitted()
    conductivity = _conductivity(at_rest, basis(*_coordinates(at_rest, about), box), own)

    parts = (viscosity, conductivity, density, heat)
    mean, modes = np.concatenate([x.mean for x in parts]), block_diag(*(x.modes for x in parts))
    own_count, grid = curve.error_count, curve.log_viscosity.grid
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
    return replace(
        _moved(curve, mean[:own_count]),
        log_modes=Spline(grid, curve.log_modes.coefficients @ modes[:own_count]),
        states=states,
    )


def log_errors(law: FittedLaw, rates: Array, temperatures: Array, densities: Array) -> Array:
    """(2, points, k): the error modes of log η and of log k, at given densities."""
    states = law.states
    assert isinstance(states, SampledStates)
    at = states.of_temperature(temperatures), states.of_density(densities)
    (_, time, thinning, _), errors = states.transport(*at), states.transport.errors(*at)
    own, by_time, by_thinning = _slopes(law, rates * np.exp(time), thinning)
    viscosity = own + errors[0] + by_time[:, None] * errors[1] + by_thinning[:, None] * errors[2]
    return np.stack([viscosity, errors[3]])


def _slopes(curve: FittedLaw, reduced: Array, thinning: Array) -> tuple[Array, Array, Array]:
    """Of log η: by each of the curve's errors (points, k), by log b, and by c."""
    own, at_rest = curve.log_modes(reduced), curve.log_modes(np.zeros(1))
    by_time = (1 + thinning) * curve.log_viscosity.log_slope(reduced)
    by_thinning = curve.log_viscosity(reduced) - curve.log_viscosity(np.zeros(1))
    return own + thinning[:, None] * (own - at_rest), by_time, by_thinning


def _moved(curve: FittedLaw, shifts: Array) -> FittedLaw:
    moved = curve.log_viscosity.coefficients + curve.log_modes.coefficients @ shifts
    return replace(curve, log_viscosity=Spline(curve.log_viscosity.grid, moved))


def _coordinates(samples: Sequence[Measurement], about: Coordinates) -> tuple[Array, Array]:
    temperatures, densities = np.array([each.condition.state for each in samples]).T
    return about.of_temperature(temperatures), about.of_density(densities)


def _priors(constant: float, slope: float, found: float) -> list[Array]:
    """For a surface whose larger slope has been `found`."""
    return [np.array([constant, slope, *[size * found] * 3])[DEGREES] for size in _CURVATURES]


def _surface(design: Array, values: Array, errors: Array, slope: float, least: float) -> Gaussian:
    centre = float(values.mean())
    plane = regress(
        design, values - centre, errors.clip(0.02 * least), _priors(_FREE, slope, least)
    )
    found = max(least, np.abs(plane.mean[DEGREES == 1]).max())
    fit = regress(design, values - centre, errors, _priors(_FREE, slope, found))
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
    found = [
        (row, m.conductivity) for row, m in zip(design, samples, strict=True) if m.conductivity
    ]
    found = [(row, each) for row, each in found if each.value > 0]
    if own.conductivity or not found:
        value = math.log(own.conductivity or math.nan)
        return Gaussian(np.where(DEGREES == 0, value, 0.0), np.zeros((len(DEGREES), 0)))
    values, errors = np.array([(each.value, each.error) for _, each in found]).T
    rows, relative = np.array([row for row, _ in found]), (errors / values).clip(1e-3)
    logs = np.log(values) + np.minimum(relative, 0.3) ** 2 / 2  # a logarithm's mean is low by this
    return _surface(rows, logs, relative, _CONDUCTIVITY_SLOPE, _LEAST_CONDUCTIVITY_SLOPE)


class _Viscosity:
    """The parameters are the curve's errors, and the coefficients of log a, log b − log a and c."""

    def __init__(self, curve: FittedLaw, samples: Sequence[Measurement], design: Array) -> None:
        values, errors = np.array([(m.viscosity.value, m.viscosity.error) for m in samples]).T
        rates = np.array([each.rate for each in samples])
        # An engine without thermal noise has no Green-Kubo viscosity.
        is_used = (rates > 0) | (values > 1e-4 * curve.viscosity(0.0))
        self.curve, self.design, self.rates = curve, design[is_used], rates[is_used]
        self.values, self.errors = values[is_used], errors[is_used]

    def fitted(self) -> Gaussian:
        parameters, found = np.zeros(self.curve.error_count + 3 * len(DEGREES)), 0.0
        for step in range(_STEPS):
            logs, jacobian, errors = self._linearised(parameters, is_first=step == 0)
            own = np.ones(self.curve.error_count)
            priors = [
                np.concatenate([own, each, size * _TIME_PRIOR, size * _THINNING_PRIOR])
                for size in _DEPARTURES
                for each in _priors(0.0, _VISCOSITY_SLOPE, max(found, _LEAST_VISCOSITY_SLOPE))
            ]
            fit = regress(jacobian, logs + jacobian @ parameters, errors, priors)
            # Half steps at the end, in case b makes the iteration swing.
            parameters += (fit.mean - parameters) / (1 + (step >= _STEPS // 2))
            found = np.abs(parameters[len(own) :][1:3]).max()
        return fit._replace(mean=parameters)

    def _linearised(self, parameters: Array, is_first: bool) -> tuple[Array, Array, Array]:
        """The misfits of log η, their derivatives, and their errors."""
        count, design = self.curve.error_count, self.design
        curve = _moved(self.curve, parameters[:count])
        viscosity, time, thinning = parameters[count:].reshape(3, -1) @ design.T
        reduced = self.rates * np.exp(viscosity + time)
        own, by_time, by_thinning = _slopes(curve, reduced, thinning)
        model = np.exp(viscosity + curve.log_viscosity(reduced) + thinning * by_thinning)
        # A noisy viscosity's logarithm is biased or undefined. Green-Kubo's error is relative.
        own_size = np.maximum(self.values, self.errors)
        is_noisy = (self.errors > _NOISY * own_size) & (self.rates > 0) & (not is_first)
        about = np.where(is_noisy, model, own_size)
        logs = np.log(about / model) + self.values / about - 1
        unseen = np.log(np.maximum(reduced / curve.valid_rate, 1)) / 2
        errors = np.sqrt((self.errors / about) ** 2 + LEAST_VISCOSITY_ERROR**2 + unseen**2)
        factors = (1 + by_time, by_time, by_thinning)
        return logs, np.hstack([own, *(each[:, None] * design for each in factors)]), errors
