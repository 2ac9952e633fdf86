"""The warning for a flow that is slower than the rates at which the law was refined."""

from __future__ import annotations

import numpy as np

from hmmflow.case.closure import ClosureSettings
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.measure.statistics import Z95
from hmmflow.records import Array


def warnings(
    closure: ClosureSettings, law: StressLaw, half_width: float, rates: Array, dissipation: Array
) -> list[str]:
    """`half_width` is the law's from `closure.min_rate` up. The arrays are of the flow's points."""
    if not dissipation.sum() > 0:
        return []
    rates, dissipation = rates.ravel(), dissipation.ravel()
    order = np.argsort(rates)
    held = dissipation[order].cumsum()
    median = float(rates[order[np.searchsorted(held, held[-1] / 2)]])
    there = Z95 * float(law.viscosity_error(median) / law.viscosity(median))
    if median >= closure.lowest_rate or there <= max(closure.tolerance, half_width):
        return []
    return [
        f"Half of the flow's dissipation is at rates under {median:.2g}, where the viscosity is "
        f"known only to ±{there:.1%}. The law was refined from rate {closure.lowest_rate:.2g} up, "
        "and the half-width that is stated for it holds only there. To meet the tolerance in this "
        f"flow, set closure.min_rate = {median:.2g}."
    ]
