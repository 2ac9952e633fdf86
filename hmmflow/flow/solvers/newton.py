"""The steady state by damped Newton iterations, with natural continuation in the inertia.

The first stage is creeping flow. A stage that is solved doubles the stride toward the full inertia,
and one that fails is tried again from the last solution, with a third of its stride. Each call is
one iteration of `Corrector`. A "change" is the norm of the velocity's correction over its own.

With heat, or a fluid that feels the pressure, the law sees the stage's share of the warming and of
the pressure. The temperature's and the viscosity's corrections then count as changes too.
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

MAX_ITERATIONS = 400
STAGE_ITERATIONS = 80
STAGE_TOLERANCE = 0.03
"""The change at which a stage on the way counts as solved."""
DIVERGING_CHANGE = 0.9
"""The change at which a stage has failed, if convection can be the cause."""
SMALLEST_STRIDE = 1e-4
SMALLEST_STATE_STRIDE = 0.003
"""The same, relative to the share that is solved, where the state matters."""
FIRST_LOG_VISCOSITY, DIVERGING_LOG_VISCOSITY = 1.5, 12.0
"""The most that the state moves it in the first stage's start, and in a correction that fails."""
REFACTORISE_CHANGE = 0.25
"""The change after which the factors are of no more use."""
CHORD_CHANGE, CHORD_CONTRACTION = 0.05, 0.3
"""The same for an iterative solver's matrix; and the most that it may be of the change before."""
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
        return self._iterate(state, stage, law)

    def _exhausted(self, state: FlowState, law: Law) -> DivergenceError:
        return self._runaway(state.stage, law) or self.failure(state, "did not converge")

    def _iterate(self, state: FlowState, stage: ContinuationStage, law: Law) -> FlowState:
        scales, inertia = self.scales(law), stage.share * self.problem.inertia
        point = LinearisationPoint(state.unknowns, inertia, dual_stress=state.stress)
        if has_states := self.problem.has_states:
            point = point._replace(coupling=stage.share)
        step = self.corrector.correct(point, law, state.factorised_at)
        change = scales.relative(step.size, self.space.norm("velocity", step.unknowns))
        # Convection can spoil a correction only if its own Reynolds number reaches 1.
        speed = step.size / math.sqrt(self.domain.volume)
        is_inertial = not inertia * speed * self.domain.length < scales.viscosity
        diverges = is_inertial and not change < DIVERGING_CHANGE
        if has_states:
            diverges |= not step.state_change < DIVERGING_LOG_VISCOSITY and stage.share > 0
            change = self._with_state(change, step, law)
        can_fail = is_inertial or (has_states and stage.share > 0)
        setback = change > state.change and stage.iterations > 0 and can_fail
        stage = replace(stage, iterations=stage.iterations + 1, setbacks=stage.setbacks + setback)
        if diverges or stage.setbacks >= 2 or stage.iterations >= STAGE_ITERATIONS:
            return self._retreat(state, stage, law)
        undamped, progress = step.damping == 1, change if stage.share else step.misfit
        if stage.share < 1 and undamped and progress < STAGE_TOLERANCE:
            stage = stage.following(step.unknowns, self._first_stride(step.unknowns, law))
        converged = undamped and change < self.problem.steady_tolerance
        finished = converged and inertia == self.problem.inertia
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

    def _with_state(self, change: float, step: NewtonStep, law: Law) -> float:
        return max(change, step.state_change, self.warming_change(step.change, step.unknowns, law))

    def _first_stride(self, unknowns: Array, law: Law) -> float:
        """As far as the first stage's state leaves the viscosity within a few times its own."""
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
        """If it is the state that keeps this stage from a solution."""
        if not (self.problem.has_states and failed and 0 < failed.solved_share < 1):
            return None
        last = self._partial(failed.solved, failed.solved_share, law)
        point = last.steady_point()._replace(coupling=failed.share)
        return Runaway.of(last, self.corrector.correct(point, law, None).change)

    def _first_guess(self, state: FlowState, law: Law) -> FlowState:
        """Creeping flow at a typical viscosity: the law's own at rest may be decades away."""
        scales = self.scales(law)
        point = LinearisationPoint(state.unknowns, 0.0, viscosity=scales.viscosity)
        if self.problem.has_states:
            point = point._replace(coupling=0.0)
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
        """Back to the last solution, with a shorter stride."""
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
