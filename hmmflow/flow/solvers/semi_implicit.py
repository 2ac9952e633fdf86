"""Second-order backward differences, linearised about the extrapolated flow.

A step is one linear solve, with factors that are kept over many steps. It takes further Newton
corrections only where the stress law is far from linear over the step.
"""

from __future__ import annotations

import math

from hmmflow.flow.equations.law import Law
from hmmflow.flow.solvers.corrector import Correction, Point
from hmmflow.flow.solvers.marching import Marching
from hmmflow.flow.solvers.state import FlowState, ramp_at

STEP_ERROR = 2e-5
STEP_ERROR_TO_STEADY = 2e-3
"""The relative error of one step, when the transient matters and when it does not."""
MAX_CORRECTIONS = 40


class SemiImplicit(Marching):
    name = "semi-implicit"
    advice = (
        "Refine the mesh, set a shorter flow.time_step or a longer flow.ramp_time, or, "
        "if the flow does not settle, set flow.end_time."
    )
    max_steady_steps = 20_000

    def _step(self, state: FlowState, law: Law) -> FlowState:
        fixed = self.problem.time_step
        viscous_time = self.scales(law).viscous_time
        duration = self.problem.end_time or 100 * viscous_time
        first = 1e-4 * min(duration, viscous_time)
        wish = fixed or state.numbers.get("next_step", first)
        if state.step:  # the formula is stable only while steps grow slowly
            wish = min(wish, 2 * state.numbers["last_step"])
        while True:
            time = self.next_time(state.time, wish)
            result = self._solve(state, law, time)
            error = self._error(state, law, time, result) if result else math.inf
            if result and (fixed or error < 3 or wish < 1e-2 * first):
                break
            if fixed or wish < 1e-4 * first:
                raise self.failure(state, "could not solve a step")
            wish = (time - state.time) / 2
        # Steps double or shrink, but otherwise stay the same, so that the factors stay of use.
        wish *= 2.0 if error < 0.1 else 0.7 if error > 1 else 1.0
        numbers = {"next_step": min(wish, duration / 50)}
        arrays = {"stress": result.expected_stress}
        if state.step:
            numbers["older_step"] = state.numbers["last_step"]
            arrays["older"] = state.arrays["previous"]
        if result.anchor:
            numbers |= result.anchor.numbers
            arrays |= result.anchor.arrays
        return self.stepped(state, law, time, result.unknowns, numbers, arrays)

    def _solve(self, state: FlowState, law: Law, time: float) -> Correction | None:
        """The flow at this time, or None if the corrections do not converge."""
        space, inertia, step = self.space, self.problem.inertia, time - state.time
        ratio = step / state.numbers["last_step"] if state.step else 0.0
        trend = state.unknowns - state.arrays.get("previous", state.unknowns)
        shift = inertia / step * (1 + 2 * ratio) / (1 + ratio)
        history = shift * state.unknowns + inertia / step * ratio**2 / (1 + ratio) * trend
        unknowns = predicted = state.unknowns + ratio * trend
        stress = state.arrays.get("stress")
        anchor = Point.anchor_of(state)
        if anchor and not 0.3 < shift / anchor.shift < 3:
            anchor = None
        for _ in range(MAX_CORRECTIONS):
            point = Point(unknowns, inertia, shift, time, ramp_at(time, state.ramp_time), stress)
            result = self.corrector.correct(point, law, anchor, space.velocity(history))
            if not math.isfinite(result.size):
                return None
            # The next extrapolation triples what is left, so that must be small against this step.
            left = result.size * result.misfit / max(result.strain_change, 1e-300)
            linear = left < 0.02 * space.norm(result.unknowns - predicted) and result.misfit < 0.01
            settled = self.scales(law).relative(result.size, space.norm(result.unknowns)) < 1e-9
            if settled or (linear and result.damping == 1):
                return result
            unknowns, stress, anchor = result.unknowns, result.expected_stress, result.anchor
        return None

    def _error(self, state: FlowState, law: Law, time: float, result: Correction) -> float:
        """The step's error over its tolerance, from its distance to a parabola through the past."""
        if state.step < 3:  # the initial state need not fit the boundaries
            return 0.0
        step, last = time - state.time, state.numbers["last_step"]
        older = state.numbers["older_step"]
        slope = (state.unknowns - state.arrays["previous"]) / last
        older_slope = (state.arrays["previous"] - state.arrays["older"]) / older
        bend = (slope - older_slope) / (last + older)
        parabola = state.unknowns + step * (slope + (step + last) * bend)
        scales = self.scales(law)
        size = max(self.space.norm(result.unknowns), 0.03 * scales.norm)
        tolerance = STEP_ERROR if self.problem.end_time else STEP_ERROR_TO_STEADY
        return (
            scales.relative(2 / 11 * self.space.norm(result.unknowns - parabola), size) / tolerance
        )
