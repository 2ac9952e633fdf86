"""The rates that a law needs whatever its band says: to reach its goal, and to leave no gaps."""

from __future__ import annotations

import numpy as np

from hmmflow.closure.fit.extent import usable_extent
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.ladder import Ladder
from hmmflow.conditions import Condition, Region

_ROUND_OFF = 1 + 1e-9
_RUNGS_PER_ROUND = 3
_CLOSE_ENOUGH = 1 / 8
"""Bisection ends this near to a rate that is of no use, relative to it."""
_WIDEST_GAP = 0.7
"""The most by which log η may change between neighbouring samples."""
_PLATEAU = 0.1
"""The most by which it may change from the lowest sample down to the lowest rate of interest."""


def higher_rates(law: FittedLaw, data: Data, ladder: Ladder, goal: Region) -> list[float]:
    """The next rates towards the goal: by doubling, or by bisection below a useless sample."""
    if law.region.covers(Region(min(goal.max_rate, ladder.max_rate))):
        return []
    rungs = ladder.rungs(law.valid_rate, goal.max_rate)[:_RUNGS_PER_ROUND]
    obstacle = usable_extent(data).obstacle
    if obstacle is None:
        return rungs
    if rungs and rungs[0] < obstacle.rate:
        return rungs[:1]
    if obstacle.rate - law.valid_rate <= _CLOSE_ENOUGH * obstacle.rate * _ROUND_OFF:
        return []
    return [ladder.between(law.valid_rate, obstacle.rate)]


def gap_rates(law: FittedLaw, data: Data, ladder: Ladder, low: float, top: float) -> list[float]:
    """Rungs between `low` and `top` where the viscosity would otherwise change a lot unseen.

    However well a formula bridges such a gap, it cannot know what the fluid does inside.
    """
    rungs = ladder.rungs(low, top)[:-1]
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
