"""The error bars of an unsteady flow, from solving it again under slightly perturbed laws.

The first pass is under the final law itself. The others take its time steps, and all solve them
strictly, so that a difference is the law's effect alone. The flow's own distance from the first
pass counts as one more independent error, since its law may have been extended on the way.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hmmflow.case.flow.base import MAX_SNAPSHOTS
from hmmflow.flow.equations.law import Law
from hmmflow.flow.results.error_directions import Directions
from hmmflow.flow.results.errors import Readings, with_errors
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers.base import Solver
from hmmflow.flow.solvers.marching import Marching
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array, Record, Variable
from hmmflow.store.runs import RunFolder

logger = logging.getLogger(__name__)

LEAST_VARIANCE = 0.9
"""With less of the law's variance a run warns, since an error bar may then be 5% too short."""
_PREFIX = "rerun_"


@dataclass(frozen=True, eq=False)
class Reruns:
    """How far the passes have come. It is a part of the solver's checkpoint."""

    steps: Array
    """(passes, errors): each pass's move of the law. The first is zero."""
    warning: str = ""
    times: Array = field(default_factory=lambda: np.zeros(0))
    """Where the steps of the first pass end, as far as it has come."""
    ends: tuple[Array, ...] = ()
    """The last unknowns (C, block) of each finished pass."""
    current: FlowState | None = None
    snapshots_done: int = 0
    """The number of snapshots that have been given their errors."""

    @classmethod
    def planned(cls, directions: Directions) -> Reruns:
        steps, warning = directions.steps, ""
        if directions.kept_variance < LEAST_VARIANCE:
            warning = (
                f"The error bars may be too short: the {len(steps)} leading directions of the "
                f"law's errors hold only {directions.kept_variance:.0%} of the variance of one of "
                "its material functions in this flow."
            )
        return cls(np.vstack([np.zeros(steps.shape[1]), steps]), warning)

    def has_copy(self, run: RunFolder, snapshot: int) -> bool:
        """Whether a snapshot that is yet to be given its errors can be taken from its copy."""
        copy = run["perturbed"].read(_generation(len(self.steps) + 1, snapshot))
        return snapshot >= self.snapshots_done and copy is not None

    def to_record(self) -> Record:
        current = self.current.to_record() if self.current else Record()
        attributes = {
            "steps": self.steps.tolist(),
            "warning": self.warning,
            "current": current.attributes,
            "snapshots_done": self.snapshots_done,
        }
        variables = dict(current.variables)
        if len(self.times):
            variables["times"] = Variable(("base_step",), self.times)
        if self.ends:
            variables["ends"] = Variable(("pass", "cell", "unknown"), np.array(self.ends))
        return Record({"reruns": attributes}, {_PREFIX + n: x for n, x in variables.items()})

    @classmethod
    def from_record(cls, record: Record) -> Reruns | None:
        if (stored := record.attributes.get("reruns")) is None:
            return None
        named = record.variables.items()
        own = Record(stored["current"], {n[len(_PREFIX) :]: x for n, x in named if _PREFIX in n})
        return cls(
            np.array(stored["steps"]),
            stored["warning"],
            own["times"] if "times" in own.variables else np.zeros(0),
            tuple(own["ends"]) if "ends" in own.variables else (),
            FlowState.from_record(own) if own.attributes else None,
            stored["snapshots_done"],
        )


def save_readings(
    run: RunFolder, solver: Solver, state: FlowState, law: Law, pass_number: int
) -> None:
    """Keep what a pass shows at an output time. The flow itself is pass 0."""
    if (number := solver.output_number(state)) is not None:
        readings = Readings.of(solver.gauged(state, law))
        run["perturbed"].add(readings.to_record(), _generation(pass_number, number))


def _generation(pass_number: int, snapshot: int) -> int:
    return pass_number * (MAX_SNAPSHOTS + 1) + snapshot


class Rerunner:
    """Carries `Reruns` on, for a flow that is solved under its final law."""

    def __init__(
        self, run: RunFolder, solver: Marching, flow: FlowState, law: Law, steps: Array
    ) -> None:
        self._run, self._solver, self._flow, self._law = run, solver.strict(), flow, law
        self._laws = [law.perturbed(z) for z in steps]
        self._lengths = np.linalg.norm(steps[1:], axis=1)

    def advance(self, reruns: Reruns) -> Reruns | None:
        """Take one time step of a pass, or give one snapshot its errors. None if all is done."""
        if len(reruns.ends) < len(self._laws):
            return self._step(reruns)
        interval, number = self._solver.problem.output_interval, reruns.snapshots_done
        if not interval or number > round(self._flow.time / interval):
            return None
        self._complete_snapshot(number)
        return replace(reruns, snapshots_done=number + 1)

    def _step(self, reruns: Reruns) -> Reruns:
        solver, index, times = self._solver, len(reruns.ends), reruns.times
        law, is_base = self._laws[index], index == 0
        if (state := reruns.current) is None:
            logger.info("Error bars: solving the flow again, %d of %d", index + 1, len(self._laws))
            state = replace(solver.initial_state(), ramp_time=self._flow.ramp_time)
            if solver.problem.output_interval:
                save_readings(self._run, solver, solver.at_start(state, law), law, index + 1)
        if not is_base:
            state = solver.replay(state, law, float(times[state.step]))
        elif state.step:
            state = solver.advance(state, law)
        else:  # a first step of its own would choose another ramp
            state = solver.replay(state, law, solver.advance(state, law).time)
        save_readings(self._run, solver, state, law, index + 1)
        reruns = replace(reruns, times=np.append(times, state.time)) if is_base else reruns
        if state.finished:
            return replace(reruns, ends=(*reruns.ends, state.unknowns), current=None)
        return replace(reruns, current=state)

    def _complete_snapshot(self, number: int) -> None:
        """Replace a snapshot by one with errors. A copy is kept first, in case of a kill."""
        snapshots, scratch = self._run["snapshots"], self._run["perturbed"]
        copy = _generation(len(self._laws) + 1, number)
        if (record := scratch.read(copy)) is None:
            if (record := snapshots.read(number)) is None:
                return
            passes = (scratch.read(_generation(n, number)) for n in range(len(self._laws) + 1))
            readings = [Readings.from_record(each) if each else None for each in passes]
            solution = self._completed(FlowSolution.from_record(record, self._law), readings)
            scratch.add(record := solution.to_record(), copy)
        snapshots.replace(record, number)

    def final(self, solution: FlowSolution, reruns: Reruns) -> FlowSolution:
        """The flow's last solution, with its errors."""
        ends = zip((self._flow.unknowns, *reruns.ends), (self._law, *self._laws), strict=True)
        flows = (self._solver.gauged(replace(self._flow, unknowns=x), law) for x, law in ends)
        return self._completed(solution, [Readings.of(each) for each in flows])

    def _completed(self, solution: FlowSolution, passes: Sequence[Readings | None]) -> FlowSolution:
        """A flow that has settled keeps its steady errors. A lost pass leaves it without any."""
        own, base, *others = passes
        if solution.has_errors or base is None or not all(others):
            return solution
        pairs = zip((*others, own), (*self._lengths, 1.0), strict=True)
        changes = [each.change_from(base, length) for each, length in pairs if each]
        return with_errors(solution, self._solver.domain, changes)
