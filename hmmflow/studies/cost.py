"""What a study will cost, from a short timing of one of its engines."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hmmflow.case.load import Draft, PathType
from hmmflow.conditions import Condition
from hmmflow.errors import InputError, SampleError
from hmmflow.studies.study import Study
from hmmflow.studies.sweep import CaseSweep
from hmmflow.wording import core_time
from hmmflow.workflow.footprint import with_files
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.timing import time_engine


def check_study(
    draft: Draft, overrides: Mapping[str, Any] | None, cluster: PathType | None
) -> dict[str, Any]:
    """The JSON of `hmmflow check`, for the study as it is asked for and for each of its presets."""
    sweep = CaseSweep.of(draft, None, overrides, cluster)
    study = sweep.study()
    asked = _cost(study)
    common = {key: value for key, value in (overrides or {}).items() if key != "study.preset"}
    presets = {}
    for name in sweep.settings.presets:
        try:
            other = CaseSweep.of(draft, name, common, cluster).study()
        except InputError as error:
            problem = f"with the preset `{name}`: {error.problem}"
            raise InputError(problem, error.remedy, error.key, error.file) from None
        presets[name] = asked if other.run_id == study.run_id else _cost(other)
    notes = [f"The study has {_wording(asked)}."]
    notes += [f"With --preset {name} it has {_wording(cost)}." for name, cost in presets.items()]
    if asked["samples"]:
        notes.append(
            f"Its points run together, and can keep up to {asked['samples']} workers busy."
        )
    if study.command != "sample" and asked["samples"]:
        notes.append("That is each point's first round of samples. Refinement adds to it.")
    warnings = [f"[{p.title}] Left out: {p.refusal}" for p in study.points if p.refusal]
    for job in study.jobs:
        if job.is_molecular:
            warnings += job.system.fluid.cautions(job.case.md, job.case.closure)
    found = {"presets": presets, "notes": notes, "warnings": list(dict.fromkeys(warnings))}
    return with_files({"status": "valid", **asked, **found}, study.jobs, is_study=True)


def particle_steps(study: Study) -> list[int]:
    """The cost of each sample that the study starts with. A shared sample counts once."""
    steps: dict[tuple[str, Condition, int], int] = {}
    for job in map(Job.fresh, study.jobs):
        for request in job.first_requests():
            cost = request.blocks * job.system.plan(request.condition).particle_steps
            for replica in range(request.replicas):
                sample = (job.system.dynamics, request.condition, replica)
                steps[sample] = max(steps.get(sample, 0), cost)
    return list(steps.values())


def _cost(study: Study) -> dict[str, Any]:
    steps = particle_steps(study)
    return {
        "points": len(study.points),
        "samples": len(steps),
        "particle_steps": sum(steps),
        "core_hours": sum(steps) * _seconds_per_particle_step(study) / 3600,
    }


def _seconds_per_particle_step(study: Study) -> float:
    """Time the first point that does not blow up at once."""
    for job in study.jobs:
        for request in job.first_requests()[-1:]:
            with suppress(SampleError):
                return time_engine(
                    job.system.engine, request.condition.rate
                ).seconds_per_particle_step
    return 0.0


def _wording(cost: Mapping[str, Any]) -> str:
    if not cost["samples"]:
        return f"{cost['points']} points, and needs no MD"
    return (
        f"{cost['points']} points and {cost['samples']} samples: "
        f"{cost['particle_steps']:.2g} particle steps, or roughly {core_time(cost['core_hours'])}"
    )
