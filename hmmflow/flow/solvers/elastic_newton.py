"""Newton's continuation for a fluid with memory: a stage scales the relaxation times too.

The first stage has none, so that the modes are a viscosity. The next has as much as keeps the
log-conformation small. A "change" is the larger of the velocity's and the elastic stress's.

The polynomials of one poorly resolved cell often meet a turning point, about which Newton's
iterates circle. A stage that stalls so goes on by implicit steps in a pseudo-time, which lengthen
as the change falls (pseudo-transient continuation). They settle on a flow that differs only there.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.elastic_stress import FIELD
from hmmflow.flow.equations.law import Law, solvent_of
from hmmflow.flow.solvers.corrector import NewtonStep
from hmmflow.flow.solvers.elastic_corrector import TOLERANCE, ElasticCorrector
from hmmflow.flow.solvers.lost import SteadyStateLost
from hmmflow.flow.solvers.newton import (
    MAX_ITERATIONS,
    NEWTONIAN_SPREAD,
    SMALLEST_STRIDE,
    STAGE_ITERATIONS,
    STAGE_TOLERANCE,
    Newton,
)
from hmmflow.flow.solvers.state import ContinuationStage, FlowState
from hmmflow.records import Array

LEAST_ELASTICITY = 1e-9
"""The share that stands for none."""
FIRST_LOG = 2.5
"""The largest Ψ that the first elastic stage starts from."""
STAGE_CHANGE, STAGE_LOG_CHANGE = 0.4, 1.5
"""The change, and the largest correction of Ψ, with which a stage on the way counts as solved."""
STALLED_CHANGE = 0.05
"""A stage with two setbacks has stalled if its change is under this, and has failed otherwise."""
FAR_ITERATIONS, MOST_ITERATIONS = 12, 50
"""For a stage to come so close, and to be solved."""
DIVERGING_LOG_CHANGE = 100.0
SLOW_RATIO = 0.5
"""Of successive changes. Above it, old factors may be hiding a soft mode from the iteration."""
PSEUDO_STEP, PSEUDO_STEP_CHANGE = 0.5, 1e-3
"""The first step in relaxation times, and the change under which the steps lengthen."""
SMALLEST_RELATIVE_STRIDE = 0.03
STEP_BACK, MAX_STEPS_BACK = 0.9, 4


class ElasticNewton(Newton):
    corrector: ElasticCorrector

    def _first_guess(self, state: FlowState, law: Law) -> FlowState:
        typical = float(solvent_of(law).viscosity(np.array([self.scales(law).rate]))[0])
        point = self._point(state.unknowns, 0.0)._replace(viscosity=typical)
        unknowns = self.corrector.without_elasticity(point, law)
        guess = FlowState(unknowns, step=state.step + 1, stage=ContinuationStage(unknowns))
        solvent = self.evaluated(guess, law).cell_viscosity
        is_solved = solvent.max() <= NEWTONIAN_SPREAD * solvent.min()
        if not is_solved or self.problem.has_states:  # which lacks the heat of friction
            return guess
        return self._begun(guess, self._following(ContinuationStage(unknowns), unknowns, law), law)

    def _iterate(self, state: FlowState, stage: ContinuationStage, law: Law) -> FlowState:
        point, history = self._point(state.unknowns, stage.share, state.stress), None
        if is_transient := stage.setbacks >= 2:
            pace = min(1.0, math.sqrt(state.change / PSEUDO_STEP_CHANGE))
            rate = pace / (PSEUDO_STEP * stage.share * self.scales(law).relaxation_time)
            point = point._replace(shift=self.problem.inertia * rate)
            history = point.shift * state.unknowns
        step = self.corrector.correct(point, law, state.factorised_at, history)
        change, undamped = self._change(step, law), step.damping == 1
        setback = change > state.change and stage.iterations > 0 and stage.share > 0
        stage = replace(stage, iterations=stage.iterations + 1, setbacks=stage.setbacks + setback)
        if _has_failed(stage, step, change):
            return self._back(state, stage, law)
        # What is left after this step: the next change, if they go on shrinking as they have.
        ratio = (
            change / state.change
            if state.change and stage.iterations > 1 and not is_transient
            else 1.0
        )
        distance = change * min(1.0, 2 * max(ratio, TOLERANCE))
        finished = undamped and distance < self.problem.steady_tolerance and stage.share == 1
        after = FlowState(
            step.unknowns, 0.0, state.step + 1, finished, change, stress=step.dual_stress
        )
        if undamped and stage.share < 1 and _is_solved(stage, step, change * 10**is_transient):
            return self._begun(after, self._following(stage, step.unknowns, law), law)
        is_slow = stage.share == 1 and ratio > SLOW_RATIO and stage.iterations > 1
        return replace(after, stage=stage, factorised_at=None if is_slow else step.factorised_at)

    def _point(
        self, unknowns: Array, share: float, stress: Array | None = None
    ) -> LinearisationPoint:
        inertia, elasticity = share * self.problem.inertia, max(share, LEAST_ELASTICITY)
        point = LinearisationPoint(unknowns, inertia, dual_stress=stress, elasticity=elasticity)
        return point._replace(coupling=share) if self.problem.has_states else point

    def _change(self, step: NewtonStep, law: Law) -> float:
        change = self.scales(law).relative(step.size, self.space.norm("velocity", step.unknowns))
        change = max(change, self.stress_change(step.change, step.unknowns, law))
        return self._with_state(change, step, law)

    def _following(self, solved: ContinuationStage, solution: Array, law: Law) -> ContinuationStage:
        largest = float(np.abs(self.space.field(FIELD, solution) @ self.space.basis(FIELD)).max())
        stride = FIRST_LOG / max(FIRST_LOG, largest / LEAST_ELASTICITY)
        return solved.following(solution, min(stride, self._first_stride(solution, law)))

    def _begun(self, state: FlowState, stage: ContinuationStage, law: Law) -> FlowState:
        """At the last solution. From the first stage's, Ψ grows in proportion to the share."""
        unknowns = stage.solved
        if not stage.solved_share:
            growth = self.space.field(FIELD, unknowns) * (stage.share / LEAST_ELASTICITY)
            logs, _ = self.corrector.limited(unknowns, growth, law, 2 * FIRST_LOG)
            unknowns = unknowns.copy()
            self.space.field(FIELD, unknowns)[:] = logs
        return replace(state, unknowns=unknowns, stage=stage)

    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        """A stage without a stride, since its start solves no other."""
        return FlowState(unknowns, step=1, stage=ContinuationStage(unknowns, 1.0, 1.0))

    def _back(self, state: FlowState, failed: ContinuationStage, law: Law) -> FlowState:
        if failed.solved_share == 1:  # the coarser mesh's flow was no help
            return replace(self.initial_state(), step=state.step + 1)
        least = SMALLEST_RELATIVE_STRIDE * failed.solved_share or SMALLEST_STRIDE**2
        if failed.stride < least:
            error = self._exhausted(state, law)
            last = error.state.stage if isinstance(error, SteadyStateLost) else None
            if last and last.solved_share == 1:  # only the rough stages had gone astray
                return replace(self.restarted(state, last.solved), step=state.step + 1)
            raise error
        return self._begun(FlowState(failed.solved, step=state.step + 1), failed.shortened(), law)

    def _exhausted(self, state: FlowState, law: Law) -> DivergenceError:
        failed = state.stage
        if not (
            failed and 0 < failed.solved_share < 1 and (found := self._last_steady(failed, law))
        ):
            return super()._exhausted(state, law)
        unknowns, share = found
        if share == 1 and state.step >= MAX_ITERATIONS:
            return super()._exhausted(state, law)
        stage = replace(failed, solved=unknowns, solved_share=share)
        if runaway := self._runaway(replace(stage, share=min(1.0, share + failed.stride)), law):
            return runaway
        last = FlowState(unknowns, step=state.step, stage=stage, is_partial=True)
        beyond = self.corrector.correct(self._point(unknowns, failed.share), law, None)
        return SteadyStateLost.of(last, self.evaluated(last, law), beyond.change)

    def _last_steady(self, failed: ContinuationStage, law: Law) -> tuple[Array, float] | None:
        """With its share. Stages are solved only roughly, so the last may have no steady flow.

        The way is then gone again in short stages that are solved in full: from a little further
        back, or else from its start.
        """
        for share in (failed.solved_share * STEP_BACK ** np.arange(MAX_STEPS_BACK)).tolist():
            if (unknowns := self._converged(failed.solved, share, law)) is not None:
                return self._furthest(unknowns, share, law)
        guess = self._first_guess(self.initial_state(), law)
        assert guess.stage is not None
        share = min(guess.stage.share or 1.0, failed.solved_share) / 4
        start = self._begun(guess, ContinuationStage(guess.stage.solved, share), law).unknowns
        first = self._converged(start, share, law)
        return None if first is None else self._furthest(first, share, law)

    def _furthest(self, unknowns: Array, share: float, law: Law) -> tuple[Array, float]:
        growth = 0.5
        while share < 1 and growth > SMALLEST_RELATIVE_STRIDE:
            goal = min(1.0, share * (1 + growth))
            if (further := self._converged(unknowns, goal, law)) is None:
                growth = (goal / share - 1) / 2
            else:
                unknowns, share = further, goal
        return unknowns, share

    def _converged(self, unknowns: Array, share: float, law: Law) -> Array | None:
        kept = None
        for _ in range(2 * FAR_ITERATIONS):
            step = self.corrector.correct(self._point(unknowns, share), law, kept)
            if self._change(step, law) < self.problem.steady_tolerance:
                return step.unknowns
            if not step.log_change < DIVERGING_LOG_CHANGE:
                break
            unknowns, kept = step.unknowns, step.factorised_at
        return None


def _has_failed(stage: ContinuationStage, step: NewtonStep, change: float) -> bool:
    if not stage.share:
        return stage.iterations >= STAGE_ITERATIONS
    is_overdue = stage.setbacks >= 2 or stage.iterations >= FAR_ITERATIONS
    diverges = not step.log_change < DIVERGING_LOG_CHANGE
    return (
        diverges or stage.iterations >= MOST_ITERATIONS or (is_overdue and change > STALLED_CHANGE)
    )


def _is_solved(stage: ContinuationStage, step: NewtonStep, change: float) -> bool:
    """Well enough to go on. A short stride must not pass merely because little changes over it."""
    if not stage.share:
        return step.misfit < STAGE_TOLERANCE
    distance = max(change / STAGE_CHANGE, step.log_change / STAGE_LOG_CHANGE)
    return distance < min(1.0, 2 * stage.stride / stage.share)
