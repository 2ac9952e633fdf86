"""Signs that a sample does not show the steady, disordered fluid.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

from hmmflow.closure.measure.green_kubo import shear_components
from hmmflow.closure.measure.statistics import variance_of_mean
from hmmflow.conditions import Condition
from hmmflow.engine import Plan
from hmmflow.records import Array

STRINGS_REMEDY = (
    "A thermostat that assumes a linear velocity profile causes this. Drive the flow more gently."
)
SOLID = "freezes or turns glassy: its molecules keep their places"
_SPANNING_LIMIT = 0.01
"""A sample gets a warning if more than this share of its molecules span the box."""
_FALSE_ALARM = 3.4e-6
"""The chance of a false drift on each side, which is that of 4.5 normal standard errors. It is so
small because a run makes dozens of tests."""
_MOST_SEGMENTS, _FEWEST_SEGMENTS, _SHORTEST_SEGMENT = 8, 4, 12
"""A late change is sought in up to this many segments of each replica. The test needs the second
number of segments in all, each of at least the third number of blocks."""
_OUTLIER_SIGMAS = 8.0
"""A segment this many errors from the median has changed. The limit is generous, since the errors
of short segments are themselves uncertain."""
_MAD_TO_SIGMA = 1.4826
"""The standard deviation of a normal distribution over its median absolute deviation."""
_ROUND_OFF = 1e-7
"""Relative differences below this are taken for round-off."""
_SOLID_OVERLAP, _BUBBLE = 0.6, 0.005
"""A fluid is solid if this share of its molecules keep their places over the longest lag, and it
boils if this share of its volume is void."""


def drifts(series: Array) -> bool:
    """Whether the first quarter of a (replica, block) series differs from its second half."""
    length = series.shape[1]
    if length < 4:
        return False
    early, late = series[:, : length // 4], series[:, length // 2 :]
    # A drift that lasts would otherwise pass for noise.
    time = np.linspace(-1, 1, late.shape[1])
    variance, freedom = variance_of_mean(late - time * (late.mean(axis=0) @ time) / (time @ time))
    error = math.sqrt(variance * (1 + late.size / early.size))
    threshold = -stdtrit(freedom, _FALSE_ALARM)  # Student's t
    return abs(early.mean() - late.mean()) > threshold * error + 1e-9 * abs(late.mean())


def relaxation_warning(
    condition: Condition, relax_time: float, series: Mapping[str, Array]
) -> str | None:
    """The warning, if one of these named series still drifts after the relaxation."""
    drifting = [name for name, values in series.items() if drifts(values)]
    if not drifting:
        return None
    return (
        f"At {condition} the {drifting[0]} still drifts after the relaxation time of "
        f"{relax_time:g}, which biases its mean. Raise md.relax_time."
    )


def changed_segment(series: Array, relax_blocks: int) -> tuple[int, int] | None:
    """The replica and first block of a part of a (replica, block) series that is unlike the rest.

    Each replica is cut into segments that outlast the fluid's memory, and their means are held
    against their median. The scatter is a median too, so that the change does not pass for noise.
    """
    count = min(series.shape[1] // max(2 * relax_blocks, _SHORTEST_SEGMENT), _MOST_SEGMENTS)
    if count * len(series) < _FEWEST_SEGMENTS:
        return None
    length = series.shape[1] // count
    segments = series[:, -count * length :].reshape(-1, length)
    typical = np.median(means := segments.mean(axis=1))
    distances = np.abs(means - typical)
    within = math.sqrt(np.median([variance_of_mean(each[None])[0] for each in segments]))
    scatter = max(within, _MAD_TO_SIGMA * np.median(distances), _ROUND_OFF * np.abs(means).max())
    if distances.max() <= _OUTLIER_SIGMAS * scatter:
        return None
    replica, segment = divmod(int(distances.argmax()), count)
    return replica, series.shape[1] - (count - segment) * length


def change_warning(condition: Condition, plan: Plan, series: Mapping[str, Array]) -> str | None:
    """The warning, if one of these named series leaves its steady state, however late."""
    for name, values in series.items():
        found = changed_segment(values, plan.relax_blocks)
        if found and found[1] >= values.shape[1] / _MOST_SEGMENTS:  # or it is still relaxing
            time = (plan.relax_blocks + found[1]) * plan.block_time
            return (
                f"At {condition} the {name} of replica {found[0]} does not keep its steady value "
                f"(most of all from time {time:g}), so {_consequence(condition.rate)}. The fluid "
                "may be freezing or separating, or the time step may be too long: look at its "
                "series."
            )
    return None


def anisotropy_warning(stress: Array, noise: float) -> str | None:
    """The warning, if (replica, slice, d, d) stresses at rest have a mean that is not a pressure.

    `noise` is that of the mean. A small box holds a slight stress by its shape, so the mean must
    also exceed the thermal fluctuations.
    """
    parts = shear_components(stress).reshape(-1, math.prod(stress.shape[:2]))
    means, fluctuations = np.abs(parts.mean(axis=1)), parts.std(axis=1)
    floor = max(_OUTLIER_SIGMAS * noise, _ROUND_OFF * np.abs(stress).max())
    if parts.shape[1] < _SHORTEST_SEGMENT or (means <= np.maximum(fluctuations, floor)).all():
        return None
    return (
        f"At rate 0 the stress is not isotropic, by {means.max():.3g}, so {_consequence(0)}. The "
        "fluid may be a solid or a glass, or its energy may be unevenly shared between the axes."
    )


def phase_change(series: Mapping[str, Array]) -> str | None:
    """What any replica of these whole series does, if it does not stay a liquid."""
    if "void" in series and series["void"][:, len(series["void"].T) // 2 :].mean(1).max() > _BUBBLE:
        return "boils: a bubble of vapour forms"
    if "overlap" not in series:
        return None
    longest_lag = 2 ** (series["overlap"].shape[1].bit_length() - 1) - 1
    if longest_lag > 1 and series["overlap"][:, longest_lag].max() > _SOLID_OVERLAP:
        return SOLID
    return None


def _consequence(rate: float) -> str:
    return "its mean cannot be trusted" if rate else "it gives no Green-Kubo viscosity to a law"


def strings_warning(condition: Condition, order: float, limit: float) -> str:
    """The warning for an ordered sample."""
    measured = f"(order {order:.2f}, limit {limit:.2f})"
    if condition.rate == 0:
        return (
            f"At rate 0 the fluid is ordered {measured}: it has frozen. "
            "Make the fluid hotter or less dense."
        )
    return (
        f"At {condition} the fluid ordered into strings {measured}, so its stress is not that "
        f"of a liquid. {STRINGS_REMEDY}"
    )


def spanning_warning(condition: Condition, share: float) -> str | None:
    """The warning, if more than a few molecules reach across the box. The fluid has the remedy."""
    if share <= _SPANNING_LIMIT:
        return None
    return (
        f"At {condition}, {share:.0%} of the chains span the box and can meet their own "
        "periodic images."
    )
