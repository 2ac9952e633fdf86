"""The rates that a law needs whatever its band says: to reach its goal, and to leave no gaps."""

from __future__ import annotations

import numpy as np

from hmmflow.closure.fit.extent import usable_extent
from hmmflow.closure.refine.component import Situation
from hmmflow.conditions import Condition, Region

_ROUND_OFF = 1 + 1e-9
"""A gap that is exactly at its limit passes, whatever its round-off."""
_RUNGS_PER_ROUND = 3
"""A round adds at most this many higher rates. It is a choice by judgement, between few rounds and
few samples beyond a rate at which the fluid orders or fails."""
_CLOSE_ENOUGH = 1 / 8
"""Bisection ends within this share of a rate that is of no use. It is a choice by judgement: each
halving costs a round, and gains less range than the last."""
_WIDEST_GAP = 0.7
"""log η may change by at most this between neighbouring samples, which is a factor of about 2. It
is a choice by judgement, between few samples and a band that is honest over many decades."""
_PLATEAU = 0.1
"""log η may change by at most this from the lowest sample down to the lowest rate of interest. It
is a choice by judgement: lower rates are extrapolated less, but cost far more."""


def higher_rates(now: Situation) -> list[float]:
    """The next rates towards the goal: by doubling, or by bisection below a useless sample."""
    law, ladder, goal = now.curve, now.policy.ladder, now.goal.region
    if law.region.covers(Region(min(goal.max_rate, ladder.max_rate))):
        return []
    rungs = ladder.rungs(law.valid_rate, goal.max_rate)[:_RUNGS_PER_ROUND]
    obstacle = usable_extent(now.data.of("shear")).obstacle
    if obstacle is None:
        return rungs
    if rungs and rungs[0] < obstacle.rate:
        return rungs[:1]
    if obstacle.rate - law.valid_rate <= _CLOSE_ENOUGH * obstacle.rate * _ROUND_OFF:
        return []
    return [ladder.between(law.valid_rate, obstacle.rate)]


def gap_rates(now: Situation) -> list[float]:
    """The rungs in the trained range where the viscosity would otherwise change a lot unseen.

    However well a formula bridges such a gap, it cannot know what the fluid does inside. For a slow
    flow the range is the stretch between its rates and the lowest sample, until that sample is on
    the plateau.
    """
    law, data = now.curve, now.data
    low, top = now.trained_range
    if not now.goal.covers_trained_range:
        low = now.flow_rates.highest if now.flow_rates else 0.0
        top = next(rate for rate in law.rates if rate > 0)
        if not 0 < low < top or np.ptp(np.log(law.viscosity([low, top]))) <= _PLATEAU:
            return []
    rungs = now.policy.ladder.rungs(low, top)[:-1]
    change = np.abs(np.diff(np.log(law.viscosity([low, *rungs, top]))))
    rates, unseen = [], change[-1]
    for rung, step in zip(reversed(rungs), change[-2::-1], strict=True):
        if unseen + step > _WIDEST_GAP and not data.tried(Condition(rung)):
            rates.append(rung)
        unseen = step if rung in rates or data.tried(Condition(rung)) else unseen + step
    # Below the lowest sample the law is extrapolated, which is safe only on a plateau.
    on_plateau = rungs[: max(1, int(np.sum(np.cumsum(change) <= _PLATEAU)))]
    lowest = min(rate for rate in (*law.rates, *rates) if rate > 0)
    if on_plateau and on_plateau[-1] < lowest and not data.tried(Condition(on_plateau[-1])):
        rates.append(on_plateau[-1])
    return rates
