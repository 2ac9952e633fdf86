"""What refinement is to achieve."""

from __future__ import annotations

from dataclasses import dataclass

from hmmflow.conditions import Region
from hmmflow.records import Array


@dataclass(frozen=True, eq=False)
class QuantityTarget:
    """A quantity q of a flow that must be precise. To first order, δq = Σ weights · δη(rates)."""

    rates: Array
    weights: Array
    error: float
    """The standard error of q at which sampling stops."""


@dataclass(frozen=True)
class Goal:
    """The law must hold in `region`.

    With a `quantity`, its error is pursued in place of the tolerance on the whole law.
    """

    region: Region
    quantity: QuantityTarget | None = None
