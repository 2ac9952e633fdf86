"""Sharing a round's sampling among more replicas, so that it keeps a large pool busy.

A replica is sequential, so a round lasts as long as its longest task however many workers there
are. The same sampled time can be had from more and shorter replicas, but each has to relax first.
This is scheduling of moldable tasks: every condition takes one of a few shapes (replicas × blocks),
and coordinate descent finds the shapes with which a given number of workers would finish soonest.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.closure.refine.costs import Costs, Request
from hmmflow.conditions import Condition

MOST_WORK = 1.35
"""More replicas may raise the cost of all samples so far by at most this factor. It is a choice by
judgement, between the time that a user waits and the core hours that the user pays for."""

_SAMPLED_OVER_RELAXED, _FEWEST_BLOCKS = 4, 8
"""No replica is sampled for less than this many times its relaxation, or for fewer blocks than
this, unless its plan's first length is shorter still. Both are choices by judgement: what the
relaxation leaves of the start weighs more in a shorter replica."""
_WORK_WEIGHT = 0.5
"""A round's work for each worker counts with this weight, beside the time that the round takes. It
is a choice by judgement, which keeps a small gain in time from costing much work."""
_FUTURE_WEIGHT = 0.5
"""The next round adds as much again with this chance, when it is too late for more replicas. It is
a choice by judgement, and no measured frequency."""
_MOST_WIDTHS = 16
"""So many numbers of replicas are tried for a condition. It is a choice by judgement: more would
only slow the search."""


def parallelism(rounds: Iterable[Sequence[Request]], costs: Costs) -> float:
    """The work of these rounds over their longest chain: the workers that they can keep busy."""
    before: dict[Condition, Request] = {}
    work = chain = 0
    for requests in rounds:
        widening = Widening(costs, 1, before)
        work += widening.work(requests)
        chain += widening.longest(requests)
        before |= {request.condition: request for request in requests}
    return work / chain if chain else 1.0


@dataclass(frozen=True)
class Widening:
    costs: Costs
    workers: int
    before: Mapping[Condition, Request]
    """All that has been sampled."""

    def __call__(self, designs: Sequence[Sequence[Request]], budget: float) -> list[Request]:
        """The quickest round that samples at least as long as one of these equally good designs.

        They have the least replicas, and the first is the cheapest. The round adds at most
        `budget`, or else as little as it can.
        """
        if not (cheapest := designs[0]):
            return []
        all_narrow = {each: self.narrowed(r) for each, r in self.before.items()}
        all_narrow |= {request.condition: request for request in cheapest}
        allowed = MOST_WORK * sum(map(self.costs.of, all_narrow.values()))
        allowed = min(allowed - sum(map(self.costs.of, self.before.values())), budget)
        allowed = max(allowed, self.work([self._shapes(each)[0] for each in cheapest]))
        rounds = (self._quickest(design, allowed) for design in designs)
        best = min(rounds, key=lambda trial: self._score(trial, allowed))
        return [each for each in best if each != self.before.get(each.condition)]

    def is_wide(self, requests: Sequence[Request]) -> bool:
        return self.work(requests) >= self.workers * self.longest(requests)

    def _quickest(self, narrow: Sequence[Request], allowed: float) -> list[Request]:
        choices = [self._shapes(request) for request in narrow]
        narrowest = [shapes[0] for shapes in choices]
        # Several conditions can hold a round up at once, so first all get under one length.
        lengths = {self.longest([shape]) for shapes in choices for shape in shapes}
        starts = ([self._under(shapes, length) for shapes in choices] for length in sorted(lengths))
        chosen = min([narrowest, *starts], key=lambda trial: self._score(trial, allowed))
        while True:
            trials = (
                [*chosen[:i], shape, *chosen[i + 1 :]]
                for i, shapes in enumerate(choices)
                for shape in shapes
            )
            best = min([chosen, *trials], key=lambda trial: self._score(trial, allowed))
            if best is chosen:
                return chosen
            chosen = best

    def narrowed(self, request: Request) -> Request:
        """The same sampled time, from the least replicas. A history has its own length."""
        if request.condition.history:
            return request
        relaxation = self.costs.plan(request.condition).relax_blocks
        length = (request.blocks - relaxation) * request.replicas // self.costs.replicas
        return Request(request.condition, relaxation + length, self.costs.replicas)

    def _shapes(self, narrow: Request) -> list[Request]:
        """The narrowest first. Replicas are multiples of the least number, and none shrinks."""
        if narrow.condition.history:
            return [narrow]
        plan, least = self.costs.plan(narrow.condition), self.costs.replicas
        before = self.before.get(narrow.condition, replace(narrow, blocks=0))
        shortest = max(_SAMPLED_OVER_RELAXED * plan.relax_blocks, _FEWEST_BLOCKS)
        shortest = max(min(shortest, plan.sample_blocks), before.blocks - plan.relax_blocks)
        narrowest = before.replicas // least
        widest = max(math.ceil(self.workers / least), narrowest)
        widths = np.unique(np.geomspace(narrowest, widest, _MOST_WIDTHS).round().astype(int))
        wanted = narrow.blocks - plan.relax_blocks
        return [
            Request(
                narrow.condition,
                plan.relax_blocks + max(math.ceil(wanted / width), shortest),
                width * least,
            )
            for width in widths.tolist()
        ]

    def _under(self, shapes: Sequence[Request], length: int) -> Request:
        """The narrowest shape with no longer task than this, or else the one that comes nearest."""
        return min(shapes, key=lambda shape: max(self.longest([shape]), length))

    def _score(self, requests: Sequence[Request], allowed: float) -> float:
        if (work := self.work(requests)) > allowed:
            return math.inf
        future = max(self.work([each]) / each.replicas for each in requests)
        price = _WORK_WEIGHT * work / self.workers + _FUTURE_WEIGHT * future
        return self._makespan(requests) + price

    def _makespan(self, requests: Sequence[Request]) -> float:
        """When the last worker finishes, with the longest tasks first (Graham's rule)."""
        loads = np.zeros(self.workers)
        for length, count in sorted(self._tasks(requests), key=lambda tasks: -tasks[0]):
            turns, rest = divmod(count, self.workers)
            loads = np.sort(loads) + turns * length
            loads[:rest] += length
        return float(loads.max())

    def work(self, requests: Sequence[Request]) -> int:
        return sum(length * count for length, count in self._tasks(requests))

    def longest(self, requests: Sequence[Request]) -> int:
        return max((length for length, _ in self._tasks(requests)), default=0)

    def _tasks(self, requests: Sequence[Request]) -> Iterator[tuple[int, int]]:
        """Groups of equal tasks, as their length in particle steps and their number.

        A request lengthens the replicas that were sampled before, and starts the others.
        """
        for request in requests:
            old = self.before.get(request.condition) or Request(request.condition, 0, 0)
            block_cost = self.costs.plan(request.condition).particle_steps
            if old.replicas and request.blocks > old.blocks:
                yield (request.blocks - old.blocks) * block_cost, old.replicas
            if request.replicas > old.replicas:
                yield request.blocks * block_cost, request.replicas - old.replicas
