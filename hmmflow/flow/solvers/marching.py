"""What the two time steppers share: the ramp, landing on given times, and steady detection."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import ramp_at
from hmmflow.flow.equations.law import Law
from hmmflow.flow.equations.level import level_of_mass
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.state import FlowState, PastStep
from hmmflow.records import Array

MAX_SETTLING_TIMES = 200
"""How long to wait for a steady state."""
FIXED_STEP_MARGIN = 3.0
"""A given time step is kept if it exceeds the driving's limit by less than this factor. That leaves
9 steps in a period of a sine."""
INSTANT = 1e-7
"""Of the run's duration, or of the viscous time."""


class Marching(Solver):
    max_steady_steps: ClassVar[int]

    def _advance(self, state: FlowState, law: Law) -> FlowState:
        scales = self.scales(law)
        if state.step == 0:
            state = replace(self._with_its_mass(state, law), ramp_time=self._ramp_time(law))
        overdue = state.time > state.ramp_time + MAX_SETTLING_TIMES * scales.settling_time
        if self.problem.end_time is None and (overdue or state.step >= self.max_steady_steps):
            raise self.failure(state, "reached no steady state", law)
        return self._step(state, law)

    def _with_its_mass(self, state: FlowState, law: Law) -> FlowState:
        """The initial state of a closed domain, at the pressure that its temperature calls for."""
        local = self.problem.is_compressible and self.evaluated(state, law).state
        if not (local and self.domain.is_closed):
            return state
        level = level_of_mass(local) * self.space.basis("pressure")
        pressure = level @ self.operators.rule.weights[..., None]
        return replace(state, unknowns=state.unknowns + self.space.join(pressure=pressure))

    @abstractmethod
    def _step(self, state: FlowState, law: Law) -> FlowState: ...

    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        return FlowState(unknowns, coarse.ramp_time, step=1, ramp_time=coarse.ramp_time)

    def _ramp_time(self, law: Law) -> float:
        """Long enough for a moving wall's shear rate to stay close to its final one."""
        problem = self.problem
        if problem.ramp_time is not None:
            return problem.ramp_time
        if problem.initial_velocity or problem.varies_in_time:
            return 0.0
        # A body force cannot overshoot, and a long ramp would only delay its steady state.
        viscous_times = 2.0 if self.drive.wall_speed else 0.1
        ramp_time = viscous_times * self.scales(law).viscous_time
        return min(ramp_time, (problem.end_time or math.inf) / 10)

    def at_start(self, state: FlowState, law: Law) -> FlowState:
        """The initial state with its ramp and its pressure, which no step needs but results do.

        The pressure is that of a vanishingly short backward Euler step, over which the divergence
        keeps its value: a sudden start's impulse is left out.
        """
        ramp_time, inertia = self._ramp_time(law), self.problem.inertia
        if self.problem.is_compressible:  # its pressure is part of its state
            return replace(self._with_its_mass(state, law), ramp_time=ramp_time)
        step = INSTANT * min(self.problem.end_time or math.inf, self.scales(law).viscous_time)
        before, after = (
            LinearisationPoint(state.unknowns, inertia, inertia / step, t, ramp_at(t, ramp_time))
            for t in (0.0, step)
        )
        history, rows = after.shift * state.unknowns, self.space.slices["pressure"]
        residual = LinearisedSystem(self.operators, after, law).residual(history)
        residual[:, rows] -= LinearisedSystem(self.operators, before, law).residual()[:, rows]
        unknowns = state.unknowns.copy()
        unknowns[:, rows] = self.corrector.inverse(after, law).solve(residual)[:, rows]
        return replace(state, unknowns=unknowns, ramp_time=ramp_time)

    def driving_step(self, time: float) -> float:
        """The longest step from this time that follows the driving."""
        limits, fixed = self.domain.formulas.step_limits, self.problem.time_step
        if limits is None or (fixed and fixed <= FIXED_STEP_MARGIN * limits.shortest):
            return math.inf
        return float(limits.at(time))

    def next_time(self, time: float, longest_step: float) -> float:
        """The end of a step, shortened evenly so as to land on the next output or end time."""
        end, interval = self.problem.end_time or math.inf, self.problem.output_interval
        target = end
        if interval:
            output = (math.floor(time / interval + 1e-9) + 1) * interval
            target = output if output < end - 1e-9 * interval else end
        if math.isinf(target):
            return time + longest_step
        steps = math.ceil((target - time) / longest_step * (1 - 1e-9))
        return target if steps <= 1 else time + (target - time) / steps

    def stepped(
        self, state: FlowState, law: Law, time: float, unknowns: Array, **kept: Any
    ) -> FlowState:
        """The state after a step to this time. It has the one before, and the fields `kept`."""
        scales, step = self.scales(law), time - state.time
        speed = self.space.norm("velocity", unknowns - state.unknowns) / step
        # What is left to a steady state is this speed times the slowest mode's decay time.
        decay_time = max(scales.settling_time / 10, step)
        change = scales.relative(speed * decay_time, self.space.norm("velocity", unknowns))
        stress_change = self.stress_change(unknowns - state.unknowns, unknowns, law)
        warming = self.warming_change(unknowns - state.unknowns, unknowns, law)
        change = max(change, max(stress_change, warming) * decay_time / step)
        if self.problem.end_time is None:
            finished = state.time >= state.ramp_time and change < self.problem.steady_tolerance
        else:
            finished = time == self.problem.end_time
        past = (PastStep(state.unknowns, step),)
        return FlowState(
            unknowns, time, state.step + 1, finished, change, state.ramp_time, past, **kept
        )
