"""Finding what is damaged or missing in a store. Changes nothing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from hmmflow.store.group import DamagedRecord, read_record
from hmmflow.store.runs import Part, RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.reading.result_record import has_only_quantities
from hmmflow.workflow.run.measurements import measurement_rows


@dataclass(frozen=True)
class Damage:
    path: str
    """Relative to the store."""
    problem: str


@dataclass(frozen=True)
class Verification:
    records: int
    problems: list[Damage]


def verify(store: Store) -> Verification:
    records, problems = 0, []
    for slot in store.slots():
        for generation in slot.generations():
            folder = slot.folder(generation)
            records += 1
            try:
                read_record(folder)
            except DamagedRecord as error:
                if folder.exists():  # or else a running task has just replaced it
                    problems.append(Damage(str(folder.relative_to(store.path)), str(error)))
    missing = [problem for run in store.runs() for problem in _missing(store, run)]
    return Verification(records, list(dict.fromkeys(problems + missing)))


def needed_parts(run: RunFolder) -> list[Part]:
    """What a complete run holds."""
    command = run.command
    parts: list[Part] = ["case", "result"]
    if run.attributes("case").get("system"):
        parts += ["measurements"] if command == "sample" else ["measurements", "ledger"]
    if command in ("train", "run"):
        parts.append("law")
    if command == "run" and not has_only_quantities(run):
        parts += ["solver", "flow"]
    return parts


def _missing(store: Store, run: RunFolder) -> Iterator[Damage]:
    """What the run rests on, and the store no longer lists."""
    if run["result"].generations():
        for part in needed_parts(run):
            if not run[part].generations():
                yield Damage(f"runs/{run.id}/{part}", "it is missing")
    case = run.attributes("case")
    for point in case.get("points", ()) if run["result"].generations() else ():
        if point["run"] and not store.run(point["run"])["case"].generations():
            yield Damage(f"runs/{point['run']}", f"this point of {run.id} is missing")
    if not case.get("system"):
        return
    for condition, row in measurement_rows(run).items():
        for replica in range(row["replicas"]):
            sample = store.sample(case["system"], condition, replica)
            if (blocks := sample.listed_blocks()) < row["blocks"]:
                problem = f"{row['blocks'] - blocks} of its {row['blocks']} blocks are missing"
                yield Damage(str(sample.slot.path.relative_to(store.path)), problem)
