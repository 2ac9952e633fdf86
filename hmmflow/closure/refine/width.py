"""Sharing a round's sampling among more replicas, so that it keeps a large pool busy.

A replica is sequential, so a round lasts as long as its longest task however many workers there
are. The same sampled time can be had from more and shorter replicas, but each has to relax first.
This is scheduling of moldable tasks: every condition takes one of a few shapes (replicas × blocks),
and coordinate descent finds the shapes with which a given number of workers would finish soonest.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hmmflow.closure.refine.costs import Costs, Request
from hmmflow.conditions import Condition

MOST_WORK = 1.35
"""More replicas may raise the cost of all samples so far by at most this factor."""

_SAMPLED_OVER_RELAXED = 4
"""What relaxation leaves of the start weighs more in a shorter replica. None is sampled for less
than this many times its relaxation, unless its plan's first length is shorter still."""
_FEWEST_BLOCKS = 8
_WORK_WEIGHT = 0.5
"""The price of work, beside that of the time which it takes."""
_FUTURE_WEIGHT = 0.5
"""The chance that the next round adds as much again, when it is too late for more replicas."""
_MOST_WIDTHS = 16


@dataclass(frozen=True)
class Tasks:
    """Equally long tasks, in particle steps."""

    length: int
    count: int


def tasks_of(request: Request, before: Request | None, step_cost: int) -> list[Tasks]:
    """Lengthening the replicas that were sampled `before`, and starting the others."""
    blocks, replicas = (before.blocks, before.replicas) if before else (0, 0)
    both = (
        Tasks((request.blocks - blocks) * step_cost, replicas),
        Tasks(request.blocks * step_cost, request.replicas - replicas),
    )
    return [each for each in both if each.length > 0 and each.count > 0]


def parallelism(rounds: Iterable[Sequence[Request]], costs: Costs) -> float:
    """The work of these rounds over their longest chain: the workers that they can keep busy."""
    before: dict[Condition, Request] = {}
    work = chain = 0
    for requests in rounds:
        tasks = _tasks(requests, before, costs)
        work += sum(each.length * each.count for each in tasks)
        chain += max((each.length for each in tasks), default=0)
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
        chosen = [shapes[0] for shapes in choices]
        # Several conditions can hold a round up at once, so first all get under one length.
        lengths = {self.longest([shape]) for shapes in choices for shape in shapes}
        starts = ([self._under(shapes, length) for shapes in choices] for length in sorted(lengths))
        chosen = min([chosen, *starts], key=lambda trial: self._score(trial, allowed))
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
        for tasks in sorted(_tasks(requests, self.before, self.costs), key=lambda t: -t.length):
            turns, rest = divmod(tasks.count, self.workers)
            loads = np.sort(loads) + turns * tasks.length
            loads[:rest] += tasks.length
        return float(loads.max())

    def work(self, requests: Sequence[Request]) -> int:
        return sum(each.length * each.count for each in _tasks(requests, self.before, self.costs))

    def longest(self, requests: Sequence[Request]) -> int:
        return max((each.length for each in _tasks(requests, self.before, self.costs)), default=0)


def _tasks(
    requests: Iterable[Request], before: Mapping[Condition, Request], costs: Costs
) -> list[Tasks]:
    return [
        tasks
        for each in requests
        for tasks in tasks_of(
            each, before.get(each.condition), costs.plan(each.condition).particle_steps
        )
    ]
