"""How many files and folders runs add to a store. Cluster file systems have quotas on them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hmmflow.case.flow.base import Flow
from hmmflow.case.input_file import input_files
from hmmflow.conditions import Condition
from hmmflow.workflow.run.job import Job

TYPICAL_RERUNS = 6
"""The passes for an unsteady flow's error bars. Small channels take 4 to 13."""

_GROUP, _ARRAY = 2, 3
"""A group is a folder with its metadata. An array has a chunk too."""
_PLAIN = 2 * _GROUP
"""A slot with one record that has no arrays."""
_PACKED = _PLAIN + _ARRAY
_SAMPLE = _PLAIN + 2 * _ARRAY + 1
_SNAPSHOT = _GROUP + _ARRAY
_FLOW_ARRAYS = 7
SAMPLE_BYTES = _SAMPLE * 4096
"""What a sample's files and folders occupy when they are nearly empty."""
_REFINEMENT = {"sample": 1, "train": 2, "run": 2}
"""A run's samples over those of its first round, roughly, on the shipped cases."""


def expected_samples(job: Job) -> int:
    return _REFINEMENT[job.command] * sum(each.replicas for each in job.first_requests())


def with_files(
    found: dict[str, Any], jobs: Sequence[Job], *, is_study: bool = False
) -> dict[str, Any]:
    """Add the field `disk_files` to the JSON of `check`, for these jobs in a new store."""
    replicas: dict[tuple[str, Condition], int] = {}
    for job in map(Job.fresh, jobs):
        for each in job.first_requests():
            key = job.system.dynamics, each.condition
            replicas[key] = max(replicas.get(key, 0), _REFINEMENT[job.command] * each.replicas)
    systems = {dynamics for dynamics, _ in replicas}
    inputs = {file.digest for job in jobs for file in input_files(job.case)}
    groups = 3 + bool(systems) + bool(inputs)
    count = _GROUP * groups + _PACKED * len(inputs) + (_GROUP + _PLAIN) * len(systems)
    count += _SAMPLE * sum(replicas.values()) + sum(map(_run_files, jobs))
    if is_study:  # it has a run of its own, and its points show no progress of theirs
        count += 2 * _GROUP + 3 * _PLAIN - _GROUP * sum(job.command != "run" for job in jobs)
    note = f"The store will hold about {count:,} files and folders; `hmmflow pack` makes them one."
    if working := max(map(_working_files, jobs)):
        note += f" While a flow's error bars are computed, it needs about {working:,} more."
    warnings = list(found["warnings"])
    if (free := _free_inodes()) is not None and free < count + working:
        warnings.append(
            f"The file system of this folder has room for only {free:,} more files. Put the store "
            "elsewhere, or make room with `hmmflow prune` or `hmmflow pack`."
        )
    return found | {"disk_files": count, "notes": [*found["notes"], note], "warnings": warnings}


def _run_files(job: Job) -> int:
    count = 2 * _GROUP + 3 * _PLAIN  # its folder and progress; its case, claim and result
    if job.is_molecular:
        count += _PLAIN if job.command == "sample" else 2 * _PLAIN + _PACKED
    else:
        count += _PACKED if job.given_law.error_count else _PLAIN
    if job.command == "run":
        count += _PACKED + _PLAIN + _FLOW_ARRAYS * _ARRAY
    return count + (_GROUP + _SNAPSHOT * snapshots if (snapshots := _snapshots(job)) else 0)


def _snapshots(job: Job) -> int:
    flow = job.case.flow if job.command == "run" else None
    if isinstance(flow, Flow) and flow.end_time and flow.output_interval:
        return round(flow.end_time / flow.output_interval) + 1
    return 0


def _working_files(job: Job) -> int:
    """Each pass keeps its readings at every snapshot, until the run is complete."""
    has_reruns = _snapshots(job) and (job.is_molecular or job.given_law.error_count)
    return _SNAPSHOT * _snapshots(job) * (TYPICAL_RERUNS + 2) if has_reruns else 0


def _free_inodes() -> int | None:
    """A user's quota may be lower. Some file systems have no limit, and report none."""
    with suppress(OSError):
        status = os.statvfs(".")
        return status.f_favail if status.f_files else None
    return None
