"""A run as the store holds it, for reading: finished, interrupted or under way.

Reading runs nothing that the store holds: no LAMMPS line, and no Python of the user's.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from hmmflow.case.fluids.atomistic import Atomistic
from hmmflow.case.fluids.prepared import Preparable
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.description import LawDescription, describe
from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.conditions import Condition, from_pairs
from hmmflow.engine import Plan
from hmmflow.engines.preparation import Prepared
from hmmflow.errors import InputError, StoreError
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Quantity
from hmmflow.records import Array, Record, json_ready, rows_of
from hmmflow.store.runs import Part, RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.reading.result_record import (
    has_only_quantities,
    public_fields,
    stored_quantities,
)
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.run.measurements import (
    main_deformation,
    measurement_columns,
    measurement_rows,
)
from hmmflow.workflow.run.system import engine_name
from hmmflow.workflow.sampling.sampler import replica_series

WITH_LAW = ("train", "run")
WITH_FLOW = ("run",)


def find_run(store: Store, run_id: str | None = None, commands: Collection[str] = ()) -> RunFolder:
    """The run whose id starts so, or else the latest of any of these commands.

    Without commands, a study stands for its points.
    """
    runs = [run for run in store.runs() if run["case"].generations()]
    if run_id is not None:
        named = [run for run in runs if run.id == run_id]
        named = named or [run for run in runs if run.id.startswith(run_id)]
        if len(named) != 1:
            remedy = f"Give one of {', '.join(run.id for run in runs)}"
            raise InputError(f"`{run_id}` names no single run", remedy, "--run", store.path)
        return named[0]
    for run in runs:
        if run.command in commands:
            return run
        if not commands:
            study = run.attributes("case").get("study")
            return next((each for each in runs if each.id == study), run)
    wanted = " or ".join(f"`hmmflow {command} CASE`" for command in commands or WITH_FLOW)
    raise InputError("the store holds no such run", f"Use {wanted} first", file=store.path)


@dataclass(frozen=True)
class StoredRun:
    folder: RunFolder

    @property
    def store(self) -> Store:
        return Store(self.folder.disk.root)

    @cached_property
    def job(self) -> Job:
        """Use only its settings. Asking for its system or its engine may run the case's code."""
        job = Job.as_written(self.folder)
        if isinstance(fluid := job.case.fluid, Preparable) and "stress_time" in self._findings:
            found = Prepared(**{key: self._findings[key] for key in ("pressure", "stress_time")})
            return replace(job, case=job.case.with_fluid(fluid.having(found)))  # for its rates
        return job

    @cached_property
    def _findings(self) -> Mapping[str, Any]:
        """What the fluid's preparation found. 0.2 kept it only in a complete run, and 0.1 never."""
        return self.folder.attributes("case").get("fluid") or self.result.get("fluid", {})

    @property
    def density(self) -> float:
        """The fluid's density, as the flow's equations have it."""
        fluid = self.job.case.fluid
        if "density" in self._findings:
            return float(self._findings["density"])
        if isinstance(fluid, Atomistic) or (
            isinstance(fluid, Preparable) and fluid.needs_preparation
        ):
            raise StoreError(
                f"{self.store.path}: {self.folder.id} does not record its fluid's density. "
                "`hmmflow resume` adds it."
            )
        return fluid.flow_density

    @cached_property
    def result(self) -> Mapping[str, Any]:
        """The fields `closure`, `flow` and `warnings`; empty until the run is complete."""
        return public_fields(self.folder)

    @cached_property
    def ledger(self) -> Ledger | None:
        return Ledger.load(self.folder)

    @cached_property
    def measurements(self) -> list[dict[str, Any]]:
        """A row for each sampled rate, in rising order: of shear, unless `sample` had another."""
        return rows_of(measurement_columns(self.folder))

    @cached_property
    def rows(self) -> dict[Condition, dict[str, Any]]:
        """A row for each sampled condition, of any deformation and state."""
        return dict(sorted(measurement_rows(self.folder).items()))

    def condition(self, rate: float) -> Condition:
        """The condition of the row of `measurements` that has this rate."""
        return Condition(rate, main_deformation(self.folder))

    @cached_property
    def failures(self) -> dict[Condition, str]:
        """Why a condition could not be sampled."""
        return from_pairs(self.folder.attributes("measurements").get("failures", ()))

    @cached_property
    def plans(self) -> dict[Condition, Plan]:
        """How each condition was sampled."""
        plans = self.folder.attributes("measurements").get("plans", ())
        return {condition: Plan(**plan) for condition, plan in from_pairs(plans).items()}

    @property
    def system(self) -> str:
        """The name of its samples' system."""
        return str(self.folder.attributes("case")["system"])

    @property
    def engine(self) -> str | None:
        system = self.folder.attributes("case").get("system")
        return engine_name(self.store.physics(system)) if system else None

    @property
    def kernel(self) -> str | None:
        """The JSON field `md.kernel`. Samples of releases up to 0.2 do not name theirs."""
        return " and ".join(self.folder.attributes("measurements").get("kernels", ())) or None

    @cached_property
    def data(self) -> Data:
        """The measurements in full, made again from the samples."""
        memory = self.folder.attributes("case")["case"].get("closure", {}).get("memory", False)
        measured = {c: measure(c, self.plans[c], self.series(c), memory) for c in self.rows}
        return Data(measured, self.failures)

    def particle_steps(self, condition: Condition) -> int:
        """The cost of a condition's measurement, over all replicas."""
        row, plan = self.rows[condition], self.plans[condition]
        return int(row["blocks"] * row["replicas"] * plan.particle_steps)

    @cached_property
    def law(self) -> StressLaw:
        return law_from_record(self._required("law", "stress law", WITH_LAW))

    @cached_property
    def description(self) -> LawDescription:
        return describe(self.law)

    @cached_property
    def flow(self) -> FlowSolution:
        if not self.has("flow") and has_only_quantities(self.folder):
            problem = "this run's flow model stores no fields to probe, draw or export"
            remedy = "Its results are in its summary and its report. `export --table law` works too"
            raise InputError(problem, remedy, file=self.store.path)
        return FlowSolution.from_record(self._required("flow", "flow", WITH_FLOW), self.law)

    @property
    def max_rate(self) -> float:
        """The highest shear rate in the flow, or 0 if that is not known."""
        if self.has("flow"):
            return self.flow.max_rate
        return float(self.result.get("flow", {}).get("max_rate", 0.0))

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The flow's results, with None for what is unknown.

        A run that is not complete, or is of a release up to 0.2, has stored none. Its results are
        measured on its stored flow.
        """
        settings = self.job.case.flow
        if (stored := stored_quantities(self.folder)) or not (settings and self.has("flow")):
            return stored
        shown = (each for each in settings.quantities(self.flow) if each.prominence != "json")
        return [Quantity(**json_ready(asdict(each))) for each in shown]

    @property
    def headlines(self) -> list[Quantity]:
        """What the flow was solved for. There are none until the run is complete."""
        if not (flow := self.result.get("flow")):
            return []
        when = "" if flow.get("steady", True) else f" at t = {flow['time']:g}"
        return [
            replace(x, title=x.title + when) for x in self.quantities if x.prominence == "headline"
        ]

    def has(self, part: Part) -> bool:
        return bool(self.folder[part].generations())

    def snapshots(self, with_last: bool = True) -> Iterator[FlowSolution]:
        """The flow at each multiple of `flow.output_interval`, and `with_last` at the end."""
        slot, time = self.folder["snapshots"], None
        for number in slot.generations():
            if (record := slot.read(number)) is None:
                raise StoreError(f"{slot.folder(number)} is damaged. See `hmmflow verify`.")
            yield (snapshot := FlowSolution.from_record(record, self.law))
            time = snapshot.time
        if with_last and time != self.flow.time:
            yield self.flow

    def series(self, condition: Condition) -> Mapping[str, Array]:
        """The blocks that the run measured of a condition, by field: (replica, block, ...)."""
        if (row := self.rows.get(condition)) is None:
            rows = [each.rate for each in self.rows if each.kind == condition.kind]
            remedy = f"Choose one of {', '.join(map(repr, rows))}" if rows else ""
            raise InputError(f"the run has no sample at {condition}", remedy, "rate")
        system, replicas = self.system, range(row["replicas"])
        loaded = [self.store.sample(system, condition, replica).load() for replica in replicas]
        samples = [each for each in loaded if each and each.blocks >= row["blocks"]]
        if len(samples) < len(loaded):
            raise StoreError(
                f"{self.store.path}: a sample at {condition} is damaged. "
                "`hmmflow resume` computes it again."
            )
        return replica_series(samples, row["blocks"])

    def _required(self, part: Part, what: str, commands: Collection[str]) -> Record:
        if (record := self.folder[part].latest()) is not None:
            return record
        if self.folder.command not in commands:
            problem = f"`hmmflow {self.folder.command}` gives no {what}"
            raise InputError(problem, "Use `hmmflow run CASE`", file=self.store.path)
        state = "is damaged" if self.has(part) else "is not there yet"
        raise StoreError(
            f"{self.store.path}: the {what} of {self.folder.id} {state}. "
            "`hmmflow resume` continues the run."
        )
