"""What a flow asks of its law, and what the answer means for the flow.

A flow solver and the controller of the MD exchange nothing else.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

from hmmflow.conditions import PathLine, Region
from hmmflow.records import Array
from hmmflow.states import Visits

PathTracer: TypeAlias = Callable[[float, int, int], Sequence[PathLine] | None]
"""Traces the flow's path lines, given the length of an interval, their number, and how many audits
there have been. It returns None if the flow's past is lost, so that the flow must start again."""


@dataclass(frozen=True, eq=False)
class RateDistribution:
    """The shear rates at which a flow dissipates its energy, over its whole duration.

    For a law with states they are reduced rates: those of the fluid's own state that thin it alike.
    """

    rates: Array
    shares: Array
    """Each rate's share of the dissipation. They sum to 1, or to 0 in a fluid at rest."""
    highest: float
    """The highest rate that matters to the flow at any time."""
    is_steady: bool = True
    held_stress: float | None = None
    """If a fluid with a yield stress stays at rest, the highest shear stress that it bears."""


@dataclass(frozen=True, eq=False)
class QuantityTarget:
    """A result q of the flow that must be precise, linearised in the law."""

    allowed_error: float
    """The standard error of q at which sampling stops."""
    changes: Array
    """The change of q with each of the present law's independent errors. A refit outdates them."""
    gradient: tuple[Array, Array] | None = None
    """Rates and weights with δq = Σ weights · δη(rates), if q depends on the flow curve alone.
    These stay right after a refit, so that several rounds can be planned from one flow."""


@dataclass(frozen=True, eq=False)
class Demand:
    """A step of a flow gives the first two fields. Its review, once it is solved, gives the rest
    and the `visits`."""

    region: Region = Region(0.0)  # noqa: RUF009
    """The rates that the law must cover."""
    visits: Visits | None = None
    """The temperatures and pressures that it must cover, if they vary."""
    rates: RateDistribution | None = None
    """Where `closure.tolerance` is judged."""
    quantity: QuantityTarget | None = None
    """If it is given, it takes the place of that tolerance."""
    path_lines: PathTracer | None = None


class Outcome(Enum):
    """What a flow must do once its demand has been satisfied."""

    UNCHANGED = auto()
    """The law stands, and so does the step or the solution."""
    CONTINUE = auto()
    """The law has changed. The flow goes on under it from its last accepted state."""
    RESTART = auto()
    """The new law has other relaxation modes, or has gained or lost a yield stress, so that the
    flow has other fields and another past."""
