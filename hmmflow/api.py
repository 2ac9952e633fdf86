"""The functions that compute. Each is also a command.

A `case` is the path of a TOML file, or a dictionary with the same tables. `store` defaults to
the case's file name with `.zarr`, in the working folder. `overrides` maps dotted keys such as
`"md.seed"` to values, `cluster` is a file whose [cluster] replaces the case's, and `client` is a
Dask client of your own, which is used in place of either and left open.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmflow.case.load import CaseSource, Draft, PathType
from hmmflow.conditions import Deformation, named_deformation
from hmmflow.errors import InputError
from hmmflow.result import Result, StudyResult
from hmmflow.store.disk import CannotWrite
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.studies.cost import check_study
from hmmflow.studies.execution import execute_study
from hmmflow.studies.study import Study
from hmmflow.studies.sweep import CaseSweep, is_study
from hmmflow.workflow.estimate import estimate
from hmmflow.workflow.phases.execution import execute
from hmmflow.workflow.reading.stored import StoredRun, find_run, is_whole
from hmmflow.workflow.run.adoption import adopted, announce_corrections, continuation, stored_job
from hmmflow.workflow.run.catalog import Catalog
from hmmflow.workflow.run.job import Command, Job, stored_draft
from hmmflow.workflow.run.site import opened_site

if TYPE_CHECKING:
    from hmmflow.cluster.connection import Client

logger = logging.getLogger(__name__)


def run(
    case: CaseSource,
    *,
    store: PathType | None = None,
    overrides: Mapping[str, Any] | None = None,
    cluster: PathType | None = None,
    client: Client | None = None,
) -> Result:
    """Train the stress law and solve the flow. Called again, it continues or returns the result."""
    return _start("run", Draft.read(case).changed(overrides, cluster), store, client)


def train(
    case: CaseSource,
    *,
    store: PathType | None = None,
    overrides: Mapping[str, Any] | None = None,
    cluster: PathType | None = None,
    client: Client | None = None,
) -> Result:
    """The offline phase alone: refine the stress law up to `closure.offline_rate`."""
    return _start("train", Draft.read(case).changed(overrides, cluster), store, client)


def sample(
    case: CaseSource,
    rates: Iterable[float],
    *,
    deformation: str = "shear",
    store: PathType | None = None,
    overrides: Mapping[str, Any] | None = None,
    cluster: PathType | None = None,
    client: Client | None = None,
) -> Result:
    """MD at just these rates, `md.replicas` × `md.sample_time` each.

    The `deformation` is "shear", or "planar" or "uniaxial" extension.
    """
    distinct = tuple(dict.fromkeys(float(rate) + 0.0 for rate in rates))  # + 0.0: no minus zero
    if not distinct or not all(map(math.isfinite, distinct)):
        raise InputError("there must be finite rates", "Give them as in 0.1,0.5", "--rates")
    kind = named_deformation(deformation)
    if kind != "shear" and 0 in distinct:
        raise InputError("the fluid at rest has no extension", "Leave out the 0", "--rates")
    draft = Draft.read(case).changed(overrides, cluster)
    return _start("sample", draft, store, client, distinct, kind)


def study(
    case: CaseSource,
    *,
    preset: str | None = None,
    store: PathType | None = None,
    overrides: Mapping[str, Any] | None = None,
    cluster: PathType | None = None,
    client: Client | None = None,
) -> StudyResult:
    """Run the sweep in the case's [study]. Called again, it continues or returns the result."""
    sweep = CaseSweep.of(Draft.read(case), preset, overrides, cluster)
    return _carry_out_study(sweep.study(), sweep.draft, store or default_store(sweep.draft), client)


def resume(
    store: PathType,
    *,
    run: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    cluster: PathType | None = None,
    client: Client | None = None,
) -> Result:
    """Continue the latest run or study, or the one with the id `run`, on any cluster."""
    opened = Store.open(store)
    folder = find_run(opened, run)
    for key in overrides or ():
        if key.partition(".")[0] not in ("cluster", "units") and key != "md.checkpoint_interval":
            remedy = "Run the case file with this setting and this store: its samples are reused"
            raise InputError("this would make it another run", remedy, key, store)
    draft = stored_draft(folder).changed(overrides, cluster)
    if folder.command == "study":
        stored = Study.stored(folder, overrides, cluster)
        return _carry_out_study(stored, draft, store, client, folder.id)
    return _carry_out(stored_job(folder, draft), draft, store, client, folder)


def check(
    case: CaseSource,
    *,
    overrides: Mapping[str, Any] | None = None,
    cluster: PathType | None = None,
) -> dict[str, Any]:
    """Validate a case or a study, and estimate its cost. Starts no cluster or store."""
    written = Draft.read(case)
    if is_study(written, overrides):
        return check_study(written, overrides, cluster)
    draft = written.changed(overrides, cluster)
    settings = draft.validated()
    job = Job("run" if settings.flow else "train", settings)
    with draft.locating_errors():
        job.check()
        return estimate(job)


def default_store(draft: Draft) -> Path:
    return Path(f"{Path(draft.origin).stem if draft.origin else 'case'}.zarr")


def _start(
    command: Command,
    draft: Draft,
    store: PathType | None,
    client: Client | None,
    rates: tuple[float, ...] = (),
    deformation: Deformation = "shear",
) -> Result:
    if "study" in draft.tables:
        remedy = f"Use `hmmflow study`, or remove [study] to {command} the case alone"
        raise InputError("this file is a study", remedy, "study", draft.origin)
    job = Job(command, draft.validated(), rates, deformation)
    return _carry_out(job, draft, store or default_store(draft), client)


def _carry_out(
    job: Job, draft: Draft, store: PathType, client: Client | None, resumed: RunFolder | None = None
) -> Result:
    with draft.locating_errors():
        job.check()
        if job.is_molecular and client is None:
            job.case.cluster.check()
    opened = Store.open_or_create(store)
    if resumed:
        folder = continuation(job, resumed)
    else:
        with draft.locating_errors():
            found = adopted(job, catalog := Catalog(opened))
            if found.case is not job.case:
                found.check()
        announce_corrections(job := found, catalog)
        folder = opened.run(job.run_id)
    with opened_site(opened, job.case.cluster, client) as site, draft.locating_errors():
        work = _unless_read_only(lambda: execute(job, site, folder), lambda: is_whole(folder))
    return Result(StoredRun(folder), work)


def _carry_out_study(
    plan: Study, draft: Draft, store: PathType, client: Client | None, run_id: str | None = None
) -> StudyResult:
    if client is None and (plan.command == "run" or any(job.is_molecular for job in plan.jobs)):
        with draft.locating_errors():
            plan.case.cluster.check()
    catalog = Catalog(opened := Store.open_or_create(store))
    with draft.locating_errors():
        plan = plan.adopted(catalog, keeps_runs=bool(run_id))
    if not run_id:
        any(announce_corrections(job, catalog) for job in plan.jobs)  # once stands for all
    folder = opened.run(run_id or plan.run_id)

    def is_finished() -> bool:
        result = folder.attributes("result")
        ids = {each.run_id for each in plan.points if each.run_id} - set(result.get("errors", ()))
        return bool(result) and all(is_whole(opened.run(each)) for each in ids)

    with opened_site(opened, plan.case.cluster, client) as site:
        work = _unless_read_only(lambda: execute_study(plan, site, folder), is_finished)
    return StudyResult(StoredRun(folder), work)


def _unless_read_only(
    work: Callable[[], dict[str, Any]], is_finished: Callable[[], bool]
) -> dict[str, Any] | None:
    """A finished run needs no writing, so a pack or a colleague's store returns it too."""
    try:
        return work()
    except CannotWrite:
        if not is_finished():
            raise
    logger.info("The store cannot be written. This is the result that it holds.")
    return None
