"""Refinement of the flow curve: the viscosity in steady shear, at the fluid's own state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hmmflow.closure.fit.arrested import fit_arrested
from hmmflow.closure.fit.ensemble import FitOptions
from hmmflow.closure.fit.extent import failure_text, usable_extent
from hmmflow.closure.fit.samples import fit_law
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.component import (
    PRECISION_SHARE,
    Component,
    Ending,
    SamplingPolicy,
    Situation,
    largest_error,
    over_allowed,
)
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.descent import descent, is_undecided, yield_target
from hmmflow.closure.refine.goal import Goal
from hmmflow.closure.refine.reach import gap_rates, higher_rates
from hmmflow.closure.refine.strategies import STRATEGIES, DesignProblem, Strategy, spread
from hmmflow.conditions import Condition, Region
from hmmflow.demand import RateDistribution
from hmmflow.errors import InputError
from hmmflow.records import Array

_FIRST_RUNGS, _FIRST_GRID = 4, 8
"""The rates of the first round: so many rungs, or an even grid of so many for `uniform`."""
_FIRST_EXCESS = 1.45
"""Filling the first round for a large pool may raise its cost by this factor. It is a choice by
judgement, a little above `MOST_WORK`, since the next round would ask for those rates anyway."""
_SHORTER = 0.7 ** np.arange(1, 8)
"""The shares of a narrow round's longest task that other designs are held to."""


@dataclass(frozen=True)
class RateComponent(Component):
    strategy: Strategy
    options: FitOptions

    def fit(self, policy: SamplingPolicy, data: Data, base: StressLaw | None) -> StressLaw:
        fit = fit_arrested if policy.is_arrested else fit_law
        return fit(data.of("shear"), policy.min_rate, self.options)

    def first_requests(
        self, policy: SamplingPolicy, goal: Goal, planned: Sequence[Request]
    ) -> list[Request]:
        """The goal's rate, rest, and some rates in between."""
        ladder, top = policy.ladder, policy.ladder.ceiling(goal.region.max_rate)
        if self.strategy == "uniform":
            between = [ladder.between(0, top, step / _FIRST_GRID) for step in range(1, _FIRST_GRID)]
        else:
            between = ladder.rungs(top / 2**_FIRST_RUNGS, top)[-_FIRST_RUNGS:-1]
            between = [rate for rate in between if rate > policy.min_rate / 2]
        rates = [top, *([0.0] if policy.green_kubo else []), *reversed(between)]
        conditions = [Condition(rate) for rate in rates]
        requests = policy.costs.affordable(conditions, policy.budget)
        if not requests:
            raise InputError(
                f"{policy.budget:.3g} particle steps do not pay for a single sample",
                f"Raise it to {sum(map(policy.costs.first, conditions)):.1e} or more",
                "closure.budget",
            )
        return self._filled(policy, requests) if policy.parallel_samples else requests

    def towards_goal(self, now: Situation) -> list[Request]:
        """The next higher rates, as far as the budget pays for them."""
        return now.policy.costs.affordable(map(Condition, higher_rates(now)), now.left())

    def required(self, now: Situation, planned: Sequence[Request]) -> list[Request]:
        """The rates that reach the goal, and then those that leave no part of the curve unseen."""
        policy, requests = now.policy, self.towards_goal(now)
        requests = requests or descent(now)
        if not requests and self.strategy == "adaptive" and not now.curve.yield_stress:
            gaps = map(Condition, gap_rates(now))
            requests = policy.costs.affordable(gaps, now.left_for_precision)
        return policy.shaped(requests, now.data.of("shear"), now.left_for_precision)

    def for_precision(self, now: Situation) -> list[Request]:
        if largest_error(targets := _targets(now)) <= 1:
            return []
        policy, data, budget = now.policy, now.data.of("shear"), now.left_for_precision
        design = DesignProblem(now.curve, data, policy, targets, budget)
        requests = STRATEGIES[self.strategy](design)
        shaped, widening = policy.shaped(requests, data, budget), policy.widening(data)
        if policy.parallel_samples and self.strategy == "adaptive" and not widening.is_wide(shaped):
            lengths = widening.longest(shaped) * _SHORTER
            return widening([requests, *spread(design, lengths)], budget)
        return shaped

    def half_width(self, now: Situation) -> float:
        return now.half_width(now.curve.log_modes, _band(now))

    def ending(self, now: Situation, before: Ending) -> Ending:
        law, data, goal = now.curve, now.data.of("shear"), now.goal
        half_width, excess = self.half_width(now), largest_error(_targets(now))
        unaffordable = bool(higher_rates(now))
        warnings = [
            f"The law does without one rate, since {failure_text(failed, cause)}"
            for failed, cause in sorted(data.failures.items())
            if failed.rate < law.valid_rate and goal.reaches(failed)
        ]
        needed = min(goal.region.max_rate, goal.rates.highest if goal.rates else np.inf)
        if not law.region.covers(Region(needed)):
            warnings.append(
                f"The stress law ends at rate {law.valid_rate:g}, short of "
                f"{goal.region.max_rate:.3g} and up: {_why_short(data, unaffordable)}"
            )
        if excess > 1:
            warnings.append(_missed(now, half_width, excess))
        if is_undecided(now):
            warnings.append(
                f"The samples down to rate {law.least_rate:.3g} leave it open whether the fluid "
                f"has a yield stress: the probability is {law.yield_probability:.0%}. The law has "
                f"{'one' if law.yield_stress else 'none'}. Raise closure.budget to go lower."
            )
        reason = "budget" if unaffordable or excess > 1 else before.reason
        return Ending(reason, half_width, (*before.warnings, *warnings))

    def _filled(self, policy: SamplingPolicy, first: Sequence[Request]) -> list[Request]:
        """Where replicas cost too much to fill the first round, it takes the rates in between.

        The next round would most likely ask for them, and wait for them to relax.
        """
        widening, budget = policy.widening(Data()), PRECISION_SHARE * policy.budget
        requests = policy.shaped(first, Data(), budget)
        budget = min(budget, _FIRST_EXCESS * widening.work(first))
        rates = sorted((each.condition.rate for each in first), reverse=True)
        for high, low in pairwise(rates) if self.strategy == "adaptive" else ():
            if low > 0 and not widening.is_wide(requests):
                between = [Condition(policy.ladder.between(low, high))]
                requests += policy.costs.affordable(between, budget - widening.work(requests))
        return requests


def flow_weights(now: Situation, rates: RateDistribution) -> Array:
    """The weights of log η, at the flow's rates, in the mean that must meet the tolerance.

    Under a given stress, a shear rate changes by δ log η / n, with the local power-law index n. In
    a slow flow no other target bounds the errors, so its weights allow for that.
    """
    index = now.law.tangent(rates.rates) / now.law.viscosity(rates.rates)
    return rates.shares / np.minimum(index, 1) if now.goal.is_slow else rates.shares


def _band(now: Situation) -> Array:
    """The rates at which the trained range is judged: 8 for each doubling, and at least 48."""
    low, top = now.trained_range
    return np.geomspace(low, top, max(48, int(8 * np.log2(top / low))))


def _targets(now: Situation) -> Array:
    """(target, k): the error modes of all that must be precise, over the error allowed."""
    curve, quantity = now.curve, now.goal.quantity
    if quantity and quantity.gradient:
        at, weights = map(np.ravel, quantity.gradient)
        return over_allowed(weights @ curve.viscosity_modes(at), quantity.allowed_error)[None]
    rows = [curve.log_modes(_band(now))] if now.goal.covers_trained_range else []
    if rates := now.flow_rates:
        rows.append(flow_weights(now, rates)[None] @ curve.log_modes(rates.rates))
    rows = [each * (Z95 / now.policy.tolerance) for each in rows]
    if (of_yield_stress := yield_target(now)) is not None:
        rows.append(of_yield_stress)
    return np.vstack(rows) if rows else np.zeros((1, 1))


def _why_short(data: Data, unaffordable: bool) -> str:
    if unaffordable:
        return "the budget is spent. Raise closure.budget."
    if obstacle := usable_extent(data).obstacle:
        return obstacle.explanation
    return "closure.max_rate allows no more. Raise it to sample further."


def _missed(now: Situation, half_width: float, excess: float) -> str:
    state = f"the viscosity within ±{half_width:.2%}, not ±{now.policy.tolerance:.2%}"
    keys = "closure.tolerance or closure.min_rate"
    if now.goal.quantity:
        state, keys = f"the flow's error {excess:.2f} times its target", "flow.tolerance"
    elif yield_target(now) is not None and half_width <= now.policy.tolerance:
        state = f"the yield stress's error {excess:.2f} times what tells whether the fluid flows"
        keys = "closure.tolerance"
    elif now.goal.is_slow:
        state = f"the flow's error {excess:.2f} times what closure.tolerance allows"
        keys = "closure.tolerance"
    return (
        f"Refinement stopped at its budget of {now.policy.budget:.3g} particle steps, with "
        f"{state}. Raise closure.budget, or {keys}."
    )
