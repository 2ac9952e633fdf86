"""How far the samples support a law: while they are disordered and their stress rises.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import takewhile

from hmmflow.closure.laws.fitted import End
from hmmflow.closure.measure.checks import STRINGS_REMEDY
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.conditions import REST, Condition

_FALL_SIGMAS = 4.0
"""The law ends where the stress falls by this many standard errors."""
_DIP_SIGMAS = 8.0
"""A fall from which the stress recovers needs more proof: among close rates it is often noise."""


@dataclass(frozen=True)
class Obstacle:
    """The lowest rate above the law at which a sample was of no use."""

    rate: float
    cause: End
    explanation: str


@dataclass(frozen=True)
class Extent:
    """The samples that a law may use."""

    rest: Measurement | None
    sheared: tuple[Measurement, ...]
    """In ascending order of rate."""
    obstacle: Obstacle | None


def usable_extent(data: Data) -> Extent:
    """Select the usable samples. A failure between good rates leaves a gap in the law's data."""
    good = {each: m for each, m in sorted(data.measurements.items()) if each not in data.failures}
    rest = good.get(REST)
    ascending = [sample for sample in good.values() if sample.rate > 0]
    liquid = list(takewhile(lambda sample: not sample.ordered, ascending))
    obstacles = [_strings(sample.rate) for sample in ascending if sample.ordered]
    sheared: list[Measurement] = []
    for sample in liquid:
        peak = max(sheared, key=_assured_stress, default=sample)
        recovers = liquid[-1].shear_stress.value > peak.shear_stress.value
        if _fall(peak, sample) > (_DIP_SIGMAS if recovers else _FALL_SIGMAS):
            end = sheared.index(peak) + 1
            obstacles.append(_peak(peak, sample, beyond=[*sheared, sample][end].rate))
            del sheared[end:]
            break
        sheared.append(sample)
    top = sheared[-1].rate if sheared else 0.0
    obstacles += [
        Obstacle(failed.rate, "failure", failure_text(failed, cause))
        for failed, cause in data.failures.items()
        if failed.rate > top
    ]
    first = min(obstacles, key=lambda obstacle: obstacle.rate, default=None)
    return Extent(
        None if rest is None or rest.ordered or rest.unsound else rest, tuple(sheared), first
    )


def failure_text(condition: Condition, cause: str) -> str:
    """A clause that names a failed sample."""
    return f"the sample at {condition} failed: {cause.rstrip('. ')}."


def _assured_stress(sample: Measurement) -> float:
    return sample.shear_stress.value - 2 * sample.shear_stress.error


def _fall(lower: Measurement, higher: Measurement) -> float:
    """By how many standard errors the stress falls from the lower rate to the higher."""
    before, after = lower.shear_stress, higher.shear_stress
    error = max(math.hypot(before.error, after.error), 1e-12 * abs(before.value))
    return (before.value - after.value) / error if error else 0.0


def _strings(rate: float) -> Obstacle:
    text = f"at rate {rate:g} the fluid ordered into strings. {STRINGS_REMEDY}"
    return Obstacle(rate, "strings", text)


def _peak(peak: Measurement, fallen: Measurement, beyond: float) -> Obstacle:
    text = (
        f"the stress peaks there at {peak.shear_stress.value:.3g} and falls to "
        f"{fallen.shear_stress.value:.3g} by rate {fallen.rate:g}, a sign of strings or shear "
        "bands. No uniform flow carries more stress: drive the flow more gently."
    )
    return Obstacle(beyond, "peak", text)
