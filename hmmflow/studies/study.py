"""A study: a job for each point of a sweep. Like a job, it names a run and can be stored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from hmmflow.case.case import Case
from hmmflow.case.load import Draft, PathType
from hmmflow.case.study import Plot
from hmmflow.records import Record
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.run.adoption import adopted
from hmmflow.workflow.run.catalog import Catalog
from hmmflow.workflow.run.job import Command, Job, stored_case, stored_draft, versions
from hmmflow.workflow.run.naming import content_name

LABEL, EXPECTED_VELOCITY = "label", "expected_velocity"
"""What a sweep may hold besides the keys of a case."""


@dataclass(frozen=True)
class Point:
    keys: Mapping[str, Any]
    """The swept keys' values here, as JSON."""
    is_reference: bool = False
    job: Job | None = None
    run_id: str | None = None
    refusal: str | None = None
    """Why there is no job."""
    memory_bytes: int = 0
    """What its flow is predicted to need."""

    @property
    def title(self) -> str:
        return keys_text({k: v for k, v in self.keys.items() if k != EXPECTED_VELOCITY})


@dataclass(frozen=True)
class Study:
    name: str
    command: Command
    rates: tuple[float, ...]
    axes: tuple[tuple[str, ...], ...]
    """The swept keys. Those of one axis vary together."""
    points: tuple[Point, ...]
    plots: tuple[Plot, ...]

    @property
    def keys(self) -> list[str]:
        return [key for axis in self.axes for key in axis]

    @cached_property
    def jobs(self) -> list[Job]:
        """There is always at least one."""
        return [point.job for point in self.points if point.job]

    @property
    def case(self) -> Case:
        """The first point's case, which stands for what all points share."""
        return self.jobs[0].case

    @cached_property
    def run_id(self) -> str:
        points = [(point.keys, point.run_id) for point in self.points]
        return f"study-{content_name([points, self.rates])}"

    def adopted(self, catalog: Catalog, keeps_runs: bool) -> Self:
        """The study with every point's job fitted to the store."""

        def adopt(point: Point) -> Point:
            if not (point.job and point.run_id):
                return point
            job = adopted(
                point.job, catalog, catalog.store.run(point.run_id) if keeps_runs else None
            )
            return replace(point, job=job, run_id=point.run_id if keeps_runs else job.run_id)

        return replace(self, points=tuple(map(adopt, self.points)))

    def save(self, store: Store, run: RunFolder) -> None:
        for job in self.jobs:
            job.keep_inputs(store)
        points = [
            {
                "keys": list(point.keys.items()),
                "is_reference": point.is_reference,
                "case": point.job and point.job.case.as_written(),
                "run": point.run_id,
                "refusal": point.refusal,
                "system": point.job and point.job.samples_folder,
                "memory_bytes": point.memory_bytes,
            }
            for point in self.points
        ]
        stored = run.attributes("case")
        attributes = {
            "command": self.command,
            "case": {**self.case.as_written(), "name": self.name},
            "rates": list(self.rates),
            "axes": self.axes,
            "points": points,
            "plots": [plot.model_dump(mode="json") for plot in self.plots],
            "versions": stored.get("versions") or versions(),
        }
        if content_name(attributes) != content_name(stored):
            run["case"].save(Record(attributes))

    @classmethod
    def stored(
        cls,
        run: RunFolder,
        overrides: Mapping[str, Any] | None = None,
        cluster: PathType | None = None,
    ) -> Self:
        """The study of a run, optionally with the same changes to every point."""
        draft, stored = stored_draft(run), stored_case(run)
        command, rates = stored["command"], tuple(stored["rates"])
        at_site = draft.changed(profile=cluster)
        site, profile = at_site.tables["cluster"] if cluster else None, at_site.profile

        def point(each: Mapping[str, Any]) -> Point:
            tables = each["case"]
            if tables and site is not None:
                tables = {**tables, "cluster": site}
            case = tables and replace(draft, tables=tables, profile=profile).changed(overrides)
            job = point_job(command, case, rates) if case else None
            parts = each["run"], each["refusal"], each.get("memory_bytes", 0)
            return Point(dict(each["keys"]), each["is_reference"], job, *parts)

        return cls(
            stored["case"]["name"],
            command,
            rates,
            tuple(map(tuple, stored["axes"])),
            tuple(map(point, stored["points"])),
            tuple(map(Plot.model_validate, stored["plots"])),
        )


def point_job(command: Command, draft: Draft, rates: tuple[float, ...]) -> Job:
    return Job(command, draft.validated(), rates if command == "sample" else ())


def keys_text(keys: Mapping[str, Any]) -> str:
    """`time_step = 0.001, isokinetic`: short, for legends and names."""
    return ", ".join(
        value
        if isinstance(value, str) and value != "default"
        else f"{key.split('.', 1)[-1]} = {shown(value)}"
        for key, value in keys.items()
    )


def shown(value: Any) -> str:
    """A key's value, much as a case file has it."""
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {shown(item)}' for key, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)
