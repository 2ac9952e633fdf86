"""The discontinuous Galerkin solver as a `FlowModel`, with what it keeps in the store."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from hmmflow.case.flow.base import Flow
from hmmflow.closure.measure.statistics import Z95
from hmmflow.conditions import PathLine
from hmmflow.demand import Demand, QuantityTarget, RateDistribution
from hmmflow.errors import DivergenceError, StoreError
from hmmflow.flow.equations.creep import creeping
from hmmflow.flow.equations.law import Law, modes_of
from hmmflow.flow.model import FlowModel, Step
from hmmflow.flow.results.error_directions import leading_directions
from hmmflow.flow.results.history import flow_history
from hmmflow.flow.results.measures import RATE_MARGIN
from hmmflow.flow.results.path_lines import VelocityHistory, select_path_lines
from hmmflow.flow.results.plug import held_stress
from hmmflow.flow.results.rates import RateHistogram
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers.lost import SteadyStateLost
from hmmflow.flow.solvers.marching import Marching
from hmmflow.flow.solvers.regularisation import Regularisation
from hmmflow.flow.solvers.runaway import Runaway
from hmmflow.flow.solvers.scales import Drive, FlowScales
from hmmflow.flow.solvers.state import FlowState
from hmmflow.quantities import Quantity
from hmmflow.records import Record
from hmmflow.store.runs import RunFolder
from hmmflow.workflow.diagnostics import (
    assumptions,
    driving,
    heat,
    inertia,
    mesh_error,
    stability,
    yielding,
)
from hmmflow.workflow.diagnostics.impossible_states import refuse_absolute_zero
from hmmflow.workflow.phases.extremes import Extremes
from hmmflow.workflow.phases.frames import add_frame, stored_velocities
from hmmflow.workflow.phases.reruns import Rerunner, Reruns, save_readings
from hmmflow.workflow.phases.source import LawSource
from hmmflow.workflow.reading.manifest import snapshot_numbers
from hmmflow.workflow.run.job import Job

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class GalerkinState:
    """The solver's state, with what an unsteady flow has gathered on its way there."""

    flow: FlowState
    extremes: Extremes = field(default_factory=Extremes)
    rates: RateHistogram = field(default_factory=RateHistogram)
    reruns: Reruns | None = None
    regularisation: Regularisation | None = None
    """Only a fluid with a yield stress has one."""

    @property
    def finished(self) -> bool:
        return self.flow.finished

    @property
    def progress(self) -> tuple[int, float, float | None]:
        flow = (self.reruns and self.reruns.current) or self.flow
        return flow.step, flow.time, flow.change

    def to_record(self) -> Record:
        flow = self.flow.to_record()
        attributes = {"state": flow.attributes, "is_from_level": True}
        variables = dict(flow.variables)
        parts = self.extremes, self.rates, self.reruns, self.regularisation
        for part in (each.to_record() for each in parts if each):
            attributes |= part.attributes
            variables |= part.variables
        return Record(attributes, variables)

    @classmethod
    def from_record(cls, record: Record) -> GalerkinState:
        flow = FlowState.from_record(Record(record.attributes["state"], record.variables))
        gathered = Extremes.from_record(record), RateHistogram.from_record(record)
        return cls(flow, *gathered, Reruns.from_record(record), Regularisation.from_record(record))


class GalerkinModel(FlowModel[GalerkinState]):
    def __init__(self, job: Job, settings: Flow, run: RunFolder, source: LawSource) -> None:
        self._job, self._settings, self._run, self._source = job, settings, run, source
        self._is_unsteady = settings.end_time is not None
        self._creeping: tuple[Law, float, Law] | None = None

    @cached_property
    def _drive(self) -> Drive:
        return Drive.of(self._job.domain)

    def typical_rate(self, law: Law) -> float:
        return FlowScales.of(self._job.domain, self._drive, law).rate

    def _set_up(self, law: Law) -> None:
        """A law's modes decide the flow's fields, and how often its velocity is kept."""
        self._settings.check_solver(law)
        self._solver = self._settings.adaptive_solver(self._job.domain_under(law))
        self._frame_spacing = self._source.path_interval() / 2 if modes_of(law) else 0.0
        self._needs_reruns = self._is_unsteady and law.error_count > 0
        self._rerunner: Rerunner | None = None
        self.name = self._solver.name

    def start(self, law: Law) -> GalerkinState:
        self._set_up(law := creeping(law, 0.0))
        regularisation = Regularisation.first(self._job.domain, self._drive, law)
        return GalerkinState(self._solver.initial_state(), regularisation=regularisation)

    def regularised(self, state: GalerkinState, law: Law) -> Law:
        if not state.regularisation:
            return law
        rate, kept = state.regularisation.creep_rate, self._creeping
        if not (kept and kept[0] is law and kept[1] == rate):
            kept = self._creeping = law, rate, creeping(law, rate)
        return kept[2]

    def resume(self, record: Record, law: Law) -> GalerkinState:
        state, domain = GalerkinState.from_record(record), self._job.domain
        flow = state.flow
        first_cells = len(flow.refinements[0] if flow.refinements else flow.unknowns)
        # With states, release 0.2 did not measure the pressure from the openings' common level.
        is_absolute = domain.problem.has_states and not record.attributes.get("is_from_level")
        if first_cells != len(domain.problem.mesh.cells):
            obstacle = "An earlier release had other cells"
        elif is_absolute and domain.driving(flow.time).pressure_level:
            obstacle = "An earlier release stored the pressure in another way"
        elif self._has_lost_a_snapshot(state):
            obstacle = "A snapshot is lost from the store"
        else:
            self._set_up(law)
            return state
        logger.warning("%s. The flow starts again.", obstacle)
        return self.start(law)

    def _has_lost_a_snapshot(self, state: GalerkinState) -> bool:
        interval, flow, slot = self._settings.output_interval, state.flow, self._run["snapshots"]
        if not (interval and flow.step):
            return False
        lost = [n for n in snapshot_numbers(self._run, flow.time, interval) if slot.read(n) is None]
        # A kill can fall within the replacement of one, whose copy is then kept.
        return bool(lost) and not (
            state.reruns and all(state.reruns.has_copy(self._run, n) for n in lost)
        )

    def advance(self, state: GalerkinState, law: Law) -> Step[GalerkinState]:
        try:
            flow = self._solver.advance(state.flow, law)
        except Runaway as error:
            return Step(state, Demand(visits=error.visits), failure=error)
        trial = replace(state, flow=flow)
        if not (self._job.is_molecular or self._needs_reruns):
            return Step(trial)
        solver = self._solver.on_mesh_of(flow)
        visits = solver.visits(flow, law) if self._job.is_molecular else None
        demand = Demand(solver.demand(flow, law), visits)
        if self._is_unsteady:
            now, duration = solver.evaluated(flow, law), flow.time - state.flow.time
            trial = replace(trial, rates=state.rates.added(now, demand.region.max_rate, duration))
        return Step(trial, demand)

    def accept(self, state: GalerkinState, trial: GalerkinState, law: Law) -> GalerkinState:
        before, after = state.flow, trial.flow
        solver = self._solver.on_mesh_of(after)
        if after.finished or self._is_unsteady:  # other states are only iterates
            refuse_absolute_zero(solver, after)
        if not self._is_unsteady:
            return trial
        if before.step == 0:  # an earlier start may have left its own
            for part in ("snapshots", "frames", "perturbed"):
                self._run.remove(part)
            if self._settings.output_interval:
                self._save_snapshot(solver.at_start(before, law), law)
        if spacing := self._frame_spacing:
            if before.step == 0:
                add_frame(self._run["frames"], solver.frame(before, law), 0, 0.0)
            if after.time // spacing > before.time // spacing or after.finished:
                add_frame(self._run["frames"], solver.frame(after, law), after.step, before.time)
        self._save_snapshot(after, law)
        if regularisation := trial.regularisation:
            trial = replace(
                trial, regularisation=regularisation.seeing(solver.evaluated(after, law))
            )
        return replace(trial, extremes=state.extremes.updated(solver, after))

    def _save_snapshot(self, flow: FlowState, law: Law) -> None:
        solver = self._solver.on_mesh_of(flow)
        if (number := solver.output_number(flow)) is not None:
            self._run["snapshots"].add(solver.solution(flow, law).to_record(), number)
            if self._needs_reruns:
                save_readings(self._run, solver, flow, law, 0)

    def reopened(self, state: GalerkinState, law: Law) -> GalerkinState:
        if state.finished and self._is_unsteady:
            logger.info("Solving the flow again from its start")
            return self.start(law)
        # New states may move the flow far, so a continuation stage gets its iterations back.
        if state.finished or (self._job.case.closure.state and state.flow.stage):
            return replace(state, flow=self._solver.on_mesh_of(state.flow).reopened(state.flow))
        return state

    def refined(self, state: GalerkinState, law: Law) -> GalerkinState | None:
        if less_creep := self._with_less_creep(state, law):
            return less_creep
        if self._solver.tolerance is None:
            return None
        flow = state.flow
        error, finer = self._solver.assess(flow, law).error, self._solver.refined(flow, law)
        if error and (finer or flow.refinements):
            logger.info(
                "Mesh level %d: %s cells, %s unknowns, estimated error %.3g%%",
                len(flow.refinements),
                f"{len(flow.unknowns):,}",
                f"{flow.unknowns.size:,}",
                100 * error.worst,
            )
        return replace(state, flow=finer) if finer else None

    def _with_less_creep(self, state: GalerkinState, law: Law) -> GalerkinState | None:
        """The state to go on from, if the flow is too slow for the creep rate that it has."""
        if not state.regularisation or state.reruns:
            return None
        solver = self._solver.on_mesh_of(state.flow)
        if not (lower := state.regularisation.seeing(solver.evaluated(state.flow, law)).lowered()):
            return None
        logger.info("The flow is slow, so its plug's creep rate falls to %.2g", lower.creep_rate)
        if self._is_unsteady:
            return replace(self.start(law), regularisation=lower)
        return replace(state, flow=solver.reopened(state.flow), regularisation=lower)

    def review(self, state: GalerkinState, law: Law) -> Demand:
        flow, rates, quantity = state.flow, self._rates(state, law), None
        solver = self._solver.on_mesh_of(flow)
        distribution = rates.distribution(is_steady=not self._is_unsteady)
        has_moved = state.regularisation is None or state.regularisation.mean_rate > 0
        if not has_moved and (held := held_stress(solver.evaluated(flow, law))) is not None:
            at_rest = RateHistogram().distribution(distribution.is_steady)
            distribution = replace(at_rest, held_stress=held)
        elif tolerance := self._settings.tolerance:
            value, changes, gradient = solver.linearised_quantity(flow, law)
            if gradient and state.regularisation:  # the rates at which the law itself was read
                gradient = np.hypot(gradient[0], state.regularisation.creep_rate), gradient[1]
            quantity = QuantityTarget(tolerance * abs(value) / Z95, changes, gradient)
        return Demand(
            visits=solver.visits(flow, law) if self._job.is_molecular else None,
            rates=distribution,
            quantity=quantity,
            path_lines=partial(self._path_lines, flow, law, rates.time_factor),
        )

    def _rates(self, state: GalerkinState, law: Law) -> RateHistogram:
        """Over the flow's duration, or else at its last instant."""
        if not state.rates.is_empty:
            return state.rates
        now = self._solver.on_mesh_of(state.flow).evaluated(state.flow, law)
        return state.rates.added(now, now.demanded_rate(RATE_MARGIN), 1.0)

    def _path_lines(
        self, flow: FlowState, law: Law, factor: float, interval: float, count: int, audits: int
    ) -> list[PathLine] | None:
        """A `PathTracer` in the fluid's own time, which the flow's states stretch by `factor`."""
        solver = self._solver.on_mesh_of(flow)
        velocities: VelocityHistory | None
        if self._is_unsteady:
            velocities = stored_velocities(self._run["frames"], self._frame_spacing, flow.time)
        else:
            velocities = VelocityHistory.steady(solver.frame(flow, law))
        if velocities is None:
            logger.info("The velocities that the audit needs are lost from the store")
            return None
        paths = select_path_lines(
            solver.domain, solver.space.frames, velocities, interval * factor, count, audits
        )
        return [PathLine(each.gradients * factor, interval, each.lead / factor) for each in paths]

    def propagate_errors(self, state: GalerkinState, law: Law) -> GalerkinState | None:
        if not self._needs_reruns:
            return None
        if (reruns := state.reruns) is None:
            return replace(state, reruns=self._plan_reruns(state, law))
        if not len(reruns.steps):
            return None
        solver, count = cast(Marching, self._solver.on_mesh_of(state.flow)), len(reruns.steps)
        self.name = f"error bars {min(len(reruns.ends) + 1, count)}/{count}: {solver.name}"
        self._rerunner = self._rerunner or Rerunner(
            self._run, solver, state.flow, law, reruns.steps
        )
        try:
            after = self._rerunner.advance(reruns)
        except DivergenceError as error:
            warning = f"The flow has no error bars, since it failed under a perturbed law. {error}"
            after, self._rerunner = Reruns(np.zeros(0), warning), None
        return replace(state, reruns=after) if after else None

    def _plan_reruns(self, state: GalerkinState, law: Law) -> Reruns:
        flow, solver = state.flow, self._solver.on_mesh_of(state.flow)
        if solver.is_steady(flow) and not self._settings.output_interval:
            return Reruns(np.zeros(0))  # it has the errors of a steady flow
        instants = (flow, *state.extremes.states(flow.ramp_time))
        visits = [*filter(None, (solver.visits(each, law) for each in instants))]
        rates = self._rates(state, law).distribution(is_steady=False)
        found = leading_directions(law, rates, visits, flow.time, not self._settings.is_parallel)
        return Reruns.planned(found)

    def publish(self, state: GalerkinState, law: Law) -> None:
        self._solution = self._solver.solution(state.flow, law)
        if self._rerunner and state.reruns:
            self._solution = self._rerunner.final(self._solution, state.reruns)
        self._run["flow"].save(self._solution.to_record())

    def salvage(self, state: GalerkinState, law: Law, error: DivergenceError) -> str:
        if isinstance(error, SteadyStateLost):
            self.publish(GalerkinState(error.state), law)
            return "The last steady flow is in the store; it is not the flow of this case."
        self.publish(state, law)
        return f"The last good state, at step {state.flow.step}, is in the store."

    def outputs(self, state: GalerkinState, law: Law) -> Sequence[Quantity]:
        solution, stress_law = self._solution, self._source.law
        now = self._solver.on_mesh_of(state.flow).gauged(state.flow, law)
        fields = heat.neglected(self._job, self._source.data, now, solution.steady, stress_law)
        fields |= mesh_error.fields(solution, self._solver.assess(state.flow, law))
        if self._settings.output_interval:
            snapshots = self._stored_snapshots(state.flow.time, law)
            fields["history"] = flow_history(snapshots, self._settings.probes)
        in_json = (Quantity(name, name, x, prominence="json") for name, x in fields.items())
        return [*self._settings.quantities(solution), *in_json]

    def _stored_snapshots(self, time: float, law: Law) -> Iterator[FlowSolution]:
        """They are read from the store, so that a resumed run has all of them."""
        assert self._settings.output_interval is not None
        slot = self._run["snapshots"]
        for number in snapshot_numbers(self._run, time, self._settings.output_interval):
            if (record := slot.read(number)) is None:
                raise StoreError(f"{slot.folder(number)} is damaged. Use `hmmflow resume`.")
            yield FlowSolution.from_record(record, law)

    def warnings(self, state: GalerkinState, law: Law, rates: RateDistribution | None) -> list[str]:
        job, data, solution = self._job, self._source.data, self._solution
        solver, stress_law = self._solver.on_mesh_of(state.flow), self._source.law
        now = solver.gauged(state.flow, law)
        extremes = (solver.gauged(x, law) for x in state.extremes.states(state.flow.ramp_time))
        found = assumptions.warnings(job.case.fluid, data, stress_law, solution, rates)
        if getattr(job.case.fluid, "dimension", solution.dimension) < solution.dimension:
            found.append(
                "This 3D flow uses the law of a 2D fluid, which is another material than the same "
                "particles in 3D. Use a 3D fluid, or a plane flow."
            )
        if state.reruns and state.reruns.warning:
            found.append(state.reruns.warning)
        return [
            *found,
            *heat.warnings(job, data, now, extremes, solution, stress_law),
            *yielding.warnings(stress_law, solution),
            *driving.warnings(job, now),
            *inertia.warnings(job.case, self._settings, now),
            *stability.warnings(self._settings, now, inertia.is_real(job.case)),
            *mesh_error.warnings(self._settings, solution, self._solver.assess(state.flow, law)),
        ]
