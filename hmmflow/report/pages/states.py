"""The report's section on a law's dependence on the temperature and the pressure."""

from __future__ import annotations

from hmmflow.report.pages import numbers
from hmmflow.report.pages.markup import Html, joined, note, picture
from hmmflow.report.plots.states import states_figure
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.stored import StoredRun

_HEADINGS = {
    "temperature": "temperature",
    "density": "density",
    "rate": "shear rate",
    "viscosity": "viscosity",
    "pressure": "pressure",
    "conductivity": "conductivity",
    "time": "time sampled",
    "remark": "",
}


def states_section(run: StoredRun, units: ResultUnits) -> Html:
    if not (run.has("law") and (figure := states_figure(run, units))):
        return Html()
    caption = "The viscosity at some states, with 95% bands; dashed where it is extrapolated."
    rows = [
        {**row, "remark": row["phase"] or ("Green-Kubo" if row["rate"] == 0 else "")}
        for condition, row in sorted(run.rows.items(), key=lambda each: each[0].state)
        if condition.state
    ]
    if not run.job.is_molecular:
        return picture(figure, caption)
    about = note("Samples at other states. Those at rest also give the equation of state.")
    caption += " Beside it, the states that were sampled."
    return joined([picture(figure, caption), numbers.tables(units, _HEADINGS, rows), about])
