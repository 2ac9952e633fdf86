"""Refinement: a pure function from the samples so far to the next ones to ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from hmmflow.closure.fit.ensemble import FitOptions
from hmmflow.closure.fit.extent import failure_text, usable_extent
from hmmflow.closure.fit.samples import fit_law
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import flow_curve_of
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.costs import Costs, Request, sampled
from hmmflow.closure.refine.goal import Goal, LinearisedTarget
from hmmflow.closure.refine.ladder import Ladder
from hmmflow.closure.refine.reach import gap_rates, higher_rates
from hmmflow.closure.refine.strategies import STRATEGIES, DesignProblem, Strategy, spread
from hmmflow.closure.refine.width import Widening
from hmmflow.conditions import Condition, Region
from hmmflow.errors import InputError
from hmmflow.records import Array

_FIRST_RUNGS = 4
_FIRST_GRID = 8
_LIKELY_GROWTH = 1.5
"""How far idle workers lengthen the samples of the pending round."""
_FIRST_EXCESS = 1.45
"""Filling the first round may raise its cost by this factor."""
_SHORTER = 0.7 ** np.arange(1, 8)
"""The shares of a narrow round's longest task that other designs are held to."""
PRECISION_SHARE = 0.85
"""Precision may use this much of the budget. The rest is kept for a flow that needs more range."""


@dataclass(frozen=True)
class Ending:
    """How refinement ended."""

    reason: Literal["tolerance", "budget", "model"]
    half_width: float
    """The widest relative 95% half-width of the viscosity, from the lowest rate up."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Refiner:
    """First makes the law reach the goal's rate, then makes it precise."""

    costs: Costs
    ladder: Ladder
    tolerance: float
    min_rate: float
    budget: float
    """In particle steps."""
    strategy: Strategy
    green_kubo: bool
    options: FitOptions
    parallel_samples: int | None = None
    """The workers that rounds are shaped for. Without it, no condition gets more replicas."""

    def fit(self, data: Data) -> StressLaw:
        """The law of these samples. Raises `HmmflowError`, naming the cause, if there is none."""
        return fit_law(data.of("shear"), self.min_rate, self.options)

    def first_requests(self, goal: Goal) -> tuple[Request, ...]:
        """The design that needs no data: the goal's rate, rest, and some rates in between."""
        top = self.ladder.ceiling(goal.region.max_rate)
        if self.strategy == "uniform":
            between = [
                self.ladder.between(0, top, step / _FIRST_GRID) for step in range(1, _FIRST_GRID)
            ]
        else:
            between = self.ladder.rungs(top / 2**_FIRST_RUNGS, top)[-_FIRST_RUNGS:-1]
            between = [rate for rate in between if rate > self.min_rate / 2]
        rates = [top, *([0.0] if self.green_kubo else []), *reversed(between)]
        conditions = [Condition(rate) for rate in rates]
        requests = self.costs.affordable(conditions, self.budget)
        if not requests:
            raise InputError(
                f"{self.budget:.3g} particle steps do not pay for a single sample",
                f"Raise it to {sum(map(self.costs.first, conditions)):.1e} or more",
                "closure.budget",
            )
        return self._filled(requests) if self.parallel_samples else tuple(sorted(requests))

    def next_requests(self, law: StressLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        """The next round, for the law that was fitted to these data. Empty when done."""
        spent, law, data = self.costs.spent(data), _flow_curve(law), data.of("shear")
        rates = higher_rates(law, data, self.ladder, goal.region)
        requests = self.costs.affordable(map(Condition, rates), self.budget - spent)
        left = PRECISION_SHARE * self.budget - spent
        if not requests and goal.quantity is None and self.strategy == "adaptive":
            rates = gap_rates(law, data, self.ladder, *self._checked_range(law, goal))
            requests = self.costs.affordable(map(Condition, rates), left)
        targets = self._targets(law, goal)
        if not requests and _worst(targets) > 1:
            design = DesignProblem(
                law=law,
                data=data,
                costs=self.costs,
                ladder=self.ladder,
                min_rate=self.min_rate,
                targets=targets,
                budget=left,
            )
            requests = STRATEGIES[self.strategy](design)
            if self.parallel_samples and self.strategy == "adaptive":
                return self._spread(requests, design)
        return self._shaped(requests, sampled(data), left)

    def likely_requests(self, data: Data, pending: Sequence[Request]) -> tuple[Request, ...]:
        """A guess at the round after the pending one, for workers that would otherwise idle.

        Refinement mostly goes on where it has just been. After the first round, that is at the
        lowest rates, whose stress is the least above its noise.
        """
        before = sampled(data) | {request.condition: request for request in pending}
        widening = self._widening(before)
        chosen = pending if data.measurements else sorted(pending)[:2]
        chosen = [each for each in chosen if not each.condition.history]
        narrow = map(widening.narrowed, chosen)
        longer = [replace(each, blocks=round(_LIKELY_GROWTH * each.blocks)) for each in narrow]
        left = PRECISION_SHARE * self.budget - sum(map(self.costs.of, before.values()))
        guesses = self._shaped(longer, before, left)
        added = sum(self.costs.of(each) - self.costs.of(before[each.condition]) for each in guesses)
        return guesses if added <= left else ()

    def likely_extension(self, law: StressLaw, data: Data) -> tuple[Request, ...]:
        """What a flow that needs a little more than this law would ask for."""
        demand = Region(2 * law.valid_rate)
        rates = higher_rates(_flow_curve(law), data.of("shear"), self.ladder, demand)
        left = self.budget - self.costs.spent(data)
        return self._shaped(self.costs.affordable(map(Condition, rates), left), sampled(data), left)

    def _shaped(
        self, requests: Sequence[Request], before: Mapping[Condition, Request], budget: float
    ) -> tuple[Request, ...]:
        if self.parallel_samples:
            requests = self._widening(before)([requests], budget)
        return tuple(sorted(requests))

    def _filled(self, first: Sequence[Request]) -> tuple[Request, ...]:
        """Where replicas cost too much to fill the first round, it takes the rates in between.

        The next round would most likely ask for them, and wait for them to relax.
        """
        widening, budget = self._widening({}), PRECISION_SHARE * self.budget
        requests = list(self._shaped(first, {}, budget))
        budget = min(budget, _FIRST_EXCESS * widening.work(first))
        rates = sorted((each.condition.rate for each in first), reverse=True)
        for high, low in pairwise(rates) if self.strategy == "adaptive" else ():
            if low > 0 and not widening.is_wide(requests):
                between = [Condition(self.ladder.between(low, high))]
                requests += self.costs.affordable(between, budget - widening.work(requests))
        return tuple(sorted(requests))

    def _spread(self, requests: Sequence[Request], design: DesignProblem) -> tuple[Request, ...]:
        widening = self._widening(sampled(design.data))
        if not widening.is_wide(shaped := widening([requests], design.budget)):
            lengths = widening.longest(shaped) * _SHORTER
            shaped = widening([requests, *spread(design, lengths)], design.budget)
        return tuple(sorted(shaped))

    def _widening(self, before: Mapping[Condition, Request]) -> Widening:
        return Widening(self.costs, self.parallel_samples or 1, before)

    def half_width(self, law: StressLaw, goal: Goal) -> float:
        """As in `Ending`."""
        return Z95 * _worst(self._band_modes(_flow_curve(law), goal))

    def ending(self, law: StressLaw, data: Data, goal: Goal) -> Ending:
        """What to tell the user once `next_requests` is empty."""
        law, data = _flow_curve(law), data.of("shear")
        half_width = self.half_width(law, goal)
        excess = _worst(self._targets(law, goal))
        unaffordable = bool(higher_rates(law, data, self.ladder, goal.region))
        warnings = [
            f"The law does without one rate, since {failure_text(failed, cause)}"
            for failed, cause in sorted(data.failures.items())
            if failed.rate < law.valid_rate
        ]
        if not law.region.covers(Region(goal.region.max_rate)):
            warnings.append(
                f"The stress law ends at rate {law.valid_rate:g}, short of "
                f"{goal.region.max_rate:.3g} and up: {self._why_short(law, data, unaffordable)}"
            )
        if excess > 1:
            warnings.append(self._missed(goal, half_width, excess))
        reason: Literal["tolerance", "budget"] = (
            "budget" if unaffordable or excess > 1 else "tolerance"
        )
        return Ending(reason, half_width, tuple(warnings))

    def _checked_range(self, law: FittedLaw, goal: Goal) -> tuple[float, float]:
        """Where the tolerance must hold. A flow may use the whole rung that its goal is on."""
        top = min(law.valid_rate, self.ladder.ceiling(goal.region.max_rate))
        return min(self.min_rate, top), top

    def _band_modes(self, law: FittedLaw, goal: Goal) -> Array:
        """(rate, k): the error modes of log η over that range."""
        low, top = self._checked_range(law, goal)
        return law.log_modes(np.geomspace(low, top, max(48, int(8 * np.log2(top / low)))))

    def _targets(self, law: FittedLaw, goal: Goal) -> Array:
        """(target, k): the error modes of all that must be precise, over the error allowed."""
        if goal.quantity is None:
            return self._band_modes(law, goal) * (Z95 / self.tolerance)
        if isinstance(goal.quantity, LinearisedTarget):  # not a matter of the flow curve alone
            return np.zeros((1, 1))
        modes = np.ravel(goal.quantity.weights) @ law.viscosity_modes(np.ravel(goal.quantity.rates))
        # An error of zero cannot be reached, but tells which way to go.
        allowed = max(goal.quantity.error, 1e-9 * float(np.linalg.norm(modes))) or 1.0
        return modes[None] / allowed

    def _why_short(self, law: FittedLaw, data: Data, unaffordable: bool) -> str:
        if unaffordable:
            return "the budget is spent. Raise closure.budget."
        if obstacle := usable_extent(data).obstacle:
            return obstacle.explanation
        return "closure.max_rate allows no more. Raise it to sample further."

    def _missed(self, goal: Goal, half_width: float, excess: float) -> str:
        if goal.quantity is None:
            state = f"the viscosity within ±{half_width:.2%}, not ±{self.tolerance:.2%}"
            keys = "closure.tolerance or closure.min_rate"
        else:
            state, keys = f"the flow's error {excess:.2f} times its target", "flow.tolerance"
        return (
            f"Refinement stopped at its budget of {self.budget:.3g} particle steps, with {state}. "
            f"Raise closure.budget, or {keys}."
        )


def _flow_curve(law: StressLaw) -> FittedLaw:
    curve = flow_curve_of(law)
    assert isinstance(curve, FittedLaw)
    return curve


def _worst(modes: Array) -> float:
    """The largest standard error among (row, k) error modes."""
    return float(np.linalg.norm(modes, axis=1).max())
