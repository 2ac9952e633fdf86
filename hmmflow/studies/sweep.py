"""From a case with a [study] table to its points, every one of them validated."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from pydantic import ValidationError

from hmmflow.case.case import Case
from hmmflow.case.flow.base import Flow
from hmmflow.case.flow.formula import scalar
from hmmflow.case.load import Draft, PathType
from hmmflow.case.mistakes import explain
from hmmflow.case.study import StudySettings
from hmmflow.case.toml import with_overrides
from hmmflow.errors import InputError, locating
from hmmflow.flow.cost import Size, peak_bytes
from hmmflow.records import json_ready
from hmmflow.settings import Section
from hmmflow.studies.plot_choice import chosen_plots
from hmmflow.studies.study import EXPECTED_VELOCITY, LABEL, Point, Study, point_job
from hmmflow.wording import suggestion
from hmmflow.workflow.run.job import Command, Job

MAX_POINTS = 10_000
LEFT_OUT = "default"


class _StudyTable(Section):
    """The rest of the file need not be a whole case until the swept keys are set."""

    study: StudySettings


@dataclass(frozen=True)
class CaseSweep:
    draft: Draft
    _peaks: dict[Size, int] = field(default_factory=dict, compare=False)
    """The predicted memory of a flow of each size. Predicting it orders the whole matrix."""

    @classmethod
    def of(
        cls,
        draft: Draft,
        preset: str | None = None,
        overrides: Mapping[str, Any] | None = None,
        cluster: PathType | None = None,
    ) -> Self:
        """The file's keys, then the preset's, then the user's overrides."""
        overrides = dict(overrides or {})
        if "study" not in draft.tables and is_study(draft, overrides):
            draft = draft.changed({"study": {}})
        written = cls(draft)
        preset = overrides.pop("study.preset", preset) or written.settings.preset
        with draft.locating_errors():
            # A quoted "md.seed" and a dotted md.seed must be one key before anything overrides it.
            nested = with_overrides({}, written.settings.sweep)
            draft = draft.changed({"study.sweep": nested}).changed(written._preset(preset))
            sweep = cls(draft.changed(overrides, cluster))
            for key in overrides.keys() & {key for axis in sweep.settings.axes for key in axis}:
                table = "--set study.sweep." + key if key in sweep.settings.sweep else "the file"
                raise InputError("the study sweeps this key", f"Give its values with {table}", key)
        return sweep

    @cached_property
    def settings(self) -> StudySettings:
        tables = self.draft.tables
        with self.draft.locating_errors():
            if "study" not in tables:
                remedy = "Add [study], or use `hmmflow run`. `hmmflow init` lists examples"
                raise InputError("there is nothing to sweep", remedy, "study")
            try:
                return _StudyTable.model_validate({"study": tables["study"]}).study
            except ValidationError as error:
                raise explain(error, tables, Case) from None

    @cached_property
    def _base(self) -> Draft:
        """The case without its study, whose lists of values would be copied for every point."""
        return self.draft.changed({"study": None})

    @property
    def command(self) -> Command:
        default: Command = "run" if "flow" in self.draft.tables else "train"
        return self.settings.command or ("sample" if self.settings.rates else default)

    def study(self) -> Study:
        """Raises `InputError` for the first mistake in any point."""
        settings = self.settings
        with self.draft.locating_errors():
            self._check()
            points = [
                self._point(Point(keys), settings.skip_refused) for keys in self._combinations()
            ]
            if not any(point.job for point in points):
                self._point(points[0])  # raises
            if settings.reference:
                points.append(self._point(Point(_as_json(settings.reference), True)))
            axes = tuple(map(tuple, settings.axes))
            study = Study(self._name, self.command, settings.rates, axes, tuple(points), ())
            return replace(study, plots=chosen_plots(study, settings.plots))

    @property
    def _name(self) -> str:
        return str(self.draft.tables.get("name", "study"))

    def _preset(self, name: str | None) -> Mapping[str, Any]:
        presets = self.settings.presets
        if name is not None and name not in presets:
            remedy = f"Its presets are {', '.join(presets)}" if presets else "It has none"
            problem = f"the study has no preset `{name}`"
            raise InputError(problem, suggestion(name, presets) + remedy, "--preset")
        return _as_overrides(presets[name]) if name else {}

    def _check(self) -> None:
        settings = self.settings
        if self.command == "sample" and not settings.rates:
            raise InputError("this is missing", "Add it, as in rates = [0.1, 0.5]", "study.rates")
        for key in (*(key for axis in settings.axes for key in axis), *settings.reference):
            if key in ("rate", "rates"):
                raise InputError("rates are no key of a case", "Put them in study.rates", key)
            if key.partition(".")[0] in ("cluster", "study"):
                raise InputError("all points share this key", "Take it out of the sweep", key)
        count = math.prod(len(next(iter(axis.values()))) for axis in settings.axes)
        if count > MAX_POINTS:
            remedy = "Sweep fewer values, or let keys vary together in [[study.together]]"
            raise InputError(f"{count:,} points are over {MAX_POINTS:,}", remedy, "study.sweep")

    def _combinations(self) -> Iterator[dict[str, Any]]:
        steps = [
            [dict(zip(axis, values, strict=True)) for values in zip(*axis.values(), strict=True)]
            for axis in _as_json(self.settings.axes)
        ]
        for parts in itertools.product(*steps):
            yield {key: value for part in parts for key, value in part.items()}

    def _point(self, point: Point, may_skip: bool = False) -> Point:
        """The point with its job, or with the reason why it has none."""
        try:
            job, memory_bytes = self._job(point)
        except InputError as error:
            if may_skip:
                return replace(point, refusal=str(InputError(error.problem, key=error.key)))
            where = f" (at the point {point.title})" if point.title else ""
            problem = error.problem.rstrip(".") + where
            raise InputError(problem, error.remedy, error.key, error.file) from None
        return replace(point, job=job, run_id=job.run_id, memory_bytes=memory_bytes)

    def _job(self, point: Point) -> tuple[Job, int]:
        """The point's job, and the memory that its flow is predicted to need."""
        keys = {k: v for k, v in point.keys.items() if k not in (LABEL, EXPECTED_VELOCITY)}
        name = ": ".join(filter(None, [self._name, point.title]))
        draft = self._base.changed({"name": name, **_as_overrides(keys)})
        job = point_job(self.command, draft, self.settings.rates)
        (checked := job.fresh()).check()
        if EXPECTED_VELOCITY in point.keys and job.case.flow:
            key = f"study.together.{EXPECTED_VELOCITY}"
            with locating(key=key):
                scalar(str(point.keys[EXPECTED_VELOCITY]), job.case.flow.dimension, key)
        if not (job.command == "run" and isinstance(job.case.flow, Flow)):
            return job, 0
        if (size := Size.of(checked.domain.problem)) not in self._peaks:
            self._peaks[size] = peak_bytes(checked.domain)
        return job, self._peaks[size]


def is_study(draft: Draft, overrides: Mapping[str, Any] | None) -> bool:
    """Overrides can make a study of a plain case."""
    return any(key.partition(".")[0] == "study" for key in (*draft.tables, *(overrides or ())))


def _as_overrides(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: None if value == LEFT_OUT else value for key, value in keys.items()}


def _as_json(values: Any) -> Any:
    """Plain data, from NumPy's numbers, paths and TOML's dates too."""
    text = json.dumps(values, default=lambda each: getattr(each, "tolist", each.__str__)())
    return json_ready(json.loads(text))
