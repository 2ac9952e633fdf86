"""Whether the method's assumptions hold in a run.

It takes the stress to depend on the present shear rate alone, as in steady simple shear.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hmmflow.case.fluids.base import Fluid, MolecularFluid
from hmmflow.case.fluids.table import Table
from hmmflow.closure.laws.base import StressLaw, modes_of
from hmmflow.closure.laws.description import describe
from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.demand import RateDistribution
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.wording import with_error

# The limits are choices by judgement, of where a rheologist would want to be told.
LARGE_NORMAL_DIFFERENCE = 0.1
"""N₁ over the shear stress."""
FAR_FROM_SHEAR = 0.05
"""The flow's `non_shear_fraction`. Channels give about 0.002, and a 4:1 contraction 0.06."""
LARGE_DEBORAH = 0.1
SIGNIFICANT = 3.0
"""In standard errors."""
NOTABLE_EXTRAPOLATION = 1e-3
"""A share of the dissipation."""
NOTABLE_SLOW_SHARE, MOSTLY = 0.02, 0.5
"""The shares of the dissipation that may lie below a law's data: without a yield stress, and with
one. Nearly every flow has some, where its shear rate passes through zero."""
NEAR_YIELD = 0.1
"""Data begin on the plateau of a yield stress if their first stress is within this share of it."""
NEWTONIAN_CHANGE = 0.005
"""A fluid whose viscosity changes by less than this over a flow's rates is Newtonian in it."""


class Finding(NamedTuple):
    assumption: str
    measure: str
    limit: str
    holds: bool | None
    """None if the run cannot tell."""
    warning: str = ""
    """What to tell the user if it does not hold."""
    needs_memory: bool = False
    """Whether a law with memory would be the remedy."""


def findings(
    data: Data,
    law: StressLaw,
    flow: FlowSolution | None = None,
    rates: RateDistribution | None = None,
) -> list[Finding]:
    """The assumptions that apply, judged at the flow's `rates` if those are known.

    A Newtonian fluid meets all by definition, and a formula holds at any rate. A law with memory
    answers for every deformation and history.
    """
    if describe(law).is_newtonian:
        return []
    highest = rates.highest if rates else flow.max_rate if flow and flow.steady else math.inf
    has_memory = bool(modes_of(law))
    found = [_normal_stress(data, law, highest)] if data.measurements and not has_memory else []
    if flow and math.isfinite(law.valid_rate):
        found.append(_range(law, flow))
    if flow and law.least_rate:
        found.append(_lowest_rate(law, flow, is_sampled=bool(data.measurements)))
    if flow and not (has_memory or flow.is_at_rest):
        found += [_simple_shear(law, flow), _memory(data, law, flow)]
    return found


def warnings(
    fluid: Fluid,
    data: Data,
    law: StressLaw,
    flow: FlowSolution | None = None,
    rates: RateDistribution | None = None,
) -> list[str]:
    # No law with memory has a yield stress.
    way = "" if law.yield_stress else f" {_way_to_memory(fluid)}"
    return [
        each.warning + way if each.needs_memory else each.warning
        for each in findings(data, law, flow, rates)
        if each.holds is False
    ]


def _way_to_memory(fluid: Fluid) -> str:
    if isinstance(fluid, MolecularFluid):
        return "For a law with memory, set closure.memory = true."
    if isinstance(fluid, Table):
        return "For a law with memory, set closure.memory = true, with moduli in fluid.second_file."
    return 'For a fluid with memory, choose a model such as "giesekus".'


def _normal_stress(data: Data, law: StressLaw, highest: float) -> Finding:
    """A sample that is faster than the flow is scaled down to its `highest` rate, since N₁/τ rises
    in proportion to the rate at first."""
    name = "The normal-stress difference N₁ is small"
    limit = f"{LARGE_NORMAL_DIFFERENCE:.0%}, by two standard errors"
    if not (samples := _sheared(data, law)):
        return Finding(name, "No sample tells N₁.", limit, None)

    def in_flow(sample: Measurement, margin: float = 0) -> float:
        return _ratio(sample, margin) * min(1.0, highest / sample.rate)

    large = [m for m in samples if _is_elastic(m) and in_flow(m, 2) > LARGE_NORMAL_DIFFERENCE]
    # At low rates the ratio is large from noise alone.
    worst = (
        max(large, key=in_flow) if large else max(samples, key=lambda m: in_flow(m, SIGNIFICANT))
    )
    ratio, where = in_flow(worst), f"of the shear stress at rate {min(worst.rate, highest):.4g}."
    return Finding(
        name,
        f"|N₁| is {with_error(100 * ratio, 100 * (ratio - in_flow(worst, 1)))}% {where}",
        limit,
        False if large else ratio <= LARGE_NORMAL_DIFFERENCE or None,
        f"The first normal-stress difference is {ratio:.0%} {where} The law leaves it out: the "
        "velocity in a straight channel is unaffected, but normal forces, and flows that turn or "
        "contract, lack elasticity.",
        needs_memory=True,
    )


def _range(law: StressLaw, flow: FlowSolution) -> Finding:
    share = max(flow.extrapolated_fraction - flow.slow_fraction, 0.0)
    how = "by its model" if modes_of(law) else "at its last viscosity"
    return Finding(
        "The law covers the flow's rates",
        f"{share:.1%} of the dissipation is at rates beyond it.",
        f"{NOTABLE_EXTRAPOLATION:.1%}",
        share < NOTABLE_EXTRAPOLATION,
        f"The flow reaches rate {flow.max_rate:.4g}, but the law is valid only to "
        f"{law.valid_rate:.4g}. Beyond that it is extrapolated {how}, and "
        f"{share:.1%} of the dissipation rests on this.",
    )


def _lowest_rate(law: StressLaw, flow: FlowSolution, is_sampled: bool) -> Finding:
    """Below its data a law is safe on a plateau: of the viscosity, or of a yield stress."""
    share, first = flow.slow_fraction, law.least_rate
    if law.yield_stress:
        is_safe = float(law.shear_stress(first)) < (1 + NEAR_YIELD) * law.yield_stress
        how = "towards its yield stress, and its error is part of the flow's"
    else:
        is_safe = summarize(law).zero_shear_viscosity is not None
        how = "with a viscosity that levels off, though the data do not: the flow may be far slower"
    limit = MOSTLY if law.yield_stress else NOTABLE_SLOW_SHARE
    remedy = 'Add lower rates to the table; or, for a yield stress, use model = "herschel-bulkley".'
    if is_sampled:
        remedy = "To sample lower rates, lower closure.tolerance or raise closure.budget."
    return Finding(
        "The law's data reach down to the flow's rates",
        f"{share:.1%} of the dissipation is at rates below them."
        + (" They begin on a plateau." if is_safe else ""),
        f"{limit:.0%}",
        is_safe or share < limit,
        f"{share:.0%} of the dissipation is at rates below the law's data, which begin at "
        f"{first:.4g}. There it is extrapolated {how}. {remedy}",
    )


def _simple_shear(law: StressLaw, flow: FlowSolution) -> Finding:
    share = flow.non_shear_fraction
    change = np.abs(law.viscosity(np.linspace(0, flow.max_rate, 9)) / law.viscosity(0.0) - 1).max()
    newtonian = bool(change <= (NEWTONIAN_CHANGE if flow.steady else 0.0))
    return Finding(
        "The flow is close to simple shear",
        f"It is {share:.1%} of the way to pure extension, weighted by dissipation."
        + (" A Newtonian law is right for any strain." if newtonian else ""),
        f"{FAR_FROM_SHEAR:.0%}",
        newtonian or share <= FAR_FROM_SHEAR,
        f"The flow is far from simple shear ({share:.0%}, weighted by dissipation), and the law "
        "treats every strain as simple shear. The fluid's response to stretching may differ.",
        needs_memory=True,
    )


def _memory(data: Data, law: StressLaw, flow: FlowSolution) -> Finding:
    """The relaxation time is the longer of 1/(onset of thinning) and Maxwell's N₁/(2 τ γ̇)."""
    name, limit = "The fluid relaxes faster than the flow changes", f"a ratio of {LARGE_DEBORAH:g}"
    if not (scale := flow.time_scale):
        return Finding(name, "The shear rate of a fluid element does not change.", limit, True)
    times = [_ratio(each) / (2 * each.rate) for each in _sheared(data, law) if _is_elastic(each)]
    if thinning_rate := summarize(law).thinning_rate:
        times.append(1 / thinning_rate)
    if not (time := max(times, default=None)):
        measure = f"The flow's time scale is {scale:.3g}. The law shows no relaxation time."
        return Finding(name, measure, limit, None)
    return Finding(
        name,
        f"The relaxation time, about {time:.3g}, is {time / scale:.2g} times the flow's time "
        f"scale of {scale:.3g}.",
        limit,
        time <= LARGE_DEBORAH * scale,
        f"The flow's time scale, {scale:.3g}, is close to or below the fluid's relaxation time of "
        f"about {time:.3g}. The law has no memory, so the stress follows the flow faster than the "
        "real fluid's would.",
        needs_memory=True,
    )


def _sheared(data: Data, law: StressLaw) -> list[Measurement]:
    inside = (
        each for each in data.of("shear").measurements.values() if 0 < each.rate <= law.valid_rate
    )
    return [each for each in inside if each.shear_stress.value > 0]


def _is_elastic(sample: Measurement) -> bool:
    """Whether its normal-stress difference, and its shear stress, stand out of the noise."""
    stress = sample.shear_stress
    return _ratio(sample, SIGNIFICANT) > 0 and stress.value > SIGNIFICANT * stress.error


def _ratio(sample: Measurement, margin: float = 0) -> float:
    """|N₁|, less `margin` standard errors, over the shear stress."""
    difference = sample.first_normal_difference
    return (abs(difference.value) - margin * difference.error) / sample.shear_stress.value
