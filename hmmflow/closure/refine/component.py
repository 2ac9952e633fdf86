"""What the parts of a law's refinement share: their settings, their input and their interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from hmmflow.closure.laws.base import StressLaw, modes_of
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import flow_curve_of
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.costs import Costs, Request, sampled
from hmmflow.closure.refine.goal import Goal
from hmmflow.closure.refine.ladder import Ladder
from hmmflow.closure.refine.width import Widening
from hmmflow.demand import RateDistribution
from hmmflow.records import Array

PRECISION_SHARE = 0.85
"""Precision may use this much of the budget, a choice by judgement. The rest is kept for a flow
that needs more range."""


@dataclass(frozen=True, kw_only=True)
class SamplingPolicy:
    """The settings of `[closure]` that hold for every part of a law."""

    costs: Costs
    ladder: Ladder
    tolerance: float
    min_rate: float
    budget: float
    """In particle steps."""
    green_kubo: bool
    parallel_samples: int | None = None
    """The workers that rounds are shaped for. Without it, no condition gets more replicas."""
    is_arrested: bool = False
    """Whether the fluid's stress does not relax at rest. `costs` then count lengths in strain."""

    def widening(self, data: Data) -> Widening:
        return Widening(self.costs, self.parallel_samples or 1, sampled(data))

    def shaped(self, requests: Sequence[Request], data: Data, budget: float) -> list[Request]:
        """The same sampling, shared among enough replicas to keep `parallel_samples` busy."""
        return self.widening(data)([requests], budget) if self.parallel_samples else list(requests)


@dataclass(frozen=True, eq=False)
class Situation:
    """All that the next round depends on. The law is the one that was fitted to these data."""

    policy: SamplingPolicy
    law: StressLaw
    data: Data
    goal: Goal

    @cached_property
    def spent(self) -> int:
        return self.policy.costs.spent(self.data)

    @property
    def left_for_precision(self) -> float:
        return PRECISION_SHARE * self.policy.budget - self.spent

    def left(self, planned: Sequence[Request] = ()) -> float:
        """What remains of the whole budget after these requests."""
        return self.policy.budget - self.spent - self.policy.widening(self.data).work(planned)

    @property
    def curve(self) -> FittedLaw:
        """The flow curve that the samples of steady shear give by themselves."""
        curve = flow_curve_of(self.law)
        assert isinstance(curve, FittedLaw)
        return curve

    @property
    def trained_range(self) -> tuple[float, float]:
        """The lowest and the highest rate. A flow may use the whole rung that its goal is on."""
        top = min(self.law.valid_rate, self.policy.ladder.ceiling(self.goal.region.max_rate))
        return min(self.policy.min_rate, top), top

    @property
    def flow_rates(self) -> RateDistribution | None:
        """The flow's rates, if the tolerance is judged by the viscosity at them.

        A flow with states is judged at its `visits` instead, and an unsteady elastic one by the
        stress along its path lines.
        """
        goal, rates = self.goal, self.goal.rates
        if rates is None or not rates.shares.any() or goal.visits or not goal.has_tolerance:
            return None
        return rates if rates.is_steady or goal.is_slow or not modes_of(self.law) else None

    def half_width(self, log_modes: Callable[[Array], Array], band: Array) -> float:
        """As in `Ending`, from the error modes of log η.

        It is the widest over the `band` of trained rates, and of the mean at the flow's rates. A
        slow flow is judged by that mean alone.
        """
        rows = [] if self.goal.is_slow and self.goal.rates else [log_modes(band)]
        if rates := self.flow_rates or (None if rows else self.goal.rates):
            rows.append((rates.shares @ log_modes(rates.rates))[None])
        return Z95 * largest_error(np.vstack(rows))


@dataclass(frozen=True)
class Ending:
    """How refinement ended."""

    reason: Literal["tolerance", "budget", "model"] = "tolerance"
    half_width: float = 0.0
    """The viscosity's relative 95% half-width: the widest of those that the tolerance bounds."""
    warnings: tuple[str, ...] = ()


class Component(ABC):
    """One thing that a law learns from MD: its flow curve, its memory, or its other states.

    Each method is a pure function. The errors of all components are columns of the law's one basis,
    and each plans its samples with `allocation` on the columns that they narrow.
    """

    @abstractmethod
    def fit(self, policy: SamplingPolicy, data: Data, base: StressLaw | None) -> StressLaw:
        """Add this component to `base`, the law of the components before it."""

    def first_requests(
        self, policy: SamplingPolicy, goal: Goal, planned: Sequence[Request]
    ) -> list[Request]:
        """What it needs before there are any data, besides the `planned` requests."""
        return []

    @abstractmethod
    def required(self, now: Situation, planned: Sequence[Request]) -> list[Request]:
        """The samples that it needs whatever its errors are, besides the `planned` ones."""

    @abstractmethod
    def for_precision(self, now: Situation) -> list[Request]:
        """The cheapest samples that bring its errors towards the goal; none if that is met."""

    def for_visits(self, now: Situation) -> list[Request]:
        """One round for the goal's `visits` alone. A flow asks for this at every step."""
        return []

    @abstractmethod
    def ending(self, now: Situation, before: Ending) -> Ending:
        """Add what it fell short of to the ending of the components before it."""

    def fields(self, now: Situation) -> dict[str, Any]:
        """What it adds to the JSON field `closure`."""
        return {}


def largest_error(modes: Array) -> float:
    """The largest standard error among (row, k) error modes."""
    return float(np.linalg.norm(modes, axis=1).max())


def over_allowed(changes: Array, allowed: float) -> Array:
    """A result's error modes over its allowed error. Zero cannot be reached, but gives a
    direction."""
    return changes / (max(allowed, 1e-9 * float(np.linalg.norm(changes))) or 1.0)
