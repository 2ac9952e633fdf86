"""From samples to a law with memory: the number of modes and their model, by the evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from hmmflow.closure.fit.extent import usable_extent
from hmmflow.closure.fit.families import FAMILIES, Family
from hmmflow.closure.fit.memory.model import Predictor, Scope, modes_of, split
from hmmflow.closure.fit.memory.observations import observed_in
from hmmflow.closure.fit.memory.posterior import Posterior, Problem
from hmmflow.closure.fit.memory.responses import Moduli, Response, Steady, Times
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.homogeneous import plane_mean
from hmmflow.closure.laws.learned import LearnedLaw, Provenance, is_common
from hmmflow.closure.laws.spline import Grid, Spline
from hmmflow.closure.laws.viscoelastic import Perturbation
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import EXTENSIONS
from hmmflow.engine import Plan
from hmmflow.records import Array

MOST_MODES = 6
ELASTIC = 0.2
"""N₁ over the shear stress, from which a fluid has memory to speak of."""
_MODE_PENALTY = 6.0
"""In −2 log evidence. Each mode costs a field in the flow."""
_TIME_RANGE = 100.0
"""The slowest time over the fastest. What is faster still is part of the remainder."""
_RIVAL_WEIGHT = 0.03
_RIDGE = 0.03
_SLIPPING = [
    Family(FAMILIES[m].model, slip) for m in ("giesekus", "ptt") for slip in (0.07, 0.14, 0.24)
]
"""They are tried if no other family follows the data. A slipping mode's own shear stress peaks, so
that of the whole fluid is checked."""
_HOPELESS = 100.0
"""A family so far behind in −2 log evidence gets no more than two modes."""


@dataclass(frozen=True, eq=False)
class MemoryFit:
    law: LearnedLaw
    posterior: Posterior
    error_modes: Array
    """(parameter, k): the change with each of the law's independent errors."""

    @property
    def time(self) -> float:
        """The relaxation time that samples are planned by. Few data can put the law's far out."""
        return min(self.law.mean_time, float(self.posterior.problem.scope.times.nodes[-1]) / 5)

    @cached_property
    def noise_modes(self) -> Array:
        """The same without the doubt about the model: what more samples are sure to narrow."""
        return np.linalg.cholesky(np.linalg.inv(self.posterior.precision))

    def sensitivity(self, responses: Sequence[Response]) -> tuple[Array, Array]:
        """What the law gives for these, and its (observation, parameter) derivatives."""
        problem = self.posterior.problem
        return Predictor.of(problem.family, problem.scope, responses)(self.posterior.parameters)


def fit_memory(data: Data, curve: FittedLaw, rest: Plan, can_replay: bool) -> MemoryFit | None:
    """None for a fluid with no memory to speak of. `curve` is fitted to the same data's shear.

    An engine's start need not be in equilibrium. So the start-up of steady samples counts only if
    the engine cannot replay one after a rest.
    """
    samples = usable_samples(data, curve)
    if can_replay:
        samples = [
            each if each.condition.history else replace(each, transient=None) for each in samples
        ]
    if not (mean_time := _mean_time(samples, rest)):
        return None
    longest = max(rest.relax_blocks * rest.block_time, 4 * 2.0 ** round(math.log2(mean_time)))
    times = Times.between(max(longest / (3 * _TIME_RANGE), _resolution(samples, rest)), longest)
    scope = Scope(times, float(curve.viscosity(0.0)), mean_time, curve.valid_rate)
    parts = [part for sample in samples for part in observed_in(sample, times, mean_time)]
    fits = _candidates([Problem(parts, family, scope) for family in FAMILIES.values()])
    if min(fits, key=lambda each: each.deviance).shares.non_linear:
        fits += _candidates([Problem(parts, family, scope) for family in _SLIPPING])
    scores = np.array([each.deviance + _MODE_PENALTY * each.count for each in fits])
    ranked = [fits[index] for index in np.argsort(scores, kind="stable")]
    best = next((each for each in ranked if _stress_rises(each)), ranked[0])
    # The penalty is for the flow's cost. It makes no model less probable.
    weights = np.exp(-(np.array([each.deviance for each in fits]) - best.deviance).clip(-20) / 2)
    weights /= weights.sum()
    rivals = [
        (f, w) for f, w in zip(fits, weights, strict=True) if w > _RIVAL_WEIGHT and f is not best
    ]
    best = best.corrected()
    tops: dict[str, float] = {
        kind: max((s.rate for s in samples if s.condition.deformation == kind), default=0.0)
        for kind in EXTENSIONS
    }
    errors = _error_modes(best, rivals, curve, tops)
    titles = {rival.problem.family.title for rival, _ in rivals} - {best.problem.family.title}
    provenance = Provenance(
        best.problem.family.title,
        tuple(sorted(titles)),
        best.misfits(),
        best.shares.non_linear,
        **tops,
    )
    law = _law(best, errors, curve, provenance)
    if not is_common(law.modes[0]):
        others = (modes_of(each.parameters, each.problem.family, scope) for each in ranked)
        law = replace(law, stand_in=next(modes for modes in others if is_common(modes[0])))
    return MemoryFit(law, best, errors)


def usable_samples(data: Data, curve: FittedLaw) -> list[Measurement]:
    """Those of shear that the flow curve rests on, and the others that show a steady liquid."""
    extent = usable_extent(data.of("shear"))
    others = [
        each
        for condition, each in data.measurements.items()
        if not (condition.is_shear or each.ordered or each.unsound)
    ]
    rest = [extent.rest] if extent.rest and curve.rates[0] == 0 else []
    return [*rest, *extent.sheared, *others]


def _mean_time(samples: Sequence[Measurement], rest: Plan) -> float:
    """A rough relaxation time, or 0 for a fluid without memory.

    It is the longer of the stress's decay time at rest, and Maxwell's N₁/(2 τ γ̇).
    """
    decay = max((each.relaxation_time or 0.0 for each in samples), default=0.0)
    times = [decay] * (decay > rest.block_time)
    for each in samples:
        stress, normal = each.shear_stress, each.first_normal_difference
        assured = normal.value - 3 * normal.error
        if (
            each.condition.is_shear
            and each.rate
            and assured > ELASTIC * stress.value > 3 * ELASTIC * stress.error
        ):
            times += [decay, assured / (2 * stress.value * each.rate)]
    return max(times, default=0.0)


def _resolution(samples: Sequence[Measurement], rest: Plan) -> float:
    return (
        min((s.fluctuations.interval for s in samples if s.fluctuations), default=rest.block_time)
        / 2
    )


def _candidates(problems: Sequence[Problem]) -> list[Posterior]:
    """For each family, fits with ever more modes, for as long as one more pays."""
    fits: list[Posterior] = []
    scores = {problem: [math.inf] for problem in problems}
    for count in range(1, MOST_MODES + 1):
        for problem in scores:
            fewer = [each for each in fits if each.problem is problem][-1:]
            starts = [
                _even_start(problem, count),
                *(s for each in fewer for s in _with_another_mode(each)),
            ]
            found = (problem.solved(start) for start in starts)
            fits.append(min(found, key=lambda each: each.deviance))
            scores[problem].append(fits[-1].deviance + _MODE_PENALTY * count)
        bar = min(each.deviance for each in fits) + _HOPELESS if count > 1 else math.inf
        scores = {p: own for p, own in scores.items() if own[-1] < min(*own[:-1], bar)}
    return fits


def _stress_rises(fit: Posterior) -> bool:
    scope = fit.problem.scope
    stress = Predictor.of(fit.problem.family, scope, [Steady("shear", scope.rates[1::2])])
    return bool(np.all(np.diff(stress(fit.parameters)[0]) > 0))


def _even_start(problem: Problem, count: int) -> Array:
    """Times a factor of 4 apart, with the best viscosities at the best common strength."""
    scope, nodes = problem.scope, problem.scope.times.nodes
    slowest = min(scope.mean_time * (1 + (count > 1)), nodes[-1])
    times = np.geomspace(slowest, max(slowest / 4 ** (count - 1), nodes[0]), count)
    values = problem.column("values")
    errors = np.hypot(np.hypot(problem.column("noise"), problem.column("slack") / 10), values / 30)
    trials = []
    for strength in problem.family.strengths[1::2]:
        logs = np.log([np.ones(count), times, np.full(count, strength)]).ravel()
        parameters = np.append(logs, np.zeros(len(scope.knees) + 1))
        linear = [*range(count), 3 * count]
        columns = problem.predictor(parameters)[1][:, linear] / errors[:, None]
        viscosities, misfit = nnls(columns, values / errors, maxiter=1000)
        parameters[linear] = np.log(np.maximum(viscosities, scope.viscosity / 30))
        trials.append((misfit, parameters))
    return min(trials, key=lambda trial: trial[0])[1]


def _with_another_mode(fewer: Posterior) -> list[Array]:
    """One in the widest gap between the times; or a weak twin of the slowest, which hardens."""
    scope = fewer.problem.scope
    logs, remainder = split(fewer.parameters, scope)
    times = np.sort(np.append(logs[1], np.log(scope.times.nodes[[0, -1]])))
    gap = int(np.diff(times).argmax())
    between = [logs[0].min() - 1, times[gap : gap + 2].mean(), logs[2].mean()]
    twin = logs[:, logs[1].argmax()] - [2.5, 0, 2.5]
    return [np.append(np.column_stack([logs, each]), remainder) for each in (between, twin)]


def _error_modes(
    best: Posterior,
    rivals: Sequence[tuple[Posterior, float]],
    curve: FittedLaw,
    tops: dict[str, float],
) -> Array:
    """Those of the posterior, and a step towards each rival by the root of its probability.

    A rival has other parameters. Its step is the change of these that best mimics what it gives.
    A model that misses the data may have bent its plateau to fit them, where few samples hold it.
    There the flow curve without memory is a rival too.
    """
    scope, posterior = best.problem.scope, np.linalg.inv(best.precision)

    def given_by(fit: Posterior, responses: Sequence[Response]) -> tuple[Array, Array]:
        return Predictor.of(fit.problem.family, scope, responses)(fit.parameters)

    def towards(values: Array, responses: Sequence[Response]) -> Array:
        own, jacobian = given_by(best, responses)
        scales = np.sqrt(np.sum(jacobian @ posterior * jacobian, axis=1) + (values - own) ** 2)
        weighted = jacobian / scales[:, None]
        # A weak ridge keeps the step out of directions that these functions do not feel.
        normal = weighted.T @ weighted + _RIDGE * best.precision
        step = np.linalg.solve(normal, weighted.T @ ((values - own) / scales))
        return np.outer(step, step)

    rates = np.geomspace(min(0.1 / scope.mean_time, scope.top_rate / 10), scope.top_rate, 16)
    functions = [Moduli(rates), Steady("shear", rates), Steady("first", rates)]
    functions += [Steady(kind, rates[rates <= max(top, rates[0])]) for kind, top in tops.items()]
    covariance = posterior + sum(
        w * towards(given_by(r, functions)[0], functions) for r, w in rivals
    )
    if best.shares.non_linear:
        rates = np.geomspace(next(rate for rate in curve.rates if rate) / 30, scope.top_rate, 40)
        covariance += towards(curve.shear_stress(rates), [Steady("shear", rates)])
    return np.linalg.cholesky(covariance)


def _law(best: Posterior, errors: Array, curve: FittedLaw, provenance: Provenance) -> LearnedLaw:
    family, scope = best.problem.family, best.problem.scope
    (logs, of_remainder), (changes, remainder_changes) = (
        split(best.parameters, scope),
        split(errors, scope),
    )
    order = np.argsort(-logs[1])
    modes = tuple(modes_of(best.parameters, family, scope)[index] for index in order)
    perturbations = tuple(
        _perturbation(family, logs[:, order], each[:, order])
        for each in np.moveaxis(changes, -1, 0)
    )
    grid = Grid.covering(scope.knees[0] / 2, scope.top_rate)
    basis = scope.remainder_basis(grid.nodes)
    # The flow curve's isotropic stress is the mean in the plane of shear, the modes' included.
    of_modes = sum(plane_mean(each, grid.nodes) for each in modes)
    remainder = replace(
        curve,
        log_viscosity=Spline(grid, grid.interpolate(basis @ of_remainder)),
        log_modes=Spline(grid, grid.interpolate(basis @ remainder_changes)),
        isotropic=Spline(grid, grid.interpolate(curve.normal_stress(grid.nodes) - of_modes)),
    )
    return LearnedLaw(
        modes,
        remainder,
        perturbations,
        curve.valid_rate,
        True,
        flow_curve=curve,
        provenance=provenance,
        gaps=best.gaps(),
    )


def _perturbation(family: Family, logs: Array, change: Array) -> Perturbation:
    slopes = np.transpose([family.parameter_slopes(each) for each in np.exp(logs[2])])
    rows = np.transpose([change[0], change[1], *(change[2] * slopes)])
    return Perturbation(tuple(map(tuple, rows.tolist())))
