"""Requests for samples, and what they cost in particle steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hmmflow.closure.measure.data import Data
from hmmflow.conditions import Condition
from hmmflow.engine import Plan


@dataclass(frozen=True, order=True)
class Request:
    """Bring every replica of this condition to `blocks`, relaxation included."""

    condition: Condition
    blocks: int


@dataclass(frozen=True)
class Costs:
    """An engine's costs. They count work, not time, so that results are reproducible."""

    plan: Callable[[Condition], Plan]
    replicas: int

    def block(self, condition: Condition) -> int:
        """One more block of every replica."""
        return self.replicas * self.plan(condition).particle_steps

    def first(self, condition: Condition) -> int:
        """The first request of a new condition."""
        return self.block(condition) * self.plan(condition).first_blocks

    def spent(self, data: Data) -> int:
        """All samples so far. A failure counts as a first request."""
        measured = sum(self.block(each) * m.blocks for each, m in data.measurements.items())
        return measured + sum(map(self.first, data.failures))

    def affordable(self, conditions: Iterable[Condition], budget: float) -> list[Request]:
        """First requests for these new conditions, in order, until the budget runs out."""
        requests = []
        for condition in conditions:
            budget -= self.first(condition)
            if budget < 0:
                break
            requests.append(Request(condition, self.plan(condition).first_blocks))
        return requests
