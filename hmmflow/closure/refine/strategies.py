"""Three ways to choose the next samples for a law that is not yet precise enough."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from hmmflow.closure.fit.samples import LEAST_ERROR
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.allocation import CandidateSamples, allocate
from hmmflow.closure.refine.component import SamplingPolicy
from hmmflow.closure.refine.costs import Request
from hmmflow.conditions import Condition
from hmmflow.records import Array

Strategy: TypeAlias = Literal["adaptive", "greedy", "uniform"]

_TARGET_MARGIN = 0.97
"""A round aims at this share of the target, which saves a string of small last rounds. It is a
choice by judgement: a lower share would buy precision that nobody asked for."""
_ROUND_GROWTH = 2.0
"""A round costs at most this many times all earlier ones, since its plan rests on what they showed.
It is a choice by judgement, between few rounds and little sampling in the wrong place."""
_AS_GOOD = _TARGET_MARGIN**-2
"""Two designs are equally good if their variances are within this ratio, which is that margin."""
_GREEDY_GROWTH = 0.2
"""A greedy round lengthens every sample by this share. It is a choice by judgement, between few
rounds and little sampling beyond the tolerance."""
_FINER_GAIN = 0.8
"""A finer grid must leave at most this share of the variance that longer samples would. It is a
choice by judgement, which prefers the grid that is there unless the gain is clear."""


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """All that the choice of one round's samples depends on."""

    law: FittedLaw
    data: Data
    policy: SamplingPolicy
    targets: Array
    """(target, k): combinations of the law's error modes, each of which must fall to length 1."""
    budget: float
    """What is left to spend, in particle steps."""

    def between(self, *shares: float) -> list[float]:
        """The untried rates at these shares of the way from each fitted rate to the next."""
        gaps = pairwise(sorted({0.0, *self.law.rates}))
        return self.untried(
            self.policy.ladder.between(low, high, share) for low, high in gaps for share in shares
        )

    def untried(self, rates: Iterable[float]) -> list[float]:
        """Select the rates that are new and inside the law's range, in ascending order."""
        return sorted(
            {r for r in rates if r < self.law.valid_rate and not self.data.tried(Condition(r))}
        )

    def candidates(self, new_rates: list[float]) -> CandidateSamples:
        """What blocks cost and tell, at the fitted rates and at these new ones."""
        samples = [self.data.measurements[Condition(rate)] for rate in self.law.rates]
        rates = np.array([*self.law.rates, *new_rates])
        conditions, costs = list(map(Condition, rates.tolist())), self.policy.costs
        # The noise of the stress changes slowly with the rate; that of the viscosity does not.
        sheared = [sample for sample in samples if sample.rate > 0]
        noise = np.interp(
            rates, [s.rate for s in sheared], [s.shear_stress.error**2 * s.time for s in sheared]
        )
        if self.law.yield_stress:  # its noise is that of plastic events, so it goes by the strain
            points, times = self.law.points, np.array([each.time for each in sheared])
            in_strain = (points.errors * points.rates) ** 2 * times * points.rates
            noise = np.interp(rates, points.rates, in_strain) / rates
        variance = noise / np.where(rates > 0, self.law.shear_stress(rates), 1) ** 2
        if (rest := samples[0]).rate == 0:
            variance[0] = (rest.viscosity.error / rest.viscosity.value) ** 2 * rest.time
        time = costs.replicas * np.array([costs.plan(each).block_time for each in conditions])
        information = 1 / (variance / time).clip(LEAST_ERROR**2)
        modes = self.law.log_modes(rates)[:, None]
        return CandidateSamples(conditions, self.data, costs, modes, information)


def adaptive(design: DesignProblem) -> list[Request]:
    """Add blocks, at old rates or new, where they narrow the band most for their cost."""
    candidates, targets, budget = _allocation_problem(design)
    return candidates.requests(allocate(candidates, targets, budget))


def spread(design: DesignProblem, lengths: Iterable[float]) -> list[list[Request]]:
    """Rounds that do as much as the adaptive one with no task above a length, in particle steps.

    Neighbouring rates tell nearly the same, so many short extensions can stand in for a few long
    ones, and for a new rate that would first have to relax.
    """
    candidates, targets, budget = _allocation_problem(design)
    wanted = max(candidates.variances(targets, allocate(candidates, targets, budget)).max(), 1.0)
    measured = map(design.data.measurements.get, candidates.conditions)
    replicas = np.array(
        [each.replicas if each else design.policy.costs.replicas for each in measured]
    )
    relaxation = candidates.relax_blocks * (candidates.sampled_blocks == 0)
    rounds = []
    for length in lengths:
        most = length * replicas / candidates.block_cost - relaxation
        planned = allocate(candidates, targets, budget, most)
        if planned.any() and candidates.variances(targets, planned).max() <= _AS_GOOD * wanted:
            rounds.append(candidates.requests(planned))
    return rounds


def _allocation_problem(design: DesignProblem) -> tuple[CandidateSamples, Array, float]:
    policy, top = design.policy, design.law.valid_rate
    rungs = policy.ladder.rungs(min(policy.min_rate, top) / 4, top)
    candidates = design.candidates(design.untried([*rungs, *design.between(0.25, 0.5, 0.75)]))
    costliest = candidates.cost(candidates.min_blocks).max()
    budget = min(design.budget, max(_ROUND_GROWTH * policy.costs.spent(design.data), costliest))
    return candidates, design.targets / _TARGET_MARGIN, budget


def greedy(design: DesignProblem) -> list[Request]:
    """The rule of Stalter et al. (2018): one new rate, halfway from the worst residual of the
    stress to its worse neighbour.

    That rule alone would chase noise for ever, so each round also lengthens every sample alike.
    """
    points = design.law.points
    misfit = np.abs(points.rates * (points.values - design.law.viscosity(points.rates)))
    residuals = {0.0: 0.0} | dict(zip(design.law.rates, misfit.tolist(), strict=True))
    gaps = sorted(pairwise(residuals), key=lambda gap: sorted(-residuals[rate] for rate in gap))
    midpoints = (design.untried([design.policy.ladder.between(*gap)]) for gap in gaps)
    candidates = design.candidates(next(filter(None, midpoints), []))
    planned = np.ceil(_GREEDY_GROWTH * candidates.sampled_blocks)
    planned += _levelling(candidates, candidates.sampled_blocks + planned)
    return candidates.requests(planned) if candidates.cost(planned).sum() <= design.budget else []


def uniform(design: DesignProblem) -> list[Request]:
    """Lengthen every sample alike, or halve the grid's spacing if that promises more."""
    candidates = design.candidates(design.between(0.5))
    finer = _levelling(candidates, candidates.sampled_blocks)
    cost = candidates.cost(finer).sum()
    longer = np.floor(
        candidates.sampled_blocks * cost / candidates.cost(candidates.sampled_blocks).sum()
    )
    worst = [candidates.variances(design.targets, planned).max() for planned in (finer, longer)]
    if worst[0] < _FINER_GAIN * worst[1] and cost <= design.budget:
        return candidates.requests(finer)
    planned = np.zeros(len(candidates.conditions))
    for growth in np.geomspace(0.05, _ROUND_GROWTH, 24):
        trial = np.ceil(growth * candidates.sampled_blocks)
        if candidates.cost(trial).sum() > design.budget:
            break
        planned = trial
        if candidates.variances(design.targets / _TARGET_MARGIN, planned).max() <= 1:
            break
    return candidates.requests(planned)


def _levelling(candidates: CandidateSamples, lengths: Array) -> Array:
    """The blocks that make each new rate as long as the typical old one, of these `lengths`."""
    old = candidates.sampled_blocks > 0
    return np.where(old, 0, np.maximum(candidates.min_blocks, np.median(lengths[old]).round()))


STRATEGIES: dict[Strategy, Callable[[DesignProblem], list[Request]]] = {
    "adaptive": adaptive,
    "greedy": greedy,
    "uniform": uniform,
}
