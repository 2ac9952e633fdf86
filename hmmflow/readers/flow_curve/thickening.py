"""Where the rate stops rising with the stress, as in discontinuous shear thickening.

Only a sweep that steps the stress can follow such an S-shaped curve. A flow needs one stress at
each rate, so the law jumps from the curve's nose to its upper branch, as a sweep of rising rates
would.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hmmflow.readers.flow_curve.blocks import rate_groups
from hmmflow.readers.flow_curve.falling import least_fall
from hmmflow.records import Array

STEEPEST_INDEX = 15
"""d log τ / d log γ̇ in the jump. On a Wyart-Cates curve with a jump of 40 times, the fit then
follows the lower branch within 1.5%. At 30 it rings by 4% there, and for a vertical jump by 7%."""
_LEAST_RISE = 0.1
"""The rise in log stress over which the rate must fail to rise. Over less, it is the scatter of a
yield plateau. This is a choice by judgement."""


@dataclass(frozen=True)
class Nose:
    """The point of a flow curve above which the rate stalls or falls."""

    rate: float
    stress: float


def find_nose(rates: Array, stresses: Array) -> Nose | None:
    """Examine positive values in any order. A running median of three hides lone glitches."""
    point, counts = rate_groups(stresses)
    x, y = (np.bincount(point, np.log(each)) / counts for each in (rates, stresses))
    if len(y) < 4:
        return None
    lead = x - y / STEEPEST_INDEX  # it falls where the curve is steeper than a law may be
    smooth = np.median(sliding_window_view(np.pad(lead, 1, mode="edge"), 3), axis=1)
    smooth[0] = lead[:2].min()
    for at in np.flatnonzero(np.maximum.accumulate(smooth) - smooth > least_fall(y, lead)):
        top = int(lead[:at].argmax())
        if y[at] - y[top] > _LEAST_RISE:
            return Nose(float(np.exp(x[top])), float(np.exp(y[top])))
    return None


def single_valued(rates: Array, stresses: Array, nose: Nose) -> Array:
    """Return the rates, raised above the nose until the curve is nowhere steeper than its jump."""
    above = np.flatnonzero(stresses > nose.stress)
    above = above[np.argsort(stresses[above], kind="stable")]
    jump = (stresses[above] / nose.stress) ** (1 / STEEPEST_INDEX)
    raised = rates.copy()
    raised[above] = jump * np.maximum.accumulate((rates[above] / jump).clip(nose.rate))
    return raised
