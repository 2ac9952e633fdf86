"""Bringing back what a complete run has lost, without ever changing its result.

Records are computed again in a run of their own. They take the lost ones' place only if they give
the same numbers; otherwise that run stays, under its own id.
"""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.refine.costs import Request
from hmmflow.conditions import Condition
from hmmflow.errors import HmmflowError, SampleError
from hmmflow.records import json_ready
from hmmflow.store.runs import Part, RunFolder
from hmmflow.workflow.phases.computing import compute
from hmmflow.workflow.phases.law_summary import rheology_fields
from hmmflow.workflow.phases.training import Trainer
from hmmflow.workflow.reading.manifest import Manifest
from hmmflow.workflow.reading.result_record import seal_result
from hmmflow.workflow.reading.stored import StoredRun, is_whole
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.corrections import variant_id
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.sampling.sampler import Sampler

logger = logging.getLogger(__name__)

FITTED_PARTS: tuple[Part, ...] = ("measurements", "law", "rheometer")
"""What follows from a ledger and its samples, without solving a flow."""
_ROUND_OFF, _ROUND_OFF_OF_ZERO = 1e-8, 1e-12
"""Two numbers are the same within the first share of their size, or the second of the largest one
in their section. Both are choices by judgement, for another processor's round-off in a fit or a
solve."""


class NotReproduced(HmmflowError):
    """Computing a run again gave another result."""


def restore(job: Job, controller: Controller) -> None:
    stored = StoredRun(run := controller.run)
    assert stored.manifest is not None
    has_samples = _restore_samples(job, controller, stored.manifest)
    lost, lost_snapshots = stored.manifest.lost_records(), stored.manifest.lost_snapshots()
    for path in stored.manifest.superseded():
        run.disk.discard(path)
    scratch = replace(controller, run=scratch_run(run))
    if lost or lost_snapshots:
        names = ", ".join([*lost, *(["snapshots"] if lost_snapshots else [])])
        logger.warning("%sRebuilding what %s has lost: %s", controller.title, run.id, names)
        can_refit = has_samples and set(lost) <= set(FITTED_PARTS) and not lost_snapshots
        if can_refit and _is_refitted(job, scratch, stored):
            _take_over(scratch.run, stored, lost)
        elif _is_recomputed(job, scratch, stored) and has_samples:
            _take_over(scratch.run, stored, scratch.run.parts())
        else:
            raise NotReproduced(
                f"{controller.store.path}: {run.id} has lost its {names}, and computing that again "
                "here gives another result, as another processor or release can. The new one is "
                f"stored as {scratch.run.id}. Bring the old one back from a copy of the store with "
                f"`hmmflow merge`, or give it up with `hmmflow prune --run {run.id}`."
            )
    if has_samples and scratch.run.exists():
        run.disk.discard(scratch.run.path)


def scratch_run(run: RunFolder) -> RunFolder:
    return run.sibling(variant_id(run.id, "rebuilt"))


def _restore_samples(job: Job, controller: Controller, manifest: Manifest) -> bool:
    """Compute lost samples again. Returns whether the store then has all the blocks it had."""
    if not (lost := manifest.lost_samples(job.samples_folder)):
        return True
    controller.progress.phase, sampler = "sampling", Sampler(controller, job.system)
    tasks = [sampler.tasks(Request(x.condition, x.blocks, x.replica + 1))[-1] for x in lost]
    tasks = [task for task in tasks if not task.is_stored()]
    causes = [controller.failures.get(task.condition) for task in tasks]
    if not any(causes):
        with closing(controller.compute(tasks)) as ended:
            causes = [cause for _, cause in ended]
    if cause := next(filter(None, causes), None):
        raise SampleError(f"A lost sample of {manifest.run.id} cannot be computed again. {cause}")
    replicas: dict[Condition, list[int]] = defaultdict(list)
    for each in manifest.lost_samples(job.samples_folder):
        replicas[each.condition].append(each.replica)
    for condition, numbers in replicas.items():
        logger.warning(
            "warning: at %s the store has another trajectory than %s measured, as another "
            "processor gives (replica %s). The result stands, but those blocks cannot be shown "
            "until `hmmflow merge` brings them back from a copy of the store.",
            condition,
            manifest.run.id,
            ", ".join(map(str, numbers)),
        )
    return not replicas


def refit(job: Job, scratch: Controller, ledger: Ledger | None) -> StressLaw:
    """Store the `FITTED_PARTS` of a ledger, or of a fluid that needs none, in a scratch run."""
    if ledger is None:
        scratch.run["law"].save(job.given_law.to_record())
        return job.given_law
    (trainer := Trainer(scratch, job.system, whole_law=True)).restore(ledger)
    return trainer.law


def _is_refitted(job: Job, scratch: Controller, stored: StoredRun) -> bool:
    if job.command == "sample" or scratch.run["case"].generations():  # the long way has begun
        return False
    found = json_ready(rheology_fields(refit(job, scratch, stored.ledger)))
    return _has_same_numbers(found, stored.result["closure"])


def _is_recomputed(job: Job, scratch: Controller, stored: StoredRun) -> bool:
    run, manifest = scratch.run, stored.manifest
    assert manifest is not None
    if not run["case"].generations() or (run["result"].generations() and not is_whole(run)):
        run.disk.discard(run.path)
        seeds: list[Part] = ["ledger"] if job.is_unsteady else ["ledger", "solver"]
        for part in seeds:
            if record := manifest.record(part):
                run[part].save(record)
        job.save(scratch.store, run)
    if not run.attributes("result"):
        compute(job, scratch)
    found = StoredRun(run).result
    return all(_has_same_numbers(found.get(name), each) for name, each in stored.result.items())


def _take_over(scratch: RunFolder, stored: StoredRun, parts: Collection[Part]) -> None:
    run, result = stored.folder, stored.result_attributes
    for part in set(parts) - {"case", "claim", "result"}:
        copy_part(scratch, run, part)
    seal_result(run, result)


def copy_part(source: RunFolder, target: RunFolder, part: Part) -> None:
    if part != "snapshots":
        if record := source[part].latest():
            target[part].save(record)
        return
    for number in source[part].generations():
        if record := source[part].read(number):
            target[part].replace(record, number)


def _has_same_numbers(new: Any, old: Any) -> bool:
    """Compare the numbers of the fields that both have. Later releases add fields."""
    pairs = list(_number_pairs(new, old))
    scale = max((abs(each) for _, each in pairs if math.isfinite(each)), default=0.0)
    return all(
        math.isclose(a, b, rel_tol=_ROUND_OFF, abs_tol=_ROUND_OFF_OF_ZERO * scale) for a, b in pairs
    )


def _number_pairs(new: Any, old: Any) -> Iterator[tuple[float, float]]:
    if isinstance(new, Mapping) and isinstance(old, Mapping):
        for name in new.keys() & old.keys():
            yield from _number_pairs(new[name], old[name])
    elif isinstance(new, list) and isinstance(old, list):
        if len(new) != len(old) and not any(isinstance(each, str) for each in (*new, *old)):
            yield math.nan, math.nan
        for pair in zip(new, old, strict=False):
            yield from _number_pairs(*pair)
    elif isinstance(new, int | float) and isinstance(old, int | float):
        yield new, old
