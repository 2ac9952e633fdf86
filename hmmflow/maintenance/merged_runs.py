"""Merging the runs of one store into another, once their samples are there.

Two stores can give one job different results, as two processors do. The source's run then gets an
id of its own, and so does a study that has it as a point.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

from hmmflow.errors import StoreError
from hmmflow.maintenance.sources import RunCopy
from hmmflow.records import Record
from hmmflow.store.claim import RunIsTaken, claimed, is_active, last_used
from hmmflow.store.group import checksum
from hmmflow.store.runs import SERIES_PARTS, Part, RunFolder
from hmmflow.store.store import UNREADABLE, Store
from hmmflow.workflow.reading.manifest import Manifest
from hmmflow.workflow.reading.result_record import public_fields
from hmmflow.workflow.reading.stored import is_whole
from hmmflow.workflow.run.corrections import job_id, variant_id
from hmmflow.workflow.run.measurements import MeasurementTable


class RunMerge:
    def __init__(self, target: Store, folders: Mapping[str, str]) -> None:
        """`folders` says where the target has each of the source's systems."""
        self._target, self._folders = target, folders
        self._of_job: dict[str, list[str]] = defaultdict(list)
        for run_id in target.run_ids():
            self._of_job[job_id(run_id)].append(run_id)
        self.ids: dict[str, str] = {}
        """The id that each of the source's runs has in the target."""
        self._due: dict[str, RunCopy] = {}
        """What is to be written, by its id in the target."""
        self._seen: dict[str, object] = {}
        """The state of each of the target's runs when it was compared."""
        self.written = 0

    def merge(self, copies: Sequence[RunCopy]) -> None:
        """Raises `RunIsTaken` if a controller has meanwhile begun on a run that is to be written.

        A study comes after its points, whose ids it has.
        """
        ordered = sorted(copies, key=lambda each: (each.folder.command == "study", each.folder.id))
        for copy in ordered:
            if self._place(copy):
                self._due[self.ids[copy.folder.id]] = copy
        for run_id, copy in self._due.items():
            self._write(self._translated(copy), self._target.run(run_id))
            self.written += 1

    def _translated(self, copy: RunCopy) -> RunCopy:
        """The run, with the target's names for the folders and the runs that it refers to."""

        def renamed(attributes: Mapping[str, Any]) -> dict[str, Any]:
            names = {"system": self._folders, "study": self.ids, "run": self.ids}
            return {
                key: names[key].get(value, value) if key in names else value
                for key, value in attributes.items()
            }

        case, result = renamed(copy.case), copy.result
        if copy.folder.command == "study":
            case["points"] = list(map(renamed, case["points"]))
            errors = {self.ids.get(x, x): text for x, text in result.get("errors", {}).items()}
            result = result and {**result, "errors": errors}
        return replace(copy, case=case, result=result)

    def _place(self, original: RunCopy) -> bool:
        """Choose the run's id in the target. Returns whether it must be written there."""
        own, copy = original.folder.id, self._translated(original)
        family = self._of_job[job_id(own)]
        # Those that are complete first, so that merging again finds what it made before.
        for wants_complete in (True, False):
            for run_id in sorted(set(family) - self._due.keys(), key=lambda x: (x != own, x)):
                with suppress(*UNREADABLE):
                    run = self._target.run(run_id)
                    self._seen[run_id] = _state(run)
                    if bool(run.attributes("result")) != wants_complete:
                        continue
                    if (is_due := _is_due(copy, run)) is not None:
                        self.ids[own] = run_id
                        return is_due
        names = (variant_id(job_id(own), str(number)) for number in count(2))
        is_free = own not in family and _point_ids(copy.case) == _point_ids(original.case)
        self.ids[own] = own if is_free else next(name for name in names if name not in family)
        family.append(self.ids[own])
        return True

    def _write(self, copy: RunCopy, run: RunFolder) -> None:
        with claimed(run, used=max(copy.used, last_used(run))) as claim:
            run = claim.guarded_run
            if _state(run) != self._seen.get(run.id, []):
                raise RunIsTaken(f"{run.disk.root}: {run.id} has changed during the merge.")
            if not run.attributes("result"):
                for part in ("result", "solver", "flow", *SERIES_PARTS):
                    run.remove(part)
            if not (case := run.attributes("case")) or case.get("system") != copy.case.get(
                "system"
            ):
                run["case"].save(Record(copy.case))
            for part, generation, record in copy.records():
                if part in SERIES_PARTS:
                    run[part].replace(record, generation)
                else:
                    run[part].save(record)
            if copy.result:
                run["result"].save(Record(copy.result))
            if copy.progress:
                run.write_progress(copy.progress)


def _is_due(copy: RunCopy, run: RunFolder) -> bool | None:
    """Whether the copy must replace this run; or None if they are different runs."""
    case, result = run.attributes("case"), run.attributes("result")
    if case and _point_ids(case) != _point_ids(copy.case):
        return None
    if copy.result and result:
        if run.command == "study":
            return not case and not is_active(run)
        if not _agree(_answer(copy.folder, copy.result, copy.case), _answer(run, result, case)):
            return None
        return not (is_whole(run) or is_active(run))
    if case and case.get("system") != copy.case.get("system"):
        return None
    if result:
        return False
    if is_active(run):
        return None if copy.result and run.command != "study" else False
    own = {part: record for part in copy.latest if (record := run[part].latest())}
    return bool(copy.result) or not case or _reach(copy.latest) > _reach(own)


def _state(run: RunFolder) -> object:
    """Any work on a run adds a generation to one of its parts."""
    found = ((part, run[part].generations()) for part in run.parts() if part != "claim")
    return [(part, generations) for part, generations in found if generations]


def _point_ids(case: Mapping[str, Any]) -> list[str | None]:
    return [point["run"] for point in case.get("points", ())]


def _answer(run: RunFolder, result: Mapping[str, Any], case: Mapping[str, Any]) -> list[Any]:
    """All that a complete run tells its readers, with None for what a damaged one cannot say."""
    manifest = Manifest.of(run, result, case)

    def named(part: Part) -> str | None:
        record = None if manifest.records.get(part) else manifest.record(part)
        return manifest.records.get(part) or (checksum(record) if record else None)

    rows = None
    with suppress(StoreError):
        if record := manifest.record("measurements"):
            table = MeasurementTable(record, case)
            rows = [(each, {**row, "core_seconds": None}) for each, row in table.rows.items()]
    hashes = [each.trajectory_hash for each in manifest.samples]
    fields = {**public_fields(result), "warnings": None}
    return [fields, named("law"), named("flow"), rows, hashes if hashes and all(hashes) else None]


def _agree(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return all(a is None or b is None or a == b for a, b in zip(first, second, strict=True))


def _reach(records: Mapping[Part, Record]) -> tuple[int, int, int]:
    """How far a run that is not complete has come."""
    ledger, solver = (records.get(part, Record()).attributes for part in ("ledger", "solver"))
    return len(ledger.get("rounds", ())), len(records), solver.get("state", {}).get("step", 0)
