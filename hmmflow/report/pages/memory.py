"""The report's sections on a law with memory: its material functions, its modes, its audit."""

from __future__ import annotations

from collections.abc import Sequence

from hmmflow.case.fluids.rheometry import Rheometry
from hmmflow.case.fluids.table import Table
from hmmflow.closure.fit.memory.observations import QUANTITIES
from hmmflow.closure.laws.learned import Provenance
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.errors import InputError
from hmmflow.report.pages import numbers
from hmmflow.report.pages.markup import Html, joined, note, picture, tag
from hmmflow.report.plots.memory import audit_figure, formula_panels, measured_panels, panels_figure
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.rheometer import rheometer


def memory_section(run: StoredRun, units: ResultUnits) -> Html:
    if not (run.has("law") and (memory := run.description.memory)):
        return Html()
    figures, notes = [], []
    if memory.provenance:
        found = rheometer(run.law, run.data)
        bars = "Points are MD. Bars and bands are 95% intervals."
        caption = f"Small oscillations, from the fluctuations at rest, and steady shear. {bars}"
        figures.append((found[:3], caption))
        figures.append((found[3:], f"The start-up of shear, and steady extension. {bars}"))
        notes.append(_about_fit(memory.provenance, memory.solvent_viscosity))
    else:
        if data := _rheometry(run):
            caption = "The measurements (circles), and the fitted law with its 95% band."
            figures.append((measured_panels(memory.functions, data), caption))
        caption = "The law in small oscillations, in steady shear and in steady extension."
        figures.append((formula_panels(memory), caption))
    if run.law.states:
        notes.append(
            "These are the modes at the fluid's own state. At any other, all their viscosities "
            "are multiplied by one shift factor, and all their times by another."
        )
    pictures = (picture(panels_figure(shown, units), caption) for shown, caption in figures)
    return joined([*pictures, _modes_table(memory.modes, units), *map(note, notes)])


def _modes_table(modes: Sequence[Mode], units: ResultUnits) -> Html:
    """A model with several non-linear parameters has a column for each, under its key."""
    headings = {"model": "model", "viscosity": "viscosity", "time": "relaxation time"}
    rows = []
    for mode in modes:
        names = [each.key for each in mode.keys] if len(mode.keys) > 1 else ["non-linear parameter"]
        headings |= {name: name for name in names}
        row = {"model": mode.model, "viscosity": mode.viscosity, "time": mode.relaxation_time}
        rows.append(row | dict(zip(names, mode.parameters, strict=True)))
    return numbers.tables(units, headings, rows)


def _rheometry(run: StoredRun) -> Rheometry | None:
    """The measurements behind the law, if it comes from files that this release still reads."""
    try:
        return fluid.rheometry if isinstance(fluid := run.job.case.fluid, Table) else None
    except InputError:
        return None


def _about_fit(provenance: Provenance, remainder: float) -> str:
    text = f"The model is {provenance.title}. The remainder's viscosity is {remainder:.3g} at rest."
    if provenance.rivals:
        text += f" Nearly as probable, and part of the bands: {', '.join(provenance.rivals)}."
    if misses := [
        f"{QUANTITIES[name]} by {share:.0%}"
        for name, share in provenance.misfits.items()
        if share >= 0.01
    ]:
        text += (
            f" Beyond the noise, the law misses {', '.join(misses)} of the stress, and more where "
            "the Weissenberg number is high. The steady bands include that."
        )
    if shift_misfit := provenance.shift_misfit:
        text += f" At other states the shifted modes miss the samples by {shift_misfit:.1%}."
    return text


def audit_section(run: StoredRun, units: ResultUnits) -> Html:
    if not (run.ledger and run.ledger.audits and (memory := run.description.memory)):
        return Html()
    *earlier, last = run.ledger.audits
    samples = (run.data.measurements.get(condition) for condition in last.leads)
    replays = [
        (each.transient, last.leads[each.condition]) for each in samples if each and each.transient
    ]
    if last.misfit is None or last.is_fitted or not replays:
        return Html()
    figure = audit_figure(memory.functions, replays, units)
    caption = (
        "The stress along path lines of this flow: by the law, and by MD that it was not fitted "
        "to. Bars are 95% intervals. A shaded start only builds up the memory, and does not count."
    )
    text = (
        f"The misfit is {last.misfit:.1%} of the stress, by root mean square. The MD's noise alone "
        f"would give {last.noise:.1%}, which leaves {last.excess:.1%} for the law."
    )
    if before := [f"{each.misfit:.1%}" for each in earlier if each.misfit is not None]:
        text += (
            f" Earlier laws missed by {', then '.join(before)}. This one is fitted to their MD too."
        )
    return joined([picture(figure, caption), tag("p", text)])
