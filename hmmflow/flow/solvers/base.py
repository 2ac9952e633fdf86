"""What the Newton, semi-implicit and projection solvers share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from hmmflow.conditions import Region
from hmmflow.errors import DivergenceError
from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law, longest_time, modes_of
from hmmflow.flow.equations.operators import Operators
from hmmflow.flow.equations.system import fields, initial_unknowns
from hmmflow.flow.linear.base import LinearSolver
from hmmflow.flow.results.adjoint import (
    LinearisedQuantity,
    linearised_quantity,
)
from hmmflow.flow.results.errors import steady_changes, with_errors
from hmmflow.flow.results.measures import RATE_MARGIN, EvaluatedFlow
from hmmflow.flow.results.path_lines import VelocityFrame
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.results.totals import flow_solution
from hmmflow.flow.results.visits import visits_of
from hmmflow.flow.solvers.corrector import Corrector
from hmmflow.flow.solvers.runaway import heating_note
from hmmflow.flow.solvers.scales import Drive, FlowScales
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array
from hmmflow.states import Visits

STEADY_AT_END = 1e-4
"""A run with an end time counts as steady if its relative distance from a steady state is under
this. It is a choice by judgement, well below any error from the law or the mesh."""
LEAST_EXTENSION = 1e-5
"""A rate of extension under this share of the shear rate is taken for round-off, which gave 5e-8 in
a channel. It enters the velocity gradient's eigenvalues under a square root."""


class Solver(ABC):
    """Steps from state to state. Whatever a solver keeps between calls is only a cache."""

    name: ClassVar[str]
    advice: ClassVar[str]
    """What to try if it diverges."""
    transient_margin: ClassVar[float | None] = None
    """The factor by which the way to a steady state may exceed the law's rates; None for any."""

    def __init__(self, domain: Domain, linear_solver: LinearSolver) -> None:
        self.domain, self.problem = domain, domain.problem
        self.space = Space(domain.quadrature, domain.problem.degree, fields(domain.problem))
        self.operators = Operators(domain, self.space)
        self.corrector = Corrector(self.operators, linear_solver)
        self.drive = Drive.of(self.domain)
        self._regular = domain.regular_points(self.operators.weights.shape[1])
        self._scales: tuple[Law, FlowScales] | None = None
        self._evaluated: tuple[FlowState, EvaluatedFlow] | None = None

    def initial_state(self) -> FlowState:
        return FlowState(initial_unknowns(self.operators))

    def at_start(self, state: FlowState, law: Law) -> FlowState:
        """The initial state, completed so that it has forces."""
        return state

    def advance(self, state: FlowState, law: Law) -> FlowState:
        """One time step or iteration: a pure function of its arguments."""
        with np.errstate(all="ignore"):
            after = self._advance(state, law)
            size = float(np.abs(after.unknowns).max()) + after.change
        if not math.isfinite(size):
            raise self.failure(state, "diverged", law)
        return after

    @abstractmethod
    def _advance(self, state: FlowState, law: Law) -> FlowState: ...

    def failure(self, state: FlowState, what: str, law: Law | None = None) -> DivergenceError:
        """The error to raise. Given the `law`, its advice can recognise thermal runaway."""
        advice = (law and heating_note(self.evaluated(state, law))) or self.advice
        when = f"step {state.step}" + (f", t = {state.time:.4g}" if state.time else "")
        return DivergenceError(f"The {self.name} solver {what} ({when}). {advice}")

    def demand(self, state: FlowState, law: Law) -> Region:
        """The conditions that the law must cover for this state."""
        is_result = state.finished or self.problem.end_time is not None
        margin = RATE_MARGIN if is_result else self.transient_margin
        if not margin:
            return Region(0.0)
        now = self.evaluated(state, law)
        rate = now.demanded_rate(margin)
        extension = now.demanded_extension() if modes_of(law) else 0.0
        if extension < LEAST_EXTENSION * rate:
            return Region(rate)
        if extension and self.problem.end_time:  # at first the fluid has had no time to stretch
            extension *= min(1.0, state.time / longest_time(law))
        is_plane = self.problem.dimension == 2 and not self.problem.axisymmetric
        return Region(rate, extension * is_plane, extension * (not is_plane))

    def visits(self, state: FlowState, law: Law) -> Visits | None:
        """The temperatures and pressures that the law must cover. None for a mere iterate."""
        is_result = state.finished or self.problem.end_time is not None
        return (
            visits_of(self.evaluated(state, law)) if is_result and self.problem.has_states else None
        )

    def reopened(self, state: FlowState) -> FlowState:
        """A finished steady state, ready to continue under another law."""
        return replace(state, finished=False) if self.problem.end_time is None else state

    @abstractmethod
    def restarted(self, coarse: FlowState, unknowns: Array) -> FlowState:
        """The state to start from on a finer mesh, given the coarse flow's unknowns on it."""

    def linearised_quantity(self, state: FlowState, law: Law) -> LinearisedQuantity:
        """The problem's quantity in a steady state, and how it depends on the law."""
        return linearised_quantity(self.gauged(state, law), self.corrector.inverse)

    def frame(self, state: FlowState, law: Law) -> VelocityFrame:
        velocity = self.space.field("velocity", state.unknowns) @ self.space.to_monomials
        now = self.evaluated(state, law)
        dissipation = (now.dissipation * now.regular)[:, self.operators.cell_points]
        return VelocityFrame(state.time, velocity.astype(np.float32), dissipation.sum(axis=1))

    def is_steady(self, state: FlowState) -> bool:
        settled = state.change < STEADY_AT_END and not self.problem.varies_in_time
        return state.is_partial or (state.finished and (self.problem.end_time is None or settled))

    def solution(self, state: FlowState, law: Law) -> FlowSolution:
        steady = self.is_steady(state)
        last = (state.past[0].unknowns, state.past[0].duration) if state.past else None
        now = self.gauged(state, law)
        solution = flow_solution(now, steady, last)
        if law.error_count and not steady:  # it must be solved again for its errors
            return solution
        changes = [each for _, each in steady_changes(now, self.corrector.inverse)]
        return with_errors(solution, self.domain, changes)

    def output_number(self, state: FlowState) -> int | None:
        """Which multiple of the output interval this state is at, if it is at any."""
        if (interval := self.problem.output_interval) is None:
            return None
        number = round(state.time / interval)
        is_due = partial(math.isclose, number * interval, rel_tol=1e-9)
        # Within a very brief pulse, several steps may end that close to the output time.
        was_due = state.past and is_due(state.time - state.past[0].duration)
        return number if is_due(state.time) and not was_due else None

    def gauged(self, state: FlowState, law: Law) -> EvaluatedFlow:
        """The evaluated flow, with a mean pressure of zero if no opening sets its level."""
        if self.domain.has_free_level:
            state = replace(state, unknowns=self.space.without_mean("pressure", state.unknowns))
        return self.evaluated(state, law)

    def scales(self, law: Law) -> FlowScales:
        if not (self._scales and self._scales[0] is law):
            self._scales = law, FlowScales.of(self.domain, self.drive, law)
        return self._scales[1]

    def forget_evaluation(self) -> None:
        self._evaluated = None

    def evaluated(self, state: FlowState, law: Law) -> EvaluatedFlow:
        kept = self._evaluated
        if not (kept and kept[0] is state and kept[1].law is law):
            kept = self._evaluated = None  # frees it first
            share = state.stage.solved_share if state.stage and state.is_partial else 1.0
            flow = EvaluatedFlow(
                self.operators,
                law,
                self._regular,
                state.unknowns,
                state.time,
                state.ramp_time,
                share,
            )
            kept = self._evaluated = state, flow
        return kept[1]
