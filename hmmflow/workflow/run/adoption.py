"""Fitting a job to what a store holds: its engine's scheme, its samples' folder, its fluid."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace

from hmmflow.case.fluids.lammps import Lammps
from hmmflow.case.load import Draft
from hmmflow.errors import InputError
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.run.catalog import Catalog
from hmmflow.workflow.run.corrections import missed_corrections, split_id
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.system import dynamics_name, engine_name

logger = logging.getLogger(__name__)


def stored_job(run: RunFolder, draft: Draft | None = None) -> Job:
    """The job of a run, ready to go on. To find its samples, this may run its LAMMPS lines."""
    return adopted(Job.as_written(run, draft), Catalog(Store(run.disk)), run)


def adopted(job: Job, catalog: Catalog, run: RunFolder | None = None) -> Job:
    """The job with the engine, the scheme and the folder of its stored samples, and with its fluid
    as it was prepared there.

    A run keeps the folder that it began with, so that other samples never change its result.
    """
    if not job.is_molecular:
        return job
    store = catalog.store
    if run and (found := _as_in(job, run)):
        return _in_folder(found, store, run.attributes("case")["system"])
    job = _with_stored_engine(job, catalog)
    for name in filter(None, (job.run_id, job.predecessor(store))):
        found = _as_in(job, earlier := store.run(name))
        if found and found.system.dynamics == job.system.dynamics:
            return _in_folder(job, store, earlier.attributes("case")["system"])
    system = job.system
    folders = sorted(catalog.folders(system.dynamics), key=lambda x: ("-" in x, x != system.name))
    if not folders:
        catalog.reserve(system.dynamics, system.name)
    choices = [_in_folder(job, store, folder) for folder in folders or [system.name]]
    return choices[0] if len(choices) == 1 else min(choices, key=lambda x: _lack(x, store))


def _as_in(job: Job, run: RunFolder) -> Job | None:
    """The job in the engine and scheme of a run's samples, or None if it has no such scheme now."""
    if not (folder := run.attributes("case").get("system")):
        return None
    physics, fluid = Store(run.disk).physics(folder), job.case.fluid
    choices = [job]
    if (
        isinstance(fluid, Lammps)
        and fluid.engine == "auto"
        and (not physics or engine_name(physics) == "lammps")
    ):
        in_lammps = replace(job, case=job.case.with_fluid(fluid.in_lammps()))
        choices = [in_lammps] if physics else [job, in_lammps]
    for each in choices:
        if physics:
            system = each.system.with_dynamics(dynamics_name(physics))
        else:  # that record is lost, but the run's id covers the system too
            schemes = (each.system, *each.system.formers)
            named = (x for x in schemes if _has_id(replace(each, case=x.case), run))
            system = next(named, None)
        if system:
            return each if system is each.system else replace(each, case=system.case)
    return None


def _has_id(job: Job, run: RunFolder) -> bool:
    return split_id(run.id)[0] in job.original_ids


def _with_stored_engine(job: Job, catalog: Catalog) -> Job:
    fluid, found = job.case.fluid, job
    if (stored := catalog.as_stored(job.system)) is not job.system:
        found = replace(job, case=stored.case)
    if isinstance(fluid, Lammps) and fluid.engine == "auto" and fluid.is_native:
        former = replace(job, case=job.case.with_fluid(fluid.in_lammps()))
        if catalog.holds(former.system) and not catalog.holds(found.system):
            return former
    return found


def _in_folder(job: Job, store: Store, folder: str) -> Job:
    if folder != job.system.folder:
        job = replace(job, folder=folder)
    if job.system.awaits_preparation:
        with suppress(InputError):  # running it says why
            if case := job.system.prepared_case(store):
                job = replace(job, case=case)
    return job


def _lack(job: Job, store: Store) -> tuple[float, int]:
    """The blocks that its first round lacks, and then minus those that the same samples have."""
    if job.system.awaits_preparation:
        return math.inf, 0
    lengths = [
        (each.blocks, store.sample(job.system.folder, each.condition, replica).listed_blocks())
        for each in job.first_requests()
        for replica in range(each.replicas)
    ]
    return sum(max(wanted - has, 0) for wanted, has in lengths), -sum(has for _, has in lengths)


def announce_corrections(job: Job, catalog: Catalog) -> bool:
    """If the job is about to replace a stored run, say why and return True."""
    store = catalog.store
    if job.is_molecular and catalog.has_only_outdated_samples(job.system):
        logger.warning(
            "The store's LAMMPS samples of this fluid are not reused: the release that ran "
            "them drained the molecules' vibrations, which raises the pressure, or let "
            "neigh_modify miss neighbours. They and their runs stay in the store."
        )
        return True
    if store.run(job.run_id).exists() or (former := job.predecessor(store)) is None:
        return False
    logger.warning(
        "hmmflow has been corrected since %s was computed: %s. It is computed anew, from "
        "the stored samples if it has any. The old run stays in the store.",
        former,
        missed_corrections(former, job.stages),
    )
    return True


def continuation(job: Job, run: RunFolder) -> RunFolder:
    """The run that the job was read from, unless an upgrade has changed the engine's physics.

    Old samples cannot be continued with new physics. They and their run stay as they are.
    """
    case = run.attributes("case")
    if case["system"] == job.samples_folder:
        if changes := missed_corrections(run.id, job.stages):
            logger.warning(
                "warning: %s was started before these corrections: %s. For a result that has "
                "them, run its case file again with this store.",
                run.id,
                changes,
            )
        return run
    logger.warning(
        "warning: the engine's physics has changed since %s was sampled. That run stays in "
        "the store, and a new one starts. To continue it instead, use hmmflow %s.",
        run.id,
        case["versions"]["hmmflow"],
    )
    return run.sibling(job.run_id)
