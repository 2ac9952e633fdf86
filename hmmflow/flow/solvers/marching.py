"""What the two time steppers share: the ramp, landing on given times, and steady detection."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import ramp_at
from hmmflow.flow.equations.law import Law
from hmmflow.flow.equations.level import level_of_mass
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.state import FlowState, PastStep
from hmmflow.records import Array

MAX_SETTLING_TIMES = 200
"""How many of the flow's settling times to wait for a steady state. It is a choice by judgement."""
WALL_RAMP, FORCE_RAMP, RUN_OVER_RAMP = 2.0, 0.1, 10
"""The ramp lasts this many viscous times if a wall moves, this many otherwise, and at most the
run's duration over the third. They are choices by judgement: a shorter ramp asks the law for wall
shear rates that the final flow never has, and a longer one delays that flow."""
FIXED_STEP_MARGIN = 3.0
"""A given time step is kept if it exceeds the driving's limit by less than this factor. That leaves
9 steps in a period of a sine."""
INSTANT = 1e-7
"""The length of a step that counts as an instant, over the run's duration or the viscous time."""


class Marching(Solver):
    max_steady_steps: ClassVar[int]
    is_strict = False

    def strict(self) -> Marching:
        """Return a solver whose implicit steps are converged enough for difference quotients."""
        solver = copy.copy(self)
        solver.is_strict = True
        return solver

    def _advance(self, state: FlowState, law: Law) -> FlowState:
        scales = self.scales(law)
        if state.step == 0:
            state = replace(self._with_its_mass(state, law), ramp_time=self._ramp_time(law))
        overdue = state.time > state.ramp_time + MAX_SETTLING_TIMES * scales.settling_time
        if self.problem.end_time is None and (overdue or state.step >= self.max_steady_steps):
            raise self.failure(state, "reached no steady state", law)
        return self._step(state, law)

    def _with_its_mass(self, state: FlowState, law: Law) -> FlowState:
        """Set a closed domain's initial pressure, so that it holds the fluid's own mass."""
        local = self.problem.is_compressible and self.evaluated(state, law).state
        if not (local and self.domain.is_closed):
            return state
        level = level_of_mass(local) * self.space.basis("pressure")
        pressure = level @ self.operators.rule.weights[..., None]
        return replace(state, unknowns=state.unknowns + self.space.join(pressure=pressure))

    @abstractmethod
    def _step(self, state: FlowState, law: Law) -> FlowState:
        """Take one step, of a length that the solver chooses."""

    @abstractmethod
    def _step_to(self, state: FlowState, law: Law, time: float) -> FlowState:
        """Take one step that ends at this time."""

    def replay(self, state: FlowState, law: Law, time: float) -> FlowState:
        """Step to exactly this time, with the state's own ramp and with no control of the step.

        It repeats a step of another run, such as one under a slightly different law.
        """
        with np.errstate(all="ignore"):
            start = state if state.step else self._with_its_mass(state, law)
            return self._step_to(start, law, time)

    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        return FlowState(unknowns, coarse.ramp_time, step=1, ramp_time=coarse.ramp_time)

    def _ramp_time(self, law: Law) -> float:
        """Choose a ramp long enough for a moving wall's shear rate to stay near its final one."""
        problem = self.problem
        if problem.ramp_time is not None:
            return problem.ramp_time
        if problem.initial_velocity or problem.varies_in_time:
            return 0.0
        # A body force cannot overshoot, and a long ramp would only delay its steady state.
        viscous_times = WALL_RAMP if self.drive.wall_speed else FORCE_RAMP
        ramp_time = viscous_times * self.scales(law).viscous_time
        return min(ramp_time, (problem.end_time or math.inf) / RUN_OVER_RAMP)

    def at_start(self, state: FlowState, law: Law) -> FlowState:
        """Give the initial state its ramp and its pressure, which no step needs but results do.

        The pressure is that of a vanishingly short backward Euler step, over which the divergence
        keeps its value: a sudden start's impulse is left out.
        """
        ramp_time, inertia = state.ramp_time or self._ramp_time(law), self.problem.inertia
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
        """Return the longest step from this time that follows the driving."""
        limits, fixed = self.domain.formulas.step_limits, self.problem.time_step
        if limits is None or (fixed and fixed <= FIXED_STEP_MARGIN * limits.shortest):
            return math.inf
        return float(limits.at(time))

    def next_time(self, time: float, longest_step: float) -> float:
        """Return the end of a step, shortened evenly to land on the next output or end time."""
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
        """Make the state after a step to this time, with the fields `kept`."""
        scales, step = self.scales(law), time - state.time
        # The distance to a steady state is the rate of change times the slowest mode's decay time.
        decay_time = max(scales.settling_time / 10, step)
        change = scales.relative_change(self.space, unknowns - state.unknowns, unknowns)
        change *= decay_time / step
        if self.problem.end_time is None:
            finished = state.time >= state.ramp_time and change < self.problem.steady_tolerance
        else:
            finished = time == self.problem.end_time
        past = (PastStep(state.unknowns, step),)
        return FlowState(
            unknowns, time, state.step + 1, finished, change, state.ramp_time, past, **kept
        )
