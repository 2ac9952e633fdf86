"""What refinement is told, and what it asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from hmmflow.closure.measure.measurement import Measurement
from hmmflow.records import Array


@dataclass(frozen=True, order=True)
class Request:
    """Bring every replica at this rate to `blocks`, relaxation included."""

    rate: float
    blocks: int


@dataclass(frozen=True)
class Data:
    """All results so far, by rate."""

    measurements: Mapping[float, Measurement] = field(default_factory=dict)
    failures: Mapping[float, str] = field(default_factory=dict)
    """Why a rate could not be sampled. Such a rate never enters a fit."""

    def merged(self, newer: Data) -> Data:
        """These results, updated. A failure drops the rate's earlier measurement."""
        failures = {**self.failures, **newer.failures}
        measured = {**self.measurements, **newer.measurements}
        return Data(
            {rate: measured[rate] for rate in sorted(measured) if rate not in failures},
            dict(sorted(failures.items())),
        )

    def tried(self, rate: float) -> bool:
        """Whether this rate has a measurement or a failure."""
        return rate in self.measurements or rate in self.failures


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How a quantity q responds to the viscosity: δq = Σ weights · δη(rates)."""

    rates: Array
    weights: Array
    error: float
    """The standard error of q at which sampling stops."""


@dataclass(frozen=True)
class Goal:
    """The law must be valid up to `rate`.

    With a `quantity`, its error is pursued in place of the tolerance on the whole law.
    """

    rate: float
    quantity: Sensitivity | None = None
