"""What the three solvers share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import Law
from hmmflow.flow.equations.momentum import Equations
from hmmflow.flow.problem import Problem
from hmmflow.flow.results.measures import RATE_MARGIN, Snapshot
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.results.totals import Sensitivity, flow_solution, sensitivity
from hmmflow.flow.solvers.corrector import Corrector
from hmmflow.flow.solvers.scales import Drive, Scales
from hmmflow.flow.solvers.state import FlowState

STEADY_AT_END = 1e-4
"""A run with an end time counts as steady, and gets error bars, if it changes less than this."""


class Solver(ABC):
    """Steps from state to state. Whatever a solver keeps between calls is only a cache."""

    name: ClassVar[str]
    advice: ClassVar[str]
    """What to try if it diverges."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.domain = Domain(problem)
        self.equations = Equations(self.domain)
        self.space = self.equations.space
        self.corrector = Corrector(self.equations)
        self.drive = Drive.of(self.domain)
        regular = ~self.domain.singular_points()
        slip_points = self.equations.weights.shape[1] - regular.shape[1]
        self._regular = np.pad(regular, [(0, 0), (0, slip_points)], constant_values=True)
        self._scales: tuple[Law, Scales] | None = None
        self._snapshot: Snapshot | None = None

    def initial_state(self) -> FlowState:
        return FlowState(self.space.join(self.space.project(self.domain.initial_velocity())))

    def advance(self, state: FlowState, law: Law) -> FlowState:
        """One time step or iteration: a pure function of its arguments."""
        with np.errstate(all="ignore"):
            after = self._advance(state, law)
            size = float(np.abs(after.unknowns).max()) + after.change
        if not math.isfinite(size):
            raise self.failure(state, "diverged")
        return after

    @abstractmethod
    def _advance(self, state: FlowState, law: Law) -> FlowState: ...

    def failure(self, state: FlowState, what: str) -> DivergenceError:
        when = f"step {state.step}" + (f", t = {state.time:.4g}" if state.time else "")
        return DivergenceError(f"The {self.name} solver {what} ({when}). {self.advice}")

    def demanded_rate(self, state: FlowState, law: Law) -> float:
        """The highest shear rate that the law must cover for this state."""
        if state.finished or self.problem.end_time is not None:
            return self.snapshot(state, law).demanded_rate(RATE_MARGIN)
        return self._demand_on_the_way(state, law)

    def _demand_on_the_way(self, state: FlowState, law: Law) -> float:
        """For a state whose only purpose is to lead to the steady one."""
        return 0.0

    def reopened(self, state: FlowState) -> FlowState:
        """A finished steady state, ready to continue under another law."""
        return replace(state, finished=False) if self.problem.end_time is None else state

    def sensitivity(self, state: FlowState, law: Law) -> Sensitivity:
        """How the problem's quantity depends on the viscosity at each rate, in a steady state."""
        return sensitivity(self._gauged(state, law), self.corrector)

    def solution(self, state: FlowState, law: Law) -> FlowSolution:
        settled = state.change < STEADY_AT_END and not self.problem.varies_in_time
        steady = state.finished and (self.problem.end_time is None or settled)
        return flow_solution(self._gauged(state, law), self.corrector, steady)

    def _gauged(self, state: FlowState, law: Law) -> Snapshot:
        """With a mean pressure of zero, if no opening sets its level."""
        if self.domain.is_closed:
            state = replace(state, unknowns=self.space.without_mean_pressure(state.unknowns))
        return self.snapshot(state, law)

    def scales(self, law: Law) -> Scales:
        if not (self._scales and self._scales[0] is law):
            self._scales = law, Scales.of(self.domain, self.drive, law)
        return self._scales[1]

    def snapshot(self, state: FlowState, law: Law) -> Snapshot:
        kept = self._snapshot
        if not (kept and kept.state is state and kept.law is law):
            kept = self._snapshot = Snapshot(self.equations, state, law, self._regular)
        return kept
