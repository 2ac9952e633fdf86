"""The creep rate ε with which a fluid that has a yield stress is solved.

It must be far below the flow's own rates, which near the yield stress are decades below any
estimate. But the viscosity in a plug goes as 1/ε, and too large a contrast spoils the linear
solves. So ε starts from an estimate, and follows the flow each time that has been solved.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

import numpy as np

from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law, rate_at_stress, yield_stress_of
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.plug import highest_load
from hmmflow.flow.solvers.scales import Drive
from hmmflow.records import Record

CREEP_SHARE, MOST_CREEP_SHARE = 1e-5, 3e-4
"""ε is set to the first share of the flow's mean shear rate, and stands while it is under the
second. The relative error of a flow rate is about that share."""
_LEAST_LOAD = 1.2
"""The first estimate is for a stress of at least this many times the yield stress."""
_MOST_LOWERINGS = 3
"""After so many, a flow that is still only creep is at rest, though a corner of it may yield."""


@dataclass(frozen=True)
class Regularisation:
    """A part of the solver's checkpoint."""

    creep_rate: float
    lowerings: int = 0
    mean_rate: float = 0.0
    """The highest mean shear rate of the flow at the instants at which any of it has yielded."""

    @classmethod
    def first(cls, domain: Domain, drive: Drive, law: Law) -> Regularisation | None:
        """None for a fluid without a yield stress."""
        if not (yield_stress := yield_stress_of(law)):
            return None
        rate = max(drive.wall_speed, drive.initial_speed) / domain.length
        if drive.stress > yield_stress or not rate:
            rate = max(rate, rate_at_stress(law, max(drive.stress, _LEAST_LOAD * yield_stress)))
        return cls(CREEP_SHARE * rate)

    def seeing(self, now: EvaluatedFlow) -> Regularisation:
        """With this instant of the flow taken into account."""
        if highest_load(now) <= 1:
            return self
        mean_rate = float(np.vdot(now.rates, now.operators.weights)) / now.operators.domain.volume
        return replace(self, mean_rate=max(self.mean_rate, mean_rate))

    def lowered(self) -> Regularisation | None:
        """What to solve the flow with again, or None if this ε is low enough for it."""
        is_low = not self.mean_rate or self.creep_rate <= MOST_CREEP_SHARE * self.mean_rate
        if is_low or self.lowerings >= _MOST_LOWERINGS:
            return None
        return Regularisation(CREEP_SHARE * self.mean_rate, self.lowerings + 1)

    def to_record(self) -> Record:
        return Record({"regularisation": asdict(self)})

    @classmethod
    def from_record(cls, record: Record) -> Regularisation | None:
        stored = record.attributes.get("regularisation")
        return cls(**stored) if stored else None
