"""An audit's decisions: which replays to order, whether to fit the law to them, and what to say."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hmmflow.closure.fit.memory.learning import MemoryFit
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.measure.transient import REPLAY_BINS
from hmmflow.closure.refine import audit
from hmmflow.closure.refine.audit import Audit
from hmmflow.closure.refine.component import Situation
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.goal import Goal
from hmmflow.closure.refine.memory import flow_weissenberg, stays_linear
from hmmflow.closure.refine.refiner import Refiner
from hmmflow.conditions import REST, Condition, History, PathLine

# These constants are choices by judgement, which trade the audit's cost against its noise.
_MOST_AUDITS = 3
_NOISE_GOAL = 2.5
"""The noise of one bin, in tolerances. The misfit is a mean over many bins, so it is known better
than each."""
_FEWEST_REPLICAS = 4
_SHORTEST_SHARE = 0.5
"""A replay is left out if its periodic cell cannot follow this share of its history."""
_PROGRESS = 0.8
"""Another audit follows only if the last cut the excess to this share."""

# The limits of the warnings are choices by judgement too.
_LARGE_MISFIT, _LARGE_NOISE = 0.05, 0.3
"""Both are shares of the stress along the path lines."""
_WIDE_BAND = 5.0
"""The half-width of that stress, in tolerances."""


@dataclass(frozen=True)
class Auditor:
    """Judges a law with memory in one flow. `now` has the data that the law was fitted to."""

    refiner: Refiner
    now: Situation
    fit: MemoryFit

    @classmethod
    def of(cls, refiner: Refiner, law: StressLaw, data: Data, goal: Goal) -> Auditor | None:
        """None for a law without memory."""
        now = Situation(refiner, law, data, goal)
        fit = refiner.memory and refiner.memory.fit_of(now)
        return cls(refiner, now, fit) if fit else None

    @property
    def path_interval(self) -> float:
        return audit.path_interval(self.fit.time, self.refiner.costs)

    def planned(self, paths: Sequence[PathLine]) -> tuple[Audit, tuple[Request, ...]]:
        """The audit before its samples, and those samples."""
        now = self.now
        leads = dict(self._replays(paths)) if self._can_replay and paths else {}
        is_unaffordable = sum(map(self.refiner.costs.of, leads)) > now.left()
        leads = {} if is_unaffordable else leads
        found = Audit(
            {request.condition: lead for request, lead in leads.items()},
            is_unaffordable=is_unaffordable,
            weissenberg=flow_weissenberg(now.goal, self.fit) if now.goal.is_slow else None,
        )
        return found, tuple(sorted(leads))

    def judged(self, audits: Sequence[Audit], replays: Sequence[Request], data: Data) -> Audit:
        """The last of the audits, once `data` has its replays.

        The law is fitted to them if it missed them, while such fits still help, or if it is not
        precise along the paths. It is only replaced if the budget lets the next law be audited too.
        """
        refiner, now = self.refiner, self.now
        *earlier, found = audits
        found = self._with_misfit(found, data)
        is_affordable = 2 * sum(map(refiner.costs.of, replays)) <= now.left()
        if len(audits) >= _MOST_AUDITS or found.is_unaffordable or not is_affordable:
            return found
        has_stalled = bool(earlier) and found.excess > _PROGRESS * earlier[-1].excess
        has_missed = found.exceeds(refiner.tolerance) and not has_stalled
        return replace(
            found, is_fitted=has_missed or bool(refiner.next_requests(now.law, now.data, now.goal))
        )

    def half_width(self) -> float | None:
        """The relative 95% half-width of the stress along the goal's paths, by root mean square."""
        if not (paths := self.now.goal.paths):
            return None
        values, slopes = self.fit.sensitivity(paths)
        return Z95 * float(np.linalg.norm(slopes @ self.fit.error_modes) / np.linalg.norm(values))

    def fields(self, audits: Sequence[Audit], data: Data) -> dict[str, Any]:
        """The JSON field `closure.audit`."""
        *earlier, last = audits
        return {
            "paths": sum(each in data.measurements for each in last.leads),
            "misfit": last.misfit,
            "noise": None if last.misfit is None else last.noise,
            "model_error": last.model_error(self.fit.law.provenance.model_error),
            "earlier_misfits": [each.misfit for each in earlier],
            "half_width": self.half_width(),
        }

    def warnings(self, last: Audit, box_advice: str) -> list[str]:
        """A flow in the linear range needs no audit: the spectrum alone gives its stress."""
        half_width, tolerance, found = self.half_width(), self.refiner.tolerance, []
        if half_width is None:  # nothing flows
            return []
        if last.misfit is not None and last.noise <= _LARGE_NOISE:
            if last.exceeds(max(_LARGE_MISFIT, tolerance)):
                found.append(
                    f"Along the flow's path lines the law misses the MD's stress by "
                    f"{last.excess:.0%} beyond the noise: no fit did better. The flow's errors "
                    "include that."
                )
        elif not stays_linear(self.now.goal, self.fit):
            found.append(
                f"The law was not checked in this flow, since {self._why_unaudited(last)}. Its "
                "errors include only how far its model is from the steady samples."
                if last.misfit is None
                else f"The audit says little: the MD's noise along the path lines is "
                f"{last.noise:.0%} of their stress. {box_advice}, or raise md.replicas."
            )
        if half_width > _WIDE_BAND * tolerance:
            found.append(
                f"The law's stress along the flow's path lines is known only to ±{half_width:.0%} "
                "(95%). Raise closure.budget, unless the model limits it (closure.audit)."
            )
        return found

    @property
    def _can_replay(self) -> bool:
        return bool(self.refiner.memory and self.refiner.memory.can_replay)

    def _replays(self, paths: Sequence[PathLine]) -> Iterator[tuple[Request, float]]:
        """The samples of an audit, each with its lead. Together they fill the pool."""
        costs, data = self.refiner.costs, self.now.data
        if not (wanted := self._wanted_replicas(paths)):
            return
        # A flow may give the same paths again, which the law has been fitted to by then.
        draws = (c.history.draw for c in (*data.measurements, *data.failures) if c.history)
        draw, rest = 1 + max(draws, default=-1), audit.rest_time(costs)
        leads = {History.quantised(p.gradients, p.interval, rest, draw): p.lead for p in paths}
        filling = math.ceil((self.refiner.parallel_samples or 1) / len(leads))
        replicas = max(wanted, _FEWEST_REPLICAS, costs.replicas, filling)
        for history, lead in leads.items():
            plan = costs.plan(condition := Condition.replay(history))
            shortest = _SHORTEST_SHARE * history.blocks(plan.block_time)[1]
            if condition.rate and plan.sample_blocks >= shortest:
                yield Request(condition, plan.first_blocks, replicas), lead

    def _wanted_replicas(self, paths: Sequence[PathLine]) -> int:
        """How many replicas tell the stress well enough; 0 if they would show nothing but noise."""
        law, rest = self.fit.law, self.refiner.costs.plan(REST)
        binned = (x.observed(law.stress_history(*x.history)) for x in map(audit.along, paths))
        stress = np.mean([np.square(each).sum() / REPLAY_BINS for each in binned])
        # By the fluctuation-dissipation theorem, for two components of one replica in one bin.
        duration = len(paths[0].gradients) * paths[0].interval / REPLAY_BINS
        viscosity = float(law.loss_modulus(1 / duration)) * duration
        variance = 4 * viscosity * rest.thermal_energy / (rest.volume * duration)
        if variance / audit.MOST_REPLICAS > stress:
            return 0
        wanted = math.ceil(variance / stress / (_NOISE_GOAL * self.refiner.tolerance) ** 2)
        return min(max(wanted, 1), audit.MOST_REPLICAS)

    def _with_misfit(self, found: Audit, data: Data) -> Audit:
        """Add the law's misfit, over the replays that did not fail."""
        size = squares = noise = variance = 0.0
        for condition, lead in found.leads.items():
            if (sample := data.measurements.get(condition)) and (seen := sample.transient):
                weights = seen.widths * (seen.times > lead)
                gaps = audit.predicted(self.fit.law, seen) - seen.stress
                size += float(np.sum(weights * seen.stress**2))
                squares += float(np.sum(weights * gaps**2))
                noise += float(np.sum(weights * seen.errors**2))
                weighted = weights[:, None] * seen.covariance
                variance += 2 * float(np.sum(weighted * weighted.mT)) / (1 - 1 / sample.replicas)
        if not size:
            return found
        misfit, error = math.sqrt(squares / size), math.sqrt(variance) / size
        return replace(found, misfit=misfit, noise=math.sqrt(noise / size), standard_error=error)

    def _why_unaudited(self, last: Audit) -> str:
        if not self._can_replay:
            return "its engine cannot follow a history of the velocity gradient"
        if last.leads:
            return "every replay failed"
        if last.is_unaffordable:
            return "closure.budget does not pay for the replays"
        return "the MD's box cannot tell so weak a stress from noise, or cannot follow its paths"


def with_verdict(law: StressLaw, audits: Sequence[Audit]) -> StressLaw:
    """The misfit that a final audit leaves joins the law's errors."""
    if not (isinstance(law, LearnedLaw) and audits and not audits[-1].is_fitted):
        return law
    return law.with_model_error(audits[-1].model_error(law.provenance.model_error))
