"""From the samples of MD to a law with memory, whose errors include the choice of its model.

No measurement is on record for these constants. They were chosen by judgement while the melt's
cases and their benchmark, `benchmarks/melt_flows.py`, were being set up, so those are in-sample.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hmmflow.closure.fit.extent import usable_extent
from hmmflow.closure.fit.families import FAMILIES, Family
from hmmflow.closure.fit.memory.model import Scope
from hmmflow.closure.fit.memory.observations import observed_in
from hmmflow.closure.fit.memory.responses import DynamicModuli, MaterialResponse, Steady, TimeGrid
from hmmflow.closure.fit.memory.sample_problem import SampleFit, SampleProblem
from hmmflow.closure.fit.memory.selection import choose, with_ever_more_modes
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.homogeneous import plane_mean
from hmmflow.closure.laws.learned import LearnedLaw, Provenance, is_common
from hmmflow.closure.laws.spline import Grid
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import EXTENSIONS
from hmmflow.engine import Plan
from hmmflow.records import Array

_MOST_MODES, _MODE_PENALTY = 6, 6.0
"""Each mode costs a field in the flow, so it must lower −2 log evidence by this penalty."""
_GREATEST_LAG = 100.0
"""A family that is this far behind the best in −2 log evidence gets no further mode."""
_ELASTIC_RATIO = 0.2
"""A fluid has memory if its N₁ is clearly above this share of its shear stress at some rate."""
_TIME_SPAN = 300.0
"""The longest time over the shortest that a mode may have. What is faster is in the remainder."""
_VISCOSITY_RANGE = np.array([1e-5, 30])
"""The limits of a mode's viscosity, over the flow curve's viscosity at rest."""
_RIDGE = 0.03
"""The weight of the posterior's precision in a step towards a rival. It keeps the step out of the
directions that the material functions do not feel. It was set in the commit of the benchmark."""
_SLIPPING = [
    Family(FAMILIES[name].model, slip)
    for name in ("giesekus", "ptt")
    for slip in (0.07, 0.14, 0.24)
]
"""These families are tried if no other follows the data, as for short chains, which tumble."""


@dataclass(frozen=True, eq=False)
class MemoryFit:
    """A law that was learned from MD, with all that the choice of further samples needs."""

    law: LearnedLaw
    posterior: SampleFit
    error_modes: Array
    """(parameter, k): the change of the parameters with each of the law's independent errors."""

    @property
    def time(self) -> float:
        """The relaxation time by which samples are planned.

        Few data can put the law's own far out, so this is at most a fifth of the longest allowed.
        """
        return min(self.law.mean_time, float(self.posterior.problem.scope.time_range[1]) / 5)

    @cached_property
    def noise_modes(self) -> Array:
        """`error_modes` without the choice of the model: the part that more samples will narrow."""
        return np.linalg.cholesky(np.linalg.inv(self.posterior.precision))

    def sensitivity(self, responses: Sequence[MaterialResponse]) -> tuple[Array, Array]:
        """What the law gives for these, and its (observation, parameter) derivatives."""
        return _given_by(self.posterior, responses)


def learn_memory(data: Data, curve: FittedLaw, rest: Plan, can_replay: bool) -> MemoryFit | None:
    """Fit all samples, or return None if they show no memory. `curve` is their flow curve.

    An engine's start need not be in equilibrium. So the start-up of steady samples counts only if
    the engine cannot replay one after a rest.
    """
    samples = _usable_samples(data, curve)
    if can_replay:
        samples = [s if s.condition.history else replace(s, transient=None) for s in samples]
    if not (mean_time := _mean_time(samples, rest)):
        return None
    grid, viscosity = _time_grid(samples, rest, mean_time), float(curve.viscosity(0.0))
    scope = Scope(viscosity * _VISCOSITY_RANGE, grid.nodes[[0, -1]], mean_time, curve.valid_rate)
    parts = [part for sample in samples for part in observed_in(sample, grid, mean_time)]

    def fits_of(families: Iterable[Family]) -> list[SampleFit]:
        problems = [SampleProblem(each, scope, parts, grid, viscosity) for each in families]
        return with_ever_more_modes(problems, _MOST_MODES, _MODE_PENALTY, 1, _GREATEST_LAG)

    fits = fits_of(FAMILIES.values())
    if min(fits, key=lambda each: each.deviance).shares.non_linear:
        fits += fits_of(_SLIPPING)
    best, rivals, ranked = choose(fits, _MODE_PENALTY)
    problem, title = best.problem, best.problem.family.title
    best = problem.corrected(best)
    tops: dict[str, float] = {
        kind: max((s.rate for s in samples if s.condition.deformation == kind), default=0.0)
        for kind in EXTENSIONS
    }
    errors = _error_modes(best, rivals, curve, tops)
    titles = tuple(sorted({rival.problem.family.title for rival, _ in rivals} - {title}))
    law = LearnedLaw(
        **vars(best.law(errors, curve.valid_rate, _remainder(best, errors, curve))),
        flow_curve=curve,
        provenance=Provenance(title, titles, problem.misfits(best), best.shares.non_linear, **tops),
        gaps=problem.gaps(best),
    )
    if not is_common(law.modes[0]):
        others = (each.problem.modes(each.parameters) for each in ranked)
        law = replace(law, stand_in=next(modes for modes in others if is_common(modes[0])))
    return MemoryFit(law, best, errors)


def _usable_samples(data: Data, curve: FittedLaw) -> list[Measurement]:
    """The samples of shear that the flow curve rests on, and all others of a steady liquid."""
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

    It is the longer of the stress's decay time at rest, and Maxwell's N₁/(2 τ γ̇). Only stresses
    that stand out by three standard errors count.
    """
    decay = max((each.relaxation_time or 0.0 for each in samples), default=0.0)
    times = [decay] if decay > rest.block_time else []
    for each in samples:
        stress, normal = each.shear_stress, each.first_normal_difference
        assured = normal.value - 3 * normal.error
        is_elastic = assured > _ELASTIC_RATIO * stress.value > 3 * _ELASTIC_RATIO * stress.error
        if each.condition.is_shear and each.rate and is_elastic:
            times += [decay, assured / (2 * stress.value * each.rate)]
    return max(times, default=0.0)


def _time_grid(samples: Sequence[Measurement], rest: Plan, mean_time: float) -> TimeGrid:
    """The relaxation times that the samples can show, from half their finest interval up.

    The mean time is rounded to a power of two, so that the tables last from one fit to the next.
    """
    longest = max(rest.relax_blocks * rest.block_time, 4 * 2.0 ** round(math.log2(mean_time)))
    intervals = (each.fluctuations.interval for each in samples if each.fluctuations)
    shortest = min(intervals, default=rest.block_time) / 2
    return TimeGrid.between(max(longest / _TIME_SPAN, shortest), longest)


def _given_by(fit: SampleFit, responses: Sequence[MaterialResponse]) -> tuple[Array, Array]:
    return fit.problem.predictor_of(responses)(fit.parameters)


def _error_modes(
    best: SampleFit,
    rivals: Sequence[tuple[SampleFit, float]],
    curve: FittedLaw,
    tops: dict[str, float],
) -> Array:
    """(parameter, k): a Cholesky factor of the covariance, with the choice of the model in it.

    Each rival adds a step to the posterior's errors, weighted by the root of its probability. A
    rival has other parameters, so its step is the change of these that best mimics what it gives.
    A model that misses the data may have bent its plateau to fit them, where few samples hold it.
    There the flow curve without memory is a rival too. `tops` are the highest rates of extension.
    """
    scope, posterior = best.problem.scope, np.linalg.inv(best.precision)

    def towards(values: Array, responses: Sequence[MaterialResponse]) -> Array:
        own, jacobian = _given_by(best, responses)
        scales = np.sqrt(np.sum(jacobian @ posterior * jacobian, axis=1) + (values - own) ** 2)
        weighted = jacobian / scales[:, None]
        normal = weighted.T @ weighted + _RIDGE * best.precision
        step = np.linalg.solve(normal, weighted.T @ ((values - own) / scales))
        return np.outer(step, step)

    rates = np.geomspace(min(0.1 / scope.mean_time, scope.top_rate / 10), scope.top_rate, 16)
    functions = [DynamicModuli(rates), Steady("shear", rates), Steady("first", rates)]
    functions += [Steady(kind, rates[rates <= max(top, rates[0])]) for kind, top in tops.items()]
    steps = (p * towards(_given_by(rival, functions)[0], functions) for rival, p in rivals)
    covariance = posterior + sum(steps)
    if best.shares.non_linear:
        rates = np.geomspace(next(rate for rate in curve.rates if rate) / 30, scope.top_rate, 40)
        covariance += towards(curve.shear_stress(rates), [Steady("shear", rates)])
    return np.linalg.cholesky(covariance)


def _remainder(best: SampleFit, errors: Array, curve: FittedLaw) -> FittedLaw:
    """The remainder as a law without memory, with its part of these (parameter, k) errors."""
    problem, scope = best.problem, best.problem.scope
    grid = Grid.covering(scope.knees[0] / 2, scope.top_rate)
    basis = scope.remainder_basis(grid.nodes)
    # The flow curve's isotropic stress is the mean in the plane of shear, the modes' included.
    of_modes = sum(plane_mean(each, grid.nodes) for each in best.law(errors, math.inf).modes)
    return replace(
        curve,
        log_viscosity=grid.spline(basis @ problem.split(best.parameters)[1]),
        log_modes=grid.spline(basis @ problem.split(errors)[1]),
        isotropic=grid.spline(curve.normal_stress(grid.nodes) - of_modes),
    )
