"""The steady state by damped Newton iterations, with natural continuation.

A stage has a share of the inertia and of the fluid's relaxation times. The first has none: it is
creeping flow without elasticity. A stage that is solved doubles the stride toward the whole, and
one that fails is tried again from the last solution, with a third of its stride. Each call is one
iteration of `Corrector`. A "change" is the norm of the velocity's correction over its own, or that
of the elastic stress's if it is larger.
"""

from __future__ import annotations

import math
import os
from dataclasses import replace

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.elastic_stress import FIELD
from hmmflow.flow.equations.law import Law, solvent_of
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.corrector import NewtonStep
from hmmflow.flow.solvers.elastic_corrector import ElasticCorrector
from hmmflow.flow.solvers.lost import SteadyStateLost
from hmmflow.flow.solvers.state import ContinuationStage, FlowState
from hmmflow.records import Array

MAX_ITERATIONS = 400
STAGE_ITERATIONS = 80
STAGE_TOLERANCE, ELASTIC_STAGE_TOLERANCE = 0.03, 0.2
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
LEAST_ELASTICITY = 1e-9
"""The share that stands for none: the modes are then viscous, with Ψ = 2λS."""
FIRST_LOG = 2.5
"""The largest Ψ that the first elastic stage starts from."""
ELASTIC_ITERATIONS = 12
STAGE_LOG_CHANGE = 1.0
"""The largest correction of Ψ with which a stage on the way counts as solved."""
SMALLEST_ELASTIC_STRIDE = 0.01
"""Of the share that is solved."""


class Newton(Solver):
    name = "newton"
    advice = (
        "The flow may have no steady state, or the mesh may be too coarse for it. "
        "Set flow.end_time to follow it in time, or refine the mesh."
    )

    def _advance(self, state: FlowState, law: Law) -> FlowState:
        if (stage := state.stage) is None:
            return self._first_guess(state, law)
        if state.step >= MAX_ITERATIONS:
            if self.problem.memory.modes and stage.solved_share:
                raise self._lost(state, stage, law)
            raise self.failure(state, "did not converge")
        scales, point = self.scales(law), self._point(state.unknowns, stage.share, state.stress)
        step = self.corrector.correct(point, law, state.factorised_at)
        change = self._change(step, law)
        if os.environ.get("V"):
            print(
                state.step,
                f"share {stage.share:.4f} change {change:.2e} log {step.log_change:.3g} damp {step.damping:.2g}",
                self.domain.quadrature.points[
                    np.abs(self.space.field(FIELD, step.change) @ self.space.basis(FIELD))
                    .max(axis=(1, 2))
                    .argmax()
                ].mean(0),
            )
        # Convection can spoil a correction only if its own Reynolds number reaches 1.
        speed = step.size / math.sqrt(self.domain.volume)
        is_inertial = not point.inertia * speed * self.domain.length < scales.viscosity
        is_elastic = bool(self.problem.memory.modes and stage.share)
        setback = change > state.change and stage.iterations > 0 and (is_inertial or is_elastic)
        stage = replace(stage, iterations=stage.iterations + 1, setbacks=stage.setbacks + setback)
        diverges = (is_inertial and not change < DIVERGING_CHANGE) or not step.log_change < 100
        is_slow = is_elastic and step.log_change > STAGE_LOG_CHANGE
        limit = ELASTIC_ITERATIONS if is_slow else STAGE_ITERATIONS
        if (
            (diverges and stage.share)
            or stage.setbacks >= 2 + is_elastic
            or stage.iterations >= limit
        ):
            return self._retreat(state, stage, law)
        undamped, progress = step.damping == 1, change if stage.share else step.misfit
        converged = undamped and change < self.problem.steady_tolerance
        after = FlowState(
            step.unknowns,
            step=state.step + 1,
            finished=converged and stage.share == 1,
            change=change,
            stress=step.dual_stress,
            stage=stage,
            factorised_at=None
            if change > REFACTORISE_CHANGE and not is_elastic
            else step.factorised_at,
        )
        tolerance = ELASTIC_STAGE_TOLERANCE if is_elastic else STAGE_TOLERANCE
        is_solved = undamped and progress < tolerance and not is_slow
        return self._next_stage(after, stage) if is_solved and stage.share < 1 else after

    def _point(self, unknowns: Array, share: float, stress: Array | None) -> LinearisationPoint:
        inertia, elasticity = share * self.problem.inertia, max(share, LEAST_ELASTICITY)
        return LinearisationPoint(unknowns, inertia, dual_stress=stress, elasticity=elasticity)

    def _change(self, step: NewtonStep, law: Law) -> float:
        change = self.scales(law).relative(step.size, self.space.norm("velocity", step.unknowns))
        return max(change, self.stress_change(step.change, step.unknowns, law))

    def _first_guess(self, state: FlowState, law: Law) -> FlowState:
        """Creeping flow at a typical viscosity: the law's own at rest may be decades away."""
        scales = self.scales(law)
        typical = float(solvent_of(law).viscosity(np.array([scales.rate]))[0])
        point = self._point(state.unknowns, 0.0, None)._replace(viscosity=typical)
        if isinstance(self.corrector, ElasticCorrector):
            unknowns, stress, factorised_at = (
                self.corrector.without_elasticity(point, law),
                None,
                None,
            )
        else:
            step = self.corrector.correct(point, law, None)
            unknowns, stress, factorised_at = step.unknowns, step.dual_stress, step.factorised_at
        stage = ContinuationStage(unknowns)
        guess = FlowState(unknowns, step=1, stress=stress, stage=stage)
        viscosity = self.evaluated(guess, law).viscosity
        if (
            typical
            and not max(viscosity.max() / typical, typical / viscosity.min()) < NEWTONIAN_SPREAD
        ):
            return guess
        kept = factorised_at if scales.rate * scales.viscous_time < CREEPING_REYNOLDS else None
        return self._next_stage(replace(guess, factorised_at=kept), stage)

    def _next_stage(self, state: FlowState, solved: ContinuationStage) -> FlowState:
        stride = 2 * (solved.share - solved.solved_share) or self._first_stride(state.unknowns)
        stage = ContinuationStage(state.unknowns, min(1.0, solved.share + stride), solved.share)
        if not self.problem.memory.modes:
            return replace(state, stage=stage)
        return replace(state, unknowns=self._start(stage), stage=stage, factorised_at=None)

    def _first_stride(self, unknowns: Array) -> float:
        if not self.problem.memory.modes:
            return 1.0
        largest = np.abs(self.space.field(FIELD, unknowns) @ self.space.basis(FIELD)).max()
        return FIRST_LOG / max(FIRST_LOG, float(largest) / LEAST_ELASTICITY)

    def _start(self, stage: ContinuationStage) -> Array:
        """The last solution. From none, the log-conformation grows in proportion to the share."""
        if stage.solved_share or not self.problem.memory.modes:
            return stage.solved
        unknowns = stage.solved.copy()
        self.space.field(FIELD, unknowns)[:] *= stage.share / LEAST_ELASTICITY
        return unknowns

    def _retreat(self, state: FlowState, failed: ContinuationStage, law: Law) -> FlowState:
        """Back to the last solution, with a shorter stride."""
        reached, stride = failed.solved_share, failed.share - failed.solved_share
        is_elastic = self.problem.memory.modes and reached
        if is_elastic and stride < max(SMALLEST_ELASTIC_STRIDE * reached, SMALLEST_STRIDE):
            raise self._lost(state, failed, law)
        if stride < SMALLEST_STRIDE:
            share = f"{100 * reached:.2g}% of the Reynolds number"
            raise self.failure(state, f"found no steady state beyond {share}")
        stage = ContinuationStage(failed.solved, reached + stride / 3, reached)
        return FlowState(self._start(stage), step=state.step + 1, stage=stage)

    def _lost(self, state: FlowState, failed: ContinuationStage, law: Law) -> SteadyStateLost:
        """With the last stage that was solved, taken as far as Newton's method converges."""
        unknowns, change = failed.solved, ELASTIC_STAGE_TOLERANCE
        for _ in range(ELASTIC_ITERATIONS):
            step = self.corrector.correct(
                self._point(unknowns, failed.solved_share, None), law, None
            )
            if not self.problem.steady_tolerance < self._change(step, law) < change:
                break
            unknowns, change = step.unknowns, self._change(step, law)
        last = FlowState(unknowns, step=state.step, change=change, stage=failed, is_partial=True)
        beyond = self.corrector.correct(self._point(unknowns, failed.share, None), law, None)
        return SteadyStateLost.of(last, self.evaluated(last, law), beyond.change)

    def reopened(self, state: FlowState) -> FlowState:
        stage = state.stage and replace(state.stage, iterations=0, setbacks=0)
        return replace(state, finished=False, step=1, stage=stage)

    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        return FlowState(unknowns, step=1, stage=ContinuationStage(unknowns, share=1.0))
