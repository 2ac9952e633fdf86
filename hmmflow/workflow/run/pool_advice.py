"""What to tell users about the workers that a training can keep busy."""

from __future__ import annotations

from collections.abc import Sequence

from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.refiner import Refiner
from hmmflow.closure.refine.width import MOST_WORK, parallelism

_ENOUGH = 0.75
"""The share of `closure.parallel_samples` under which the user is warned. This is a choice by
judgement: a smaller shortfall is not worth a change of the pool."""


def expected_workers(refiner: Refiner, first: Sequence[Request]) -> str:
    """Say how many workers the training can keep busy, before there is any sample."""
    opening = f"The first round can keep {parallelism([first], refiner.costs):.0f} workers busy"
    if wanted := refiner.parallel_samples:
        return (
            f"{opening}. Later ones aim at {wanted} (closure.parallel_samples), as far as the "
            "relaxation of each new replica allows."
        )
    return (
        f"{opening}, and later ones {refiner.costs.replicas} for each rate that they extend. For a "
        "larger pool, set closure.parallel_samples to its size."
    )


def narrow_pool_warning(refiner: Refiner, rounds: Sequence[Sequence[Request]]) -> list[str]:
    """Return a warning if the rounds kept far fewer workers busy than was asked for."""
    reached, wanted = parallelism(rounds, refiner.costs), refiner.parallel_samples
    if wanted is None or reached >= _ENOUGH * wanted:
        return []
    plans = [(refiner.costs.plan(request.condition)) for each in rounds for request in each]
    relaxation = max(plan.relax_blocks * plan.block_time for plan in plans)
    return [
        f"This training could keep only {reached:.0f} workers busy, not the {wanted} of "
        f"closure.parallel_samples. Each replica must first relax, for a time of up to "
        f"{relaxation:.3g}, and at this tolerance more of them would raise the work by over "
        f"{MOST_WORK - 1:.0%}. A smaller pool is nearly as fast."
    ]
