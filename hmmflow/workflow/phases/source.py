"""Where a flow gets its law from: a trainer, which can sample for more, or the case itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.data import Data
from hmmflow.demand import Demand, Outcome
from hmmflow.workflow.run.ledger import Ledger


class LawSource(Protocol):
    @property
    def law(self) -> StressLaw: ...

    @property
    def ledger(self) -> Ledger | None: ...

    @property
    def data(self) -> Data: ...

    def satisfy(self, demand: Demand, before_sampling: Callable[[], None]) -> Outcome: ...

    def anticipate_flow(self) -> None: ...

    def path_interval(self) -> float:
        """The length of a path line's intervals, in the fluid's own time, for a law with modes."""


@dataclass(frozen=True)
class GivenSource:
    """A formula or a table, which no demand can change."""

    law: StressLaw
    ledger: None = None
    data: Data = field(default_factory=Data)

    def satisfy(self, demand: Demand, before_sampling: Callable[[], None]) -> Outcome:
        return Outcome.UNCHANGED

    def anticipate_flow(self) -> None:
        """There is nothing to sample ahead."""

    def path_interval(self) -> float:
        """Zero, since a given law is not audited along path lines."""
        return 0.0
