"""The variable-step BDF2 formula, linearised about the linearly extrapolated flow.

With the step Δt and its ratio ω to the last one,

    ∂u/∂t ≈ [(1 + 2ω) (uⁿ⁺¹ − uⁿ) − ω² (uⁿ − uⁿ⁻¹)] / ((1 + ω) Δt).

The first step has ω = 0, which is backward Euler. A step is one linear solve, with factors that
are kept over many steps. It takes further Newton corrections only where the stress law is far from
linear over the step. Milne's device estimates the local error, which sets the next step.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import ramp_at
from hmmflow.flow.equations.law import Law, states_of
from hmmflow.flow.solvers.corrector import NewtonStep
from hmmflow.flow.solvers.marching import Marching
from hmmflow.flow.solvers.state import FlowState

STEP_ERROR = 2e-5
STEP_ERROR_TO_STEADY = 2e-3
"""The relative error of one step, when the transient matters and when it does not."""
BDF2_MILNE_FACTOR = 2 / 11
"""BDF2's error constant is 2/9 and the quadratic predictor's is 1, of the opposite sign, so BDF2's
error is (2/9) / (1 + 2/9) of the gap between the two."""
DOUBLE_BELOW, SHRINK_ABOVE, REJECT_FROM = 0.1, 1.0, 3.0
"""In tolerances. Between the first two the step stays the same, so the factors stay of use."""
LEAST_STEP = 4
"""In spacings of the floating-point numbers at that time."""
MAX_CORRECTIONS = 40
LINEAR_LOG_CHANGE, DIVERGING_LOG_CHANGE = 0.02, 30.0
"""A correction of the log-conformation under the first leaves a negligible remainder."""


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
        others = (each for each in (scales.relaxation_time, scales.thermal_time) if each)
        first = 1e-4 * min(duration, scales.viscous_time, *others)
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
            if result and (fixed or error < REJECT_FROM or proposed < 1e-2 * first):
                break
            if fixed or proposed < 1e-4 * min(first, longest):
                raise self.failure(state, "could not solve a step", law)
            proposed = (time - state.time) / 2
        proposed *= 2.0 if error < DOUBLE_BELOW else 0.7 if error > SHRINK_ABOVE else 1.0
        after = self.stepped(state, law, time, result.unknowns, stress=result.dual_stress)
        past, next_step = after.past + state.past[:1], min(proposed, duration / 50)
        return replace(after, past=past, next_step=next_step, factorised_at=result.factorised_at)

    def _solve(self, state: FlowState, law: Law, time: float) -> NewtonStep | None:
        """The flow at this time, or None if the corrections do not converge."""
        inertia, step = self.problem.inertia, time - state.time
        ratio = step / state.past[0].duration if state.past else 0.0
        trend = state.unknowns - (state.past[0] if state.past else state).unknowns
        # ρ Re ∂u/∂t = shift × u − history
        shift = inertia / step * (1 + 2 * ratio) / (1 + ratio)
        history = shift * state.unknowns + inertia / step * ratio**2 / (1 + ratio) * trend
        predicted, ramp = state.unknowns + ratio * trend, ramp_at(time, state.ramp_time)
        point = LinearisationPoint(predicted, inertia, shift, time, ramp, dual_stress=state.stress)
        kept = state.factorised_at
        if kept and not 0.3 < shift / kept.shift < 3:  # factors of too different a step
            kept = None
        for _ in range(MAX_CORRECTIONS):
            result = self.corrector.correct(point, law, kept, history)
            if not math.isfinite(result.size) or result.log_change > DIVERGING_LOG_CHANGE:
                return None
            # The next extrapolation triples the error of the linearisation, so that must be small
            # against this step's distance from its prediction.
            remainder = result.size * result.misfit / max(result.strain_change, 1e-300)
            distance = self.space.norm("velocity", result.unknowns - predicted)
            linear = remainder < 0.02 * distance and result.misfit < 0.01 and result.damping == 1
            norm = self.space.norm("velocity", result.unknowns)
            is_solved = linear or self.scales(law).relative(result.size, norm) < 1e-9
            if self.problem.heating and self.scales(law).relative(result.size, norm) > 1e-9:
                is_solved &= (
                    result.strain_change < LINEAR_LOG_CHANGE
                )  # friction's heat is quadratic
            if is_solved and max(result.log_change, result.state_change) < LINEAR_LOG_CHANGE:
                return result
            point = point._replace(unknowns=result.unknowns, dual_stress=result.dual_stress)
            kept = result.factorised_at
        return None

    def _error(self, state: FlowState, law: Law, time: float, result: NewtonStep) -> float:
        """Milne's estimate of the local error, over its tolerance.

        The predictor is the parabola through the last three states, by divided differences.
        """
        if state.step < 3:  # the initial state need not fit the boundaries
            return 0.0
        step, (last, older), scales = time - state.time, state.past, self.scales(law)
        slope = (state.unknowns - last.unknowns) / last.duration
        older_slope = (last.unknowns - older.unknowns) / older.duration
        second_difference = (slope - older_slope) / (last.duration + older.duration)
        predicted = state.unknowns + step * (slope + (step + last.duration) * second_difference)
        error = BDF2_MILNE_FACTOR * self.space.norm("velocity", result.unknowns - predicted)
        size = max(self.space.norm("velocity", result.unknowns), 0.03 * scales.norm)
        tolerance = STEP_ERROR if self.problem.end_time else STEP_ERROR_TO_STEADY
        of_stress = self.stress_change(result.unknowns - predicted, result.unknowns, law, 0.03)
        floor = 0.03 * self._expected_warming(law)
        of_heat = self.warming_change(result.unknowns - predicted, result.unknowns, law, floor)
        of_others = BDF2_MILNE_FACTOR * max(of_stress, of_heat)
        return max(scales.relative(error, size), of_others) / tolerance

    def _expected_warming(self, law: Law) -> float:
        """Its L² norm: from the boundaries, or from friction over the run or until it is steady."""
        if not (self.problem.heating and (states := states_of(law))):
            return 0.0
        scales, scalars, problem = self.scales(law), self.operators.scalars, self.problem
        own = states.at(np.array([states.temperature]), np.zeros(1))
        friction = problem.reynolds * scales.viscosity * (scales.rate * self.domain.length) ** 2
        friction *= min(1 / 8, (problem.end_time or math.inf) / scales.thermal_time)
        given = abs(scalars.boundaries.driving((problem.end_time or 0.0) / math.e).warming).max()
        return max(friction / own.conductivity[0], given) * math.sqrt(self.domain.volume)
