"""The report's sections on the stress law, its samples and its refinement."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from hmmflow.closure.laws.summary import THINNED, summarize
from hmmflow.conditions import EXTENSIONS, listed_conditions
from hmmflow.quantities import Quantity
from hmmflow.report.pages import numbers
from hmmflow.report.pages.markup import Html, joined, note, picture
from hmmflow.report.plots.axes import panels
from hmmflow.report.plots.law import draw_law, refinement_figure
from hmmflow.report.units import NO_UNITS, ResultUnits
from hmmflow.wording import stop_text
from hmmflow.workflow.reading.stored import StoredRun

_SAMPLE_HEADINGS = {
    "rate": "shear rate",
    "shear_stress": "shear stress",
    "viscosity": "viscosity",
    "extensional_stress": "σxx − σyy",
    "extensional_viscosity": "extensional viscosity",
    "pressure": "pressure",
    "first_normal_difference": "N₁",
    "temperature": "temperature",
    "time": "time sampled",
    "remark": "",
}
_ENDS = {
    "data": "no data above it",
    "strings": "strings form above it",
    "peak": "the stress falls above it",
    "failure": "the next sample failed",
}


def law_cards(run: StoredRun, units: ResultUnits) -> Iterator[list[str]]:
    rheology, found = summarize(run.law), []
    if at_rest := rheology.zero_shear_viscosity:
        title = "Viscosity" if run.description.is_newtonian else "Zero-shear viscosity"
        found.append(Quantity("", title, at_rest.value, "viscosity", at_rest.error))
    if yielding := rheology.yield_stress:
        about = "extrapolated to rate 0" if run.description.curve else ""
        found.append(
            Quantity("", "Yield stress", yielding.value, "stress", yielding.error, note=about)
        )
    closure = run.result.get("closure", {})
    if relative := closure.get("relative_viscosity"):
        error, about = closure["relative_viscosity_error"], "at rest, over the pure solvent's"
        found.append(Quantity("", "Relative viscosity", relative, error=error, note=about))
    if onset := rheology.thinning_rate:  # it is no more precise than two digits
        about = f"rate at {1 - THINNED:.0%} less viscosity"
        found.append(
            Quantity("", "Onset of thinning", float(f"{onset:.2g}"), "shear_rate", note=about)
        )
    if index := rheology.power_law_index:
        about = "of the stress above the yield stress" if yielding else ""
        found.append(Quantity("", "Power-law index", round(index, 2), note=about))
    if curve := run.description.curve:
        why = _ENDS.get(curve.end, "")
        found.append(Quantity("", "Valid up to rate", run.law.valid_rate, "shear_rate", note=why))
    yield from (numbers.card(units, each) for each in found)
    if closure.get("half_width"):
        stop = stop_text(closure["stopped_by"])
        yield ["Viscosity known to", f"±{closure['half_width']:.1%}", f"95%; {stop}"]


def law_section(run: StoredRun, units: ResultUnits) -> Html:
    if run.description.is_newtonian if run.has("law") else not run.measurements:
        return Html()
    figure, (stress, viscosity) = panels(2)
    draw_law(stress, run, units, viscosity=False)
    draw_law(viscosity, run, units, viscosity=True)
    caption = "σxx − σyy and the extensional viscosity against the rate."
    if run.condition(1).is_shear:
        caption = "Shear stress and viscosity against the shear rate."
    if run.measurements or run.description.curve:
        caption += " Bars and band are 95% intervals."
    notes = run.result.get("closure", {}).get("notes", ())
    return joined([picture(figure, caption), *map(note, notes)])


def samples_section(run: StoredRun, units: ResultUnits) -> Html:
    parts = []
    for kind in ("shear", *EXTENSIONS):
        rows = [
            {**row, "remark": _remark(run, row)}
            for condition, row in run.rows.items()
            if condition.kind == kind
        ]
        if not rows:
            continue
        headings = {name: text for name, text in _SAMPLE_HEADINGS.items() if name in rows[0]}
        counts = sorted({row["replicas"] for row in rows})
        span = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        about = f"Means over {span} replicas."
        if kind == "shear":
            about += " N₁ is the first normal-stress difference."
        else:
            headings["rate"] = f"{kind} rate"
        parts += [numbers.tables(units, headings, rows), note(about)]
    return joined(parts)


def refinement_section(run: StoredRun, units: ResultUnits) -> Html:
    if run.ledger is None:
        return Html()
    rows = [
        {
            "round": str(number),
            "phase": "on demand" if each.phase == "online" else each.phase,
            "rates": listed_conditions([r.condition for r in each.requests]).removeprefix(
                "at rates "
            ),
            "valid_rate": each.valid_rate,
            "half_width": _half_width(each.half_width, is_last=number == len(run.ledger.rounds)),
        }
        for number, each in enumerate(run.ledger.rounds, 1)
    ]
    headings = {"round": "round", "phase": "phase", "valid_rate": "law valid to rate"}
    headings |= {"half_width": "95% half-width", "rates": "rates sampled or extended"}
    table = numbers.tables(units if units.is_si else NO_UNITS, headings, rows)
    if not run.has("law") or not (curve := run.description.curve):
        return table
    figure = refinement_figure(run.ledger, run.job.case.closure.tolerance, curve.singular_values)
    fit = curve.best_fit
    form = f"The most probable fit is {'joint' if fit.joint else 'split'}, of degree {fit.degree}."
    if curve.yield_stress:
        form = f"The probability of a yield stress is {curve.yield_probability:.1%}."
    caption = (
        "The law's widest error after each round, and the singular values of the replicas' "
        f"principal stresses. Rank 1 leaves an error of {curve.projection_error:.2%}. {form}"
    )
    return joined([picture(figure, caption), table])


def _half_width(half_width: float | None, is_last: bool) -> str:
    """No law is fitted to the round which shows that the stress does not relax."""
    if half_width is None:
        return "pending" if is_last else "no law yet"
    return f"±{half_width:.2%}"


def _remark(run: StoredRun, row: Mapping[str, Any]) -> str:
    if row["ordered"]:
        return "strings"
    if row["rate"] == 0:
        return "does not relax" if run.has("law") and run.law.least_rate else "Green-Kubo"
    return "not used" if run.has("law") and row["rate"] > run.law.valid_rate else ""
