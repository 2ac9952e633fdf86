"""The few combinations of a law's errors that an unsteady flow can feel.

A law may have dozens of independent errors, and each costs an unsteady flow one more solution. But
the flow reads the law only through some material functions, at its own rates, times and states.
Their changes with each error form a matrix, whose leading right singular vectors are new
independent errors. These are kept until they hold nearly all the variance of every function.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hmmflow.conditions import UNIT_GRADIENTS
from hmmflow.demand import RateDistribution
from hmmflow.flow.equations.law import Law, longest_time, states_of
from hmmflow.flow.results.errors import ERROR_STEP
from hmmflow.records import Array
from hmmflow.states import Visits

KEPT_VARIANCE = 0.99
"""The share that is kept of each material function's. What is dropped shortens its error bar by
half a per cent."""
MOST_DIRECTIONS = 12
"""Bounds the cost. It is a choice by judgement, and a run warns if it leaves too much out."""
RELATIVE_CHANGE = 0.003
"""The change of the material functions for which the flow is solved again. It is a choice by
judgement: far above the error that a step's corrections leave, and small enough to be linear."""
START_UP_TIMES = np.geomspace(1 / 256, 1, 9)
"""Where the pieces of a start-up end, as shares of its duration."""
START_UP_RELAXATIONS, START_UP_STRAINS = 5.0, {"shear": 10.0, "planar": 1.0}
"""A start-up ends after this many of the longest relaxation time, or at this strain. By then the
stress in shear is past its overshoot, and few elements of a flow stretch further."""


class Directions(NamedTuple):
    steps: Array
    """(directions, errors): orthogonal moves of the law, in standard errors."""
    kept_variance: float
    """The smallest share that they hold of any material function's variance."""


def leading_directions(
    law: Law, rates: RateDistribution, visits: Sequence[Visits], duration: float, stretches: bool
) -> Directions:
    """For a flow with these rates, and these states at some instants.

    It `stretches` the fluid unless its streamlines are parallel.
    """

    def functions(z: Array) -> Iterator[tuple[Array, Array]]:
        moved = law.perturbed(z)
        # The root of each share, so that the slow end of a decaying flow counts too.
        yield moved.viscosity(rates.rates), np.sqrt(rates.shares)
        if longest_time(law):
            longest = min(duration, START_UP_RELAXATIONS * longest_time(law))
            yield from _start_ups(moved, rates, longest, stretches)
        for each in visits:
            yield from _state_functions(moved, each)

    base, slopes = list(functions(np.zeros(law.error_count))), []
    moves = zip(*map(functions, ERROR_STEP * np.eye(law.error_count)), strict=True)
    for (values, weights), moved in zip(base, moves, strict=True):
        scales = np.sqrt(weights / (weights.sum() or 1)) / np.where(values, values, np.inf)
        slope = np.nan_to_num([scales * (each - values) / ERROR_STEP for each, _ in moved]).T
        if np.linalg.norm(slope) > ERROR_STEP:  # the others are exact, apart from round-off
            slopes.append(slope)
    if not slopes:
        return Directions(np.zeros((0, law.error_count)), 1.0)
    # Every function weighs the same, lest a poorly known conductivity hide the viscosity.
    units = [each / np.linalg.norm(each) for each in slopes]
    axes = np.linalg.svd(np.vstack(units), full_matrices=False).Vh[:MOST_DIRECTIONS]
    held = np.min([np.square(each @ axes.T).sum(axis=0).cumsum() for each in units], axis=0)
    axes = axes[: np.searchsorted(held, KEPT_VARIANCE) + 1]
    sizes = np.max([np.linalg.norm(each @ axes.T, axis=0) for each in slopes], axis=0)
    lengths = RELATIVE_CHANGE / np.maximum(sizes, RELATIVE_CHANGE)
    return Directions(lengths[:, None] * axes, float(held[len(axes) - 1]))


def _start_ups(
    law: Any, rates: RateDistribution, longest: float, stretches: bool
) -> Iterator[tuple[Array, Array]]:
    """The shear stress and the normal stress difference as they grow from rest, with weights."""
    if not rates.shares.any():
        return
    median = np.quantile(rates.rates, 0.5, weights=rates.shares, method="inverted_cdf")
    for kind in ("shear", "planar") if stretches else ("shear",):
        gradients = np.tile(median * UNIT_GRADIENTS[kind], (len(START_UP_TIMES), 1, 1))
        durations = np.diff(
            min(longest, START_UP_STRAINS[kind] / median) * START_UP_TIMES, prepend=0
        )
        stress, weights = law.stress_history(gradients, durations), np.ones(len(durations))
        yield stress[:, 0, 0] - stress[:, 1, 1], weights
        if kind == "shear":
            yield stress[:, 0, 1], weights


def _state_functions(law: Law, visits: Visits) -> Iterator[tuple[Array, Array]]:
    """The fluid's properties at these states, and halfway to them from its own, with weights."""
    states = states_of(law)
    assert states is not None
    temperatures = np.append(visits.temperatures, (visits.temperatures + states.temperature) / 2)
    fluid = states.at(temperatures, np.append(visits.pressures, visits.pressures / 2))
    weights = np.tile(visits.dissipation + visits.conduction, 2)
    yield fluid.viscosity(law, np.tile(visits.rates, 2)), weights
    for values in (fluid.conductivity, fluid.heat, fluid.density - 1):
        yield values, weights
    if longest_time(law):
        yield np.exp(fluid.log_time), weights
