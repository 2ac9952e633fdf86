"""The samples that a run has asked for. It fits those, and nothing else that the store holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from hmmflow.closure.refine.audit import Audit
from hmmflow.closure.refine.costs import Request
from hmmflow.conditions import Condition, Region, as_pairs, from_pairs
from hmmflow.records import Record
from hmmflow.store.runs import RunFolder


@dataclass(frozen=True)
class Round:
    phase: str
    """`offline`, `online` if the flow solver waited for it, or `audit`."""
    requests: tuple[Request, ...]
    half_width: float | None = None
    """The law's widest relative 95% half-width after this round; None while it is pending."""
    valid_rate: float | None = None

    def as_json(self) -> dict[str, Any]:
        requests = [
            {"rate": r.condition.as_json(), "blocks": r.blocks, "replicas": r.replicas}
            for r in self.requests
        ]
        return {**vars(self), "requests": requests}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], replicas: int) -> Self:
        requests = (
            Request(Condition.from_json(r["rate"]), r["blocks"], r.get("replicas", replicas))
            for r in stored["requests"]
        )
        return cls(**{**stored, "requests": tuple(requests)})


@dataclass(frozen=True)
class Ledger:
    goal: Region
    """All that the law has been asked to cover."""
    rounds: tuple[Round, ...] = ()
    failures: Mapping[Condition, str] = field(default_factory=dict)
    audits: tuple[Audit, ...] = ()
    is_slow: bool = False
    """As in `Goal`. It is decided once, from the law of the first round."""
    is_arrested: bool = False
    """Whether the stress has been found not to relax. From then on, samples relax by strain."""

    def is_fitted(self, condition: Condition) -> bool:
        """False for a replay that only judges the law."""
        return not any(condition in each.leads for each in self.audits if not each.is_fitted)

    def requests(self) -> list[Request]:
        """The latest request of each condition that has not failed."""
        return [each for each in self._latest() if each.condition not in self.failures]

    def failed_requests(self) -> list[Request]:
        return [each for each in self._latest() if each.condition in self.failures]

    def _latest(self) -> list[Request]:
        latest = {request.condition: request for each in self.rounds for request in each.requests}
        return sorted(latest.values())

    def save(self, run: RunFolder) -> None:
        run["ledger"].save(Record(self.as_json()))

    @classmethod
    def load(cls, run: RunFolder) -> Self | None:
        stored = run.attributes("ledger")
        return cls.from_json(stored, run) if stored else None

    def as_json(self) -> dict[str, Any]:
        return {
            "goal_rate": self.goal.max_rate,
            "rounds": [each.as_json() for each in self.rounds],
            "failures": as_pairs(self.failures),
            "goal_extension": [self.goal.planar, self.goal.uniaxial],
            "audits": [each.as_json() for each in self.audits],
            "is_slow": self.is_slow,
            **({"is_arrested": True} if self.is_arrested else {}),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], run: RunFolder) -> Self:
        replicas = run.attributes("case").get("replicas", 0)  # 0.1 kept their number only there
        rounds = tuple(Round.from_json(each, replicas) for each in stored["rounds"])
        goal = Region(stored["goal_rate"], *stored.get("goal_extension", ()))
        audits = tuple(map(Audit.from_json, stored.get("audits", ())))
        is_slow, is_arrested = (stored.get(name, False) for name in ("is_slow", "is_arrested"))
        return cls(goal, rounds, from_pairs(stored["failures"]), audits, is_slow, is_arrested)
