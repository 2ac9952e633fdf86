"""Newton's continuation for a fluid with memory: a stage scales the relaxation times too.

The first stage has none, so that the modes are a viscosity. The next has as much as keeps the
log-conformation small. The loop is that of `Newton`, and the rules differ because these stages are
many and costly: each is solved only roughly, is judged by the correction of Ψ, and may stall.

The polynomials of one poorly resolved cell often meet a turning point, about which Newton's
iterates circle. A stage that stalls so goes on by implicit steps in a pseudo-time, which lengthen
as the change falls (pseudo-transient continuation). They settle on a flow that differs only there.

The constants are choices by judgement. They trade iterations against the risk of losing the branch
of steady flows.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.conformation import limited_logs
from hmmflow.flow.equations.elastic_stress import FIELD
from hmmflow.flow.equations.law import Law, longest_time, modes_of, polymer_viscosity, solvent_of
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.solvers import newton
from hmmflow.flow.solvers.corrector import MODES_TOLERANCE, NewtonStep
from hmmflow.flow.solvers.lost import SteadyStateLost
from hmmflow.flow.solvers.state import ContinuationStage, FlowState
from hmmflow.records import Array

LEAST_ELASTICITY = 1e-9
"""The share of the relaxation times that counts as none. The moduli η/λ must stay finite."""
FIRST_LOG = 2.5
"""The largest Ψ that the first elastic stage starts from."""
STAGE_CHANGE, STAGE_LOG_CHANGE = 0.4, 1.5
"""The change, and the largest correction of Ψ, with which an early stage counts as solved."""
STALLED_CHANGE = 0.05
"""A stage with two setbacks has stalled if its change is under this, and has failed otherwise."""
FAR_ITERATIONS, MOST_ITERATIONS = 12, 50
"""The most iterations for a stage to reach `STALLED_CHANGE`, and to be solved."""
DIVERGING_LOG_CHANGE = 100.0
"""The correction of Ψ at which a stage has failed."""
SLOW_RATIO = 0.5
"""The ratio of successive changes above which old factors may be hiding a soft mode."""
PSEUDO_STEP, PSEUDO_STEP_CHANGE = 0.5, 1e-3
"""The first step in relaxation times, and the change under which the steps lengthen."""
PSEUDO_STEP_CAUTION = 10
"""A step in pseudo-time goes only part of the way, so its change counts this many times."""
SMALLEST_RELATIVE_STRIDE = 0.03
"""Continuation gives up at this stride, over the share that is solved."""
STEP_BACK, MAX_STEPS_BACK = 0.9, 4
"""The last steady flow is then sought at this many shares, which fall by this factor."""


class ElasticNewton(newton.Newton):
    def _first_guess(self, state: FlowState, law: Law) -> FlowState:
        unknowns = self._without_elasticity(state.unknowns, law)
        guess = FlowState(unknowns, step=state.step + 1, stage=ContinuationStage(unknowns))
        solvent = self.evaluated(guess, law).cell_viscosity
        is_solved = solvent.max() <= newton.NEWTONIAN_SPREAD * solvent.min()
        if not is_solved or self.problem.has_states:  # which lacks the heat of friction
            return guess
        return self._begun(guess, self._following(ContinuationStage(unknowns), unknowns, law), law)

    def _without_elasticity(self, at_rest: Array, law: Law) -> Array:
        """Solve the limit in which the modes are a viscosity, and Ψ = 2λS, with small factors."""
        typical = float(solvent_of(law).viscosity(np.array([self.scales(law).rate]))[0])
        point = self._point(at_rest, 0.0)._replace(viscosity=typical + polymer_viscosity(law))
        system, flow = LinearisedSystem(self.operators, point, law), slice(self.space.flow_block)
        unknowns, inverse = at_rest.copy(), self.corrector.linear_solver.invert(system.assemble())
        unknowns[:, flow] += inverse.solve(system.residual()[:, flow])
        system = LinearisedSystem(self.operators, point._replace(unknowns=unknowns), law)
        rates, inertia = self.space.field(FIELD, system.acceleration()), self.problem.inertia
        times = [point.elasticity * each.relaxation_time / inertia for each in modes_of(law)]
        by_component = np.repeat(times, rates.shape[1] // len(times))
        self.space.field(FIELD, unknowns)[:] = rates * by_component[:, None]
        return unknowns

    def _point(
        self, unknowns: Array, share: float, stress: Array | None = None
    ) -> LinearisationPoint:
        point = super()._point(unknowns, share, stress)
        return point._replace(elasticity=max(share, LEAST_ELASTICITY))

    def _correct(self, state: FlowState, stage: ContinuationStage, law: Law) -> NewtonStep:
        if not _has_stalled(stage):
            return super()._correct(state, stage, law)
        pace = min(1.0, math.sqrt(state.change / PSEUDO_STEP_CHANGE))
        shift = self.problem.inertia * (pace / (PSEUDO_STEP * stage.share * longest_time(law)))
        point = self._point(state.unknowns, stage.share, state.stress)._replace(shift=shift)
        return self.corrector.correct(point, law, state.factorised_at, shift * state.unknowns)

    def _can_fail(self, stage: ContinuationStage, step: NewtonStep, law: Law) -> bool:
        return stage.share > 0

    def _has_failed(
        self, stage: ContinuationStage, step: NewtonStep, change: float, law: Law
    ) -> bool:
        if not stage.share:
            return stage.iterations >= newton.STAGE_ITERATIONS
        if stage.iterations >= MOST_ITERATIONS or not step.log_change < DIVERGING_LOG_CHANGE:
            return True
        is_overdue = _has_stalled(stage) or stage.iterations >= FAR_ITERATIONS
        return is_overdue and change > STALLED_CHANGE

    def _accept(
        self, state: FlowState, stage: ContinuationStage, step: NewtonStep, change: float, law: Law
    ) -> FlowState:
        undamped, was_in_pseudo_time = step.damping == 1, _has_stalled(state.stage or stage)
        # What is left after this step is the next change, if they go on shrinking as they have.
        has_trend = state.change and stage.iterations > 1 and not was_in_pseudo_time
        ratio = change / state.change if has_trend else 1.0
        distance = change * min(1.0, 2 * max(ratio, MODES_TOLERANCE))
        finished = undamped and distance < self.problem.steady_tolerance and stage.share == 1
        after = FlowState(
            step.unknowns, 0.0, state.step + 1, finished, change, stress=step.dual_stress
        )
        counted = PSEUDO_STEP_CAUTION * change if was_in_pseudo_time else change
        if undamped and stage.share < 1 and _is_solved(stage, step, counted):
            return self._begun(after, self._following(stage, step.unknowns, law), law)
        is_slow = stage.share == 1 and ratio > SLOW_RATIO and stage.iterations > 1
        return replace(after, stage=stage, factorised_at=None if is_slow else step.factorised_at)

    def _following(self, solved: ContinuationStage, solution: Array, law: Law) -> ContinuationStage:
        largest = float(np.abs(self.space.field(FIELD, solution) @ self.space.basis(FIELD)).max())
        stride = FIRST_LOG / max(FIRST_LOG, largest / LEAST_ELASTICITY)
        return solved.following(solution, min(stride, self._first_stride(solution, law)))

    def _begun(self, state: FlowState, stage: ContinuationStage, law: Law) -> FlowState:
        """Start a stage from the last solution. From the first stage's, Ψ grows with the share."""
        unknowns = stage.solved
        if not stage.solved_share:
            growth = self.space.field(FIELD, unknowns) * (stage.share / LEAST_ELASTICITY)
            logs, _ = limited_logs(self.space, law, unknowns, growth, 2 * FIRST_LOG)
            unknowns = unknowns.copy()
            self.space.field(FIELD, unknowns)[:] = logs
        return replace(state, unknowns=unknowns, stage=stage)

    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        """Start at the full share with no stride, since there is no earlier stage to go back to."""
        return FlowState(unknowns, step=1, stage=ContinuationStage(unknowns, 1.0, 1.0))

    def _retreat(self, state: FlowState, failed: ContinuationStage, law: Law) -> FlowState:
        if failed.solved_share == 1:  # the coarser mesh's flow was no help
            return replace(self.initial_state(), step=state.step + 1)
        least = SMALLEST_RELATIVE_STRIDE * failed.solved_share or newton.SMALLEST_STRIDE**2
        if failed.stride < least:
            error = self._exhausted(state, law)
            last = error.state.stage if isinstance(error, SteadyStateLost) else None
            if last and last.solved_share == 1:  # only the rough stages had drifted
                return replace(self.restarted(state, last.solved), step=state.step + 1)
            raise error
        return self._begun(FlowState(failed.solved, step=state.step + 1), failed.shortened(), law)

    def _exhausted(self, state: FlowState, law: Law) -> DivergenceError:
        failed = state.stage
        if not (failed and (found := self._last_steady(failed, law))):
            return super()._exhausted(state, law)
        unknowns, share = found
        if share == 1 and state.step >= newton.MAX_ITERATIONS:
            return super()._exhausted(state, law)
        stage = replace(failed, solved=unknowns, solved_share=share)
        if runaway := self._runaway(replace(stage, share=min(1.0, share + failed.stride)), law):
            return runaway
        last = FlowState(unknowns, step=state.step, stage=stage, is_partial=True)
        beyond = self.corrector.correct(self._point(unknowns, failed.share), law, None)
        return SteadyStateLost.of(last, self.evaluated(last, law), beyond.change)

    def _last_steady(self, failed: ContinuationStage, law: Law) -> tuple[Array, float] | None:
        """Find the last steady flow and its share, for a continuation that got part of the way.

        Stages are solved only roughly, so the last may have no steady flow. The way is then taken
        again in short stages that are solved in full: from a little earlier, or from the start.
        """
        if not 0 < failed.solved_share < 1:
            return None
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
        point, limit = self._point(unknowns, share), 2 * FAR_ITERATIONS
        for step in self.corrector.corrections(point, law, limit, is_primal_dual=False):
            if self._change(step, law) < self.problem.steady_tolerance:
                return step.unknowns
            if not step.log_change < DIVERGING_LOG_CHANGE:
                break
        return None


def _has_stalled(stage: ContinuationStage) -> bool:
    return stage.setbacks >= newton.MAX_SETBACKS


def _is_solved(stage: ContinuationStage, step: NewtonStep, change: float) -> bool:
    """Whether to go on to the next stage. A short stride must not pass because little changes."""
    if not stage.share:
        return step.misfit < newton.STAGE_TOLERANCE
    distance = max(change / STAGE_CHANGE, step.log_change / STAGE_LOG_CHANGE)
    return distance < min(1.0, 2 * stage.stride / stage.share)
