"""What samples cost, in particle steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hmmflow.closure.measure.data import Data, Request
from hmmflow.engine import Plan


@dataclass(frozen=True)
class Costs:
    """The price list of an engine. It counts work, not time, so that results are reproducible."""

    plan: Callable[[float], Plan]
    replicas: int

    def block(self, rate: float) -> int:
        """One more block of every replica."""
        return self.replicas * self.plan(rate).particle_steps

    def first_request(self, rate: float) -> Request:
        """The request that starts a new rate."""
        return Request(rate, self.plan(rate).first_blocks)

    def first(self, rate: float) -> int:
        """Starting a new rate."""
        return self.block(rate) * self.plan(rate).first_blocks

    def spent(self, data: Data) -> int:
        """All samples so far. A failure counts as a first sample."""
        measured = sum(self.block(rate) * m.blocks for rate, m in data.measurements.items())
        return measured + sum(self.first(rate) for rate in data.failures)

    def affordable(self, rates: Iterable[float], funds: float) -> list[Request]:
        """First requests for these new rates, in order, until the funds run out."""
        requests = []
        for rate in rates:
            funds -= self.first(rate)
            if funds < 0:
                break
            requests.append(self.first_request(rate))
        return requests
