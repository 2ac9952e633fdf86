"""A run as the store holds it, for reading: finished, interrupted or under way.

Reading runs nothing that the store holds: no LAMMPS line, and no Python of the user's.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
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
from hmmflow.conditions import Condition
from hmmflow.engine import Plan
from hmmflow.engines.preparation import Prepared
from hmmflow.errors import InputError, StoreError
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.quantities import Quantity
from hmmflow.records import Array, Record, json_ready, rows_of
from hmmflow.store.runs import Part, RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.reading.manifest import Manifest, measured_samples, snapshots_so_far
from hmmflow.workflow.reading.result_record import public_fields, stored_quantities
from hmmflow.workflow.run.job import Job, stored_case
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.run.measurements import MeasurementTable, main_deformation
from hmmflow.workflow.run.system import engine_name
from hmmflow.workflow.sampling.sampler import replica_series

WITH_LAW = ("train", "run")
WITH_FLOW = ("run",)
_LISTED_IDS = 30
_TITLES = {"law": "stress law", "measurements": "table of measurements"}


def find_run(store: Store, run_id: str | None = None, commands: Collection[str] = ()) -> RunFolder:
    """The run whose id starts so, or else the latest of any of these commands.

    Without commands, a study stands for its points.
    """
    if run_id and "/" not in run_id and has_begun(run := store.run(run_id)):
        return run
    runs = list(filter(has_begun, store.runs()))
    if run_id is not None:
        named = [run for run in runs if run.id.startswith(run_id)]
        if len(named) != 1:
            remedy = f"Give one of {listed_ids([run.id for run in named or runs])}"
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


def has_begun(run: RunFolder) -> bool:
    """Whether more is stored than a claim. A run that has lost its case is not passed over."""
    try:
        return bool(run["case"].generations() or set(run.parts()) - {"case", "claim"})
    except PermissionError as error:
        problem = f"{run.id} cannot be read: {error.strerror}"
        raise StoreError(f"{run.disk.root}: {problem}. Ask its owner for access.") from None


def listed_ids(ids: Sequence[str]) -> str:
    more = f", and {len(ids) - _LISTED_IDS:,} more" if len(ids) > _LISTED_IDS else ""
    return ", ".join(ids[:_LISTED_IDS]) + more


@dataclass(frozen=True)
class StoredRun:
    folder: RunFolder

    @property
    def store(self) -> Store:
        return Store(self.folder.disk)

    @cached_property
    def case_attributes(self) -> Mapping[str, Any]:
        return stored_case(self.folder)

    @cached_property
    def result_attributes(self) -> Mapping[str, Any]:
        """Those of the record `result`, the private ones too; empty until the run is complete."""
        is_listed = self.has("result")  # first, since the run may end at this moment
        if not (attributes := self.folder.attributes("result")) and is_listed:
            raise self._loss("result")
        return attributes

    @cached_property
    def manifest(self) -> Manifest | None:
        """What the run rests on, once it is complete."""
        if not self.result_attributes or self.folder.command == "study":
            return None
        return Manifest.of(self.folder, self.result_attributes, self.case_attributes)

    def record(self, part: Part) -> Record | None:
        """A part's record, or None if the run has none. Raises `StoreError` if it is lost."""
        manifest, is_listed = self.manifest, self.has(part)
        record = manifest.record(part) if manifest else self.folder[part].latest()
        if record is None and (part in manifest.records if manifest else is_listed):
            raise self._loss(_TITLES.get(part, part))
        return record

    def _loss(self, what: str) -> StoreError:
        remedy = "`hmmflow verify --repair` or `hmmflow resume` rebuilds it"
        if self.folder.disk.is_pack:
            remedy = "Pack the store again"
        problem = f"the {what} of {self.folder.id} is damaged or missing"
        return StoreError(f"{self.store.path}: {problem}. {remedy}.")

    @cached_property
    def job(self) -> Job:
        """Use only its settings. Asking for its system or its engine may run the case's code."""
        job = Job.as_written(self.folder)
        if isinstance(fluid := job.case.fluid, Preparable) and "stress_time" in self._findings:
            found = Prepared.from_fields(self._findings)
            return replace(job, case=job.case.with_fluid(fluid.having(found)))  # for its rates
        return job

    @cached_property
    def _findings(self) -> Mapping[str, Any]:
        """What the fluid's preparation found. 0.2 kept it only in a complete run, and 0.1 never."""
        return self.case_attributes.get("fluid") or self.result.get("fluid", {})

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
        return public_fields(self.result_attributes)

    @cached_property
    def ledger(self) -> Ledger | None:
        record = self.record("ledger")
        return Ledger.from_json(record.attributes, self.folder) if record else None

    @cached_property
    def table(self) -> MeasurementTable:
        return MeasurementTable(self.record("measurements"), self.case_attributes)

    @cached_property
    def measurements(self) -> list[dict[str, Any]]:
        """A row for each sampled rate, in rising order: of shear, unless `sample` had another."""
        return rows_of(self.table.columns())

    @property
    def rows(self) -> dict[Condition, dict[str, Any]]:
        """A row for each sampled condition, of any deformation and state."""
        return self.table.rows

    def condition(self, rate: float) -> Condition:
        """The condition of the row of `measurements` that has this rate."""
        return Condition(rate, main_deformation(self.case_attributes))

    @property
    def failures(self) -> dict[Condition, str]:
        return self.table.failures

    @property
    def plans(self) -> dict[Condition, Plan]:
        return self.table.plans

    @property
    def system(self) -> str:
        """The name of its samples' system."""
        return str(self.case_attributes["system"])

    @property
    def engine(self) -> str | None:
        system = self.case_attributes.get("system")
        return engine_name(self.physics) if system else None

    @property
    def physics(self) -> Mapping[str, Any]:
        if not (physics := self.store.physics(self.system)):
            raise self._loss("record of the system")
        return physics

    @property
    def kernel(self) -> str | None:
        """The JSON field `md.kernel`. Samples of releases up to 0.2 do not name theirs."""
        return " and ".join(self.table.attributes.get("kernels", ())) or None

    @cached_property
    def data(self) -> Data:
        """The measurements in full, made again from the samples."""
        memory = self.case_attributes["case"].get("closure", {}).get("memory", False)
        measured = {c: measure(c, self.plans[c], self.series(c), memory) for c in self.rows}
        return Data(measured, self.failures)

    def particle_steps(self, condition: Condition) -> int:
        """The cost of a condition's measurement, over all replicas."""
        row, plan = self.rows[condition], self.plans[condition]
        return int(row["blocks"] * row["replicas"] * plan.particle_steps)

    @cached_property
    def law(self) -> StressLaw:
        return law_from_record(self._required("law", WITH_LAW))

    @cached_property
    def description(self) -> LawDescription:
        return describe(self.law)

    @cached_property
    def flow(self) -> FlowSolution:
        if self.manifest and self.folder.command in WITH_FLOW and not self.has("flow"):
            problem = "this run's flow model stores no fields to probe, draw or export"
            remedy = "Its results are in its summary and its report. `export --table law` works too"
            raise InputError(problem, remedy, file=self.store.path)
        return FlowSolution.from_record(self._required("flow", WITH_FLOW), self.law)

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
        if (stored := stored_quantities(self.result_attributes)) or not (
            settings and self.has("flow")
        ):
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
        """Whether the run has this part, or had it when it was complete."""
        if part not in ("case", "result") and self.manifest and part in self.manifest.records:
            return True
        return bool(self.folder[part].generations())

    def snapshots(self, with_last: bool = True) -> Iterator[FlowSolution]:
        """The flow at each multiple of `flow.output_interval`, and `with_last` at the end."""
        slot, manifest, time = self.folder["snapshots"], self.manifest, None
        numbers = manifest.snapshots if manifest else snapshots_so_far(self.folder)
        for number in numbers:
            if (record := (manifest.snapshot if manifest else slot.read)(number)) is None:
                raise self._loss(f"snapshot {number}")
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
        needed = [each for each in measured_samples(self.table) if each.condition == condition]
        samples = [sample for each in needed if (sample := each.find(self.store, self.system))]
        if len(samples) < len(needed):
            raise StoreError(
                f"{self.store.path}: a sample at {condition} is damaged, or is no longer the "
                f"trajectory that {self.folder.id} measured. `hmmflow resume` computes a lost one "
                "again, and `hmmflow merge` brings it back from a copy of the store."
            )
        return replica_series(samples, row["blocks"])

    def _required(self, part: Part, commands: Collection[str]) -> Record:
        if (record := self.record(part)) is not None:
            return record
        what = _TITLES.get(part, part)
        if self.folder.command not in commands:
            problem = f"`hmmflow {self.folder.command}` gives no {what}"
            raise InputError(problem, "Use `hmmflow run CASE`", file=self.store.path)
        raise StoreError(
            f"{self.store.path}: the {what} of {self.folder.id} is not there yet. "
            "`hmmflow resume` continues the run."
        )


def is_whole(run: RunFolder) -> bool:
    """Whether the run is complete, and the store still holds all that its result names."""
    stored = StoredRun(run)
    try:
        if (manifest := stored.manifest) is None:
            return False
        system = stored.case_attributes.get("system")
        return not (
            manifest.lost_records() or manifest.lost_snapshots() or manifest.lost_samples(system)
        )
    except StoreError:
        return False
