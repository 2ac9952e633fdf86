"""Requests for samples, and what they cost in particle steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hmmflow.closure.measure.data import Data
from hmmflow.conditions import Condition
from hmmflow.engine import Plan


@dataclass(frozen=True, order=True)
class Request:
    """Bring so many replicas of this condition to `blocks`, relaxation included."""

    condition: Condition
    blocks: int
    replicas: int


def sampled(data: Data) -> dict[Condition, Request]:
    """The request that each measurement answers."""
    return {each: Request(each, m.blocks, m.replicas) for each, m in data.measurements.items()}


@dataclass(frozen=True)
class Costs:
    """An engine's costs. They count work, not time, so that results are reproducible."""

    plan: Callable[[Condition], Plan]
    replicas: int
    """Those that a condition has at the least."""

    def first_request(self, condition: Condition) -> Request:
        return Request(condition, self.plan(condition).first_blocks, self.replicas)

    def of(self, request: Request) -> int:
        """All of its blocks, whether they have been sampled or not."""
        return request.replicas * request.blocks * self.plan(request.condition).particle_steps

    def first(self, condition: Condition) -> int:
        """The first request of a new condition."""
        return self.of(self.first_request(condition))

    def spent(self, data: Data) -> int:
        """All samples so far. A failure counts as a first request."""
        measured = sum(map(self.of, sampled(data).values()))
        return measured + sum(map(self.first, data.failures))

    def affordable(self, conditions: Iterable[Condition], budget: float) -> list[Request]:
        """First requests for these new conditions, in order, until the budget runs out."""
        requests = []
        for condition in conditions:
            budget -= self.first(condition)
            if budget < 0:
                break
            requests.append(self.first_request(condition))
        return requests
