"""Optimal design of the next round: the cheapest sampling that meets the targets on the error.

This is Bayesian experimental design for a linear Gaussian model. The law's error is M z, with
z ~ N(0, I) and M its error modes. n more blocks at candidate i observe the rows of Mᵢ z with the
precision n·wᵢ, whatever values they return, so the covariance of z becomes

    C = (I + Σᵢ nᵢ wᵢ Mᵢᵀ Mᵢ)⁻¹.

A target is a row t, scaled so that it is met when t C tᵀ ≤ 1. The integers nᵢ are found by greedy
forward selection, which takes the largest gain for its cost, and then by backward elimination.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.costs import Costs, Request
from hmmflow.conditions import Condition
from hmmflow.records import Array

_EXTENSIONS = np.array([0.1, 0.4, 1.5, 6.0])
"""The steps by which a sample may grow, relative to its length. Like the two grids below, it is
spaced by judgement: more entries would only slow the search."""
_FIRST_LENGTHS = np.array([1.0, 1.3, 2.4, 6.9])
"""The lengths at which a new one may start, relative to the shortest."""
_REDUCTIONS = (0.0, 0.25, 0.5, 0.7, 0.85)
"""The shares of a planned extension that backward elimination tries in its place."""
_MOST_STEPS = 300
"""Forward selection stops after this many steps. The next round goes on from there."""


class CandidateSamples:
    """The conditions at which sampling could be added. Arrays have one entry for each.

    Lengths count blocks of the least number of replicas, for the same sampled time. A history has a
    fixed duration, so its length counts whole replicas.

    `modes` (condition, row, k) are the Mᵢ. A law without memory has one row, the error modes of
    log η. `information` is wᵢ, the inverse variance that one block of every replica gives. It is 1
    if the modes are in units of that block's noise.
    """

    def __init__(
        self,
        conditions: Sequence[Condition],
        data: Data,
        costs: Costs,
        modes: Array,
        information: Array | float = 1.0,
    ) -> None:
        self.conditions, self._costs = conditions, costs
        self.modes, self.information = modes, information
        plans = list(map(costs.plan, conditions))
        blocks = [
            plan.first_blocks if each.history else costs.replicas
            for each, plan in zip(conditions, plans, strict=True)
        ]
        self.block_cost: Array = np.array([float(plan.particle_steps) for plan in plans]) * blocks
        """The cost of one block of every replica, in particle steps."""
        self.sampled_blocks: Array = np.array([costs.length(data, each) for each in conditions])
        """The blocks that are averaged over already; 0 for a new condition."""
        self.relax_blocks: Array = np.array([plan.relax_blocks for plan in plans])
        """The blocks that precede them."""
        self.min_blocks: Array = np.array([plan.sample_blocks for plan in plans])
        """The fewest that a new condition is averaged over."""

    def requests(self, planned_blocks: Array) -> list[Request]:
        lengths = self.sampled_blocks + planned_blocks
        chosen = np.flatnonzero(planned_blocks).tolist()
        return [self._costs.request(self.conditions[i], int(lengths[i])) for i in chosen]

    def cost(self, planned_blocks: Array) -> Array:
        """(..., condition): the cost of so many more blocks. A new condition must relax first."""
        is_new = (self.sampled_blocks == 0) & (planned_blocks > 0)
        return self.block_cost * (planned_blocks + self.relax_blocks * is_new)

    def covariance(self, planned_blocks: Array) -> Array:
        """(k, k): C, the posterior covariance of z after these blocks."""
        rows = self.modes.reshape(-1, self.modes.shape[-1])
        gained = rows.T * np.repeat(self.information * planned_blocks, self.modes.shape[1]) @ rows
        return np.asarray(np.linalg.inv(np.eye(len(gained)) + gained), dtype=float)

    def variances(self, targets: Array, planned_blocks: Array) -> Array:
        """(target,): t C tᵀ for each of the (target, k) rows."""
        return np.sum(targets @ self.covariance(planned_blocks) * targets, axis=1)


def allocate(
    candidates: CandidateSamples, targets: Array, budget: float, most: Array | float = np.inf
) -> Array:
    """(condition,): the blocks to add so that every target is met, or as the budget allows.

    No condition gets more blocks than `most`.
    """
    planned = np.zeros(len(candidates.conditions))
    for _ in range(_MOST_STEPS):
        step = _best_step(candidates, targets, planned, budget, most)
        if step is None:
            break
        planned += step
    return _pruned(candidates, targets, planned)


def _best_step(
    candidates: CandidateSamples, targets: Array, planned: Array, budget: float, most: Array | float
) -> Array | None:
    """The affordable extension that removes the most excess variance for its cost, if any does.

    A candidate's rows are turned so that their errors are uncorrelated. Each is then a rank-one
    update of C by itself, so the Sherman-Morrison formula rates all extensions at once.
    """
    covariance = candidates.covariance(planned)
    variances = np.sum(targets @ covariance * targets, axis=1)
    if variances.max() <= 1:
        return None
    length = candidates.sampled_blocks + planned
    longer, first = _EXTENSIONS[:, None] * length, _FIRST_LENGTHS[:, None] * candidates.min_blocks
    steps = np.ceil(np.where(length > 0, longer, first))
    costs = candidates.cost(planned + steps) - candidates.cost(planned)
    response = candidates.modes @ covariance
    own_variances, turns = np.linalg.eigh(response @ candidates.modes.mT)
    gains = 1 / (1 / (steps * candidates.information)[..., None] + own_variances)
    removed = np.einsum("irt,sir->tsi", (turns.mT @ response @ targets.T) ** 2, gains)
    after = variances[:, None, None] - removed
    merit = (_excess(variances) - _excess(after)) / costs
    merit[costs > budget - candidates.cost(planned).sum()] = 0
    merit[planned + steps > most] = 0
    size, rate = np.unravel_index(merit.argmax(), merit.shape)
    if merit[size, rate] <= 0:
        return None
    return np.where(np.arange(len(planned)) == rate, steps[size], 0.0)


def _excess(variances: Array) -> Array:
    """The design criterion. The cube leans on the worst targets, which decide when to stop."""
    return np.sum(np.maximum(variances, 1) ** 3 - 1, axis=0)


def _pruned(candidates: CandidateSamples, targets: Array, planned: Array) -> Array:
    """Backward elimination: shorten or drop the early choices that later ones made needless."""
    allowed = max(candidates.variances(targets, planned).max(), 1.0)
    if candidates.variances(targets, 0 * planned).max() <= allowed * (1 + 1e-9):
        return planned  # the worst target cannot be helped; the others still can
    least = np.where(candidates.sampled_blocks > 0, 0, candidates.min_blocks)
    for rate in np.argsort(candidates.cost(planned), kind="stable")[-np.count_nonzero(planned) :]:
        for share in _REDUCTIONS:
            trial = planned.copy()
            trial[rate] = max(np.ceil(share * planned[rate]), least[rate]) if share else 0
            if candidates.variances(targets, trial).max() <= allowed:
                planned = trial
                break
    return planned
