"""Which samples narrow the errors of a law with memory most for their cost."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hmmflow.closure.fit.memory.learning import MemoryFit
from hmmflow.closure.fit.memory.observations import discrepancy_growth
from hmmflow.closure.fit.memory.responses import Steady
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.allocation import CandidateSamples, allocate
from hmmflow.closure.refine.costs import Costs, Request
from hmmflow.conditions import Condition
from hmmflow.records import Array

_MOST_GROWTH = 2
"""A round adds at most this many times a sample's length. It is a choice by judgement, between few
rounds and a plan that the next fit would overturn."""
_WORTHWHILE = 0.8
"""A round must leave less than this share of the worst target's variance. Beyond that, it is the
model that limits the law and no longer the noise. The share is a choice by judgement."""


def design(
    fit: MemoryFit,
    data: Data,
    costs: Costs,
    new: Sequence[Condition],
    targets: Array,
    budget: float,
) -> list[Request]:
    """Extensions of the fitted samples, and some of the `new` conditions, with the least replicas.

    `targets` are as in `allocate`. Empty if they are met, or if more samples would hardly help.
    """
    if (worst := np.square(targets).sum(axis=1).max()) <= 1:
        return []
    rows = dict(_sampled(fit, data, costs)) | {c: _unsampled(fit, data, costs, c) for c in new}
    candidates = CandidateSamples(list(rows), data, costs, np.array(list(rows.values())))
    is_new = [each in new for each in rows]
    lengths = np.where(is_new, candidates.min_blocks, candidates.sampled_blocks.clip(1))
    planned = allocate(candidates, targets, budget, _MOST_GROWTH * lengths)
    if candidates.variances(targets, planned).max() > max(_WORTHWHILE * worst, 1):
        return []
    return candidates.requests(planned)


def _rows(modes: Array, noise: Array, discrepancy: Array, length: int, is_new: bool) -> Array:
    """(k, k): a sample's (row, k) error modes, scaled to the precision of one more unit of length.

    `noise` is that of its present `length`, or of a new sample's first. The discrepancy stays as
    the noise falls, so the precision is the mean over the longest extension.
    """
    before = 0 if is_new else 1 / (noise**2 + discrepancy**2)
    after = 1 / (noise**2 / (_MOST_GROWTH + (not is_new)) + discrepancy**2)
    scaled = modes * np.sqrt((after - before) / (_MOST_GROWTH * length))[:, None]
    size = scaled.shape[1]
    return np.asarray(np.linalg.qr(np.vstack([scaled, np.zeros((size, size))]), mode="r"))


def _sampled(fit: MemoryFit, data: Data, costs: Costs) -> Iterator[tuple[Condition, Array]]:
    posterior, problem = fit.posterior, fit.posterior.problem
    modes, noise = posterior.jacobian @ fit.noise_modes, problem.noise
    discrepancy = problem.model_discrepancy(posterior.shares)
    for condition in dict.fromkeys(part.condition for part in problem.parts):
        # A longer sample has no other start.
        own = [p.condition == condition and p.quantity != "start_up" for p in problem.parts]
        rows, length = np.array(own)[problem.owners], max(costs.length(data, condition), 1)
        yield condition, _rows(modes[rows], noise[rows], discrepancy[rows], length, is_new=False)


def _unsampled(fit: MemoryFit, data: Data, costs: Costs, condition: Condition) -> Array:
    """A new sample is taken to be as noisy as the nearest sample of its kind."""
    alike = [each for each in data.of(condition.deformation).measurements.values() if each.rate > 0]
    nearest = min(alike, key=lambda each: abs(math.log(each.rate / condition.rate)))
    plan, rate = costs.plan(condition), np.array([condition.rate])
    duration = costs.replicas * plan.sample_blocks * plan.block_time
    errors = {"extension": nearest.first_normal_difference.error}
    if condition.is_shear:
        errors = {"shear": nearest.shear_stress.error, "first": errors["extension"]}
    kinds = [condition.deformation if name == "extension" else name for name in errors]
    values, slopes = fit.sensitivity([Steady(kind, rate) for kind in kinds])
    size = math.hypot(2 * values[0] * condition.is_shear, values[-1])
    growth = discrepancy_growth(condition, fit.posterior.problem.scope.mean_time)
    noise = np.maximum(
        np.array([*errors.values()]) * math.sqrt(nearest.time / duration), 1e-5 * size
    )
    share = fit.posterior.shares.non_linear
    discrepancy = np.array([0.0 if name == "shear" else share * growth * size for name in errors])
    return _rows(slopes @ fit.noise_modes, noise, discrepancy, plan.sample_blocks, is_new=True)
