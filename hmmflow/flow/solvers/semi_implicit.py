"""The variable-step BDF2 formula, linearised about the linearly extrapolated flow.

With the step Δt and its ratio ω to the last one,

    ∂u/∂t ≈ [(1 + 2ω) (uⁿ⁺¹ − uⁿ) − ω² (uⁿ − uⁿ⁻¹)] / ((1 + ω) Δt).

The first step has ω = 0, which is backward Euler. A step is one linear solve, with factors that
are kept over many steps. It takes further Newton corrections only where the stress law is far from
linear over the step. Milne's device estimates the local error, which sets the next step.

The constants of the step control are choices by judgement, unless their docstring derives them.
They trade the number of steps and factorisations against the error in time.
"""

from __future__ import annotations

import math
from dataclasses import replace

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import ramp_at
from hmmflow.flow.equations.law import Law
from hmmflow.flow.solvers.corrector import NewtonStep
from hmmflow.flow.solvers.marching import Marching
from hmmflow.flow.solvers.scales import FlowScales
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array

STEP_ERROR = 2e-5
STEP_ERROR_TO_STEADY = 2e-3
"""The relative error of one step, when the transient matters and when it does not."""
BDF2_MILNE_FACTOR = 2 / 11
"""BDF2's error constant is 2/9 and the quadratic predictor's is 1, of the opposite sign, so BDF2's
error is (2/9) / (1 + 2/9) of the gap between the two."""
DOUBLE_BELOW, SHRINK_ABOVE, REJECT_FROM = 0.1, 1.0, 3.0
"""The errors, over the tolerance, at which a step is doubled, shortened and rejected. Between the
first two it stays the same, so that the factors can be used again."""
SHRINK_FACTOR, SHIFT_RANGE = 0.7, (0.3, 3)
"""The factor that shortens a step, and the range of old over new step in which factors are kept."""
FIRST_STEP, LEAST_STEPS = 1e-4, 50
"""The first step over the flow's shortest time scale, and the fewest steps in a run."""
ACCEPTED_STEP, FAILED_STEP = 1e-2, 1e-4
"""Over the first step: a shorter one is taken whatever its error, and a still shorter one fails."""
ERROR_FLOOR = 0.03
"""An error is relative to at least this share of a field's typical norm, for a start from rest."""
LEAST_STEP = 4
"""The shortest step, in spacings of the floating-point numbers at that time."""
MAX_CORRECTIONS = 40
LINEAR_REMAINDER, LINEAR_MISFIT, ROUND_OFF = 0.02, 0.01, 1e-9
"""A step is solved when the linearisation's remainder is this share of the distance from the
prediction, and the stress is this near the linear one; or when the correction is round-off."""
STRICT_MISFIT = 1e-5
"""That nearness for a strict solver. It is a 300th of the change that error bars are found from."""
LINEAR_LOG_CHANGE, DIVERGING_LOG_CHANGE = 0.02, 30.0
"""A correction of a logarithm under the first leaves a negligible remainder. Over the second, the
step has failed."""


class SemiImplicit(Marching):
    name = "semi-implicit"
    advice = (
        "Refine the mesh, set a shorter flow.time_step or a longer flow.ramp_time, or, "
        "if the flow does not settle, set flow.end_time."
    )
    max_steady_steps = 20_000

    def _step(self, state: FlowState, law: Law) -> FlowState:
        fixed = self.problem.time_step
        scales = self.scales(law)
        duration = self.problem.end_time or 100 * scales.settling_time
        first = FIRST_STEP * min(duration, *(each.time for each in scales.fields.values()))
        longest = self.driving_step(state.time)
        proposed = min(fixed or state.next_step or first, longest)
        if state.past:  # BDF2 is zero-stable only for ω < 1 + √2
            proposed = min(proposed, 2 * state.past[0].duration)
        while True:
            if proposed < LEAST_STEP * math.ulp(state.time):
                raise self.failure(state, "needs steps that are too short to represent", law)
            time = self.next_time(state.time, proposed)
            result = self._solve(state, law, time)
            error = self._error(state, law, time, result) if result else math.inf
            if result and (fixed or error < REJECT_FROM or proposed < ACCEPTED_STEP * first):
                break
            if fixed or proposed < FAILED_STEP * min(first, longest):
                raise self.failure(state, "could not solve a step", law)
            proposed = (time - state.time) / 2
        proposed *= 2.0 if error < DOUBLE_BELOW else SHRINK_FACTOR if error > SHRINK_ABOVE else 1.0
        after = self._after(state, law, time, result)
        return replace(after, next_step=min(proposed, duration / LEAST_STEPS))

    def _step_to(self, state: FlowState, law: Law, time: float) -> FlowState:
        if not (result := self._solve(state, law, time)):
            raise self.failure(state, "could not solve a step", law)
        return self._after(state, law, time, result)

    def _after(self, state: FlowState, law: Law, time: float, result: NewtonStep) -> FlowState:
        after = self.stepped(state, law, time, result.unknowns, stress=result.dual_stress)
        return replace(after, past=after.past + state.past[:1], factorised_at=result.factorised_at)

    def _solve(self, state: FlowState, law: Law, time: float) -> NewtonStep | None:
        """Solve for the flow at this time. Return None if the corrections do not converge."""
        inertia, step = self.problem.inertia, time - state.time
        ratio = step / state.past[0].duration if state.past else 0.0
        trend = state.unknowns - (state.past[0] if state.past else state).unknowns
        # ρ Re ∂u/∂t = shift × u − history
        shift = inertia / step * (1 + 2 * ratio) / (1 + ratio)
        history = shift * state.unknowns + inertia / step * ratio**2 / (1 + ratio) * trend
        predicted, ramp = state.unknowns + ratio * trend, ramp_at(time, state.ramp_time)
        point = LinearisationPoint(predicted, inertia, shift, time, ramp, dual_stress=state.stress)
        kept = state.factorised_at
        if kept and not SHIFT_RANGE[0] < shift / kept.shift < SHIFT_RANGE[1]:
            kept = None
        for result in self.corrector.corrections(point, law, MAX_CORRECTIONS, kept, history):
            if result.log_change > DIVERGING_LOG_CHANGE:
                break
            if self._is_solved(result, predicted, self.scales(law)):
                return result
        return None

    def _is_solved(self, step: NewtonStep, predicted: Array, scales: FlowScales) -> bool:
        # The next extrapolation triples the error of the linearisation, so that must be small
        # against this step's distance from its prediction.
        remainder = step.size * step.misfit / max(step.strain_change, 1e-300)
        distance = self.space.norm("velocity", step.unknowns - predicted)
        most = STRICT_MISFIT if self.is_strict else LINEAR_MISFIT
        is_linear = remainder < LINEAR_REMAINDER * distance and step.misfit < most
        if any(balance.is_quadratic_in_strain for balance in scales.fields):
            is_linear &= step.strain_change < LINEAR_LOG_CHANGE
        is_exact = scales.velocity_change(self.space, step.size, step.unknowns) < ROUND_OFF
        is_small = max(step.log_change, step.state_change) < LINEAR_LOG_CHANGE
        return is_small and (is_exact or (is_linear and step.damping == 1))

    def _error(self, state: FlowState, law: Law, time: float, result: NewtonStep) -> float:
        """Return Milne's estimate of the local error, over its tolerance.

        The predictor is the parabola through the last three states, by divided differences.
        """
        if state.step < 3:  # the initial state need not fit the boundaries
            return 0.0
        step, (last, older), scales = time - state.time, state.past, self.scales(law)
        slope = (state.unknowns - last.unknowns) / last.duration
        older_slope = (last.unknowns - older.unknowns) / older.duration
        second_difference = (slope - older_slope) / (last.duration + older.duration)
        predicted = state.unknowns + step * (slope + (step + last.duration) * second_difference)
        gap = result.unknowns - predicted
        error = scales.relative_change(self.space, gap, result.unknowns, ERROR_FLOOR)
        tolerance = STEP_ERROR if self.problem.end_time else STEP_ERROR_TO_STEADY
        return BDF2_MILNE_FACTOR * error / tolerance
