"""Refinement of a law with axes of state: to reach the flow's states, then to be precise there.

Precision is the design problem of `allocation`, over the law's one set of errors. Its candidates
are the states that the flow visits, at rates near the flow's own and at rest, and all earlier
samples.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hmmflow.closure.fit.states import OwnState, fit_states, log_errors, sampled_states, unusable
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import LearnedLaw, steady_curve_of
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.allocation import allocate
from hmmflow.closure.refine.component import (
    Component,
    Ending,
    SamplingPolicy,
    Situation,
    largest_error,
    over_allowed,
)
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.goal import Goal
from hmmflow.closure.refine.state_design import state_candidates
from hmmflow.closure.refine.state_lattice import FIRST_STATES, Frontier, PhaseLimit, lattice_point
from hmmflow.conditions import REST, Condition, StatePoint
from hmmflow.errors import InputError
from hmmflow.records import Array
from hmmflow.states import Visits

# These constants are choices by judgement. They change what a law costs, and not its error bars.
CONDUCTIVITY_TOLERANCE = 2.5
"""The conductivity's tolerance, over the viscosity's. It matters less to a flow."""
_MEAN_TOLERANCE, _GROUP_TOLERANCE = 0.6, 2.0
"""The factors for the viscosity's mean over the dissipation, which is about what a law of one state
gives to a flow, and for one group of conditions that has its fair share of the dissipation."""
_NOTABLE_WARMING = 0.01
"""A share of the temperature. With less warming, the conductivity may be less precise."""
_HYSTERESIS = 1.15
"""An error must exceed its target by this factor to start a round, so that an unsteady flow does
not stop at every step."""
_MARGIN = 0.95
"""A round aims at this share of the target."""
_ROUND_GROWTH = 1.5
"""A round costs at most this many times all earlier ones."""
_RATE_FACTORS = (0.7, 1.5, 3.0, 6.0)
"""The multiples of a flow's rate at which its states are candidates. Faster shear is less noisy."""
_LARGE_MISFIT = 0.05
"""Samples that differ from the shifted modes by more than this, beyond noise, get a warning."""


@dataclass(frozen=True)
class StateComponent(Component):
    own: OwnState
    phase_limit: PhaseLimit
    has_heat: bool
    """Whether the flow has an energy equation."""
    offline_states: tuple[tuple[float, float | None, float | None], ...] = ()
    """Each is a temperature, with a density or else an absolute pressure."""

    def fit(self, policy: SamplingPolicy, data: Data, base: StressLaw | None) -> StressLaw:
        assert isinstance(base, FittedLaw | LearnedLaw)
        law = fit_states(base, data, self.own, policy.costs.plan(REST))
        fluid = sampled_states(law).at(np.array(1.01 * self.own.temperature), np.array(0.0))
        for key, value, field in (
            ("conductivity", fluid.conductivity, "heat_flux"),
            ("heat_capacity", fluid.heat, "energy"),
        ):
            if self.has_heat and not value > 0:
                problem = f"the flow has heat, but the engine's blocks at rest have no `{field}`"
                raise InputError(problem, "Give the fluid's own", f"fluid.{key}")
        return law

    def first_requests(
        self, policy: SamplingPolicy, goal: Goal, planned: Sequence[Request]
    ) -> list[Request]:
        rate = policy.ladder.ceiling(goal.region.max_rate / 2)
        points = [lattice_point(self.own, np.array(each)) for each in FIRST_STATES]
        conditions = [Condition(0.0, state=point) for point in points]
        conditions += [Condition(rate, state=point) for point in points[1:]]
        requests = list(map(policy.costs.first_request, conditions))
        if (cost := sum(map(policy.costs.of, [*planned, *requests]))) > policy.budget:
            problem = f"{policy.budget:.3g} particle steps do not pay for the first states"
            raise InputError(problem, f"Raise it to {2 * cost:.1e} or more", "closure.budget")
        return requests

    def required(self, now: Situation, planned: Sequence[Request]) -> list[Request]:
        """A new state is sampled at rest, and at a rate that tells its viscosity cheaply."""
        visits, ladder, conditions = self._visits(now), now.policy.ladder, []
        typical = float(visits.dissipation @ visits.rates)
        for point in self._frontier(now).next_states(visits.outline):
            top = _top_rate(now.law, point)
            rate = ladder.ceiling(max(typical, top / 4))
            rate = rate if rate <= top else ladder.ceiling(top / 2)
            conditions += [Condition(0.0, state=point), Condition(rate, state=point)]
        new = (each for each in conditions if not now.data.tried(each))
        return now.policy.shaped(now.policy.costs.affordable(new, now.left()), now.data, now.left())

    def for_precision(self, now: Situation) -> list[Request]:
        targets, left, costs = self._targets(now), now.left_for_precision, now.policy.costs
        if largest_error(targets) <= (1 if now.goal.quantity else _HYSTERESIS) or left <= 0:
            return []
        law, conditions = steady_curve_of(now.law), self._candidate_conditions(now)
        candidates = state_candidates(law, now.data, costs, self.own, conditions)
        cheapest = candidates.cost(candidates.min_blocks).min()
        budget = min(left, max(_ROUND_GROWTH * now.spent, cheapest))
        planned = allocate(candidates, targets / _MARGIN, budget)
        return now.policy.shaped(candidates.requests(planned), now.data, left)

    def for_visits(self, now: Situation) -> list[Request]:
        return self.required(now, ()) or self.for_precision(now)

    def ending(self, now: Situation, before: Ending) -> Ending:
        frontier, outline = self._frontier(now), self._visits(now).outline
        states = frontier.states
        warnings: list[str] = []
        is_over_budget = False
        for temperature, pressure in outline[~states.covers(*outline.T)]:
            obstacle = frontier.obstacle(temperature, pressure)
            is_over_budget |= obstacle is None
            where = f"temperature {temperature:.4g} and pressure {states.pressure + pressure:.4g}"
            cause = obstacle or "the budget is spent. Raise closure.budget"
            warnings = warnings or [f"The law ends short of {where}, and is extrapolated: {cause}."]
        viscosity, conductivity = self._half_widths(now)
        if now.goal.has_tolerance and largest_error(self._targets(now)) > _HYSTERESIS:
            is_over_budget = True
            heat = (
                f" and the conductivity to ±{conductivity:.1%}" if self.own.has_temperature else ""
            )
            warnings.append(
                f"At the states that matter the viscosity is known to ±{viscosity:.1%} on "
                f"average{heat}, short of closure.tolerance. Raise it, or closure.budget."
            )
        if (misfit := _shift_misfit(now.law) or 0.0) > max(_LARGE_MISFIT, now.policy.tolerance):
            warnings.append(
                "The relaxation modes are carried to other states by shifting their times and "
                f"moduli, but the samples at those states differ from that by {misfit:.0%} beyond "
                "their noise. The flow's errors include this."
            )
        return Ending(
            "budget" if is_over_budget else before.reason,
            viscosity if now.goal.is_slow and now.goal.visits else before.half_width,
            (*before.warnings, *warnings),
        )

    def fields(self, now: Situation) -> dict[str, Any]:
        states, (viscosity, conductivity) = sampled_states(now.law), self._half_widths(now)
        step = 1e-5 * states.scales[0]
        fluid = states.at(states.temperature + np.array([-step, 0, step]), np.zeros(3))
        sampled = sorted({each.state for each in now.data.measurements if each.state})
        found = {
            "temperature": states.temperature,
            "density": states.density,
            "pressure": states.pressure,
            "conductivity": float(fluid.conductivity[1]),
            "heat_capacity": float(fluid.heat[2] - fluid.heat[0]) / (2 * step),
            "sampled": [each._asdict() for each in sampled],
            "half_width": viscosity,
            "conductivity_half_width": conductivity,
        }
        misfit = _shift_misfit(now.law)
        return {"states": found if misfit is None else found | {"misfit": misfit}}

    def _half_widths(self, now: Situation) -> tuple[float, float]:
        """The relative 95% half-widths of the viscosity and the conductivity, as a flow weighs
        them."""
        viscosity, conductivity = _errors(now.law, visits := self._visits(now))
        return (
            Z95 * float(np.linalg.norm(visits.dissipation @ viscosity)),
            Z95 * float(np.linalg.norm(visits.conduction @ conductivity)),
        )

    def _visits(self, now: Situation) -> Visits:
        """The flow's. Before it starts, the fluid's own state and the listed ones stand in for
        them, each at both ends of the trained rates."""
        if now.goal.visits:
            return now.goal.visits
        states = replace(sampled_states(now.law), has_pressure=True)
        outline = [(self.own.temperature, 0.0)]
        for temperature, density, pressure in self.offline_states:
            if density:
                above = float(states.pressure_at(np.array(temperature), np.array(density)))
            else:
                above = 0.0 if pressure is None else pressure - states.pressure
            outline.append((temperature, above))
        temperatures, pressures = np.repeat(outline, 2, axis=0).T
        times = np.exp(states.at(temperatures, pressures).log_time)
        ends = [now.policy.min_rate, now.policy.ladder.base]
        rates = np.tile(ends, len(outline)) / np.maximum(times, 1)
        shares = np.full(len(rates), 1 / len(rates))
        rates = np.minimum(rates, now.law.valid_rate / times)
        return Visits(rates, temperatures, pressures, shares, shares, np.array(outline))

    def _frontier(self, now: Situation) -> Frontier:
        return Frontier(sampled_states(now.law), now.data, self.own, self.phase_limit)

    def _targets(self, now: Situation) -> Array:
        """(target, k), over the errors allowed. States that the law cannot reach do not count."""
        goal, count = now.goal, steady_curve_of(now.law).error_count
        if goal.quantity and not goal.quantity.gradient:
            # No sample narrows a model's own error, which comes last.
            return over_allowed(goal.quantity.changes[:count], goal.quantity.allowed_error)[None]
        if not (goal.covers_trained_range or (goal.has_tolerance and goal.visits)):
            return np.zeros((1, count))
        visits = self._visits(now)
        is_covered = sampled_states(now.law).covers(visits.temperatures, visits.pressures)
        viscosity, conductivity = _errors(now.law, visits) * is_covered[:, None]
        fair = np.sqrt(np.minimum(visits.dissipation * len(visits.rates), 1))
        rows = [
            visits.dissipation @ viscosity / _MEAN_TOLERANCE,
            *(fair[:, None] * viscosity / _GROUP_TOLERANCE),
        ]
        if self.own.has_temperature and goal.visits:
            span = np.ptp(visits.outline[:, 0]) / (_NOTABLE_WARMING * self.own.temperature)
            rows.append(min(span, 1.0) * visits.conduction @ conductivity / CONDUCTIVITY_TOLERANCE)
        elif self.own.has_temperature:
            rows += [*conductivity / CONDUCTIVITY_TOLERANCE]
        return np.array(rows) * (Z95 / now.policy.tolerance)

    def _candidate_conditions(self, now: Situation) -> list[Condition]:
        """All samples that may be lengthened or begun."""
        states, data, visits = sampled_states(now.law), now.data, self._visits(now)
        frontier, lost = self._frontier(now), unusable(data.of("state"))
        found = {Condition(rate) for rate in now.curve.rates}
        found |= {each for each in data.of("state").measurements if each not in lost}
        places = np.vstack(
            [np.column_stack([visits.temperatures, visits.pressures]), visits.outline]
        )
        steps = states.on_lattice(places[:, 0], states.true_density(*places.T))
        rates = np.append(visits.rates, [visits.dissipation @ visits.rates] * len(visits.outline))
        wanted: dict[StatePoint, list[float]] = {}
        is_covered = states.covers(*places.T)
        for at, rate in zip(steps[is_covered], rates[is_covered], strict=True):
            wanted.setdefault(lattice_point(self.own, at), []).append(rate)
        for point, own_rates in wanted.items():
            if frontier.barrier(point):
                continue
            top = _top_rate(now.law, point)
            near = (max(factor * rate, top / 64) for rate in own_rates for factor in _RATE_FACTORS)
            rungs = {now.policy.ladder.ceiling(min(rate, top / 2)) for rate in near}
            state = () if point == self.own.point else point
            new = {Condition(0.0, state=point), *(Condition(rate, state=state) for rate in rungs)}
            found |= {each for each in new if not data.tried(each)}
        return sorted(found)


def _top_rate(law: StressLaw, point: StatePoint) -> float:
    """The highest rate at this state for which the fluid's own curve has data."""
    states = sampled_states(law)
    return law.valid_rate / math.exp(states.transport(*states.of_state(*np.array(point)))[1])


def _errors(law: StressLaw, visits: Visits) -> Array:
    densities = sampled_states(law).true_density(visits.temperatures, visits.pressures)
    return log_errors(steady_curve_of(law), visits.rates, visits.temperatures, densities)


def _shift_misfit(law: StressLaw) -> float | None:
    return law.provenance.shift_misfit if isinstance(law, LearnedLaw) else None
