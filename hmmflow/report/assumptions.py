"""The report's section on the method's assumptions: each one's measure, and whether it holds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from hmmflow.report.markup import Html, joined, table, tag
from hmmflow.report.numbers import number
from hmmflow.workflow.phases import assumptions
from hmmflow.workflow.reading.stored import StoredRun


class Finding(NamedTuple):
    assumption: str
    measure: str
    limit: str
    holds: bool | None
    """None if the run cannot tell."""


def assumptions_section(run: StoredRun) -> Html:
    if not run.has("law"):
        return Html()
    verdicts = {True: "holds", False: "fails", None: "unknown"}
    rows = (
        [*texts, tag("span", verdicts[holds], class_=f"badge {verdicts[holds]}")]
        for *texts, holds in findings(run)
    )
    about = (
        "The method takes the stress to depend on the present shear rate alone, as it does in "
        "steady simple shear."
    )
    return joined([tag("p", about), table(["assumption", "measure", "limit", ""], rows, "prose")])


def findings(run: StoredRun) -> Iterator[Finding]:
    yield _normal_stress(run)
    if run.has("flow"):
        yield from (_simple_shear(run), _memory(run), _range(run))


def _normal_stress(run: StoredRun) -> Finding:
    name = "The normal-stress difference N₁ is small"
    limit = f"{assumptions.LARGE_NORMAL_DIFFERENCE:.0%}, by two standard errors"
    ratios = []
    for sample in run.data.measurements.values():
        difference, stress = sample.first_normal_difference, sample.shear_stress.value
        if 0 < sample.rate <= run.law.valid_rate and stress > 0:
            ratios.append((abs(difference.value) / stress, difference.error / stress, sample.rate))
    if not ratios:
        return Finding(name, "A given law does not tell N₁.", limit, None)
    # At low rates the ratio is large from noise alone.
    ratio, error, rate = max(ratios, key=lambda each: each[0] - assumptions.SIGNIFICANT * each[1])
    measure = f"|N₁| is {number(ratio, error, 100)}% of the shear stress at rate {rate:.4g}."
    if assumptions.of_fluid(run.data, run.law):
        return Finding(name, measure, limit, False)
    return Finding(name, measure, limit, ratio <= assumptions.LARGE_NORMAL_DIFFERENCE or None)


def _simple_shear(run: StoredRun) -> Finding:
    share = run.flow.non_shear_fraction
    measure = f"It is {share:.1%} of the way to pure extension, weighted by dissipation."
    newtonian = assumptions.is_newtonian(run.law, run.flow.max_rate)
    return Finding(
        "The flow is close to simple shear",
        measure + " A Newtonian law is right for any strain." * newtonian,
        f"{assumptions.FAR_FROM_SHEAR:.0%}",
        newtonian or share <= assumptions.FAR_FROM_SHEAR,
    )


def _memory(run: StoredRun) -> Finding:
    name = "The fluid relaxes faster than the flow changes"
    limit = f"a ratio of {assumptions.LARGE_DEBORAH:g}"
    relaxation, scale = assumptions.relaxation_time(run.data, run.law), run.flow.time_scale
    if not scale:
        return Finding(name, "The shear rate of a fluid element does not change.", limit, True)
    if not relaxation:
        measure = f"The flow's time scale is {scale:.3g}. The law shows no relaxation time."
        return Finding(name, measure, limit, None)
    measure = (
        f"The relaxation time, about {relaxation:.3g}, is {relaxation / scale:.2g} times the "
        f"flow's time scale of {scale:.3g}."
    )
    return Finding(name, measure, limit, relaxation <= assumptions.LARGE_DEBORAH * scale)


def _range(run: StoredRun) -> Finding:
    share = run.flow.extrapolated_fraction
    return Finding(
        "The law covers the flow's rates",
        f"{share:.1%} of the dissipation is at rates beyond it.",
        f"{assumptions.NOTABLE_EXTRAPOLATION:.1%}",
        share < assumptions.NOTABLE_EXTRAPOLATION,
    )
