"""The sections on the particles' structure, and on an engine's own observables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hmmflow.case.fluids.python import PythonEngine
from hmmflow.conditions import Condition
from hmmflow.engines.lammps.units import UNITS
from hmmflow.records import json_ready, rows_of
from hmmflow.report.pages import markup, numbers
from hmmflow.report.pages.markup import Html
from hmmflow.report.plots.particles import observables_figure, structure_figure
from hmmflow.report.structure import observables, structure
from hmmflow.report.units import ResultUnits
from hmmflow.wording import counted
from hmmflow.workflow.reading.particles import NoParticles, StoredParticles
from hmmflow.workflow.reading.stored import StoredRun

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_POSITIONS = 50_000
"""The particles, over all frames, that the page averages at one rate. It is ready in seconds."""
_MOST_KINDS = 8
_LENGTHS = {"radius_of_gyration": "radius of gyration", "end_to_end_distance": "end to end"}


def structure_section(run: StoredRun, units: ResultUnits) -> Html:
    """The box, g(r), S(k) and the molecules' size, at the lowest and the highest rate."""
    rates = sorted((row["rate"] for row in run.measurements), key=abs)
    length, unit = (UNITS["real"].length, "Å") if units.is_si else (1.0, "")
    parts, rows = [], []
    for condition in map(run.condition, dict.fromkeys(rates[:1] + rates[-1:])):
        stored = StoredParticles(run, condition)
        try:
            found = structure(stored, _MOST_POSITIONS)
        except NoParticles:
            return Html()
        _, frame = next(stored.frames(0, stored.kept_blocks(0)[-1:]))
        figure = structure_figure(stored.particles, frame, found, length, unit)
        parts.append(markup.picture(figure, _caption(condition, found.attrs["frames"])))
        kinds = min(found.sizes.get("molecule", 0), _MOST_KINDS)
        rows += [_molecule_row(found.isel(molecule=each), length) for each in range(kinds)]
    if rows:
        lengths = (f"{text} ({unit})" if unit else text for text in _LENGTHS.values())
        headings = [units.label("rate"), "molecule", *lengths, "angle to x (°)"]
        parts.append(markup.table(headings, rows))
    if parts and not run.job.case.md.frame_interval:
        parts.append(markup.note("These are the last states alone. md.frame_interval keeps more."))
    return markup.joined(parts)


def observables_section(run: StoredRun, units: ResultUnits) -> Html:
    if not isinstance(run.job.case.fluid, PythonEngine) or not (found := observables(run)):
        return Html()
    names = [str(each) for each in found.data_vars if not str(each).endswith("_error")]
    rows = (
        [numbers.number(row["rate"]), *(numbers.number(row[x], row[f"{x}_error"]) for x in names)]
        for row in rows_of({str(name): each.values for name, each in found.variables.items()})
    )
    parts = [markup.table([units.label("rate"), *names], rows)]
    if len(found.rate) > 1:
        caption = "The engine's own observables. The bars are standard errors."
        parts.insert(0, markup.picture(observables_figure(found, units.label("rate")), caption))
    return markup.joined(parts)


def _caption(condition: Condition, frames: int) -> str:
    right, up = ("the flow", "its gradient") if condition.is_shear else ("x", "y")
    return (
        f"The particles at {condition}. The box of replica 0, with {right} to the right and {up} "
        "upwards; the pair distribution, with its 95% band; and the structure factor in that "
        f"plane. The last two are from {counted(frames, 'frame')}."
    )


def _molecule_row(found: Dataset, length: float) -> list[str]:
    """At rest, the molecules have no direction."""

    def cell(name: str, factor: float) -> str:
        value, error = (json_ready(found[each].item()) for each in (name, f"{name}_error"))
        return numbers.number(value, error, factor)

    rate = found.rate.item()
    lengths = (cell(name, 1 / length) for name in _LENGTHS)
    angle = cell("alignment_angle", 1.0) if rate else "-"
    return [numbers.number(rate), found.molecule.item(), *lengths, angle]
