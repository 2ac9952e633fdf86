"""The steady state by damped Newton iterations, with natural continuation in the inertia.

The first stage is creeping flow. A stage that is solved doubles the stride toward the full inertia,
and one that fails is tried again from the last solution, with a third of its stride. Each call is
one iteration of `Corrector`. A "change" is the norm of the velocity's correction over its own.
"""

from __future__ import annotations

import math
from dataclasses import replace

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import Law
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.state import ContinuationStage, FlowState
from hmmflow.records import Array

MAX_ITERATIONS = 400
STAGE_ITERATIONS = 80
STAGE_TOLERANCE = 0.03
"""The change at which a stage on the way counts as solved."""
DIVERGING_CHANGE = 0.9
"""The change at which a stage has failed, if convection can be the cause."""
SMALLEST_STRIDE = 1e-4
REFACTORISE_CHANGE = 0.25
"""The change after which the factors are of no more use."""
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
        return self.failure(state, "did not converge")

    def _iterate(self, state: FlowState, stage: ContinuationStage, law: Law) -> FlowState:
        scales, inertia = self.scales(law), stage.share * self.problem.inertia
        point = LinearisationPoint(state.unknowns, inertia, dual_stress=state.stress)
        step = self.corrector.correct(point, law, state.factorised_at)
        change = scales.relative(step.size, self.space.norm("velocity", step.unknowns))
        # Convection can spoil a correction only if its own Reynolds number reaches 1.
        speed = step.size / math.sqrt(self.domain.volume)
        is_inertial = not inertia * speed * self.domain.length < scales.viscosity
        setback = change > state.change and stage.iterations > 0 and is_inertial
        stage = replace(stage, iterations=stage.iterations + 1, setbacks=stage.setbacks + setback)
        diverges = is_inertial and not change < DIVERGING_CHANGE
        if diverges or stage.setbacks >= 2 or stage.iterations >= STAGE_ITERATIONS:
            return self._retreat(state, stage)
        undamped, progress = step.damping == 1, change if stage.share else step.misfit
        if stage.share < 1 and undamped and progress < STAGE_TOLERANCE:
            stage = stage.following(step.unknowns)
        converged = undamped and change < self.problem.steady_tolerance
        return FlowState(
            step.unknowns,
            step=state.step + 1,
            finished=converged and inertia == self.problem.inertia,
            change=change,
            stress=step.dual_stress,
            stage=stage,
            factorised_at=None if change > REFACTORISE_CHANGE else step.factorised_at,
        )

    def _first_guess(self, state: FlowState, law: Law) -> FlowState:
        """Creeping flow at a typical viscosity: the law's own at rest may be decades away."""
        scales = self.scales(law)
        point = LinearisationPoint(state.unknowns, 0.0, viscosity=scales.viscosity)
        step = self.corrector.correct(point, law, None)
        stage = ContinuationStage(step.unknowns)
        guess = FlowState(step.unknowns, step=1, stress=step.dual_stress, stage=stage)
        ratios = self.evaluated(guess, law).viscosity / scales.viscosity
        if not max(ratios.max(), 1 / ratios.min()) < NEWTONIAN_SPREAD:
            return guess
        kept = step.factorised_at if scales.rate * scales.viscous_time < CREEPING_REYNOLDS else None
        return replace(guess, stage=stage.following(step.unknowns), factorised_at=kept)

    def _retreat(self, state: FlowState, failed: ContinuationStage) -> FlowState:
        """Back to the last solution, with a shorter stride."""
        if failed.stride < SMALLEST_STRIDE:
            share = f"{100 * failed.solved_share:.2g}% of the Reynolds number"
            raise self.failure(state, f"found no steady state beyond {share}")
        return FlowState(failed.solved, step=state.step + 1, stage=failed.shortened())

    def reopened(self, state: FlowState) -> FlowState:
        stage = state.stage and replace(state.stage, iterations=0, setbacks=0)
        return replace(state, finished=False, step=1, stage=stage)

    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        return FlowState(unknowns, step=1, stage=ContinuationStage(unknowns, share=1.0))
