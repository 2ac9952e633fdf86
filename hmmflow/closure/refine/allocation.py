"""The cheapest sampling that is expected to bring the law's errors down to their targets.

The law's error is M z, with z ~ N(0, I). More MD at a rate observes one combination of z, so its
effect on every target is known beforehand, whatever value it will return.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.records import Array

_GROWTH = np.array([0.1, 0.4, 1.5, 6.0])
"""The steps by which a sample may grow, relative to its length."""
_STARTS = np.array([1.0, 1.3, 2.4, 6.9])
"""The lengths at which a new one may start, relative to the least."""
_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Market:
    """The rates at which blocks can be bought. Arrays have one entry per rate."""

    rates: Array
    modes: Array
    """(rate, k): the error modes of log η."""
    information: Array
    """The inverse variance of log η that one block of every replica gives."""
    price: Array
    """The cost of that block."""
    owned: Array
    """The blocks that are averaged over already; 0 for a new rate."""
    relaxation: Array
    """The blocks that precede those."""
    least: Array
    """The fewest blocks that a new rate is averaged over."""

    def cost(self, bought: Array) -> Array:
        """(..., rate): the cost of (..., rate) more blocks to average over."""
        return self.price * (bought + self.relaxation * ((self.owned == 0) & (bought > 0)))

    def covariance(self, bought: Array) -> Array:
        """(k, k): the covariance of z after these blocks."""
        gained = self.modes.T * (self.information * bought) @ self.modes
        return np.asarray(np.linalg.inv(np.eye(len(gained)) + gained), dtype=float)

    def variances(self, targets: Array, bought: Array) -> Array:
        """The variance of each of the (target, k) combinations of z after these blocks."""
        return np.sum(targets @ self.covariance(bought) * targets, axis=1)


def allocate(market: Market, targets: Array, funds: float) -> Array:
    """Blocks to buy at each rate so that no target's variance is above 1, or as funds allow."""
    bought = np.zeros(len(market.rates))
    for _ in range(_MOST_STEPS):
        step = _best_step(market, targets, bought, funds)
        if step is None:
            break
        bought += step
    return _pruned(market, targets, bought)


def _best_step(market: Market, targets: Array, bought: Array, funds: float) -> Array | None:
    """The affordable purchase that removes the most excess variance per cost, if any does."""
    covariance = market.covariance(bought)
    variances = np.sum(targets @ covariance * targets, axis=1)
    if variances.max() <= 1:
        return None
    length = market.owned + bought
    growing, starting = _GROWTH[:, None] * length, _STARTS[:, None] * market.least
    steps = np.ceil(np.where(length > 0, growing, starting))
    costs = market.cost(bought + steps) - market.cost(bought)
    response = covariance @ market.modes.T
    own_variance = np.sum(market.modes.T * response, axis=0)
    gains = 1 / (1 / (steps * market.information) + own_variance)
    after = variances[:, None, None] - (targets @ response)[:, None] ** 2 * gains
    merit = (_excess(variances) - _excess(after)) / costs
    merit[costs > funds - market.cost(bought).sum()] = 0
    size, rate = np.unravel_index(merit.argmax(), merit.shape)
    if merit[size, rate] <= 0:
        return None
    return np.where(np.arange(len(bought)) == rate, steps[size], 0.0)


def _excess(variances: Array) -> Array:
    # The cube leans on the worst targets, which decide when refinement ends.
    return np.sum(np.maximum(variances, 1) ** 3 - 1, axis=0)


def _pruned(market: Market, targets: Array, bought: Array) -> Array:
    """Give back the early purchases that later ones made needless."""
    allowed = max(market.variances(targets, bought).max(), 1.0)
    if market.variances(targets, 0 * bought).max() <= allowed * (1 + 1e-9):
        return bought  # the worst target cannot be helped; the others still can
    least = np.where(market.owned > 0, 0, market.least)
    for rate in np.argsort(market.cost(bought), kind="stable")[-np.count_nonzero(bought) :]:
        for share in (0.0, 0.25, 0.5, 0.7, 0.85):
            trial = bought.copy()
            trial[rate] = max(np.ceil(share * bought[rate]), least[rate]) if share else 0
            if market.variances(targets, trial).max() <= allowed:
                bought = trial
                break
    return bought
