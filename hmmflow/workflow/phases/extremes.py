"""The instants at which an unsteady flow had its lowest and highest temperature and pressure.

Impossible states are looked for at these too, since a flow may leave them again before its end.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hmmflow.flow.equations.domain import ramp_at
from hmmflow.flow.equations.scalars import TEMPERATURE
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array, Record, Variable


class Instant(NamedTuple):
    severity: float
    """How far a cell's mean goes in the direction that is watched."""
    time: float
    unknowns: Array


@dataclass(frozen=True)
class Extremes:
    instants: Mapping[str, Instant] = field(default_factory=dict)

    def updated(self, solver: Solver, state: FlowState) -> Extremes:
        """The extremes with this state taken into account.

        A pressure counts only if it lasts over the steps that the state remembers. That leaves out
        its impulse when a given velocity jumps.
        """
        instants = dict(self.instants)
        for name, severity in _severities(solver, state).items():
            if severity > (record := instants[name].severity if name in instants else 0.0):
                recent = [
                    Instant(_severities(solver, each)[name], each.time, each.unknowns)
                    for each in (_remembered(state) if "pressure" in name else [state])
                ]
                mildest = min(recent, key=lambda each: each.severity)
                if mildest.severity > record:
                    instants[name] = mildest
        return Extremes(instants)

    def states(self, ramp_time: float) -> Iterator[FlowState]:
        for _, (_, time, unknowns) in sorted(self.instants.items()):
            yield FlowState(unknowns, time, ramp_time=ramp_time)

    def to_record(self) -> Record:
        """A part of the solver's checkpoint."""
        instants = self.instants.items()
        return Record(
            {"extremes": {name: [x.severity, x.time] for name, x in instants}} if instants else {},
            {name: Variable(("cell", "unknown"), x.unknowns) for name, x in instants},
        )

    @classmethod
    def from_record(cls, record: Record) -> Extremes:
        stored = record.attributes.get("extremes", {}).items()
        return cls({name: Instant(size, time, record[name]) for name, (size, time) in stored})


def _remembered(state: FlowState) -> Iterator[FlowState]:
    yield state
    time = state.time
    for step in state.past:
        time = max(time - step.duration, 0.0)
        yield FlowState(step.unknowns, time, ramp_time=state.ramp_time)


def _severities(solver: Solver, state: FlowState) -> dict[str, float]:
    """How far the cells' means go in each direction that is watched. Only positive ones count."""
    space, problem, unknowns = solver.space, solver.problem, state.unknowns

    def means(name: str) -> Array:
        return space.field(name, unknowns)[:, 0, 0] * space.values[:, 0, 0]

    pressures = means("pressure")
    if solver.domain.has_free_level:
        pressures = pressures - pressures.mean()
    elif not solver.domain.is_closed:
        ramp = ramp_at(state.time, state.ramp_time)
        pressures = pressures + solver.operators.forcing(state.time, ramp).pressure_level
    found = {"lowest_pressure": -float(pressures.min())}
    if problem.response.feels_pressure:
        found["highest_pressure"] = float(pressures.max())
    if problem.heating:
        found["coldest"] = -float(problem.response.temperature + means(TEMPERATURE).min())
        found["warmest"] = float(means(TEMPERATURE).max())
    return found
