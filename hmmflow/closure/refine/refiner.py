"""Refinement: a pure function from the samples so far to the next ones to ask for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hmmflow.closure.fit.arrested import as_arrested, is_arrested
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.component import (
    PRECISION_SHARE,
    Component,
    Ending,
    SamplingPolicy,
    Situation,
)
from hmmflow.closure.refine.costs import Request, sampled
from hmmflow.closure.refine.goal import Goal
from hmmflow.closure.refine.memory import MemoryComponent
from hmmflow.closure.refine.rates import RateComponent
from hmmflow.closure.refine.width import Widening
from hmmflow.conditions import Region

SLOW_FLOW = 1 / 30
"""A flow is slow if its typical rate is under this share of `closure.min_rate`. The value is a
choice by judgement: nearer to the trained range, that range's samples serve the flow as well."""
_LIKELY_GROWTH = 1.5
"""Idle workers lengthen the samples of the pending round by this factor, a choice by judgement."""


@dataclass(frozen=True, kw_only=True)
class Refiner(SamplingPolicy):
    """Makes a law reach the goal's conditions, and then makes it precise, one component at a
    time."""

    rate: RateComponent
    memory: MemoryComponent | None = None
    others: tuple[Component, ...] = ()

    @property
    def components(self) -> tuple[Component, ...]:
        """In the order in which they are fitted."""
        return (self.rate, *filter(None, [self.memory]), *self.others)

    def fit(self, data: Data) -> StressLaw:
        """The law of these samples. Raises `HmmflowError`, naming the cause, if there is none."""
        law = self.rate.fit(self, data, None)
        for component in self.components[1:]:
            law = component.fit(self, data, law)
        return law

    def first_requests(self, goal: Goal) -> tuple[Request, ...]:
        """The round that needs no data."""
        requests: list[Request] = []
        for component in self.components:
            requests += component.first_requests(self, goal, requests)
        return tuple(sorted(requests))

    def next_requests(self, law: StressLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        """The next round, for the law that was fitted to these data. Empty when done.

        A component is made precise only once those before it are, since it is fitted on top of
        them."""
        now = Situation(self, law, data, goal)
        requests: list[Request] = []
        for component in self.components:
            requests += component.required(now, requests)
            requests = requests or component.for_precision(now)
        return tuple(sorted(requests))

    def for_visits(self, law: StressLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        """One round for the goal's `visits` alone. It is quick to find that none is needed."""
        now = Situation(self, law, data, goal)
        return tuple(sorted(x for each in self.components for x in each.for_visits(now)))

    def for_flow_rates(self, law: StressLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        """The next round, if the goal's `rates` add to what the law has been refined for."""
        is_judged = Situation(self, law, data, goal).flow_rates is not None
        is_judged |= self.is_arrested and goal.rates is not None
        return self.next_requests(law, data, goal) if is_judged else ()

    def is_slow(self, typical_rate: float) -> bool:
        """An arrested fluid has no plateau that would spare a slow flow the trained range."""
        return not self.is_arrested and typical_rate < SLOW_FLOW * self.min_rate

    def finds_arrest(self, data: Data) -> bool:
        """Whether these samples show, for the first time, that the stress does not relax."""
        return not self.is_arrested and is_arrested(data.of("shear"), self.costs.plan)

    def completing(self, data: Data) -> tuple[Request, ...]:
        """The round that brings these samples to the lengths of this refiner's plans.

        The fastest come first. One that the budget does not pay for keeps its length.
        """
        requests: list[Request] = []
        left = self.budget - self.costs.spent(data)
        for before in sorted(sampled(data).values(), reverse=True):
            blocks = max(before.blocks, self.costs.plan(before.condition).first_blocks)
            request = replace(before, blocks=blocks)
            left -= self.costs.of(request) - self.costs.of(before)
            requests.append(request if left >= 0 or not requests else before)
        return tuple(sorted(requests))

    def usable(self, data: Data) -> Data:
        """The samples as every fit and design takes them."""
        return as_arrested(data, self.costs.plan) if self.is_arrested else data

    def likely_requests(self, data: Data, pending: Sequence[Request]) -> tuple[Request, ...]:
        """A guess at the round after the pending one, for workers that would otherwise idle.

        Refinement mostly goes on where it has just been. After the first round, that is at the
        lowest rates, whose stress is the least above its noise.
        """
        before = sampled(data) | {request.condition: request for request in pending}
        widening = Widening(self.costs, self.parallel_samples or 1, before)
        chosen = pending if data.measurements else sorted(pending)[:2]
        narrow = [widening.narrowed(each) for each in chosen if not each.condition.history]
        longer = [replace(each, blocks=round(_LIKELY_GROWTH * each.blocks)) for each in narrow]
        left = PRECISION_SHARE * self.budget - sum(map(self.costs.of, before.values()))
        guesses = sorted(widening([longer], left))
        added = sum(self.costs.of(each) - self.costs.of(before[each.condition]) for each in guesses)
        return tuple(guesses) if added <= left else ()

    def likely_extension(self, law: StressLaw, data: Data) -> tuple[Request, ...]:
        """What a flow that needs a little more than this law would ask for."""
        now = Situation(self, law, data, Goal(Region(2 * law.valid_rate)))
        return tuple(sorted(self.shaped(self.rate.towards_goal(now), data, now.left())))

    def half_width(self, law: StressLaw, data: Data, goal: Goal) -> float:
        """As in `Ending`, for the flow curve alone."""
        return self.rate.half_width(Situation(self, law, data, goal))

    def ending(self, law: StressLaw, data: Data, goal: Goal) -> Ending:
        """What to tell the user once `next_requests` is empty."""
        now, ending = Situation(self, law, data, goal), Ending()
        for component in self.components:
            ending = component.ending(now, ending)
        return ending

    def fields(self, law: StressLaw, data: Data, goal: Goal) -> dict[str, Any]:
        """What the components add to the JSON field `closure`."""
        now = Situation(self, law, data, goal)
        return {name: x for each in self.components for name, x in each.fields(now).items()}
