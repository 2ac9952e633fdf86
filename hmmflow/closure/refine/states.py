"""Refinement of a law with axes of state: to reach the flow's states, then to be precise there.

Precision is the design problem of `allocation`, over the law's one set of errors. Its candidates
are the states that the flow visits, at rates near the flow's own and at rest, and all earlier
samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmflow.closure.fit.states import OwnState, fit_states, log_errors, unusable
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.states.sampled import SampledStates
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.allocation import allocate
from hmmflow.closure.refine.costs import Request, sampled
from hmmflow.closure.refine.goal import Goal, LinearisedTarget
from hmmflow.closure.refine.refiner import PRECISION_SHARE, Ending, Refiner
from hmmflow.closure.refine.state_design import state_candidates
from hmmflow.closure.refine.state_lattice import FIRST_STATES, Frontier, PhaseLimit, lattice_point
from hmmflow.conditions import REST, Condition, StatePoint
from hmmflow.errors import InputError
from hmmflow.records import Array
from hmmflow.states import Visits

CONDUCTIVITY_TOLERANCE = 2.5
"""In units of the viscosity's. A temperature rise matters less to a flow than its viscosity."""
_MEAN_TOLERANCE, _GROUP_TOLERANCE = 0.6, 2.0
"""The same for the viscosity's mean over the dissipation, which is about what a law of one state
gives to a flow, and for one group of conditions that has its fair share of it."""
_NOTABLE_WARMING = 0.01
"""Of the temperature. With less, the conductivity may be less precise in proportion."""
_SLACK = 1.15
"""The excess that starts a round. It aims lower, so a flow in time does not stop at every step."""
_MARGIN, _ROUND_GROWTH = 0.95, 1.5
_RATE_FACTORS = (0.7, 1.5, 3.0, 6.0)


class Precision(NamedTuple):
    """Relative 95% half-widths, as a flow weighs them."""

    viscosity: float
    conductivity: float


@dataclass(frozen=True, kw_only=True)
class StateRefiner(Refiner):
    own: OwnState
    phase_limit: PhaseLimit
    has_heat: bool
    """Whether its flow has."""
    offline_states: tuple[tuple[float, float | None, float | None], ...] = ()
    """Each a temperature, with a density or else an absolute pressure."""

    def fit(self, data: Data) -> StressLaw:
        curve = super().fit(data)
        assert isinstance(curve, FittedLaw)
        law = fit_states(curve, data, self.own, self.costs.plan(REST))
        fluid = _states(law).at(np.array(1.01 * self.own.temperature), np.array(0.0))
        for key, value, field in (
            ("conductivity", fluid.conductivity, "heat_flux"),
            ("heat_capacity", fluid.heat, "energy"),
        ):
            if self.has_heat and not value > 0:
                problem = f"the flow has heat, but the engine's blocks at rest have no `{field}`"
                raise InputError(problem, "Give the fluid's own", f"fluid.{key}")
        return law

    def first_requests(self, goal: Goal) -> tuple[Request, ...]:
        first = super().first_requests(goal)
        rate = self.ladder.ceiling(goal.region.max_rate / 2)
        points = [lattice_point(self.own, np.array(each)) for each in FIRST_STATES]
        conditions = [Condition(0.0, state=point) for point in points]
        conditions += [Condition(rate, state=point) for point in points[1:]]
        cost = sum(map(self.costs.of, first)) + sum(map(self.costs.first, conditions))
        if cost > self.budget:
            problem = f"{self.budget:.3g} particle steps do not pay for the first states"
            raise InputError(problem, f"Raise it to {2 * cost:.1e} or more", "closure.budget")
        return tuple(sorted([*first, *map(self.costs.first_request, conditions)]))

    def next_requests(self, law: StressLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        assert isinstance(law, FittedLaw)
        visits = goal.visits or self._offline_visits(law)
        own = super().next_requests(law, data, goal)
        if further := self._reaching(law, data, visits):
            return tuple(sorted([*own, *further]))
        return own or self._sharpening(law, data, goal)

    def for_visits(self, law: StressLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        """One round for the goal's visits alone. It is quick to find that none is needed."""
        assert isinstance(law, FittedLaw) and goal.visits
        return self._reaching(law, data, goal.visits) or self._sharpening(law, data, goal)

    def precision(self, law: StressLaw, visits: Visits | None) -> Precision:
        assert isinstance(law, FittedLaw)
        visits = visits or self._offline_visits(law)
        viscosity, conductivity = self._errors(law, visits)
        means = visits.dissipation @ viscosity, visits.conduction @ conductivity
        return Precision(*(Z95 * float(np.linalg.norm(each)) for each in means))

    def ending(self, law: StressLaw, data: Data, goal: Goal) -> Ending:
        assert isinstance(law, FittedLaw)
        ending, visits = super().ending(law, data, goal), goal.visits or self._offline_visits(law)
        states, frontier = _states(law), self._frontier(law, data)
        warnings: list[str] = []
        is_poor = False
        for temperature, pressure in visits.outline[~states.covers(*visits.outline.T)]:
            reason = frontier.obstacle(temperature, pressure)
            is_poor |= reason is None
            where = f"temperature {temperature:.4g} and pressure {states.pressure + pressure:.4g}"
            cause = reason or "the budget is spent. Raise closure.budget"
            warnings = warnings or [f"The law ends short of {where}, and is extrapolated: {cause}."]
        if goal.quantity is None and _worst(self._state_targets(law, goal)) > _SLACK:
            known, is_poor = self.precision(law, goal.visits), True
            heat = f" and the conductivity to ±{known.conductivity:.1%}" * self.own.has_temperature
            warnings.append(
                f"At the states that matter the viscosity is known to ±{known.viscosity:.1%} on "
                f"average{heat}, short of closure.tolerance. Raise it, or closure.budget."
            )
        reason = "budget" if is_poor else ending.reason
        return Ending(reason, ending.half_width, (*ending.warnings, *warnings))

    def _offline_visits(self, law: FittedLaw) -> Visits:
        """The fluid's own state and the listed ones, each at the ends of the trained rates."""
        states, outline = replace(_states(law), has_pressure=True), [(self.own.temperature, 0.0)]
        for temperature, density, pressure in self.offline_states:
            if density:
                above = float(states.pressure_at(np.array(temperature), np.array(density)))
            else:
                above = 0.0 if pressure is None else pressure - states.pressure
            outline.append((temperature, above))
        temperatures, pressures = np.repeat(outline, 2, axis=0).T
        times = np.exp(states.at(temperatures, pressures).log_time)
        rates = np.tile([self.min_rate, self.ladder.base], len(outline)) / np.maximum(times, 1)
        shares = np.full(len(rates), 1 / len(rates))
        rates = np.minimum(rates, law.valid_rate / times)
        return Visits(rates, temperatures, pressures, shares, shares, np.array(outline))

    def _frontier(self, law: FittedLaw, data: Data) -> Frontier:
        return Frontier(_states(law), data, self.own, self.phase_limit)

    def _reaching(self, law: FittedLaw, data: Data, visits: Visits) -> tuple[Request, ...]:
        """A new state is sampled at rest, and at a rate that tells its viscosity cheaply."""
        conditions = []
        typical = float(visits.dissipation @ visits.rates)
        for point in self._frontier(law, data).next_states(visits.outline):
            top = self._top_rate(law, point)
            rate = self.ladder.ceiling(max(typical, top / 4))
            rate = rate if rate <= top else self.ladder.ceiling(top / 2)
            conditions += [Condition(0.0, state=point), Condition(rate, state=point)]
        left = self.budget - self.costs.spent(data)
        requests = self.costs.affordable((c for c in conditions if not data.tried(c)), left)
        return self._shaped(requests, sampled(data), left)

    def _top_rate(self, law: FittedLaw, point: StatePoint) -> float:
        """The highest at this state for which the fluid's own curve has data."""
        states = _states(law)
        at = states.of_temperature(np.array(point[0])), states.of_density(np.array(point[1]))
        return law.valid_rate / math.exp(states.transport(*at)[1])

    def _errors(self, law: FittedLaw, visits: Visits) -> Array:
        densities = _states(law).true_density(visits.temperatures, visits.pressures)
        return log_errors(law, visits.rates, visits.temperatures, densities)

    def _state_targets(self, law: FittedLaw, goal: Goal) -> Array:
        """(target, k), over the errors allowed. States that the law cannot reach do not count."""
        if isinstance(goal.quantity, LinearisedTarget):
            least = 1e-9 * float(np.linalg.norm(goal.quantity.changes))
            return goal.quantity.changes[None] / (max(goal.quantity.error, least) or 1.0)
        if goal.quantity is not None:
            return np.zeros((1, law.error_count))
        visits = goal.visits or self._offline_visits(law)
        is_covered = _states(law).covers(visits.temperatures, visits.pressures)
        viscosity, conductivity = self._errors(law, visits) * is_covered[:, None]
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
        return np.array(rows) * (Z95 / self.tolerance)

    def _sharpening(self, law: FittedLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        targets, spent = self._state_targets(law, goal), self.costs.spent(data)
        left = PRECISION_SHARE * self.budget - spent
        if _worst(targets) <= (1 if goal.quantity else _SLACK) or left <= 0:
            return ()
        conditions = self._conditions(law, data, goal.visits or self._offline_visits(law))
        candidates = state_candidates(law, data, self.costs, self.own, conditions)
        budget = min(left, max(_ROUND_GROWTH * spent, candidates.cost(candidates.min_blocks).min()))
        planned = allocate(candidates, targets / _MARGIN, budget)
        blocks = candidates.relax_blocks + candidates.sampled_blocks + planned
        requests = [
            Request(conditions[i], int(blocks[i]), self.costs.replicas)
            for i in np.flatnonzero(planned)
        ]
        return self._shaped(requests, sampled(data), left)

    def _conditions(self, law: FittedLaw, data: Data, visits: Visits) -> list[Condition]:
        """All that may be lengthened or begun."""
        states, lost = _states(law), unusable(data.of("state"))
        frontier = self._frontier(law, data)
        found = {Condition(rate) for rate in law.rates}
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
            top = self._top_rate(law, point)
            near = (max(factor * rate, top / 64) for rate in own_rates for factor in _RATE_FACTORS)
            rungs = {self.ladder.ceiling(min(rate, top / 2)) for rate in near}
            state = () if point == self.own.point else point
            new = {Condition(0.0, state=point), *(Condition(rate, state=state) for rate in rungs)}
            found |= {each for each in new if not data.tried(each)}
        return sorted(found)


def _states(law: FittedLaw) -> SampledStates:
    assert isinstance(law.states, SampledStates)
    return law.states


def _worst(targets: Array) -> float:
    return float(np.linalg.norm(targets, axis=1).max())
