"""A run's results, as xarray objects, plots and files."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.material_functions import AskedState
from hmmflow.errors import InputError
from hmmflow.report import datasets, structure
from hmmflow.report.units import ResultUnits
from hmmflow.store.store import Store
from hmmflow.workflow.reading.particles import StoredParticles
from hmmflow.workflow.reading.status import run_heading
from hmmflow.workflow.reading.stored import StoredRun, find_run
from hmmflow.workflow.run.progress import Work

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result:
    """What `run`, `train`, `sample`, `resume` and `load` return. It reads from the store."""

    def __init__(self, _run: StoredRun, _work: Mapping[str, Any] | None = None) -> None:
        self._run, self._work = _run, dict(_work or asdict(Work()))

    def __repr__(self) -> str:
        heading = run_heading(self._run.folder)
        return f"<Result of {heading['name']!r}, {heading['status']}, in {self.store}>"

    @property
    def store(self) -> Path:
        return self._run.store.path

    @property
    def summary(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        run = self._run
        md = {**self._work, "engine": run.engine, "kernel": run.kernel}
        summary = {**run_heading(run.folder), "store": str(self.store), "md": md}
        if run.folder.command == "sample":
            rows = {row["rate"]: row for row in run.measurements}
            asked = run.case_attributes["rates"]
            summary["samples"] = [rows[rate] for rate in asked if rate in rows]
        units = run.case_attributes["case"].get("units") or {}
        if units.get("solvent_viscosity") and run.folder.command != "study":
            summary["units"] = ResultUnits.of(run.job.case).as_json()
        return copy.deepcopy({**summary, "warnings": [], **run.result})

    @property
    def warnings(self) -> list[str]:
        return list(self._run.result.get("warnings", ()))

    @property
    def law(self) -> StressLaw:
        """The stress law, which can be called on arrays."""
        return self._run.law

    def samples(self) -> Dataset:
        """The MD measurements and their standard errors, along `rate`."""
        return datasets.samples(self._run)

    def series(self, rate: float) -> Dataset:
        """The block averages at one sampled rate, along `replica` and `time` under shear."""
        return datasets.series(self._run, rate)

    def structure(self, rate: float, deformation: str | None = None) -> Dataset:
        """g(r), S(k) in the plane of the flow, and the molecules' conformation, with their errors.

        They are means over the frames at one sampled rate, or else over the replicas' last states.
        The `deformation` is by default that of `samples`.
        """
        return structure.structure(StoredParticles.at(self._run, rate, deformation))

    def observables(self) -> Dataset:
        """The means of your own engine's `Block.observables` and their errors, along `rate`."""
        return structure.observables(self._run)

    def curve(
        self,
        rates: ArrayLike,
        deformation: str = "shear",
        *,
        temperature: float | None = None,
        density: float | None = None,
        pressure: float | None = None,
    ) -> Dataset:
        """The stress law at these rates. A law with memory has "planar" and "uniaxial" too.

        A law that depends on the state can be read at a `temperature`, with a `density` or a
        `pressure`.
        """
        state = AskedState(temperature, density, pressure)
        return datasets.curve(self._run, rates, deformation, state)

    def moduli(
        self,
        frequencies: ArrayLike,
        *,
        temperature: float | None = None,
        density: float | None = None,
        pressure: float | None = None,
    ) -> Dataset:
        """G′ and G″ of a law with memory at angular frequencies. The state is as in `curve`."""
        return datasets.moduli(self._run, frequencies, AskedState(temperature, density, pressure))

    def probe(self, points: ArrayLike) -> Dataset:
        """The flow at these points, given as (point, axis) or as one point."""
        return datasets.probe(self._run, points)

    def fields(self) -> Dataset:
        """The flow at every cell's nodes."""
        return datasets.fields(self._run)

    def history(self) -> Dataset:
        """Forces, flow rates and the probes' velocities, at each `flow.output_interval`.

        Under a law that has errors, each comes with its standard error, as `NAME_error`.
        """
        return datasets.history(self._run)

    def plot(self) -> Figure:
        """The stress law with its samples, and the velocity profile."""
        from hmmflow.report.plots.overview import overview_figure

        return overview_figure(self._run)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one self-contained HTML page."""
        from hmmflow.report.pages.run import write_report

        return write_report(self._run, Path(path))

    def export(
        self,
        path: str | PathLike[str],
        table: str | None = None,
        *,
        rate: float | None = None,
        deformation: str | None = None,
        replica: int | None = None,
    ) -> Path:
        """Write `.csv`, `.vtu` or `.pvd`. `table` chooses what a CSV file holds.

        `.xyz`, `.data`, `.lammpstrj` and `.gsd` get the particles at a sampled `rate`: the frames
        of one `replica`, by default the first, or else its last state.
        """
        from hmmflow.report.exports.run import ParticleChoice, export

        return export(self._run, Path(path), table, ParticleChoice(rate, deformation, replica))


class StudyResult(Result):
    """What `study` returns, and `resume` and `load` for a study. Laws and flows are its points'."""

    def __init__(self, _run: StoredRun, _work: Mapping[str, Any] | None = None) -> None:
        from hmmflow.studies.table import StoredStudy

        super().__init__(_run, _work)
        self._study = StoredStudy(_run)

    @property
    def summary(self) -> dict[str, Any]:
        """What the command prints with `--json`. Its `rows` are the table."""
        summary, study = super().summary, self._study
        summary.pop("errors", None)
        table = {"keys": study.keys, "main_columns": study.main_columns, "rows": study.rows}
        return {**summary, "command": study.study.command, **copy.deepcopy(table)}

    @property
    def points(self) -> list[Result | None]:
        """Each point's own run, in the table's order; None if it has not started or was refused."""
        return [Result(each.run) if each.run else None for each in self._study.points]

    def table(self) -> Dataset:
        """A `row` for each point and rate, with the swept keys and `rate` as coordinates."""
        return self._study.dataset()

    def plot(self) -> Figure:
        """The plots that `study.plots` names."""
        from hmmflow.studies.figure import study_figure

        return study_figure(self._study)

    def report(self, path: str | PathLike[str]) -> Path:
        from hmmflow.studies.page import write_study_report

        return write_study_report(self._study, Path(path))

    def export(
        self,
        path: str | PathLike[str],
        table: str | None = None,
        *,
        rate: float | None = None,
        deformation: str | None = None,
        replica: int | None = None,
    ) -> Path:
        """Write the table as `.csv`. Particles are those of its `points`."""
        from hmmflow.report.exports.particles import WRITERS
        from hmmflow.report.exports.run import ParticleChoice

        if Path(path).suffix.lower() in WRITERS:
            remedy = "Give one of its points, whose ids `hmmflow status` lists"
            raise InputError("a study has no particles of its own", remedy, "--run", self.store)
        ParticleChoice(rate, deformation, replica).refuse(Path(path))
        return self._study.export(Path(path), table)


def load(store: str | PathLike[str], *, run: str | None = None) -> Result:
    """The latest run or study in a store, or the one with the id `run`. Computes nothing."""
    found = StoredRun(find_run(Store.open(store), run))
    return StudyResult(found) if found.folder.command == "study" else Result(found)
