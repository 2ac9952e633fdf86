"""Warnings for where the method's assumptions fail.

It takes the stress to depend on the present shear rate alone, as in steady simple shear.
"""

from __future__ import annotations

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.flow.results.solution import FlowSolution

LARGE_NORMAL_DIFFERENCE = 0.1
"""Of the shear stress."""
FAR_FROM_SHEAR = 0.05
"""Channels give about 0.002, and a 4:1 contraction 0.06."""
LARGE_DEBORAH = 0.1
SIGNIFICANT = 3.0
"""Standard errors."""
NOTABLE_EXTRAPOLATION = 1e-3
"""The share of the dissipation beyond the law's range that gets a warning."""


def of_fluid(data: Data, law: StressLaw) -> list[str]:
    large = [
        each
        for each in _elastic_samples(data, law)
        if _normal_ratio(each, margin=2) > LARGE_NORMAL_DIFFERENCE
    ]
    if not large:
        return []
    worst = max(large, key=_normal_ratio)
    return [
        f"The first normal-stress difference is {_normal_ratio(worst):.0%} of the shear stress at "
        f"rate {worst.rate:.4g}. The law leaves it out: the velocity in a straight channel is "
        "unaffected, but normal forces, and flows that turn or contract, lack elasticity."
    ]


def of_flow(solution: FlowSolution, law: StressLaw, data: Data) -> list[str]:
    warnings = []
    if solution.extrapolated_fraction >= NOTABLE_EXTRAPOLATION:
        warnings.append(
            f"The flow reaches rate {solution.max_rate:.4g}, but the law is valid only to "
            f"{law.valid_rate:.4g}. Beyond that it is extrapolated at its last viscosity, and "
            f"{solution.extrapolated_fraction:.1%} of the dissipation rests on this."
        )
    if solution.non_shear_fraction > FAR_FROM_SHEAR and not is_newtonian(law, solution.max_rate):
        warnings.append(
            f"The flow is far from simple shear ({solution.non_shear_fraction:.0%}, weighted by "
            "dissipation), and the law treats every strain as simple shear. The fluid's response "
            "to stretching may differ."
        )
    relaxation = relaxation_time(data, law)
    if relaxation and solution.time_scale and relaxation > LARGE_DEBORAH * solution.time_scale:
        warnings.append(
            f"The flow's time scale, {solution.time_scale:.3g}, is close to or below the fluid's "
            f"relaxation time of about {relaxation:.3g}. The law has no memory, so the stress "
            "follows the flow faster than the real fluid's would."
        )
    return warnings


def relaxation_time(data: Data, law: StressLaw) -> float | None:
    """The longer of 1/(onset of thinning) and Maxwell's N₁/(2 τ γ̇); None if neither shows."""
    times = [_normal_ratio(each) / (2 * each.rate) for each in _elastic_samples(data, law)]
    if thinning_rate := summarize(law).thinning_rate:
        times.append(1 / thinning_rate)
    return max(times, default=None)


def _elastic_samples(data: Data, law: StressLaw) -> list[Measurement]:
    """Those inside the law's range whose normal-stress difference stands out of the noise."""
    return [
        each
        for each in data.measurements.values()
        if 0 < each.rate <= law.valid_rate
        and abs(each.first_normal_difference.value)
        > SIGNIFICANT * each.first_normal_difference.error
        and each.shear_stress.value > SIGNIFICANT * each.shear_stress.error
    ]


def _normal_ratio(measurement: Measurement, margin: float = 0) -> float:
    """|N₁| over the shear stress, less `margin` standard errors."""
    difference = measurement.first_normal_difference
    return (abs(difference.value) - margin * difference.error) / measurement.shear_stress.value


def is_newtonian(law: StressLaw, rate: float) -> bool:
    return float(law.viscosity(rate)) == float(law.viscosity(0.0))
