"""All that has been measured so far, by condition."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import Condition


@dataclass(frozen=True)
class Data:
    """The results of sampling. Both mappings are in ascending order of their conditions."""

    measurements: Mapping[Condition, Measurement] = field(default_factory=dict)
    failures: Mapping[Condition, str] = field(default_factory=dict)
    """Why a condition could not be sampled. Such a condition never enters a fit."""

    def merged(self, newer: Data) -> Data:
        """Add newer results. A failure drops the condition's earlier measurement."""
        failures = {**self.failures, **newer.failures}
        measured = {**self.measurements, **newer.measurements}
        return Data(
            {each: measured[each] for each in sorted(measured) if each not in failures},
            dict(sorted(failures.items())),
        )

    def only(self, is_kept: Callable[[Condition], bool]) -> Data:
        return Data(
            {each: found for each, found in self.measurements.items() if is_kept(each)},
            {each: cause for each, cause in self.failures.items() if is_kept(each)},
        )

    def of(self, kind: str) -> Data:
        """The results of one `Condition.kind`. Rest counts as shear."""
        return self.only(lambda condition: condition.kind == kind)

    def tried(self, condition: Condition) -> bool:
        """Whether this condition has a measurement or a failure."""
        return condition in self.measurements or condition in self.failures
