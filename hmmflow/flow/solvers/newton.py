"""The steady state by damped Newton iterations, with continuation in the inertia."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, fields, replace

from hmmflow.flow.equations.law import Law
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.corrector import Correction, Point
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array

MAX_ITERATIONS = 400
STAGE_ITERATIONS = 80
LOOSE = 0.03
"""The change at which a stage on the way counts as solved."""
SMALLEST_STRIDE = 1e-4
LONG_STEP = 0.25
"""The change after which the factors are of no more use."""
CREEPING = 20.0
"""The Reynolds number up to which the factors of creeping flow are of use."""


@dataclass(frozen=True)
class Stage:
    """A stage of the continuation. The first one solves for creeping flow."""

    share: float = 0.0
    """Of the inertia."""
    solved_share: float = 0.0
    iterations: float = 0
    setbacks: float = 0

    def next(self) -> Stage:
        stride = 2 * (self.share - self.solved_share) or 1.0
        return Stage(min(1.0, self.share + stride), self.share)

    def shortened(self) -> Stage:
        return Stage(self.solved_share + (self.share - self.solved_share) / 3, self.solved_share)


class Newton(Solver):
    name = "newton"
    advice = (
        "The flow may have no steady state, or the mesh may be too coarse for it. "
        "Set flow.end_time to follow it in time, or refine the mesh."
    )

    def _advance(self, state: FlowState, law: Law) -> FlowState:
        if state.step >= MAX_ITERATIONS:
            raise self.failure(state, "did not converge")
        scales = self.scales(law)
        if state.step == 0:
            return self._first_guess(state, law)
        stage = Stage(**{each.name: state.numbers[each.name] for each in fields(Stage)})
        inertia = stage.share * self.problem.inertia
        point = Point(state.unknowns, inertia, expected_stress=state.arrays.get("stress"))
        step = self.corrector.correct(point, law, Point.anchor_of(state))
        change = scales.relative(step.size, self.space.norm(step.unknowns))
        setback = change > state.change and stage.iterations and self._is_inertial(step, point, law)
        stage = replace(
            stage, iterations=stage.iterations + 1, setbacks=stage.setbacks + bool(setback)
        )
        solved = state.arrays["solved"]
        if self._has_failed(stage, change, step, point, law):
            if stage.share - stage.solved_share < SMALLEST_STRIDE:
                reached = f"{100 * stage.solved_share:.2g}% of the Reynolds number"
                raise self.failure(state, f"found no steady state beyond {reached}")
            return self._state(state, solved, stage.shortened(), solved)
        if change > LONG_STEP:
            step = replace(step, anchor=None)
        whole = step.damping == 1
        if stage.share < 1 and whole and (change if stage.share else step.misfit) < LOOSE:
            stage, solved = stage.next(), step.unknowns
        after = self._state(state, step.unknowns, stage, solved, step, change)
        converged = whole and change < self.problem.steady_tolerance
        return replace(after, finished=converged and inertia == self.problem.inertia)

    def _first_guess(self, state: FlowState, law: Law) -> FlowState:
        """Creeping flow at a typical viscosity: the law's own at rest may be decades away."""
        scales = self.scales(law)
        point = Point(state.unknowns, 0.0, viscosity=scales.viscosity)
        step = self.corrector.correct(point, law, None)
        guess = self.snapshot(FlowState(step.unknowns), law).viscosity / scales.viscosity
        is_newtonian = max(guess.max(), 1 / guess.min()) < 1.5
        if not (is_newtonian and scales.rate * scales.viscous_time < CREEPING):
            step = replace(step, anchor=None)
        stage = Stage().next() if is_newtonian else Stage()
        return self._state(state, step.unknowns, stage, step.unknowns, step)

    def _is_inertial(self, step: Correction, point: Point, law: Law) -> bool:
        """Whether the step's own Reynolds number is large enough for convection to spoil it."""
        speed = step.size / math.sqrt(self.domain.volume)
        return not point.inertia * speed * self.domain.length < self.scales(law).viscosity

    def _has_failed(
        self, stage: Stage, change: float, step: Correction, point: Point, law: Law
    ) -> bool:
        wild = not change < 0.9 and self._is_inertial(step, point, law)
        return wild or stage.setbacks >= 2 or stage.iterations >= STAGE_ITERATIONS

    @staticmethod
    def _state(
        before: FlowState,
        unknowns: Array,
        stage: Stage,
        solved: Array,
        step: Correction | None = None,
        change: float = 1.0,
    ) -> FlowState:
        numbers, arrays = asdict(stage), {"solved": solved}
        if step:
            arrays["stress"] = step.expected_stress
            if step.anchor:
                numbers |= step.anchor.numbers
                arrays |= step.anchor.arrays
        return FlowState(
            unknowns, step=before.step + 1, change=change, numbers=numbers, arrays=arrays
        )

    def reopened(self, state: FlowState) -> FlowState:
        numbers = {**state.numbers, "iterations": 0, "setbacks": 0}
        return replace(state, finished=False, step=1, numbers=numbers)
