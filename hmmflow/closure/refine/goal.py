"""What refinement is to achieve."""

from __future__ import annotations

from dataclasses import dataclass

from hmmflow.closure.fit.memory.responses import Driven
from hmmflow.conditions import Region
from hmmflow.records import Array
from hmmflow.states import Visits


@dataclass(frozen=True, eq=False)
class QuantityTarget:
    """A quantity q of a flow that must be precise. To first order, δq = Σ weights · δη(rates)."""

    rates: Array
    weights: Array
    error: float
    """The standard error of q at which sampling stops."""


@dataclass(frozen=True, eq=False)
class LinearisedTarget:
    """The same for a law with memory, by the change of q with each of the present law's errors."""

    changes: Array
    error: float


@dataclass(frozen=True)
class Goal:
    """The law must hold in `region`.

    With a `quantity`, its error is pursued in place of the tolerance on the whole law.
    """

    region: Region
    quantity: QuantityTarget | LinearisedTarget | None = None
    paths: tuple[Driven, ...] = ()
    """Of the flow. A law with memory must give the stress along them precisely."""
    visits: Visits | None = None
    """The states that a law with such axes must cover, and be precise at."""
