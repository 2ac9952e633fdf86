"""The report's sections on the stress law, its samples and its refinement."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import flow_curve_of
from hmmflow.closure.laws.summary import THINNED, summarize
from hmmflow.conditions import EXTENSIONS, listed_conditions
from hmmflow.report import numbers
from hmmflow.report.law_plots import CAUTION_COLOUR, LAW_COLOUR, draw_law
from hmmflow.report.markup import Html, joined, picture, tag
from hmmflow.report.overview import panels
from hmmflow.report.units import Units
from hmmflow.wording import stop_text
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.ledger import Ledger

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


def law_cards(run: StoredRun, units: Units) -> Iterator[list[str]]:
    law = run.law
    rheology = summarize(law)
    at_rest = rheology.zero_shear_viscosity
    onset, index = rheology.thinning_rate, rheology.power_law_index
    row = {
        "viscosity": at_rest and at_rest.value,
        "viscosity_error": at_rest and at_rest.error,
        "thinning_rate": onset and float(f"{onset:.2g}"),  # they are no more precise than this
        "index": index and round(index, 2),
        "valid_rate": law.valid_rate,
    }
    for title, name, note in (
        ("Viscosity" if isinstance(law, NewtonianLaw) else "Zero-shear viscosity", "viscosity", ""),
        ("Onset of thinning", "thinning_rate", f"rate at {1 - THINNED:.0%} less viscosity"),
        ("Power-law index", "index", ""),
    ):
        if row[name]:
            yield numbers.card(units, title, row, name, note)
    if isinstance(curve := flow_curve_of(law), FittedLaw):
        yield numbers.card(units, "Valid up to rate", row, "valid_rate", _ENDS.get(curve.end, ""))
    if (closure := run.result.get("closure", {})).get("half_width"):
        stop = stop_text(closure["stopped_by"])
        yield ["Viscosity known to", f"±{closure['half_width']:.1%}", f"95%; {stop}"]


def law_section(run: StoredRun) -> Html:
    if not run.has("law") and not run.measurements:
        return Html()
    if run.has("law") and isinstance(run.law, NewtonianLaw):
        return Html()
    figure, (stress, viscosity) = panels(2)
    draw_law(stress, run, viscosity=False)
    draw_law(viscosity, run, viscosity=True)
    stressed = (
        "Shear stress and viscosity against the shear"
        if run.condition(1).is_shear
        else "σxx − σyy and the extensional viscosity against the"
    )
    caption = f"{stressed} rate."
    if run.measurements or isinstance(run.law, FittedLaw):
        caption += " Bars and band are 95% intervals."
    notes = run.result.get("closure", {}).get("notes", ())
    return joined([picture(figure, caption), *(tag("p", note, class_="note") for note in notes)])


def samples_section(run: StoredRun, units: Units) -> Html:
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
        note = f"Means over {counts[0]}{f' to {counts[-1]}' * (len(counts) > 1)} replicas."
        if kind == "shear":
            note += " N₁ is the first normal-stress difference."
        else:
            headings["rate"] = f"{kind} rate"
        parts += [numbers.tables(units, headings, rows), tag("p", note, class_="note")]
    return joined(parts)


def refinement_section(run: StoredRun, units: Units) -> Html:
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
            "half_width": "pending" if each.half_width is None else f"±{each.half_width:.2%}",
        }
        for number, each in enumerate(run.ledger.rounds, 1)
    ]
    headings = {"round": "round", "phase": "phase", "valid_rate": "law valid to rate"}
    headings |= {"half_width": "95% half-width", "rates": "rates sampled or extended"}
    table = numbers.tables(units if units.is_si else Units(False, {}), headings, rows)
    if not run.has("law") or not isinstance(law := flow_curve_of(run.law), FittedLaw):
        return table
    figure, (rounds, modes) = panels(2)
    _draw_rounds(rounds, run.ledger, run.job.case.closure.tolerance)
    modes.plot(range(1, len(law.singular_values) + 1), law.singular_values, "o", color=LAW_COLOUR)
    modes.set(xlabel="mode", ylabel="singular value")
    modes.set_yscale("log" if min(law.singular_values) > 0 else "linear")
    for axes in (rounds, modes):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    fit = law.best_fit
    caption = (
        "The law's widest error after each round, and the singular values of the replicas' "
        f"principal stresses. Rank 1 leaves an error of {law.projection_error:.2%}. The most "
        f"probable fit is {'joint' if fit.joint else 'split'}, of degree {fit.degree}."
    )
    return joined([picture(figure, caption), table])


def _draw_rounds(axes: Axes, ledger: Ledger, tolerance: float) -> None:
    done = [(n, each) for n, each in enumerate(ledger.rounds, 1) if each.half_width is not None]
    axes.plot([n for n, _ in done], [100 * (r.half_width or 0) for _, r in done], color="0.7")
    for phase, label, marker in (
        ("offline", "offline", "o"),
        ("online", "on demand", "s"),
        ("audit", "audit", "^"),
    ):
        if points := [(n, 100 * (r.half_width or 0)) for n, r in done if r.phase == phase]:
            axes.plot(*zip(*points, strict=True), marker, label=label)
    axes.axhline(100 * tolerance, color=CAUTION_COLOUR, linestyle="--", label="closure.tolerance")
    axes.set(xlabel="round", ylabel="95% half-width of the viscosity (%)", ylim=(0, None))
    axes.legend(frameon=False, fontsize="small")


def _remark(run: StoredRun, row: Mapping[str, Any]) -> str:
    if row["ordered"]:
        return "strings"
    if row["rate"] == 0:
        return "Green-Kubo"
    return "not used" if run.has("law") and row["rate"] > run.law.valid_rate else ""
