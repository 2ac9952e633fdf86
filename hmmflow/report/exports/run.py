"""A stored run as a file for other programs."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import NamedTuple

from hmmflow.errors import InputError
from hmmflow.report import tables
from hmmflow.report.exports import modes
from hmmflow.report.exports.particles import WRITERS, write_particles
from hmmflow.report.exports.vtk import write_pvd, write_vtu
from hmmflow.report.files import destination, explained, replacing, write_csv
from hmmflow.report.history import history_columns
from hmmflow.report.units import NO_UNITS, ResultUnits
from hmmflow.workflow.reading.particles import StoredParticles
from hmmflow.workflow.reading.stored import StoredRun

logger = logging.getLogger(__name__)

TABLES = {
    "law": tables.law,
    "samples": tables.samples,
    "profile": tables.profile,
    "fields": tables.fields,
    "history": history_columns,
}
SUFFIXES = (".csv", ".vtu", ".pvd", ".txt", *WRITERS)


class ParticleChoice(NamedTuple):
    """Which sample's particles are written. None stands for what was not given."""

    rate: float | None = None
    deformation: str | None = None
    replica: int | None = None

    def refuse(self, path: Path) -> None:
        """Raise `InputError` if any of it is given, for a file that holds no particles."""
        if given := [name for name, value in self._asdict().items() if value is not None]:
            problem = f"it chooses particles, and `{path.name}` holds none"
            remedy = f"Leave it out, or end the file's name in {' or '.join(WRITERS)}"
            raise InputError(problem, remedy, f"--{given[0]}")


def export(
    run: StoredRun, path: Path, table: str | None = None, choice: ParticleChoice | None = None
) -> Path:
    """Write the kind of file that the suffix names. `table` chooses what a CSV file holds."""
    if table is not None and table not in TABLES:
        raise InputError(f"there is no table `{table}`", f"Choose {', '.join(TABLES)}", "--table")
    is_for_rheotool = path.name == modes.RHEOTOOL_FILE
    path = destination(path, ("",) if is_for_rheotool else SUFFIXES, run.store.path)
    choice = choice or ParticleChoice()
    if path.suffix.lower() in WRITERS:
        if table is not None:
            problem = f"a {path.suffix} file holds particles, not the {table}"
            raise InputError(problem, "Leave it out, or write a .csv file", "--table")
        stored = StoredParticles.at(run, choice.rate, choice.deformation)
        write_particles(stored, choice.replica or 0, path)
        return path
    choice.refuse(path)
    if is_for_rheotool or path.suffix.lower() == ".txt":
        return _write_modes(run, path, table)
    if run.has("flow") and table in (None, "profile", "fields") and run.flow.caveat:
        logger.warning("warning: %s", run.flow.caveat)
    if path.suffix.lower() == ".csv":
        columns = TABLES[table or default_table(run)](run)
        write_csv(ResultUnits.of(run.job.case).added_to(columns), path)
    elif table in (None, "fields"):
        _write_vtk(run, path)
    else:
        problem = f"a {path.suffix} file holds the fields, not the {table}"
        raise InputError(problem, "Leave it out, or write a .csv file", "--table")
    return path


def default_table(run: StoredRun) -> str:
    """The table of the last stage that the run has reached."""
    if run.has("flow") or "flow" in run.result:
        return "fields"
    return "law" if run.has("law") else "samples"


def _write_modes(run: StoredRun, path: Path, table: str | None) -> Path:
    if table is not None or not (memory := run.description.memory):
        problem = (
            f"`{path.name}` would hold the modes of a law with memory, for RepTate or RheoTool"
        )
        remedy = "Write a .csv file" + ("" if table else ", or set closure.memory = true")
        raise InputError(problem, remedy, "--to", path)
    if path.suffix:
        text, remarks = modes.reptate_text(memory), modes.state_remarks(run.law)
    else:
        top = run.max_rate or tables.rate_range(run)[1]
        text, remarks = modes.rheotool_text(run.law, run.density, top)
    for remark in remarks:
        logger.warning("warning: %s", remark)
    with replacing(path) as unfinished:
        unfinished.write_text(text, "ascii")
    return path


def _write_vtk(run: StoredRun, path: Path) -> None:
    """A VTK file has no units, so with [units] a second one, NAME-si, holds the flow in SI."""
    flow = run.flow
    targets = {path: NO_UNITS}
    if run.job.case.units:
        targets[path.with_stem(f"{path.stem}-si")] = ResultUnits.of(run.job.case)
    for target, units in targets.items():
        if path.suffix.lower() == ".vtu":
            with replacing(target) as unfinished:
                write_vtu(flow, unfinished, units)
        else:
            with explained(target):
                write_pvd(run.snapshots(), target, units)
