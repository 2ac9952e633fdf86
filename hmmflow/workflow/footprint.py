"""How many files and folders runs add to a store. Cluster file systems have quotas on them."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from hmmflow.case.flow.base import Flow
from hmmflow.case.input_file import input_files
from hmmflow.conditions import Condition
from hmmflow.wording import byte_size, counted
from hmmflow.workflow.run.frames import interval_warnings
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
_MOST_FRAME_WARNINGS = 2
_REFINEMENT = {"sample": 1, "train": 2, "run": 2}
"""A run's samples over those of its first round, roughly, on the shipped cases."""


class _Frames(NamedTuple):
    """What `md.frame_interval` adds to a store."""

    number: int
    size: int
    files: int
    first_number: int
    first_size: int
    """The number and the bytes of the first round alone, which are known exactly."""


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
    frames, warnings = _frames(jobs, found, is_study), [*found["warnings"], *_frame_warnings(jobs)]
    count += frames.files
    note = f"The store will hold about {count:,} files and folders; `hmmflow pack` makes them one."
    if working := max(map(_working_files, jobs)):
        note += f" While a flow's error bars are computed, it needs about {working:,} more."
    if (free := _free_inodes()) is not None and free < count + working:
        warnings.append(
            f"The file system of this folder has room for only {free:,} more files. Put the store "
            "elsewhere, or make room with `hmmflow prune` or `hmmflow pack`."
        )
    notes = [*found["notes"], note]
    if frames.number:
        notes.insert(-1, _frames_note(frames))
        found = found | {"frame_bytes": frames.size}
        if "disk_bytes" in found:
            found["disk_bytes"] += frames.size
    return found | {"disk_files": count, "notes": notes, "warnings": warnings}


def _frames(jobs: Sequence[Job], found: dict[str, Any], is_study: bool) -> _Frames:
    """The frames of the first rounds, and of what refinement adds by the estimate in `found`."""
    samples: dict[tuple[str, Condition, int], tuple[int, int, float]] = {}
    first_steps = 0.0
    for job in (each.fresh() for each in jobs if each.case.md.frame_interval):
        for each in job.first_requests():
            stride, particles = job.system.frame_stride(each.condition), job.system.particles
            first_steps += (
                job.system.plan(each.condition).particle_steps * each.blocks * each.replicas
            )
            for replica in range(each.replicas if stride and particles else 0):
                key = job.system.dynamics, each.condition, replica
                own = each.blocks // stride, _frame_bytes(job), job.case.md.checkpoint_interval
                samples[key] = max(samples.get(key, own), own)
    if not (first := sum(count for count, _, _ in samples.values())):
        return _Frames(0, 0, 0, 0, 0)
    first_size = sum(count * size for count, size, _ in samples.values())
    refinement = 1 if is_study else _REFINEMENT[jobs[0].command]  # a study counts first rounds
    growth = 1.0 if is_study else max(found.get("particle_steps", 0) / first_steps, refinement)
    seconds = 3600 * found["core_hours"] / len(samples)
    records = sum(
        min(count * growth, math.ceil(seconds / interval) if interval else math.inf)
        for count, _, interval in samples.values()
    )
    slots = len(samples) * refinement
    files = _GROUP * (len({key[0] for key in samples}) + slots) + _SNAPSHOT * max(records, slots)
    return _Frames(
        round(first * growth), round(first_size * growth), round(files), first, first_size
    )


def _frame_bytes(job: Job) -> int:
    """A frame has four bytes for each coordinate, and its cell."""
    assert job.system.particles is not None
    dimension = job.system.dimension
    return 4 * dimension * len(job.system.particles.species) + 8 * dimension**2


def _frames_note(frames: _Frames) -> str:
    note = (
        f"md.frame_interval keeps {counted(frames.first_number, 'frame')} of the first round of "
        f"samples, which take {byte_size(frames.first_size)}."
    )
    if frames.number > frames.first_number:
        note += f" With refinement, the frames take roughly {byte_size(frames.size)}."
    return note


def _frame_warnings(jobs: Sequence[Job]) -> list[str]:
    found = [
        text
        for job in (each.fresh() for each in jobs if each.case.md.frame_interval)
        for each in job.first_requests()
        for text in interval_warnings(
            job.case, each.condition, job.system.plan(each.condition), each.blocks
        )
    ]
    return list(dict.fromkeys(found))[:_MOST_FRAME_WARNINGS]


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
