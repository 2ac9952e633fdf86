"""Where a sweep's stress starts to fall, as when the sample is thrown out or its edge fractures.

Here `x` is the log rate, `y` the log stress, and `least` the smallest fall that counts at each
point. The limits are differences in `y`, and are choices by judgement: lower ones cut good curves
short at their noise, and higher ones let a lost sample pull the law down.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hmmflow.readers.flow_curve.blocks import rate_groups
from hmmflow.records import Array

_LEAST_FALL = 0.03
"""The smallest fall that counts, however smooth the curve is."""
_CLEAR_FALL = 0.1
"""The fall that is needed of a last point alone, and of a dip from which the stress recovers."""
_CLEAR_JUMP = 0.2
"""The smallest step up that counts, and the smallest fall in a sweep of under four points."""
_COLLAPSE = 0.5
"""A fall that is deeper than any noise, or than the overshoot at a yield stress."""
_NOISE_FACTOR = 5.0
"""How many standard deviations of the noise a fall must exceed."""
_LONE_FACTOR = 1.5
"""How much more is asked of a single point, which is noisier than a median of three."""
_LASTING_SHARE = 0.7
"""The share of a step down that must remain over the neighbouring points."""
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Fall:
    last_rate: float = np.inf
    """The highest rate before the fall; infinite if there is none."""
    dip: tuple[float, float] | None = None
    """The rates between which the stress drops by over a tenth, only to rise again."""
    jump: float | None = None
    """The rate at which it steps up to another curve, as when two measurements are joined."""


def find_fall(rates: Array, stresses: Array, errors: Array) -> Fall:
    """Examine positive values in any order, with standard errors that are 0 where unknown."""
    point, counts = rate_groups(rates)
    x, y, stated = (
        np.bincount(point, each) / counts
        for each in (np.log(rates), np.log(stresses), errors / stresses)
    )
    if len(x) < 4:  # too few to show their noise, as in the last interval of a longer sweep
        falls = y.max() - y[-1] > max(_CLEAR_JUMP, _NOISE_FACTOR * stated.max())
        return Fall(float(rates[point == y.argmax()].max()) if falls else np.inf)
    least = np.maximum(least_fall(x, y), _NOISE_FACTOR * stated)
    peak, dip = _decline(y, least)
    last = min(peak, _step_down(x, y, least))
    return Fall(
        last_rate=float(rates[point == last].max()) if last < len(y) else np.inf,
        dip=(np.exp(x[dip[0]]), np.exp(x[dip[1]])) if dip and dip[1] < last else None,
        jump=next((np.exp(x[at + 1]) for at in _steps_up(x, y, least) if at < last), None),
    )


def _decline(y: Array, least: Array) -> tuple[int, tuple[int, int] | None]:
    """The peak before a lasting decline (else `len(y)`), and the ends of an earlier dip.

    A running median of three hides lone glitches. What remains must drop below its highest value
    so far by more than `least`. A dip at the low rates does not end the curve if the stress rises
    again, since thixotropic and yield-stress fluids begin like that.
    """
    smooth = np.median(sliding_window_view(np.pad(y, 1, mode="edge"), 3), axis=1)
    smooth[0] = min(y[0], y[1])  # a glitch in the first point is no peak
    start, dip = 0, None
    while (low := np.maximum.accumulate(smooth[start:]) - smooth[start:] > least[start:]).any():
        first = start + int(low.argmax())
        top = start + int(smooth[start:first].argmax())
        back = next((at for at in range(first, len(y)) if smooth[at] >= smooth[top]), len(y))
        trough = first + int(smooth[first:back].argmin())
        depth, is_late = smooth[top] - smooth[trough], 2 * top >= len(y)
        if back < len(y):
            ends = back - first > 2 and depth > (_CLEAR_FALL if is_late else _COLLAPSE) and top > 2
        elif is_late:
            ends = first < len(y) - 1 or depth > max(_CLEAR_FALL, _LONE_FACTOR * least[-1])
        else:
            rises_again = smooth[trough:].max() - smooth[trough] > least[trough]
            ends = depth > _CLEAR_FALL and not (rises_again and (depth < _COLLAPSE or top <= 2))
        if ends:
            return top + int(y[top : top + 2].argmax()), dip  # the median cuts a sharp peak off
        if depth > _CLEAR_FALL and back - first > 2 and not dip:
            dip = (top, trough)
        start = trough
    return len(y), dip


def _step_down(x: Array, y: Array, least: Array) -> int:
    """The point before a sudden loss of stress in the upper half of the curve, else `len(y)`.

    With part of the sample gone, the stress may rise again from a lower level. Unlike a glitch,
    such a step is not made up for within two points on either side.
    """
    rises, runs = np.diff(y), np.diff(x)
    for at in np.flatnonzero(-rises > np.maximum(_LONE_FACTOR * least[1:], _CLEAR_FALL)).tolist():
        slope = np.median((rises / runs)[max(at - 4, 0) : at + 4])
        excess = rises - slope * runs
        if 2 * at >= len(y) and excess[max(at - 2, 0) : at + 3].sum() < _LASTING_SHARE * excess[at]:
            return at
    return len(y)


def _steps_up(x: Array, y: Array, least: Array) -> list[int]:
    """The points before lone rises that are steeper than a Newtonian fluid's."""
    rises, runs = np.diff(y), np.diff(x)
    is_usual = (rises > -least[1:]) & (rises < runs + least[1:])
    is_steep = rises - runs > np.maximum(_LONE_FACTOR * least[1:], _CLEAR_JUMP)
    steep = np.flatnonzero(is_steep).tolist()
    return [at for at in steep if at > 2 and is_usual[at - 2 : at + 3].sum() == 4]


def least_fall(x: Array, y: Array) -> float:
    """Return the smallest fall in y that its noise cannot explain."""
    return max(min(_NOISE_FACTOR * scatter(x, y), _COLLAPSE), _LEAST_FALL)


def scatter(x: Array, y: Array) -> float:
    """Estimate the noise in y robustly, from each point's distance to its neighbours' chord."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    off = y[1:-1] - (1 - share) * y[:-2] - share * y[2:]
    return _MAD_TO_SIGMA * float(np.median(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2)))
