"""What the dashboard shows of a study: its points, a page at a time, or one of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from hmmflow.store.runs import RunFolder
from hmmflow.studies.cells import cell, remark
from hmmflow.studies.columns import main_columns
from hmmflow.studies.study import Point, Study
from hmmflow.studies.table import Row, StoredPoint
from hmmflow.workflow.reading.status import run_status
from hmmflow.workflow.reading.stored import StoredRun

POINTS_PER_PAGE = 50
_NAMED_POINTS = 3


@dataclass(frozen=True)
class StudyPage:
    """It is pickled and called on the scheduler, and reads only the points that it shows."""

    run: RunFolder
    name: str
    points: tuple[Point, ...]
    systems: tuple[str | None, ...]
    """The folder of each point's samples."""
    rates: tuple[float, ...]
    columns: tuple[str, ...]
    _finished: dict[str | None, list[Row]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, run: RunFolder) -> Self:
        points = tuple(replace(each, job=None) for each in study.points)
        systems = tuple(each.job.samples_folder if each.job else None for each in study.points)
        return cls(run, study.name, points, systems, study.rates, tuple(main_columns(study)))

    def __call__(self, query: Mapping[str, str]) -> dict[str, Any]:
        """`point=N` asks for the point with that number, and `page=N` for others than the first."""
        status = run_status(self.run, self.name)
        if number := _item(range(1, len(self.points) + 1), query.get("point", "")):
            return self._of_point(self.points[number - 1], self.systems[number - 1], status)
        for row in (*status["pending"], *status["finished"]):
            row["points"] = self._users.get(row["system"], "")
        pages = range(0, len(self.points), POINTS_PER_PAGE)
        first = _item(pages, query.get("page", "")) or 0
        active = dict((status["points"] or {}).get("active", ()))
        shown = enumerate(self.points[first : first + POINTS_PER_PAGE], first + 1)
        rows = [(number, point, row) for number, point in shown for row in self._rows(point)]
        names = [x for x in self.columns if any(row.get(x) is not None for *_, row in rows)]
        table = [
            {
                "number": number,
                "title": point.title,
                "status": (row["status"] == "pending" and active.get(point.run_id))
                or remark(row)
                or "complete",
                "error": row.get("error"),
                "cells": [cell({name: None, **row}, name, ()) for name in names],
            }
            for number, point, row in rows
        ]
        page = {"page": pages.index(first) + 1, "pages": len(pages)}
        return status | {"study": {"columns": names, "rows": table, **page}}

    @cached_property
    def _users(self) -> dict[str | None, str]:
        """The numbers of the first points that have each system."""
        found = defaultdict(list)
        for number, system in enumerate(self.systems, 1):
            found[system].append(str(number))
        return {
            system: ", ".join(
                numbers if len(numbers) <= _NAMED_POINTS else [*numbers[:_NAMED_POINTS], "…"]
            )
            for system, numbers in found.items()
        }

    def _rows(self, point: Point) -> list[Row]:
        if point.run_id in self._finished:
            return self._finished[point.run_id]
        rows = StoredPoint.of(point, self.run, self.rates).rows
        if all(row["status"] == "complete" for row in rows):
            self._finished[point.run_id] = rows
        return rows

    def _of_point(
        self, point: Point, system: str | None, study: Mapping[str, Any]
    ) -> dict[str, Any]:
        run = self.run.sibling(point.run_id or self.run.id)
        status = run_status(run, f"{self.name}: {point.title}")
        if not StoredRun(run).has("case"):
            status["status"] = "pending"
        own = {
            x: [row for row in study[x] if row["system"] == system] for x in ("pending", "finished")
        }
        shared = {name: study[name] for name in ("started", "heartbeat", "workers")}
        waiting = dict((study["points"] or {}).get("active", ())).get(run.id, "")
        return status | shared | own | {"waiting_for": waiting, "is_point": True}


def _item(items: Any, number: str) -> Any:
    """The item with this number, counted from 1, or None."""
    is_valid = number.isascii() and number.isdecimal() and len(number) < 9
    return items[int(number) - 1] if is_valid and 1 <= int(number) <= len(items) else None
