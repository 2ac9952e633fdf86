"""Three ways to choose the next samples for a law that is not yet precise enough."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from hmmflow.closure.fit.samples import LEAST_ERROR
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.measure.data import Data, Request
from hmmflow.closure.refine.allocation import Market, allocate
from hmmflow.closure.refine.costs import Costs
from hmmflow.closure.refine.ladder import Ladder
from hmmflow.records import Array

Strategy: TypeAlias = Literal["adaptive", "greedy", "uniform"]

_AIM = 0.97
"""Aiming a little under the target saves a string of small last rounds."""
_ROUND_GROWTH = 2.0
"""A round costs at most this many times all earlier ones: its plan rests on what they showed."""
_GREEDY_GROWTH = 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Round:
    """All that the choice of one round's samples depends on."""

    law: FittedLaw
    data: Data
    costs: Costs
    ladder: Ladder
    min_rate: float
    targets: Array
    """(target, k): combinations of the law's error modes, each of which must fall to length 1."""
    funds: float

    def between(self, *shares: float) -> list[float]:
        """The untried rates at these shares of the way from each fitted rate to the next."""
        gaps = pairwise(sorted({0.0, *self.law.rates}))
        return self.untried(
            self.ladder.between(low, high, share) for low, high in gaps for share in shares
        )

    def untried(self, rates: Iterable[float]) -> list[float]:
        """Those of these rates that are new and inside the law's range, ascending."""
        return sorted({r for r in rates if r < self.law.valid_rate and not self.data.tried(r)})

    def market(self, new_rates: list[float]) -> Market:
        """What blocks cost and tell, at the fitted rates and at these new ones."""
        samples = [self.data.measurements[rate] for rate in self.law.rates]
        rates = np.array([*self.law.rates, *new_rates])
        plans = [self.costs.plan(rate) for rate in rates.tolist()]
        # The noise of the stress changes slowly with the rate; that of the viscosity does not.
        sheared = [sample for sample in samples if sample.rate > 0]
        noise = np.interp(
            rates, [s.rate for s in sheared], [s.shear_stress.error**2 * s.time for s in sheared]
        )
        variance = noise / np.where(rates > 0, self.law.shear_stress(rates), 1) ** 2
        if (rest := samples[0]).rate == 0:
            variance[0] = (rest.viscosity.error / rest.viscosity.value) ** 2 * rest.time
        time = self.costs.replicas * np.array([plan.block_time for plan in plans])
        relaxation = np.array([plan.relax_blocks for plan in plans])
        blocks = np.array([sample.blocks for sample in samples] + [0] * len(new_rates))
        return Market(
            rates=rates,
            modes=self.law.log_modes(rates),
            information=1 / (variance / time).clip(LEAST_ERROR**2),
            price=self.costs.replicas * np.array([float(plan.particle_steps) for plan in plans]),
            owned=(blocks - relaxation).clip(0),
            relaxation=relaxation,
            least=np.array([plan.sample_blocks for plan in plans]),
        )


def adaptive(state: Round) -> list[Request]:
    """Buy blocks, at old rates or new, where they narrow the band most per cost."""
    rungs = state.ladder.rungs(min(state.min_rate, state.law.valid_rate) / 4, state.law.valid_rate)
    market = state.market(state.untried([*rungs, *state.between(0.25, 0.5, 0.75)]))
    dearest = market.cost(market.least).max()
    funds = min(state.funds, max(_ROUND_GROWTH * state.costs.spent(state.data), dearest))
    return _requests(market, allocate(market, state.targets / _AIM, funds))


def greedy(state: Round) -> list[Request]:
    """One new rate, halfway from the worst residual of the stress to its worse neighbour.

    That rule alone would chase noise for ever, so each round also lengthens every sample alike.
    """
    points = state.law.points
    misfit = np.abs(points.rates * (points.values - state.law.viscosity(points.rates)))
    residuals = {0.0: 0.0} | dict(zip(state.law.rates, misfit.tolist(), strict=True))
    gaps = sorted(pairwise(residuals), key=lambda gap: sorted(-residuals[rate] for rate in gap))
    midpoints = [
        rate for low, high in gaps for rate in state.untried([state.ladder.between(low, high)])
    ]
    market = state.market(midpoints[:1])
    bought = np.ceil(_GREEDY_GROWTH * market.owned)
    bought += _levelling(market, market.owned + bought)
    return _requests(market, bought) if market.cost(bought).sum() <= state.funds else []


def uniform(state: Round) -> list[Request]:
    """Lengthen every sample alike, or halve the grid's spacing if that promises more."""
    market = state.market(state.between(0.5))
    finer = _levelling(market, market.owned)
    price = market.cost(finer).sum()
    longer = np.floor(market.owned * price / market.cost(market.owned).sum())
    worst = [market.variances(state.targets, bought).max() for bought in (finer, longer)]
    if worst[0] < 0.8 * worst[1] and price <= state.funds:
        return _requests(market, finer)
    bought = np.zeros(len(market.rates))
    for growth in np.geomspace(0.05, _ROUND_GROWTH, 24):
        trial = np.ceil(growth * market.owned)
        if market.cost(trial).sum() > state.funds:
            break
        bought = trial
        if market.variances(state.targets / _AIM, bought).max() <= 1:
            break
    return _requests(market, bought)


def _levelling(market: Market, lengths: Array) -> Array:
    """The blocks that make each new rate as long as the typical old one, of these `lengths`."""
    old = market.owned > 0
    return np.where(old, 0, np.maximum(market.least, np.median(lengths[old]).round()))


def _requests(market: Market, bought: Array) -> list[Request]:
    blocks = market.relaxation + market.owned + bought
    return [Request(float(market.rates[i]), int(blocks[i])) for i in np.flatnonzero(bought)]


STRATEGIES: dict[Strategy, Callable[[Round], list[Request]]] = {
    "adaptive": adaptive,
    "greedy": greedy,
    "uniform": uniform,
}
