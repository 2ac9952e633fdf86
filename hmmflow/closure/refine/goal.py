"""What refinement is to achieve."""

from __future__ import annotations

from dataclasses import dataclass

from hmmflow.closure.fit.memory.responses import Driven
from hmmflow.conditions import Condition, Region
from hmmflow.demand import QuantityTarget, RateDistribution
from hmmflow.states import Visits

NEXT_RUNG = 2.0
"""A sample at up to this many times a flow's highest rate bounds the range that the flow uses."""


@dataclass(frozen=True)
class Goal:
    """The law must hold in `region`, and be precise where the other fields say.

    The tolerance is pursued over the trained range, from `closure.min_rate` up, and at the flow's
    own rates and states once those are known.
    """

    region: Region
    quantity: QuantityTarget | None = None
    """If it is given, its error is pursued in place of the tolerance."""
    paths: tuple[Driven, ...] = ()
    """The flow's path lines. A law with memory must give the stress along them precisely."""
    visits: Visits | None = None
    """The states that a law with such axes must cover, and be precise at."""
    rates: RateDistribution | None = None
    awaits_quantity: bool = False
    """Whether a `quantity` is to come, so that the tolerance is never pursued."""
    is_slow: bool = False
    """Whether the flow stays far below the trained range, which then need not be precise."""

    @property
    def has_tolerance(self) -> bool:
        return self.quantity is None and not self.awaits_quantity

    @property
    def covers_trained_range(self) -> bool:
        """Whether the tolerance is pursued there."""
        return self.has_tolerance and not self.is_slow

    def reaches(self, condition: Condition) -> bool:
        """Whether the flow meets rates like this sample's. True if no flow has been solved."""
        if self.rates is None or condition.state:  # it was ordered for the flow, or tells its limit
            return not (self.is_slow and condition.rate)
        return condition.shear_rate <= NEXT_RUNG * self.rates.highest
