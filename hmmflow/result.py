"""A run's results, as xarray objects, plots and files."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hmmflow.closure.law import StressLaw
from hmmflow.report import datasets
from hmmflow.store.store import Store
from hmmflow.workflow.progress import Work
from hmmflow.workflow.status import run_heading
from hmmflow.workflow.stored import StoredRun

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
        summary = {**run_heading(run.folder), "store": str(self.store), "md": self._work}
        if run.folder.command == "sample":
            rows = {row["rate"]: row for row in run.measurements}
            asked = run.folder.attributes("case")["rates"]
            summary["samples"] = [rows[rate] for rate in asked if rate in rows]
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
        """The block averages at one sampled rate, along `replica` and `time`, from shear's start."""
        return datasets.series(self._run, rate)

    def curve(self, rates: ArrayLike) -> Dataset:
        """The stress law at these rates."""
        return datasets.curve(self._run, rates)

    def probe(self, points: ArrayLike) -> Dataset:
        """The flow at these points, given as (point, axis) or as one point."""
        return datasets.probe(self._run, points)

    def fields(self) -> Dataset:
        """The flow at every cell's nodes."""
        return datasets.fields(self._run)

    def plot(self) -> Figure:
        """The stress law with its samples, and the velocity profile."""
        from hmmflow.report.overview import overview_figure

        return overview_figure(self._run)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one self-contained HTML page."""
        from hmmflow.report.page import write_report

        return write_report(self._run, Path(path))

    def export(self, path: str | PathLike[str], table: str | None = None) -> Path:
        """Write `.csv`, `.vtu` or `.pvd`. `table` chooses what a CSV file holds."""
        from hmmflow.report.export import export

        return export(self._run, Path(path), table)


def load(store: str | PathLike[str], *, run: str | None = None) -> Result:
    """The latest run in a store, or the one with the id `run`. Computes nothing."""
    return Result(StoredRun.find(Store.open(store), run))
