"""Refinement of a law's memory: its relaxation modes, fitted on top of the flow curve."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmmflow.closure.fit.extent import failure_text
from hmmflow.closure.fit.memory.learning import MemoryFit, learn_memory
from hmmflow.closure.fit.memory.observations import QUANTITIES
from hmmflow.closure.fit.memory.responses import DynamicModuli, Steady
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine import audit
from hmmflow.closure.refine.component import (
    PRECISION_SHARE,
    Component,
    Ending,
    SamplingPolicy,
    Situation,
    over_allowed,
)
from hmmflow.closure.refine.costs import Request, sampled
from hmmflow.closure.refine.goal import Goal
from hmmflow.closure.refine.memory_design import design
from hmmflow.closure.refine.rates import flow_weights
from hmmflow.conditions import EXTENSIONS, REST, Condition, Deformation
from hmmflow.errors import InputError
from hmmflow.records import Array

# These constants are choices by judgement. They change what a law costs, and not its error bars.
FUNCTION_TOLERANCE = 3.0
"""The other material functions get this many times the viscosity's tolerance."""
PATH_TOLERANCE = 2.0
"""The factor for the stress along a flow's paths. An audit could not tell a smaller error."""
LINEAR_WEISSENBERG = 0.25
"""Below this the spectrum alone gives the response to any flow."""
_FIRST_WEISSENBERG: dict[Deformation, tuple[float, ...]] = {
    "shear": (1.5, 6.0),
    "planar": (0.7, 2.8),
    "uniaxial": (2.0,),
}
"""Where a fluid leaves its linear range. Every law has samples near these."""
_START_UP_WEISSENBERG = 4.0
"""A start-up at this Weissenberg number is strong enough for the stress to overshoot."""
_NEAR = 2.0
"""A sample within this factor of a wanted rate or duration stands in for it."""
_REST_TIMES = 100
"""The least sampling at rest, in mean relaxation times."""
_ROUND_GROWTH = 0.6
"""The most that a round for precision adds to the cost so far."""
_PATH_PATTERNS = 4
"""So many leading patterns of the stress's error along the paths are targets."""
_LEAST_NOISE_SHARE = 0.25
"""The noise may take this share of a target's variance, however uncertain the model is."""
_LARGE_MISFIT = 0.1
"""A misfit to the samples that is above this share of the stress gets a warning."""


@dataclass(frozen=True)
class MemoryComponent(Component):
    deformations: tuple[str, ...]
    """The deformations that the engine offers besides shear."""
    _kept: dict[tuple[Any, ...], MemoryFit | None] = field(default_factory=dict, compare=False)

    @property
    def can_replay(self) -> bool:
        return "history" in self.deformations

    def fit(self, policy: SamplingPolicy, data: Data, base: StressLaw | None) -> StressLaw:
        """A fluid that shows no memory keeps its flow curve."""
        assert isinstance(base, FittedLaw)
        if base.yield_stress:
            problem = "the fluid has a yield stress: at rest its stress does not relax, as modes do"
            raise InputError(problem, "Remove this key. The samples are kept", "closure.memory")
        return found.law if (found := self._fitted(policy, data, base)) else base

    def fit_of(self, now: Situation) -> MemoryFit | None:
        """The fit behind the situation's law; None if that has no memory."""
        if now.law is now.curve:
            return None
        return self._fitted(now.policy, now.data, now.curve)

    def required(self, now: Situation, planned: Sequence[Request]) -> list[Request]:
        if (fit := self.fit_of(now)) is None:
            return []
        costs, taken = now.policy.costs, {each.condition for each in planned}
        new = [each for each in dict.fromkeys(self._needed(now, fit)) if each not in taken]
        requests = costs.affordable(new, now.left(planned))
        requests += self._start_up(now, fit, now.left([*planned, *requests]))
        left = now.left([*planned, *requests])
        if REST not in taken:
            requests += _longer_rest(now, fit, left)
        return now.policy.shaped(requests, now.data, left)

    def for_precision(self, now: Situation) -> list[Request]:
        if (fit := self.fit_of(now)) is None:
            return []
        left = min(now.left_for_precision, _ROUND_GROWTH * now.spent)
        unsampled, targets = self._unsampled(now, fit), _targets(now, fit)
        requests = design(fit, now.data, now.policy.costs, unsampled, targets, left)
        return now.policy.shaped(requests, now.data, left)

    def ending(self, now: Situation, before: Ending) -> Ending:
        if (fit := self.fit_of(now)) is None:
            return before
        goal, warnings = now.goal, [*self._shortfalls(now, fit)]
        half_width = now.half_width(fit.law.log_modes, np.geomspace(*now.trained_range, 48))
        is_judged = goal.covers_trained_range or now.flow_rates
        is_limited = is_judged and half_width > now.policy.tolerance
        reason = "model" if is_limited and before.reason == "tolerance" else before.reason
        if reason == "model" and goal.is_slow:
            warnings.append(
                f"At the flow's rates the viscosity is known to ±{half_width:.1%}, short of "
                "closure.tolerance, since the choice of a model limits it. A steady flow this slow "
                "does not feel the fluid's memory: remove closure.memory."
            )
        return Ending(reason, half_width, (*before.warnings, *warnings))

    def fields(self, now: Situation) -> dict[str, Any]:
        if (fit := self.fit_of(now)) is None:
            note = "The fluid shows no memory to speak of at these rates, so its law has none."
            return {"memory": None, "notes": [note]}
        law = fit.law
        memory = {
            "model": law.modes[0].model,
            "modes": [each.as_json() for each in law.modes],
            "solvent_viscosity": float(law.viscosity(0.0)) - sum(x.viscosity for x in law.modes),
            "rivals": list(law.provenance.rivals),
            "misfits": dict(law.provenance.misfits),
        }
        for kind in EXTENSIONS:
            memory[f"{kind}_rates"] = [each.rate for each in now.data.of(kind).measurements]
        return {"memory": memory}

    def _fitted(self, policy: SamplingPolicy, data: Data, curve: FittedLaw) -> MemoryFit | None:
        """The last fit is kept, since a round asks for it several times."""
        own = data.only(lambda condition: not condition.state)
        if (key := (*sampled(own).values(), *own.failures)) not in self._kept:
            self._kept.clear()
            self._kept[key] = learn_memory(own, curve, policy.costs.plan(REST), self.can_replay)
        return self._kept[key]

    def _offered(self) -> list[Deformation]:
        return ["shear", *(each for each in EXTENSIONS if each in self.deformations)]

    def _needed(self, now: Situation, fit: MemoryFit) -> Iterator[Condition]:
        """The conditions that show the fluid leave its linear range, and that reach the goal."""
        time, top, ladder = fit.time, fit.law.valid_rate, now.policy.ladder
        for kind in [] if stays_linear(now.goal, fit) else self._offered():
            own = now.data.of(kind)
            tried = [each.rate for each in (*own.measurements, *own.failures) if each.rate > 0]
            limit = min((each.rate for each in own.failures if each.rate > 0), default=math.inf)
            highest = top if kind == "shear" else top / 2
            for wanted in (min(each / time, highest) for each in _FIRST_WEISSENBERG[kind]):
                rung = ladder.ceiling(wanted / math.sqrt(2))
                if rung < limit and not any(wanted / _NEAR < r < wanted * _NEAR for r in tried):
                    tried.append(rung)
                    yield Condition(rung, kind)
            reached = max(tried, default=0.0)
            if kind != "shear" and reached and (demand := getattr(now.goal.region, kind)):
                higher = ladder.rungs(reached, demand)[::-2]
                yield from (Condition(rung, kind) for rung in reversed(higher) if rung < limit)

    def _start_up(self, now: Situation, fit: MemoryFit, budget: float) -> list[Request]:
        """One start-up of shear, unless the law has one."""
        costs, histories = now.policy.costs, now.data.of("history")
        has_one = any(c.is_start_up for c in (*histories.measurements, *histories.failures))
        if has_one or not self.can_replay or stays_linear(now.goal, fit):
            return []
        rate = now.policy.ladder.ceiling(min(_START_UP_WEISSENBERG / fit.time, fit.law.valid_rate))
        duration = audit.path_interval(fit.time, costs) * audit.PATH_INTERVALS / 2
        condition = Condition.start_up(rate, duration, audit.rest_time(costs))
        request = costs.request(condition, max(audit.MOST_REPLICAS, costs.replicas))
        return [request] if costs.of(request) <= budget else []

    def _unsampled(self, now: Situation, fit: MemoryFit) -> list[Condition]:
        """The rungs inside the law's range that have not been tried."""
        region, lowest = fit.law.region, LINEAR_WEISSENBERG / fit.time / 2
        tops = {"shear": region.max_rate, "planar": region.planar, "uniaxial": region.uniaxial}
        rungs = (
            Condition(rate, kind)
            for kind in self._offered()
            for rate in (now.policy.ladder.rungs(lowest, tops[kind]) if tops[kind] else ())
            if rate < tops[kind]
        )
        return [each for each in rungs if not now.data.tried(each)]

    def _shortfalls(self, now: Situation, fit: MemoryFit) -> Iterator[str]:
        """A flow that stays in the linear range depends on the spectrum alone."""
        law, goal = fit.law, now.goal
        is_linear = flow_weissenberg(goal, fit) < LINEAR_WEISSENBERG
        misses = [
            f"{QUANTITIES[name]} by {share:.0%}"
            for name, share in law.provenance.misfits.items()
            if share > _LARGE_MISFIT and name != "replays" and (name == "moduli" or not is_linear)
        ]
        if misses:
            yield (
                f"No fitted model follows this fluid closely. The best, {law.provenance.title}, "
                f"misses {' and '.join(misses)} of the stress. The report shows where."
            )
        if len(self._offered()) == 1 and not is_linear:
            yield (
                "The engine offers no extension, so the law rests on shear alone. What it gives "
                f"for stretching follows from its model, {law.provenance.title}, unmeasured."
            )
        for failed, cause in now.data.failures.items():
            if not (failed.is_shear or failed.state) and goal.reaches(failed):
                yield f"The law does without one sample, since {failure_text(failed, cause)}"
        for kind in self._offered()[1:]:
            reached, demand = getattr(law.region, kind), getattr(goal.region, kind)
            if demand > max(reached, LINEAR_WEISSENBERG / fit.time):
                has_failed = any(each.deformation == kind for each in now.data.failures)
                yield (
                    f"The law's samples of {kind} extension end at rate {reached:g}, short of the "
                    f"flow's {demand:.3g}. Beyond that it follows its model."
                    + ("" if has_failed else " Raise closure.budget, or closure.max_rate.")
                )


def flow_weissenberg(goal: Goal, fit: MemoryFit) -> float:
    """The mean relaxation time, times the flow's highest rate; infinite if there is no flow."""
    return fit.law.mean_time * goal.rates.highest if goal.rates else math.inf


def stays_linear(goal: Goal, fit: MemoryFit) -> bool:
    """Whether a slow flow needs no sample of a strong deformation, as far as it has been solved."""
    return goal.is_slow and not (goal.rates and flow_weissenberg(goal, fit) >= LINEAR_WEISSENBERG)


def _longer_rest(now: Situation, fit: MemoryFit, budget: float) -> list[Request]:
    """Until the sample at rest is this long, the slowest time is uncertain, and so is any
    design."""
    if not any(part.condition == REST for part in fit.posterior.problem.parts):
        return []
    costs, wanted = now.policy.costs, _REST_TIMES * fit.time
    if _NEAR * now.data.measurements[REST].time > wanted:
        return []
    request = costs.request(REST, math.ceil(wanted / costs.replicas / costs.plan(REST).block_time))
    return [request] if costs.of(request) <= PRECISION_SHARE * budget else []


def _targets(now: Situation, fit: MemoryFit) -> Array:
    """(target, k): the noise's part in all that must be precise, over the error allowed."""
    goal, count, scale = now.goal, len(fit.error_modes), Z95 / now.policy.tolerance
    if goal.quantity and not goal.quantity.gradient:
        changes = over_allowed(goal.quantity.changes, goal.quantity.allowed_error)
        slopes = np.asarray(np.linalg.solve(fit.error_modes.T, changes[:count]), dtype=float)
        # The errors of any states follow those of the fit, and the model's own error is the last.
        return _noise_target(fit, slopes, float(np.sum(changes[count:-1] ** 2)))
    rows = [_function_errors(now, fit) * scale] if goal.covers_trained_range else []
    if goal.paths and goal.has_tolerance:  # the leading patterns, each by its root mean square
        values, slopes = fit.sensitivity(goal.paths)
        modes = slopes @ fit.noise_modes / np.linalg.norm(values)
        _, sizes, patterns = np.linalg.svd(modes, full_matrices=False)
        rows.append((sizes[:, None] * patterns)[:_PATH_PATTERNS] / PATH_TOLERANCE * scale)
    if rates := now.flow_rates:
        # At rest the stress tells no viscosity, so the lowest rates stand on the plateau.
        stresses, slopes = fit.sensitivity([Steady("shear", rates.rates.clip(1e-4 / fit.time))])
        rows.append(_noise_target(fit, scale * flow_weights(now, rates) / stresses @ slopes))
    return np.vstack(rows) if rows else np.zeros((1, count))


def _noise_target(fit: MemoryFit, slopes: Array, other_variance: float = 0.0) -> Array:
    """(1, k), for a result with these derivatives by the parameters, over its allowed error.

    The noise gets the variance that the choice of a model and the other errors leave.
    """
    modes = slopes @ fit.noise_modes
    others = np.sum(np.square(slopes @ fit.error_modes)) - modes @ modes + other_variance
    return modes[None] / math.sqrt(max(1 - others, _LEAST_NOISE_SHARE))


def _function_errors(now: Situation, fit: MemoryFit) -> Array:
    """Relative errors over the trained range. G′ and N₁ are measured against |G*| and τ too."""
    rates = np.geomspace(*now.trained_range, 12)
    responses = [DynamicModuli(rates), Steady("shear", rates), Steady("first", rates)]
    values, slopes = fit.sensitivity(responses)
    storage, loss, stress, normal = values.reshape(4, -1)
    modulus = FUNCTION_TOLERANCE * np.hypot(storage, loss)
    scales = [modulus, modulus, stress, FUNCTION_TOLERANCE * np.hypot(2 * stress, normal)]
    return slopes @ fit.noise_modes / np.concatenate(scales)[:, None]
