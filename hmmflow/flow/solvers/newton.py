"""The steady state by damped Newton iterations, with natural continuation in the inertia.

The first stage is creeping flow. A stage that is solved doubles the stride toward the full inertia,
and one that fails is tried again from the last solution, with a third of its stride. Each call is
one iteration of `Corrector`. A "change" is the largest norm of a field's correction over the
field's own norm, or the correction of log η through the state if that is larger.

With heat, or a fluid that feels the pressure, the law sees the stage's share of the warming and of
the pressure. A fluid with memory runs the same loop, under the rules of `ElasticNewton`.

The constants are choices by judgement. They trade iterations against the risk of losing the branch
of steady flows. Only `Problem.steady_tolerance` sets the accuracy of the result.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import Law
from hmmflow.flow.equations.local_state import LEAST_COUPLING
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.corrector import NewtonStep
from hmmflow.flow.solvers.runaway import Runaway
from hmmflow.flow.solvers.state import ContinuationStage, FlowState
from hmmflow.records import Array

MAX_ITERATIONS, STAGE_ITERATIONS = 400, 80
"""The most iterations in all, and in one stage."""
MAX_SETBACKS = 2
"""A stage is in trouble once this many of its corrections were larger than the one before."""
STAGE_TOLERANCE = 0.03
"""The change at which a stage before the last counts as solved."""
DIVERGING_CHANGE = 0.9
"""The change at which a stage has failed, if convection can be the cause."""
SMALLEST_STRIDE, SMALLEST_STATE_STRIDE = 1e-4, 0.003
"""Continuation ends at this stride or, if the state matters, at this part of the solved share."""
FIRST_LOG_VISCOSITY, DIVERGING_LOG_VISCOSITY = 1.5, 12.0
"""The most that the state may change log η as the second stage starts, and in a correction."""
REFACTORISE_CHANGE = 0.25
"""The change after which the factors are of no more use."""
CHORD_CHANGE, CHORD_CONTRACTION = 0.05, 0.3
"""An iterative solver keeps its matrix while the change is under the first, and under this share of
the change before."""
CREEPING_REYNOLDS = 20.0
"""The Reynolds number up to which the factors of creeping flow are of use."""
NEWTONIAN_SPREAD = 1.5
"""The factor by which the viscosity may differ from the typical one, for a fluid to count so."""


class Newton(Solver):
    name = "newton"
    advice = (
        "The flow may have no steady state, or the mesh may be too coarse for it. "
        "Set flow.end_time to follow it in time, or refine the mesh."
    )

    def _advance(self, state: FlowState, law: Law) -> FlowState:
        if state.step >= MAX_ITERATIONS:
            raise self._exhausted(state, law)
        if (stage := state.stage) is None:
            return self._first_guess(state, law)
        step = self._correct(state, stage, law)
        change = self._change(step, law)
        is_setback = change > state.change and stage.iterations > 0
        setbacks = stage.setbacks + (is_setback and self._can_fail(stage, step, law))
        stage = replace(stage, iterations=stage.iterations + 1, setbacks=setbacks)
        if self._has_failed(stage, step, change, law):
            return self._retreat(state, stage, law)
        return self._accept(state, stage, step, change, law)

    def _exhausted(self, state: FlowState, law: Law) -> DivergenceError:
        return self._runaway(state.stage, law) or self.failure(state, "did not converge")

    def _point(
        self, unknowns: Array, share: float, stress: Array | None = None
    ) -> LinearisationPoint:
        point = LinearisationPoint(unknowns, share * self.problem.inertia, dual_stress=stress)
        return point._replace(coupling=share) if self.problem.has_states else point

    def _correct(self, state: FlowState, stage: ContinuationStage, law: Law) -> NewtonStep:
        point = self._point(state.unknowns, stage.share, state.stress)
        return self.corrector.correct(point, law, state.factorised_at)

    def _change(self, step: NewtonStep, law: Law) -> float:
        change = self.scales(law).relative_change(self.space, step.change, step.unknowns)
        return max(change, step.state_change)

    def _is_inertial(self, stage: ContinuationStage, step: NewtonStep, law: Law) -> bool:
        """Convection can spoil a correction only if the correction's Reynolds number reaches 1."""
        speed, inertia = step.size / math.sqrt(self.domain.volume), self.problem.inertia
        return not stage.share * inertia * speed * self.domain.length < self.scales(law).viscosity

    def _can_fail(self, stage: ContinuationStage, step: NewtonStep, law: Law) -> bool:
        """Otherwise the equations minimise a convex energy, and the line search must converge."""
        return self._is_inertial(stage, step, law) or (self.problem.has_states and stage.share > 0)

    def _has_failed(
        self, stage: ContinuationStage, step: NewtonStep, change: float, law: Law
    ) -> bool:
        of_velocity = self.scales(law).velocity_change(self.space, step.size, step.unknowns)
        diverges = self._is_inertial(stage, step, law) and not of_velocity < DIVERGING_CHANGE
        diverges |= stage.share > 0 and not step.state_change < DIVERGING_LOG_VISCOSITY
        return diverges or stage.setbacks >= MAX_SETBACKS or stage.iterations >= STAGE_ITERATIONS

    def _accept(
        self, state: FlowState, stage: ContinuationStage, step: NewtonStep, change: float, law: Law
    ) -> FlowState:
        """Take the step, and begin the next stage if this one is solved."""
        is_last = stage.share == 1
        undamped, progress = step.damping == 1, change if stage.share else step.misfit
        if not is_last and undamped and progress < STAGE_TOLERANCE:
            stage = stage.following(step.unknowns, self._first_stride(step.unknowns, law))
        finished = is_last and undamped and change < self.problem.steady_tolerance
        is_large, most = self.corrector.is_iterative, REFACTORISE_CHANGE
        if is_large:
            most = min(CHORD_CHANGE, CHORD_CONTRACTION * state.change)
        return FlowState(
            step.unknowns,
            step=state.step + 1,
            finished=finished,
            change=change,
            stress=None if finished and is_large else step.dual_stress,  # it is the law's by now
            stage=stage,
            factorised_at=None if change > most else step.factorised_at,
        )

    def _first_stride(self, unknowns: Array, law: Law) -> float:
        """Choose a stride over which the first stage's state changes η by only a few times."""
        if not self.problem.has_states:
            return 1.0
        state = self._partial(unknowns, 0.0, law).state
        assert state is not None
        logs = np.abs(state.fluid.log_viscosity).max() / state.coupling
        return FIRST_LOG_VISCOSITY / max(FIRST_LOG_VISCOSITY, float(logs))

    def _partial(self, unknowns: Array, share: float, law: Law) -> EvaluatedFlow:
        stage = ContinuationStage(unknowns, share, share)
        return self.evaluated(FlowState(unknowns, stage=stage, is_partial=True), law)

    def _runaway(self, failed: ContinuationStage | None, law: Law) -> Runaway | None:
        """Return the error to raise if heat or pressure is what keeps this stage unsolved."""
        if not (self.problem.has_states and failed and 0 < failed.solved_share < 1):
            return None
        last = self._partial(failed.solved, failed.solved_share, law)
        point = last.steady_point()._replace(coupling=failed.share)
        return Runaway.of(last, self.corrector.correct(point, law, None).change)

    def _first_guess(self, state: FlowState, law: Law) -> FlowState:
        """Solve creeping flow at a typical viscosity. The one at rest may be decades away."""
        scales = self.scales(law)
        point = self._point(state.unknowns, 0.0)._replace(viscosity=scales.viscosity)
        step = self.corrector.correct(point, law, None)
        stage = ContinuationStage(step.unknowns)
        guess = FlowState(step.unknowns, step=1, stress=step.dual_stress, stage=stage)
        if self.problem.has_states:  # it lacks the heat of friction
            return guess
        ratios = self.evaluated(guess, law).viscosity / scales.viscosity
        if not max(ratios.max(), 1 / ratios.min()) < NEWTONIAN_SPREAD:
            return guess
        kept = step.factorised_at if scales.rate * scales.viscous_time < CREEPING_REYNOLDS else None
        return replace(guess, stage=stage.following(step.unknowns), factorised_at=kept)

    def _retreat(self, state: FlowState, failed: ContinuationStage, law: Law) -> FlowState:
        """Go back to the last solution, with a shorter stride."""
        of_states = max(SMALLEST_STATE_STRIDE * failed.solved_share, LEAST_COUPLING)
        if failed.stride < (of_states if self.problem.has_states else SMALLEST_STRIDE):
            if runaway := self._runaway(failed, law):
                raise runaway
            share = f"{100 * failed.solved_share:.2g}% of the Reynolds number"
            if self.problem.has_states:
                share += " and of the effects of heat and pressure"
            raise self.failure(state, f"found no steady state beyond {share}")
        return FlowState(failed.solved, step=state.step + 1, stage=failed.shortened())

    def reopened(self, state: FlowState) -> FlowState:
        stage = state.stage and replace(state.stage, iterations=0, setbacks=0)
        return replace(state, finished=False, step=1, stage=stage)

    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        return FlowState(unknowns, step=1, stage=ContinuationStage(unknowns, share=1.0))
