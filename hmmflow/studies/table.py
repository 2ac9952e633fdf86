"""A stored study's table: a row for each point and rate, finished or not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmflow.case.case import Case
from hmmflow.closure.laws.material_functions import steady_shear
from hmmflow.conditions import Condition
from hmmflow.errors import InputError, StoreError
from hmmflow.flow.expression import Expression
from hmmflow.quantities import Quantity
from hmmflow.records import Array, json_ready, rows_of
from hmmflow.report.datasets import si_name
from hmmflow.report.files import destination, write_csv
from hmmflow.report.units import ResultUnits
from hmmflow.store.runs import RunFolder
from hmmflow.studies.columns import later_columns, main_columns, result_columns
from hmmflow.studies.study import EXPECTED_VELOCITY, Point, Study, shown
from hmmflow.workflow.reading.result_record import stored_quantities
from hmmflow.workflow.reading.stored import StoredRun, has_begun
from hmmflow.workflow.run.relative_viscosity import relative_viscosity

if TYPE_CHECKING:
    from xarray import Dataset

Row = dict[str, Any]


@dataclass(frozen=True)
class StoredPoint:
    point: Point
    run: StoredRun | None
    """None until it has started."""
    rates: tuple[float, ...]

    @classmethod
    def of(cls, point: Point, study: RunFolder, rates: tuple[float, ...]) -> StoredPoint:
        run = study.sibling(point.run_id) if point.run_id else None
        try:
            has_run = run is not None and has_begun(run)
        except StoreError:  # its rows say why
            has_run = True
        return cls(point, StoredRun(run) if run and has_run else None, rates)

    @cached_property
    def rows(self) -> list[Row]:
        """A row for each rate, or one if the study has none. What is unknown is left out."""
        found: list[Row] = [{"rate": rate} for rate in self.rates] or [{}]
        try:
            return self._rows(found)
        except (StoreError, PermissionError) as error:
            return [{**row, "status": "failed", "error": str(error)} for row in found]

    @property
    def is_readable(self) -> bool:
        return self.run is not None and any(row["status"] == "complete" for row in self.rows)

    def _rows(self, found: list[Row]) -> list[Row]:
        if self.run is None:
            status = "refused" if self.point.refusal else "pending"
            return [{**row, "status": status, "error": self.point.refusal} for row in found]
        if self.run.folder.command == "sample":
            return [{"rate": rate, **_sample_row(self.run, rate)} for rate in self.rates]
        if not self.run.result:
            error = self.run.folder.read_progress().get("error")
            return [
                {**row, "status": "failed" if error else "pending", "error": error} for row in found
            ]
        if self.rates:
            found = rows_of(steady_shear(self.run.law, np.array(self.rates, float)))
        flow = self._flow_row(self.run) if "flow" in self.run.result else {}
        return [{**row, **_law_row(self.run), **flow, "status": "complete"} for row in found]

    @property
    def case(self) -> Case | None:
        """Its case, with the findings of its fluid's preparation if its units rest on them."""
        case = self.point.job.case if self.point.job else None
        if case and case.units and case.scales is None and self.run and self.is_readable:
            return case.with_fluid(self.run.job.system.fluid)
        return case

    def expected_velocity(self, points: Array, time: float) -> Array | None:
        formula = self.point.keys.get(EXPECTED_VELOCITY)
        return None if formula is None else Expression(str(formula))(points, time)

    def _flow_row(self, run: StoredRun) -> Row:
        row = {k: x for each in run.quantities if each.is_column for k, x in each.fields().items()}
        if EXPECTED_VELOCITY in self.point.keys and run.has("flow"):
            cut = run.flow.profile()
            velocity = run.flow.probe(cut.points).velocity[:, cut.axis]
            expected = self.expected_velocity(cut.points, run.flow.time)
            if expected is not None and expected.any():
                row["deviation"] = np.abs(velocity - expected).max() / np.abs(expected).max()
        return {**row, "half_width": run.result["closure"].get("half_width")}


@dataclass(frozen=True)
class StoredStudy:
    run: StoredRun

    @cached_property
    def study(self) -> Study:
        return Study.stored(self.run.folder)

    @cached_property
    def points(self) -> list[StoredPoint]:
        study = self.study
        return [StoredPoint.of(each, self.run.folder, study.rates) for each in study.points]

    @cached_property
    def keys(self) -> list[str]:
        """The swept keys, and then the keys that only the reference sets."""
        return list(dict.fromkeys(key for point in self.study.points for key in point.keys))

    @cached_property
    def further_quantities(self) -> list[Quantity]:
        """The stored results of all points that have no place among the `result_columns`."""
        published = result_columns(self.study)
        runs = (each.run for each in self.points if each.run and each.is_readable)
        found = (x for run in runs for x in stored_quantities(run.result_attributes))
        return list({x.name: x for x in found if x.is_column and x.name not in published}.values())

    @cached_property
    def columns(self) -> list[str]:
        further = (name for each in self.further_quantities for name in each.fields())
        names = [*self.keys, *result_columns(self.study), "status", "error", "run", *further]
        return list(dict.fromkeys([*names, *later_columns(self.study)]))

    @property
    def main_columns(self) -> list[str]:
        """The columns that a screen has room for, and in which some row has a value."""
        names = [key for key in self.keys if key != EXPECTED_VELOCITY] + main_columns(self.study)
        names += [each.name for each in self.further_quantities if each.prominence != "table"]
        return [x for x in dict.fromkeys(names) if any(row.get(x) is not None for row in self.rows)]

    def units(self, point: StoredPoint | None = None) -> ResultUnits:
        """Points may differ in their units. Without a point, these are the first one's."""
        case = (point or next(each for each in self.points if each.point.job)).case
        return ResultUnits.of(case or self.study.case, self.further_quantities)

    @cached_property
    def rows(self) -> list[Row]:
        """The rows as JSON, with null for what is unknown."""
        return [row for point in self.points for row in self._rows_of(point)]

    def rows_with_units(self) -> Iterator[tuple[Row, ResultUnits]]:
        for each in self.points:
            units = self.units(each)
            yield from ((row, units) for row in self._rows_of(each))

    def export(self, path: Path, table: str | None = None) -> Path:
        """Write the table as a CSV file."""
        store = self.run.store.path
        if table is not None or path.suffix.lower() in (".vtu", ".pvd"):
            remedy = "Write that as .csv, or name a point's run with --run; the table has their ids"
            key = "--table" if table else "--to"
            raise InputError("a study has only its own table", remedy, key, store)
        path = destination(path, (".csv",), store)
        rows = [units.added_to(row) for row, units in self.rows_with_units()]
        names = dict.fromkeys(name for row in rows for name in row)
        write_csv({name: [_flat(row.get(name)) for row in rows] for name in names}, path)
        return path

    def dataset(self) -> Dataset:
        import xarray

        columns = {name: ("row", _array([row[name] for row in self.rows])) for name in self.rows[0]}
        dataset = xarray.Dataset(columns)
        if any(job.case.units for job in self.study.jobs):
            dataset = dataset.assign(self._variables_in_si())
        coordinates = (*self.keys, "rate", "rate_si", "peclet")
        return dataset.set_coords([name for name in coordinates if name in dataset])

    def _variables_in_si(self) -> dict[str, tuple[str, Array, dict[str, str]]]:
        """Each row is converted with the units of its own point."""
        rows: list[Row] = []
        attributes: dict[str, dict[str, str]] = {}
        for row, units in self.rows_with_units():
            converted = units.in_si(row) if units.converts else {}
            rows.append({si_name(name): x for name, x in converted.items()} | units.peclet(row))
            attributes |= {si_name(name): {"units": units.unit(name)} for name in converted}
        names = dict.fromkeys(name for row in rows for name in row)
        return {
            x: ("row", _array([row.get(x) for row in rows]), attributes.get(x, {})) for x in names
        }

    def _rows_of(self, stored: StoredPoint) -> list[Row]:
        common = {**stored.point.keys, "run": stored.point.run_id}
        whole = (row | common for row in stored.rows)
        return [json_ready({name: row.get(name) for name in self.columns}) for row in whole]


def _sample_row(run: StoredRun, rate: float) -> Row:
    if cause := run.failures.get(Condition(rate)):
        return {"status": "failed", "error": cause}
    for row in run.measurements:
        if row["rate"] == rate:
            steps = run.particle_steps(Condition(rate))
            speed = {"seconds_per_particle_step": row["core_seconds"] / steps}
            fluid = run.case_attributes.get("fluid", {})
            relative = relative_viscosity(row["viscosity"], row["viscosity_error"], fluid)
            return {**row, "particle_steps": steps, **speed, **relative, "status": "complete"}
    return {"status": "pending"}


def _law_row(run: StoredRun) -> Row:
    curve = None if run.description.memory else run.description.curve
    return {
        **run.result["closure"],
        "projection_error": curve.projection_error if curve else None,
        "core_seconds": sum(row["core_seconds"] for row in run.measurements),
    }


def _flat(value: Any) -> Any:
    return shown(value) if isinstance(value, dict | list) else value


def _array(values: list[Any]) -> np.ndarray:
    """Numbers, with NaN for what is unknown; or else text."""
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array([math.nan if value is None else value for value in values])
    return np.array([shown(value) for value in values])
