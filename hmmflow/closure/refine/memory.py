"""Refinement of a law with memory. The flow curve is refined as for any law, and this is added."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hmmflow.closure.fit.extent import failure_text
from hmmflow.closure.fit.memory.responses import Moduli, Steady
from hmmflow.closure.fit.memory.selection import MemoryFit, fit_memory
from hmmflow.closure.fit.samples import fit_law
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine import audit
from hmmflow.closure.refine.costs import Request, sampled
from hmmflow.closure.refine.goal import Goal, LinearisedTarget
from hmmflow.closure.refine.memory_design import design
from hmmflow.closure.refine.refiner import PRECISION_SHARE, Ending, Refiner
from hmmflow.conditions import EXTENSIONS, REST, Condition, Deformation
from hmmflow.records import Array

FUNCTION_TOLERANCE = 3.0
"""The other material functions get this many times the viscosity's tolerance."""
PATH_TOLERANCE = 2.0
"""The same for the stress along a flow's paths. An audit could not tell a smaller error."""
LINEAR_WEISSENBERG = 0.25
"""Below this the spectrum alone gives the response to extension."""
_FIRST_WEISSENBERG: dict[Deformation, tuple[float, ...]] = {
    "shear": (1.5, 6.0),
    "planar": (0.7, 2.8),
    "uniaxial": (2.0,),
}
"""Where a fluid leaves its linear range. Every law has samples near these."""
_START_UP_WEISSENBERG = 4.0
_NEAR = 2.0
_REST_TIMES = 100
"""The least sampling at rest, in mean relaxation times."""
_ROUND_GROWTH = 0.6
"""The most that a round for precision adds to the cost so far."""
_PATH_PATTERNS = 4


@dataclass(frozen=True, kw_only=True)
class MemoryRefiner(Refiner):
    deformations: tuple[str, ...]
    """Those that the engine offers besides shear."""
    _kept: dict[tuple[object, ...], MemoryFit | None] = field(default_factory=dict, compare=False)

    @property
    def can_replay(self) -> bool:
        return "history" in self.deformations

    def fit(self, data: Data) -> StressLaw:
        return found.law if (found := self._fitted(data)) else super().fit(data)

    def next_requests(self, law: StressLaw, data: Data, goal: Goal) -> tuple[Request, ...]:
        """First the conditions that the law must have, and then precision."""
        of_curve = super().next_requests(law, data, goal)
        if (fit := self._fitted(data)) is None:
            return of_curve
        spent, before = self.costs.spent(data), sampled(data)
        left = self.budget - spent - self._widening(before).work(of_curve)
        taken = {each.condition for each in of_curve}
        new = [each for each in dict.fromkeys(self._needed(fit, data, goal)) if each not in taken]
        requests = self.costs.affordable(new, left)
        requests += self._start_up(fit, data, left - sum(map(self.costs.of, requests)))
        left = self.budget - spent - self._widening(before).work([*of_curve, *requests])
        if REST not in taken:
            requests += self._longer_rest(fit, data, left)
        if not (requests or of_curve):
            left = min(PRECISION_SHARE * self.budget - spent, _ROUND_GROWTH * spent)
            unsampled, targets = self._unsampled(fit, data), self._memory_targets(fit, goal)
            requests = design(fit, data, self.costs, unsampled, targets, left)
        return tuple(sorted((*of_curve, *self._shaped(requests, before, left))))

    def ending(self, law: StressLaw, data: Data, goal: Goal) -> Ending:
        ending = super().ending(law, data, goal)
        if (fit := self._fitted(data)) is None:
            return ending
        rates = np.geomspace(*self._checked_range(fit.law.flow_curve, goal), 48)
        half_width = Z95 * float(np.max(fit.law.viscosity_error(rates) / fit.law.viscosity(rates)))
        warnings = [*ending.warnings, *self._lacks(fit, data, goal)]
        if ending.reason == "tolerance" and goal.quantity is None and half_width > self.tolerance:
            ending = replace(ending, reason="model")
        return replace(ending, half_width=half_width, warnings=tuple(warnings))

    def path_interval(self, data: Data) -> float:
        fit = self._fitted(data)
        assert fit is not None
        return audit.path_interval(fit.time, self.costs)

    def path_half_width(self, data: Data, goal: Goal) -> float:
        """The relative 95% half-width of the stress along the goal's paths, by root mean square."""
        fit = self._fitted(data)
        assert fit is not None
        values, slopes = fit.sensitivity(goal.paths)
        return Z95 * float(np.linalg.norm(slopes @ fit.error_modes) / np.linalg.norm(values))

    def _fitted(self, data: Data) -> MemoryFit | None:
        """The last fit is kept, since a round asks for it several times."""
        key = (*sampled(data).values(), *data.failures)
        if key not in self._kept:
            curve = fit_law(data.of("shear"), self.min_rate, self.options)
            self._kept.clear()
            self._kept[key] = fit_memory(data, curve, self.costs.plan(REST), self.can_replay)
        return self._kept[key]

    def _offered(self) -> list[Deformation]:
        return ["shear", *(each for each in EXTENSIONS if each in self.deformations)]

    def _needed(self, fit: MemoryFit, data: Data, goal: Goal) -> Iterator[Condition]:
        """Those that show the fluid leave its linear range, and those that reach the goal."""
        time, top = fit.time, fit.law.valid_rate
        for kind in self._offered():
            own = data.of(kind)
            tried = [each.rate for each in (*own.measurements, *own.failures) if each.rate > 0]
            limit = min((each.rate for each in own.failures if each.rate > 0), default=math.inf)
            highest = top if kind == "shear" else top / 2
            for wanted in (min(each / time, highest) for each in _FIRST_WEISSENBERG[kind]):
                rung = self.ladder.ceiling(wanted / math.sqrt(2))
                if rung < limit and not any(wanted / _NEAR < r < wanted * _NEAR for r in tried):
                    tried.append(rung)
                    yield Condition(rung, kind)
            reached = max(tried, default=0.0)
            if kind != "shear" and reached and (demand := getattr(goal.region, kind)):
                higher = self.ladder.rungs(reached, demand)[::-2]
                yield from (Condition(rung, kind) for rung in reversed(higher) if rung < limit)

    def _start_up(self, fit: MemoryFit, data: Data, budget: float) -> list[Request]:
        """One, strong enough to overshoot."""
        histories = data.of("history")
        if not self.can_replay or any(
            c.is_start_up for c in (*histories.measurements, *histories.failures)
        ):
            return []
        rate = self.ladder.ceiling(min(_START_UP_WEISSENBERG / fit.time, fit.law.valid_rate))
        duration = audit.path_interval(fit.time, self.costs) * audit.PATH_INTERVALS / 2
        condition = Condition.start_up(rate, duration, audit.rest_time(self.costs))
        replicas = max(audit.MOST_REPLICAS, self.costs.replicas)
        request = Request(condition, self.costs.plan(condition).first_blocks, replicas)
        return [request] if self.costs.of(request) <= budget else []

    def _longer_rest(self, fit: MemoryFit, data: Data, budget: float) -> list[Request]:
        """Until then even the slowest time is in doubt, and with it the design."""
        if not any(part.condition == REST for part in fit.posterior.problem.parts):
            return []
        rest, plan = data.measurements[REST], self.costs.plan(REST)
        if _NEAR * rest.time > (wanted := _REST_TIMES * fit.time):
            return []
        blocks = plan.relax_blocks + math.ceil(wanted / self.costs.replicas / plan.block_time)
        request = Request(REST, blocks, self.costs.replicas)
        return [request] if self.costs.of(request) <= PRECISION_SHARE * budget else []

    def _unsampled(self, fit: MemoryFit, data: Data) -> list[Condition]:
        region, lowest = fit.law.region, LINEAR_WEISSENBERG / fit.time / 2
        tops = {"shear": region.max_rate, "planar": region.planar, "uniaxial": region.uniaxial}
        rungs = (
            Condition(rate, kind)
            for kind in self._offered()
            for rate in (self.ladder.rungs(lowest, tops[kind]) if tops[kind] else ())
            if rate < tops[kind]
        )
        return [each for each in rungs if not data.tried(each)]

    def _memory_targets(self, fit: MemoryFit, goal: Goal) -> Array:
        """(target, k): the errors of all that must be precise, over the error allowed."""
        if isinstance(quantity := goal.quantity, LinearisedTarget):
            allowed = max(quantity.error, 1e-9 * float(np.linalg.norm(quantity.changes))) or 1.0
            slopes = np.linalg.solve(fit.error_modes.T, quantity.changes[: len(fit.error_modes)])
            modes = slopes @ fit.noise_modes / allowed
            # The noise gets what the doubt about the model leaves, but no less than a quarter.
            others = np.sum(np.square(slopes @ fit.error_modes / allowed)) - modes @ modes
            return modes[None] / math.sqrt(max(1 - others, 0.25))
        if quantity is not None:
            return np.zeros((1, fit.error_modes.shape[1]))
        rows = [self._function_errors(fit, goal)]
        if goal.paths:  # the leading patterns of their error, each by its root mean square
            values, slopes = fit.sensitivity(goal.paths)
            modes = slopes @ fit.noise_modes / np.linalg.norm(values)
            _, sizes, patterns = np.linalg.svd(modes, full_matrices=False)
            rows.append((sizes[:, None] * patterns)[:_PATH_PATTERNS] / PATH_TOLERANCE)
        return np.vstack(rows) * (Z95 / self.tolerance)

    def _function_errors(self, fit: MemoryFit, goal: Goal) -> Array:
        """Relative ones, in the range of the tolerance. G′ and N₁ count beside G″ and τ."""
        rates = np.geomspace(*self._checked_range(fit.law.flow_curve, goal), 12)
        responses = [Moduli(rates), Steady("shear", rates), Steady("first", rates)]
        values, slopes = fit.sensitivity(responses)
        storage, loss, stress, normal = values.reshape(4, -1)
        modulus = FUNCTION_TOLERANCE * np.hypot(storage, loss)
        scales = [modulus, modulus, stress, FUNCTION_TOLERANCE * np.hypot(2 * stress, normal)]
        return slopes @ fit.noise_modes / np.concatenate(scales)[:, None]

    def _lacks(self, fit: MemoryFit, data: Data, goal: Goal) -> Iterator[str]:
        law = fit.law
        if len(self._offered()) == 1:
            yield (
                "The engine offers no extension, so the law rests on shear alone. What it gives "
                f"for stretching follows from its model, {law.provenance.title}, unmeasured."
            )
        for failed, cause in data.failures.items():
            if not failed.is_shear:
                yield f"The law does without one sample, since {failure_text(failed, cause)}"
        for kind in self._offered()[1:]:
            reached, demand = getattr(law.region, kind), getattr(goal.region, kind)
            if demand > max(reached, LINEAR_WEISSENBERG / fit.time):
                is_poor = any(each.deformation == kind for each in data.failures)
                yield (
                    f"The law's samples of {kind} extension end at rate {reached:g}, short of the "
                    f"flow's {demand:.3g}. Beyond that it follows its model."
                    + ("" if is_poor else " Raise closure.budget, or closure.max_rate.")
                )
