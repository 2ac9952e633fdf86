"""The choice of the number of modes and of their family, by the evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np

from hmmflow.closure.fit.memory.posterior import Posterior, Source

_RIVAL_PROBABILITY = 0.03
"""A fit that is more probable than this is a rival of the chosen one. It is a choice by judgement:
a fit below it would add little to a 95% band."""


class Choice(NamedTuple, Generic[Source]):
    best: Posterior[Source]
    rivals: list[tuple[Posterior[Source], float]]
    """The other fits that the data do not rule out, each with its probability."""
    ranked: list[Posterior[Source]]
    """All fits, from the lowest score up."""


def with_ever_more_modes(
    problems: Sequence[Source],
    most: int,
    mode_penalty: float = 0.0,
    patience: float = 1,
    greatest_lag: float = math.inf,
) -> list[Posterior[Source]]:
    """Fit each problem with one mode, with two, and so on up to `most`, for as long as that pays.

    A fit's score is its deviance plus `mode_penalty` for each mode. A problem is dropped once
    `patience` more modes have not lowered its score, or, from two modes on, once its score is
    `greatest_lag` above the lowest deviance of all.
    """
    fits: list[Posterior[Source]] = []
    for count in range(1, most + 1):
        scores = {}
        for problem in problems:
            own = [each for each in fits if each.problem is problem]
            found = map(problem.solved, problem.starts(count, own[-1] if own else None))
            fits.append(min(found, key=lambda each: each.deviance))
            scores[problem] = [f.deviance + mode_penalty * f.count for f in (*own, fits[-1])]
        limit = min(each.deviance for each in fits) + greatest_lag if count > 1 else math.inf
        problems = [
            problem
            for problem, own in scores.items()
            if count - 1 - np.argmin(own) < patience and own[-1] < limit
        ]
    return fits


def choose(
    fits: Sequence[Posterior[Source]], mode_penalty: float = 0.0, indifference: float = 0.0
) -> Choice[Source]:
    """Take the admissible fit with the lowest score, or the first within `indifference` of that."""
    scores = {each: each.deviance + mode_penalty * each.count for each in fits}
    ranked = sorted(fits, key=scores.__getitem__)
    lowest = next((each for each in ranked if each.problem.is_admissible(each)), ranked[0])
    best = next((f for f in fits if 0 <= scores[f] - scores[lowest] < indifference), lowest)
    # The penalty stands for the cost of a flow. It makes no fit less probable.
    weights = np.exp(-(np.array([each.deviance for each in fits]) - best.deviance).clip(-20) / 2)
    probable = zip(fits, weights / weights.sum(), strict=True)
    rivals = [(fit, p) for fit, p in probable if p > _RIVAL_PROBABILITY and fit is not best]
    return Choice(best, rivals, ranked)
