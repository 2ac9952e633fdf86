"""A law that was learned from MD: the virtual rheometer, and the audit."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from hmmflow.closure.fit.memory.observations import QUANTITIES
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.audit import predicted
from hmmflow.report.law_plots import CAUTION_COLOUR, LAW_COLOUR, label_short_logarithms
from hmmflow.report.markup import Html, joined, picture, tag
from hmmflow.report.memory_plots import draw_with_band, modes_table
from hmmflow.report.overview import panels
from hmmflow.report.units import Units
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.rheometer import Panel, rheometer

_QUANTITY_OF = {
    "angular frequency": "rate",
    "extension rate": "rate",
    "shear rate": "rate",
    "modulus": "stress",
    "normal-stress difference": "stress",
    "time": "time",
}
_COMPONENTS = ("σxy", "σxz", "σyz", "(σxx − σyy)/2", "(σxx + σyy − 2σzz)/√12")


def learned_section(run: StoredRun, law: LearnedLaw, units: Units) -> Html:
    found, pictures = rheometer(law, run.data), []
    for shown, caption in (
        (found[:3], "Small oscillations, from the fluctuations at rest, and steady shear."),
        (found[3:], "The start-up of shear, and steady extension."),
    ):
        figure, row = panels(len(shown), width=11.4 / len(shown))
        for axes, panel in zip(row, shown, strict=True):
            _draw_panel(axes, panel, units)
        pictures.append(
            picture(figure, f"{caption} Points are MD. Bars and bands are 95% intervals.")
        )
    return joined([*pictures, modes_table(law, units), tag("p", _about(law), class_="note")])


def _about(law: LearnedLaw) -> str:
    provenance = law.provenance
    remainder = float(law.viscosity(0.0)) - sum(each.viscosity for each in law.modes)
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
    return text


def _draw_panel(axes: Axes, panel: Panel, units: Units) -> None:
    for curve, colour in zip(panel["curves"], (LAW_COLOUR, CAUTION_COLOUR), strict=False):
        law, samples = curve["law"], curve["samples"]
        columns = {"y": np.array(law["value"]), "y_error": np.array(law["error"])}
        draw_with_band(axes, np.array(law["x"]), columns, "y", curve["label"], colour)
        errors = Z95 * np.array(samples["error"])
        errors = [np.minimum(errors, 0.7 * np.array(samples["value"])), errors]
        axes.errorbar(
            samples["x"], samples["value"], errors, fmt="o", color=colour, ms=3.5, elinewidth=0.8
        )
    x, y = (
        units.label(_QUANTITY_OF.get(each, "viscosity"), each) for each in (panel["x"], panel["y"])
    )
    axes.set(xlabel=x, ylabel=y)
    label_short_logarithms(axes)


def audit_section(run: StoredRun, units: Units) -> Html:
    if not (run.ledger and run.ledger.audits and isinstance(law := run.law, LearnedLaw)):
        return Html()
    *earlier, last = run.ledger.audits
    samples = (run.data.measurements.get(condition) for condition in last.leads)
    replays = [
        (each.transient, last.leads[each.condition]) for each in samples if each and each.transient
    ]
    if last.misfit is None or last.is_fitted or not replays:
        return Html()
    figure, row = panels(len(replays), width=min(11.4 / len(replays), 5.4))
    for axes, (seen, lead) in zip(row, replays, strict=True):
        parts = zip(seen.components, predicted(law, seen), seen.stress, seen.errors, strict=True)
        for component, by_law, measured, errors in parts:
            colour = f"C{(0, 2, 4, 3, 1)[component]}"
            axes.plot(seen.times, by_law, color=colour, label=_COMPONENTS[component])
            axes.errorbar(
                seen.times, measured, Z95 * errors, fmt="o", color=colour, ms=2.5, elinewidth=0.6
            )
        axes.axvspan(0, lead, color="0.92", lw=0, zorder=0)
        axes.set(xlabel=units.label("time", "time along the path"))
    row[0].set(ylabel=units.label("stress"))
    row[0].legend(frameon=False, fontsize="small")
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
