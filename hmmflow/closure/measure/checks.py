"""Signs that a sample does not show the steady, disordered fluid."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

from hmmflow.closure.measure.statistics import variance_of_mean
from hmmflow.records import Array

STRINGS_REMEDY = (
    "A thermostat that assumes a linear velocity profile causes this. Drive the flow more gently, "
    'or, for a built-in fluid, set md.thermostat = "configurational", which forms no strings.'
)
_SPANNING_LIMIT = 0.01
_FALSE_ALARM = 3.4e-6
"""The chance on each side, that of 4.5 normal standard errors: a run makes dozens of tests."""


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


def relaxation_warning(rate: float, relax_time: float, series: Mapping[str, Array]) -> str | None:
    """The warning, if one of these named series still drifts after the relaxation."""
    drifting = [name for name, values in series.items() if drifts(values)]
    if not drifting:
        return None
    return (
        f"At rate {rate:g} the {drifting[0]} still drifts after the relaxation time of "
        f"{relax_time:g}, which biases its mean. Raise md.relax_time."
    )


def strings_warning(rate: float, order: float, limit: float) -> str:
    """The warning for an ordered sample."""
    measured = f"(order {order:.2f}, limit {limit:.2f})"
    if rate == 0:
        return (
            f"At rate 0 the fluid is ordered {measured}: it has frozen. "
            "Lower fluid.density or raise fluid.temperature."
        )
    return (
        f"At rate {rate:g} the fluid ordered into strings {measured}, so its stress is not that "
        f"of a liquid. {STRINGS_REMEDY}"
    )


def spanning_warning(rate: float, share: float) -> str | None:
    """The warning, if more than a few molecules reach across the box."""
    if share <= _SPANNING_LIMIT:
        return None
    return (
        f"At rate {rate:g}, {share:.0%} of the chains span the box and can meet their own "
        "periodic images. Enlarge md.box, above all along the flow."
    )
