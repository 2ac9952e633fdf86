"""The longest time step that follows the driving, as a function of the time alone.

The run's duration is halved until interval bounds show each formula to be nearly linear on every
piece, or until a piece is as brief as rounding allows: that one holds a jump. A smooth piece allows
a step from its curvature. The limit rises gradually on both sides of each, so the steps shorten
before a pulse arrives, and multistep formulas keep their accuracy across a jump.

The shares below are choices by judgement, unless their docstring gives the accuracy that they buy.
They trade the number of steps against the error in the driving's impulse.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hmmflow.flow.driving.terms import summands
from hmmflow.flow.expression import Expression
from hmmflow.flow.intervals import Interval
from hmmflow.records import Array

NOTICED_SHARE = 1e-3
"""No piece hides a feature larger than this share of a summand's range."""
CHORD_SHARE = 2e-3
"""In one step a summand may leave its chord by this share of its range. That makes 28 steps in a
period of a sine, which is fewer than the error control takes if the flow responds to it."""
PULSE_CHORD_SHARE, PULSE_DUTY = 1e-4, 0.1
"""The first replaces `CHORD_SHARE` for a pulse, whose mean distance from its mean is under the
second share of its range. A Gaussian pulse's impulse is then right to 0.1%, also without error
control."""
JUMP_SHARE = 3e-4
"""The step across a jump, over the time to the next jump or to the next bend. An impulse is wrong
by about this share."""
APPROACH, GROWTH = 0.85, 0.4
"""The limit rises by these shares of the distance before a feature and after it. The first must be
under 1, or a step would pass the feature. Multistep formulas allow steps to shrink faster than they
may grow."""
BRIEFEST = 2.0**-46
"""The shortest piece over the duration: 64 spacings of the floating-point numbers at its end."""
SAME_JUMP = 4 * BRIEFEST
MAX_PIECES = 2_000_000
"""The most pieces of one summand. So many take a few seconds to examine."""
UNSURE_SHARE = 0.01
"""The run warns if unresolved pieces may hide this share of a summand's integral."""


class _Pieces(NamedTuple):
    starts: Array
    """(n,), rising from 0."""
    steps: Array
    """(n,): the longest step that the curvature on each allows."""
    jumps: Array
    """The times of its jumps."""
    unsure_at: float | None
    is_exhausted: bool
    """Whether the halving was stopped by `MAX_PIECES`."""


class StepLimits:
    def __init__(self, histories: Iterable[tuple[Expression, Array]], end: float) -> None:
        """`histories` are formulas, each with the point (d,) at which to follow it."""
        self.end = end
        self.unsure: list[tuple[Expression, float]] = []
        """Formulas that may have a feature that the steps miss, each with its time."""
        self._busiest: Expression | None = None
        self._is_exhausted, found, most = False, [], 0
        for formula, point in histories:
            for part in (parts := summands(formula)):
                found.append(pieces := _pieces(part, point, end))
                if pieces.unsure_at is not None:
                    self.unsure.append((formula, pieces.unsure_at))
                    self._is_exhausted |= pieces.is_exhausted
                if len(pieces.starts) > most:
                    self._busiest, most = formula, len(pieces.starts)
            if len(parts) > 1:
                found.append(_pieces_of_sum(formula, point, found[-len(parts) :], end))
        starts = np.unique(np.concatenate([[0.0], *(each.starts for each in found)]))
        steps = np.full(len(starts), np.inf)
        for each in found:
            steps = np.minimum(steps, each.steps[np.searchsorted(each.starts, starts, "right") - 1])
        self._grade(starts, steps)
        jumps = np.unique(np.concatenate([[], *(each.jumps for each in found)]))
        jumps = jumps[np.diff(jumps, prepend=-np.inf) > SAME_JUMP * end]
        gaps = np.diff(jumps, prepend=0.0, append=end)
        gaps[gaps <= SAME_JUMP * end] = end  # a jump at the very start or end makes no pulse
        spans = np.minimum(np.minimum(gaps[:-1], gaps[1:]), self.at(jumps))
        at_jumps = np.searchsorted(starts, jumps)
        steps[at_jumps] = np.minimum(steps[at_jumps], JUMP_SHARE * spans)
        self._grade(starts, steps)

    def _grade(self, starts: Array, steps: Array) -> None:
        ends = np.append(starts[1:], self.end)
        self._starts, self._steps = starts, np.maximum(steps, BRIEFEST * self.end)
        behind = np.minimum.accumulate(self._steps - GROWTH * ends)
        ahead = np.minimum.accumulate((self._steps + APPROACH * starts)[::-1])[::-1]
        self._behind, self._ahead = np.append(np.inf, behind[:-1]), np.append(ahead[1:], np.inf)

    def at(self, times: Array | float) -> Array:
        """The longest step from each of these times; infinite if the driving sets no limit."""
        piece = np.searchsorted(self._starts, times, "right") - 1
        behind, ahead = self._behind[piece] + GROWTH * times, self._ahead[piece] - APPROACH * times
        return np.minimum(self._steps[piece], np.minimum(behind, ahead))

    @property
    def shortest(self) -> float:
        return float(self._steps.min())

    def _counts(self) -> tuple[Array, Array]:
        """The pieces' ends, and roughly how many steps it takes to reach each."""
        knots = np.append(self._starts, self.end)
        steps = self.at((knots[1:] + knots[:-1]) / 2)
        return knots, np.append(0.0, np.cumsum(np.diff(knots) / np.minimum(steps, self.end)))

    @property
    def too_busy(self) -> Expression | None:
        """The formula with the most pieces, if the driving needs over `MAX_PIECES` steps."""
        return self._busiest if self._is_exhausted or self._counts()[1][-1] > MAX_PIECES else None

    def time_average_rule(self, count: int) -> tuple[Array, Array]:
        """Times that crowd where the steps are short, and their weights in a mean over the run."""
        knots, counts = self._counts()
        times = np.interp((np.arange(count) + 0.5) / count * counts[-1], counts, knots)
        weights = np.minimum(self.at(times), self.end)
        return times, weights / weights.sum()


def _pieces(formula: Expression, point: Array, end: float) -> _Pieces:
    place = dict(zip("xyz", point.tolist(), strict=False))
    starts, width, count = np.zeros(1), end, 1
    lowest, highest, levels = math.inf, -math.inf, []
    while len(starts):
        times = starts + np.array([[0.0], [width / 2], [width]])
        values = formula.values(place | {"t": times})
        values = np.where(np.isfinite(values), values, np.nan)
        lowest = np.fmin.reduce(values, axis=None, initial=lowest)
        highest = np.fmax.reduce(values, axis=None, initial=highest)
        span = max(highest - lowest, 1e-9 * abs(highest), 0.0)
        boxes = {name: Interval(*np.full((2, 1), x)) for name, x in place.items()}
        # The boxes overlap by the rounding of their ends, so that no jump falls between two.
        ends = Interval(np.nextafter(times[0], 0), np.nextafter(times[2], np.inf))
        bounds = formula.bounds(boxes | {"t": ends}).nonlinearity()
        is_open = bounds > NOTICED_SHARE * span
        if width <= BRIEFEST * end or (count := count + is_open.sum()) > MAX_PIECES:
            is_open[:] = False
        levels.append(np.vstack([starts, np.full(len(starts), width), bounds, values])[:, ~is_open])
        starts, width = times[:2, is_open].ravel(), width / 2
    table = np.hstack(levels)
    table = table[:, np.argsort(table[0])]
    starts, widths, bounds, _, middle, _ = table
    is_unresolved = bounds > NOTICED_SHARE * span
    is_jump = is_unresolved & (widths <= BRIEFEST * end)
    steps = np.where(is_jump, np.inf, _steps_by_curvature(table[3:], widths, span))
    # The bounds of a quotient such as sin(t)/t are infinite at t = 0, even where it has no pole.
    sizes = np.where(np.isinf(bounds), np.nan_to_num(np.abs(middle), nan=np.inf), bounds)
    hidden = np.where(is_unresolved, sizes, 0.0) * widths
    is_unsure = hidden.sum() > UNSURE_SHARE * np.nansum(np.abs(middle) * widths)
    unsure_at = float(starts[hidden.argmax()]) if is_unsure else None
    return _Pieces(starts, steps, starts[is_jump], unsure_at, count > MAX_PIECES)


def _pieces_of_sum(formula: Expression, point: Array, parts: list[_Pieces], end: float) -> _Pieces:
    """Examine a sum on its summands' pieces, because two smooth steps may add up to a pulse."""
    starts = np.unique(np.concatenate([each.starts for each in parts]))
    widths = np.diff(starts, append=end)
    times = starts + np.array([[0.0], [0.5], [1.0]]) * widths
    values = formula.values(dict(zip("xyz", point.tolist(), strict=False)) | {"t": times})
    finite = values[np.isfinite(values)]
    span = max(np.ptp(finite), 1e-9 * np.abs(finite).max()) if finite.size else 0.0
    steps = _steps_by_curvature(np.where(np.isfinite(values), values, np.nan), widths, span)
    steps[widths <= SAME_JUMP * end] = np.inf  # the summands have the jumps
    return _Pieces(starts, steps, np.zeros(0), None, False)


def _steps_by_curvature(values: Array, widths: Array, span: float) -> Array:
    """Find the steps (n,) from the values (3, n) at the pieces' starts, middles and ends."""
    first, middle, last = values
    bends, shares = np.nan_to_num(np.abs(middle - (first + last) / 2)), widths / widths.sum()
    spread = np.nansum(np.abs(middle - np.nansum(middle * shares)) * shares)
    allowed = span * (PULSE_CHORD_SHARE if spread < PULSE_DUTY * span else CHORD_SHARE)
    with np.errstate(all="ignore"):
        return np.where(bends > 1e-9 * span, widths * np.sqrt(allowed / bends), np.inf)
