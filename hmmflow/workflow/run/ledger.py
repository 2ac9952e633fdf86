"""What a run has asked for. It fits that and nothing else that the store may hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from hmmflow.closure.measure.data import Request
from hmmflow.records import Record
from hmmflow.store.runs import RunFolder


@dataclass(frozen=True)
class Round:
    phase: str
    """`offline`, or `online` if the flow solver waited for it."""
    requests: tuple[Request, ...]
    half_width: float | None = None
    """The law's widest relative 95% half-width after this round; None while it is pending."""
    valid_rate: float | None = None


@dataclass(frozen=True)
class Ledger:
    goal_rate: float
    """The highest rate that the law has been asked to cover."""
    rounds: tuple[Round, ...] = ()
    failures: Mapping[float, str] = field(default_factory=dict)

    def requests(self) -> list[Request]:
        """The latest request at each rate that has not failed."""
        latest = {request.rate: request for each in self.rounds for request in each.requests}
        return [latest[rate] for rate in sorted(latest) if rate not in self.failures]

    def save(self, run: RunFolder) -> None:
        run["ledger"].save(Record(self.as_json()))

    @classmethod
    def load(cls, run: RunFolder) -> Self | None:
        stored = run.attributes("ledger")
        return cls.from_json(stored) if stored else None

    def as_json(self) -> dict[str, Any]:
        return {
            "goal_rate": self.goal_rate,
            "rounds": [asdict(each) for each in self.rounds],
            "failures": sorted(self.failures.items()),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        rounds = tuple(
            Round(**{**each, "requests": tuple(Request(**asked) for asked in each["requests"])})
            for each in stored["rounds"]
        )
        return cls(stored["goal_rate"], rounds, dict(stored["failures"]))
