"""Sampling an arrested fluid downwards in rate: to tell its kind, and as far as its flow needs.

A sample's length is a strain, so its cost is inversely proportional to its rate. Each round
therefore goes down by one step, and takes a limited share of what is left of the budget.

The constants here are choices by judgement. They change what a law costs, and not its error bars.
"""

from __future__ import annotations

import numpy as np

from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.component import Situation
from hmmflow.closure.refine.costs import Request
from hmmflow.conditions import Condition
from hmmflow.records import Array

_STEP = 4.0
"""A new lowest rate is lower by this factor."""
_BUDGET_SHARE = 0.5
"""One step may take this share of what is left for precision."""
_UNDECIDED = (0.03, 0.97)
"""The kind of the fluid is in doubt while the probability of a yield stress lies between these."""
_UNSAMPLED_SHARE = 0.1
"""At most this share of a flow's dissipation should lie below the lowest sample."""
_MARGIN_SIGMAS = 3.0
"""A flow that does not yield should stay below the yield stress by so many of its errors."""


def is_undecided(now: Situation) -> bool:
    probability = now.curve.yield_probability
    return probability is not None and _UNDECIDED[0] < probability < _UNDECIDED[1]


def descent(now: Situation) -> list[Request]:
    """The next lower rate, if one is needed and the budget pays for it.

    If the kind is in doubt and no lower rate can be had, the samples are lengthened instead.
    """
    if not now.curve.least_rate or not (is_undecided(now) or _flow_lies_below(now)):
        return []
    costs, budget = now.policy.costs, _BUDGET_SHARE * now.left_for_precision
    lower = Condition(now.policy.ladder.ceiling(now.curve.least_rate / _STEP))
    is_next = not now.data.tried(lower)
    if not is_undecided(now):
        return costs.affordable([lower], budget) if is_next else []
    # The shape of the curve shows only once the samples above are as precise as a new one is dear.
    lengthened = _lengthened(now, costs.first(lower) / _STEP)
    if now.policy.widening(now.data).work(lengthened) > budget:
        lengthened = []
    return lengthened or (costs.affordable([lower], budget) if is_next else [])


def yield_target(now: Situation) -> Array | None:
    """(1, k): the error modes of the yield stress over the error allowed, for a flow at rest."""
    curve, rates = now.curve, now.goal.rates
    if not (curve.yield_stress and rates and rates.held_stress is not None):
        return None
    margin = 1 - rates.held_stress / curve.yield_stress
    return curve.log_modes(np.zeros(1)) / max(margin / _MARGIN_SIGMAS, now.policy.tolerance / Z95)


def _flow_lies_below(now: Situation) -> bool:
    """It does not matter once the lowest sample is within the tolerance of the yield stress."""
    curve, rates = now.curve, now.goal.rates
    if rates is None or rates.shares[rates.rates < curve.least_rate].sum() <= _UNSAMPLED_SHARE:
        return False
    lowest = float(curve.shear_stress(curve.least_rate))
    return lowest - curve.yield_stress > now.policy.tolerance * lowest


def _lengthened(now: Situation, cost: float) -> list[Request]:
    """Bring each sample that has had under half of this cost up to it."""
    costs, requests = now.policy.costs, []
    for condition in map(Condition, now.curve.rates):
        length = int(cost / (costs.replicas * costs.plan(condition).particle_steps))
        if length > 2 * costs.length(now.data, condition):
            requests.append(costs.request(condition, length))
    return requests
