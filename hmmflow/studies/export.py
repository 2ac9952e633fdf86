"""A study's table as a CSV file."""

from __future__ import annotations

from pathlib import Path

from hmmflow.errors import InputError
from hmmflow.report.files import destination, write_csv
from hmmflow.studies.table import StoredStudy


def export_study(study: StoredStudy, path: Path, table: str | None = None) -> Path:
    if table is not None or path.suffix.lower() in (".vtu", ".pvd"):
        remedy = "Write that as .csv, or name a point's run with --run; the table has their ids"
        key = "--table" if table else "--to"
        raise InputError("a study has only its own table", remedy, key, study.run.store.path)
    path = destination(path, (".csv",), study.run.store.path)
    write_csv(study.csv_columns(), path)
    return path
