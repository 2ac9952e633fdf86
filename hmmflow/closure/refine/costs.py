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
    """The least number of replicas that a condition has."""

    def first_request(self, condition: Condition) -> Request:
        return Request(condition, self.plan(condition).first_blocks, self.replicas)

    def length(self, data: Data, condition: Condition) -> int:
        """How much of it is averaged over: in blocks of the least replicas, or a history's
        replicas."""
        if (sample := data.measurements.get(condition)) is None:
            return 0
        if condition.history:
            return sample.replicas
        steady = max(sample.blocks - self.plan(condition).relax_blocks, 0)
        return steady * sample.replicas // self.replicas

    def request(self, condition: Condition, length: int) -> Request:
        """The request that brings it to this `length`."""
        if condition.history:
            return Request(condition, self.plan(condition).first_blocks, length)
        return Request(condition, self.plan(condition).relax_blocks + length, self.replicas)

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
