"""A stored run as a file for other programs."""

from __future__ import annotations

from pathlib import Path

from hmmflow.errors import InputError
from hmmflow.report import tables
from hmmflow.report.files import destination, explained, write_csv
from hmmflow.report.units import Units
from hmmflow.workflow.stored import StoredRun

TABLES = {
    "law": tables.law,
    "samples": tables.samples,
    "profile": tables.profile,
    "fields": tables.fields,
}
SUFFIXES = (".csv", ".vtu", ".pvd")


def export(run: StoredRun, path: Path, table: str | None = None) -> Path:
    """Write the kind of file that the suffix names. `table` chooses what a CSV file holds."""
    if table is not None and table not in TABLES:
        raise InputError(f"there is no table `{table}`", f"Choose {', '.join(TABLES)}", "--table")
    path = destination(path, SUFFIXES, run.store.path)
    if path.suffix.lower() == ".csv":
        columns = TABLES[table or default_table(run)](run)
        write_csv(Units.of(run.job.case).added_to(columns), path)
    elif table in (None, "fields"):
        _write_vtk(run, path)
    else:
        problem = f"a {path.suffix} file holds the fields, not the {table}"
        raise InputError(problem, "Leave it out, or write a .csv file", "--table")
    return path


def default_table(run: StoredRun) -> str:
    """The furthest that the run has come."""
    return "fields" if run.has("flow") else "law" if run.has("law") else "samples"


def _write_vtk(run: StoredRun, path: Path) -> None:
    from hmmflow.report.vtk import write_pvd, write_vtu

    flow = run.flow
    with explained(path):
        if path.suffix.lower() == ".vtu":
            write_vtu(flow, path)
        else:
            write_pvd(run.snapshots(), path)
