"""`hmmflow verify --repair`: rebuilding what needs no MD.

Like `resume`, and unlike the commands that only read, it may load the engine that a case names.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

from hmmflow.errors import HmmflowError
from hmmflow.records import Record
from hmmflow.store.claim import claimed, last_used
from hmmflow.store.disk import CannotWrite
from hmmflow.store.notices import holding_off_prunes
from hmmflow.store.runs import RunFolder
from hmmflow.store.salvage import salvaged_frames, salvaged_sample
from hmmflow.store.slot import Slot
from hmmflow.store.store import FRAMES, Store
from hmmflow.studies.execution import save_study_result
from hmmflow.studies.study import Study
from hmmflow.workflow.phases.execution import carry_out
from hmmflow.workflow.phases.restoring import FITTED_PARTS, copy_part, refit, scratch_run
from hmmflow.workflow.reading.manifest import snapshots_so_far
from hmmflow.workflow.reading.verification import (
    LOST_METADATA,
    Damage,
    Verification,
    needed_samples,
    verify,
)
from hmmflow.workflow.run.adoption import stored_job
from hmmflow.workflow.run.catalog import Catalog
from hmmflow.workflow.run.controller import Controller, SamplesMissing
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.run.site import serial_blas


def repair(store: Store) -> tuple[list[Damage], Verification]:
    """Returns what was repaired, and the state of the store afterwards."""
    if not (before := verify(store)).problems:
        return [], before
    store.prepare_for_writing()
    with holding_off_prunes(store.disk), serial_blas:
        (work := _Repair(store)).mend(before.problems)
    after = verify(store)
    left = [PurePosixPath(each.path) for each in after.problems]
    repaired = [
        x for x in before.problems if not any(map(PurePosixPath(x.path).is_relative_to, left))
    ]
    return repaired, replace(after, warnings=[*after.warnings, *work.warnings])


class _Repair:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.warnings: list[str] = []

    def mend(self, problems: Collection[Damage]) -> None:
        store = self._store
        for each in problems:
            if each.problem == LOST_METADATA:
                store.disk.ensure_group((store.path / each.path).parent)
        places = [PurePosixPath(x.path).parts for x in problems if x.problem != LOST_METADATA]
        samples = {x[1:3] for x in places if x[0] == "samples" and x[2:3] != (FRAMES,)}
        for _, system, _, name in {
            x[:4] for x in places if x[0] == "samples" and x[2:3] == (FRAMES,)
        }:
            _salvage(frames := store.frames(store.sample_slot(system, name)).slot, salvaged_frames)
            _drop_damaged(frames)  # `resume` takes those frames again
        for system, name in sorted(samples):
            if name != "physics":
                _salvage(store.sample_slot(system, name), salvaged_sample)
        systems = {system for system, name in samples if name == "physics"}
        damaged = {each[1] for each in places if each[0] == "runs"}
        needed = self._mend_runs(damaged, systems)
        for system, name in samples:
            if (slot := store.sample_slot(system, name)).path not in needed and name != "physics":
                _drop_damaged(slot)

    def _mend_runs(self, damaged: set[str], systems: set[str]) -> set[Path]:
        """Returns the slots of the samples that a run needs and lacks."""
        store, needed = self._store, set()
        runs = sorted(store.runs(), key=lambda run: run.command == "study")
        for run in runs:
            with self._trying(run):
                case = run.attributes("case")
                if (system := case.get("system")) in systems and not store.physics(system):
                    stored_job(run).keep_inputs(store)
        for run in runs:
            with self._trying(run):
                if not (case := run.attributes("case")):
                    continue
                if run.command == "study":
                    if damaged & {run.id, *(each["run"] for each in case["points"])}:
                        self._mend_study(run, damaged)
                    continue
                if damaged & {run.id, scratch_run(run).id}:
                    self._mend_run(stored_job(run), run, case.get("study"))
            for each in needed_samples(run, case) if case.get("system") else ():
                if not each.find(store, case["system"]):
                    needed.add(store.sample(case["system"], *each[:2]).slot.path)
        return needed

    def _mend_run(self, job: Job, run: RunFolder, study: str | None, is_due: bool = False) -> None:
        """A run that was not complete stays so, unless it `is_due`."""
        is_due = is_due or run.read_progress().get("status") == "complete"
        is_due = is_due or bool(run["result"].generations())
        with claimed(run, used=last_used(run)) as claim:
            run, ledger = claim.guarded_run, Ledger.load(run)
            if not (scratch := scratch_run(run))["case"].generations():
                run.disk.discard(scratch.path)  # a refit that was killed may have left it
            failures = ledger.failures if ledger else {}
            controller = Controller(store=self._store, run=run, failures=failures)
            if not run.attributes("case"):
                job.save(self._store, run, study)
            if not run.attributes("result"):
                _reset_unfinished(job, controller, ledger)
            if is_due:
                carry_out(job, controller)
            for slot in run.slots():
                _drop_damaged(slot)

    def _mend_study(self, run: RunFolder, damaged: set[str]) -> None:
        """Its own record has the case of each point, so a point that is lost can be made again."""
        study = Study.stored(run).adopted(Catalog(self._store), keeps_runs=True)
        result = run.attributes("result")
        was_complete = (
            run["result"].generations() or run.read_progress().get("status") == "complete"
        )
        errors = {}
        with claimed(run, used=last_used(run)):
            for point in study.points:
                if not (point.job and point.run_id):
                    continue
                folder = run.sibling(point.run_id)
                if error := folder.read_progress().get("error"):
                    errors[folder.id] = error
                is_due = bool(was_complete) and not error
                if folder.id in damaged and not (
                    folder.attributes("case") and folder.attributes("result")
                ):
                    with self._trying(folder):
                        self._mend_run(point.job, folder, run.id, is_due)
            if was_complete and not result:
                failed = {
                    x: text for x, text in errors.items() if not run.sibling(x).attributes("result")
                }
                save_study_result(study, run, failed)
            for slot in run.slots():
                _drop_damaged(slot)

    @contextmanager
    def _trying(self, run: RunFolder) -> Iterator[None]:
        """One run that cannot be mended does not keep the others from it."""
        try:
            yield
        except SamplesMissing:
            self.warnings.append(f"{run.id} needs MD: use `hmmflow resume --run {run.id}`.")
        except CannotWrite:
            raise
        except HmmflowError as error:
            self.warnings.append(str(error))


def _reset_unfinished(job: Job, controller: Controller, ledger: Ledger | None) -> None:
    """Drop what is damaged, which resuming computes again, and fit the law so far."""
    run = controller.run
    if any(run["snapshots"].read(n) is None for n in snapshots_so_far(run)):
        for part in ("solver", "snapshots"):
            run.remove(part)
    for part in run.parts():
        if part not in ("claim", "snapshots", "frames", "perturbed") and not run[part].latest():
            run.remove(part)
    fitted = tuple(each for each in ledger.rounds if each.valid_rate) if ledger else ()
    if ledger and fitted and not {"law", "measurements"} <= set(run.parts()):
        scratch = replace(controller, run=scratch_run(run))
        try:
            refit(job, scratch, replace(ledger, rounds=fitted))
            for part in FITTED_PARTS:
                copy_part(scratch.run, run, part)
        finally:
            run.disk.discard(scratch.run.path)


def _salvage(slot: Slot, salvaged: Callable[[Slot, int], Record | None]) -> None:
    for generation in slot.generations():
        if slot.read(generation) is None and (record := salvaged(slot, generation)):
            slot.add(record, generation)


def _drop_damaged(slot: Slot) -> None:
    for generation in slot.generations():
        if slot.read(generation) is None:
            slot.disk.discard(slot.folder(generation))
