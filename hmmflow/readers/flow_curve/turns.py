"""Where one sweep ends and the next begins: where the quantity that was stepped turns back.

Here `x` is the log rate and `y` the log stress, in the order of the rows. The limits are choices by
judgement.
"""

from __future__ import annotations

import math

import numpy as np

from hmmflow.readers.flow_curve.blocks import JITTER
from hmmflow.readers.flow_curve.falling import least_fall
from hmmflow.records import Array

MIN_ROWS = 5
"""The fewest rows of a pre-shear, or of a segment that no label or title names."""
_LEAST_RISE = 0.2
"""How far the rate must first rise with the stress, in a sweep of the stress."""
_MOST_RETREAT = 3.0
"""How far the rate may then fall, as the sample jams, in units of the range of the stress."""
_RESTART = math.log(2)
"""A rate that leaps back by this much, and then goes on as before, has begun another sweep."""


def sweep_starts(x: Array, y: Array) -> tuple[list[int], bool]:
    """Return the rows at which new sweeps start, and whether the stress was stepped.

    The stepped quantity is the one that turns back less. Rows in no order are one sweep.
    """
    by_rate, rows = _turning_points(x, JITTER), np.arange(len(y), dtype=float)
    by_stress = _turning_points(y, least_fall(rows, y)) if len(y) > 3 else None
    if by_stress is not None:
        turns_less = len(by_stress) < (len(x) if by_rate is None else len(by_rate))
        stalls = not by_stress and _retreat(x, y) >= max(_retreat(y, y), 0)
        pieces = zip(np.split(x, by_stress), np.split(y, by_stress), strict=True)
        if (turns_less or stalls) and all(_follows_stress(*piece) for piece in pieces):
            return by_stress, True
    return by_rate or [], False


def _turning_points(logs: Array, noise: float) -> list[int] | None:
    """Return where the values turn back by more than the noise, or None if they are not sorted."""
    starts: list[int] = []
    direction, steps, moved = 0, [0], 0
    for at in range(1, len(logs)):
        if abs(step := logs[at] - logs[moved]) <= noise:
            continue
        if direction and np.sign(step) != direction:
            repeated = abs(logs[at - 1] - logs[at - 2]) <= JITTER  # the turning point
            if not starts and steps[0] < 2 and at > MIN_ROWS:  # a pre-shear at one rate
                starts.append(moved if moved >= MIN_ROWS else at)
                steps[0] = 2
            else:
                starts.append(at - 1 if repeated else at)
            steps.append(0)
            direction = 0
        else:
            direction = np.sign(step)
            steps[-1] += 1
        moved = at
    return starts if 2 * sum(count >= 2 for count in steps) > len(steps) else None


def _follows_stress(x: Array, y: Array) -> bool:
    """Return whether these rates can be one sample's response to these stresses.

    That rules out a sample that is thrown out, a loop of rates over a yield plateau, and a second
    sample whose stresses happen to begin where those of the first end.
    """
    rising = _by_rising_stress(x, y)
    steps = np.diff(rising)
    leaps = np.flatnonzero(steps[2:-2] < -_RESTART) + 2
    restarts = any(np.sum(steps[at - 2 : at + 3] > 0) == 4 for at in leaps)
    is_loop = _retreat(x, y) > _MOST_RETREAT * np.ptp(y)
    return rising.max() - rising[0] > _LEAST_RISE and not (is_loop or restarts)


def _retreat(values: Array, y: Array) -> float:
    """Return the most that the values move against the stress; below 0 if they always follow it."""
    rising = _by_rising_stress(values, y)
    return float(np.max(np.maximum.accumulate(rising)[:-1] - rising[1:], initial=-np.inf))


def _by_rising_stress(values: Array, y: Array) -> Array:
    return values if y[-1] >= y[0] else values[::-1]
