"""The shear rates at which a flow dissipates its energy, summed over space and time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hmmflow.demand import RateDistribution
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.records import Array, Record, Variable

BINS_PER_OCTAVE = 2
"""A choice by judgement: a viscosity's error varies little over a factor of √2 in the rate."""
OCTAVES = 100
"""The bins reach this far on either side of the rate 1, which holds any units."""
MOST_RATES = 36
"""The bins that are reported: those with the most dissipation. They span over five decades."""
_BINS = 2 * OCTAVES * BINS_PER_OCTAVE


@dataclass(frozen=True, eq=False)
class RateHistogram:
    """A histogram of the dissipation over the logarithm of the reduced shear rate."""

    sums: Array = field(default_factory=lambda: np.zeros((3, _BINS)))
    """(3, bins): the dissipation; that times the rate; and that times the time factor b."""
    highest: float = 0.0
    """The highest rate that was demanded of the law."""

    def added(self, now: EvaluatedFlow, demanded_rate: float, duration: float) -> RateHistogram:
        """With this instant, which stands for a step of this duration."""
        rates, work = now.reduced_rates[now.regular], duration * now.dissipation[now.regular]
        octaves = np.log2(np.maximum(rates, 2.0**-OCTAVES)) + OCTAVES
        bins = np.minimum((BINS_PER_OCTAVE * octaves).astype(int), _BINS - 1)
        factors = now.time_factors[now.regular]
        sums = [np.bincount(bins, work * each, _BINS) for each in (1.0, rates, factors)]
        return RateHistogram(self.sums + sums, max(self.highest, demanded_rate))

    @property
    def is_empty(self) -> bool:
        return not self.sums[0].any()

    @property
    def time_factor(self) -> float:
        """The mean of b, by which the fluid's relaxation times exceed those at its own state."""
        return 1.0 if self.is_empty else float(self.sums[2].sum() / self.sums[0].sum())

    def distribution(self, is_steady: bool) -> RateDistribution:
        if self.is_empty:
            return RateDistribution(np.zeros(1), np.zeros(1), self.highest, is_steady)
        largest = np.sort(np.argsort(self.sums[0], kind="stable")[-MOST_RATES:])
        work, moments = self.sums[:2, largest[self.sums[0, largest] > 0]]
        return RateDistribution(moments / work, work / work.sum(), self.highest, is_steady)

    def to_record(self) -> Record:
        """A part of the solver's checkpoint."""
        if self.is_empty:
            return Record()
        sums = Variable(("rate_moment", "rate_bin"), self.sums)
        return Record({"highest_rate": self.highest}, {"rate_sums": sums})

    @classmethod
    def from_record(cls, record: Record) -> RateHistogram:
        if "rate_sums" not in record.variables:
            return cls()
        return cls(record["rate_sums"], record.attributes["highest_rate"])
