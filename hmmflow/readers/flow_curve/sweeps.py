"""The separate curves in a file, and whether they are measurements of the same curve.

The limits are choices by judgement. Wider ones average different samples in silence, and narrower
ones make the user choose among mere repeats.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.blocks import JITTER, RowBlock
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.columns import Columns
from hmmflow.readers.flow_curve.experiments import Experiment
from hmmflow.readers.flow_curve.falling import Fall, find_fall, scatter
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.thickening import Nose, find_nose
from hmmflow.readers.flow_curve.turns import MIN_ROWS, sweep_starts
from hmmflow.records import Array
from hmmflow.settings import listed

_MAX_MEAN, _MAX_RMS = 0.03, 0.1
"""Two sweeps agree if their differences in log stress have a smaller mean and root mean square."""
_SHIFTED_TOLERANCE = 5.0
"""The pieces of a master curve may differ by this many times as much: a shift factor that is off
by a tenth moves G″ by that much in the terminal range."""
_MIN_SHIFT = 0.3
"""How far both ends of a piece must have moved, in log frequency, for it to count as shifted."""
_MAX_LISTED = 40
_JOINT_NOISE = 7.0
"""Three standard errors of a point against the line through two others, in units of the noise."""
_CURVATURE_SLOPE = 0.25
"""The largest change in the slope of log stress that curvature may explain between two points."""


@dataclass(frozen=True, eq=False)
class DataSweep:
    """Rows with a positive rate and stress, which run one way or in no order at all."""

    block: RowBlock
    columns: Columns
    rows: NDArray[np.intp]
    other_test: Experiment | None
    """The test that it comes from, if that is not the kind that was asked for."""
    steps_stress: bool = False
    """Whether the stress runs one way while the rate does not. Such a stress never falls."""

    @property
    def table(self) -> DataTable:
        return self.block.table

    def values(self, column: int) -> Array:
        return self.table.peek(column)[self.rows]

    @property
    def lines(self) -> NDArray[np.intp]:
        return replace(self.block, rows=self.rows).lines

    @property
    def rates(self) -> Array:
        return np.abs(self.columns.rates[self.rows])

    @property
    def stresses(self) -> Array:
        return np.abs(self.columns.stresses[self.rows])

    @property
    def errors(self) -> Array:
        """The standard errors of the stresses, with 0 where there is none."""
        if self.columns.errors is None:
            return np.zeros(len(self.rows))
        return np.nan_to_num(self.columns.errors[self.rows], posinf=0)

    @property
    def is_curve(self) -> bool:
        return np.ptp(np.log(self.rates)) > JITTER

    @cached_property
    def fall(self) -> Fall:
        return Fall() if self.steps_stress else find_fall(self.rates, self.stresses, self.errors)

    @cached_property
    def nose(self) -> Nose | None:
        return find_nose(self.rates, self.stresses) if self.steps_stress else None

    @property
    def before_fall(self) -> DataSweep:
        return replace(self, rows=self.rows[self.rates <= self.fall.last_rate])

    def __str__(self) -> str:
        span = f"rate {self.rates[0]:g} to {self.rates[-1]:g}"
        kind = f", {self.other_test.kind.value}" if self.other_test else ""
        return f"lines {self.lines[0]}-{self.lines[-1]}, {span}{self.block.title}{kind}"


def find_sweeps(blocks: dict[RowBlock, Experiment | None], columns: Columns) -> Iterator[DataSweep]:
    """Yield the usable rows of one table's blocks, split into their sweeps."""
    signs = np.sign(columns.rates) * np.sign(columns.stresses)
    finite = np.isfinite(columns.rates) & np.isfinite(columns.stresses)
    usable = finite & (signs == columns.sign) & ~columns.is_at_rest
    for block, other_test in blocks.items():
        if (members := block.rows[usable[block.rows]]).size:
            logs = (np.log(np.abs(each[members])) for each in (columns.rates, columns.stresses))
            starts, by_stress = sweep_starts(*logs)
            for rows in np.split(members, starts):
                yield from _split_at_breaks(DataSweep(block, columns, rows, other_test, by_stress))


def _split_at_breaks(sweep: DataSweep) -> list[DataSweep]:
    """Cut at blank lines and where a clock starts anew, if the pieces are not one curve."""
    breaks = np.diff(sweep.lines) > np.diff(sweep.rows)
    for column in sweep.table.columns_of("time"):
        breaks |= np.diff(sweep.values(column)) < 0
    pieces = [replace(sweep, rows=r) for r in np.split(sweep.rows, np.flatnonzero(breaks) + 1)]
    if len(pieces) == 1 or not all(len(p.rows) >= MIN_ROWS and p.is_curve for p in pieces):
        return [sweep]
    return [sweep] if _agree([piece.before_fall for piece in pieces]) else pieces


def choose_sweeps(sweeps: list[DataSweep], choices: Choices) -> list[DataSweep]:
    """Return the sweeps that the user picked, or else all of the right kind if they agree.

    Sweeps of other tests have numbers too, so that a wrong guess about one can be overruled.
    """
    chosen = [sweep for sweep in sweeps if not sweep.other_test]
    shown = sorted(sorted(enumerate(sweeps, 1), key=lambda s: bool(s[1].other_test))[:_MAX_LISTED])
    listing = "; ".join(f"{at}: {sweep}" for at, sweep in shown)
    can_pool = len({sweep.columns.is_si for sweep in chosen}) == 1
    pooling = ', a list of them, or "all" for their average' if can_pool else ""
    remedy = f"Set it to one number{pooling}. {listing}"
    if choices.sweep not in (None, "all"):
        numbers = listed(choices.sweep)
        if not numbers or max(numbers) > len(sweeps):
            raise InputError(f"it has {len(sweeps)} sweep(s)", remedy, "fluid.sweep")
        chosen = [sweeps[number - 1] for number in sorted(set(numbers))]
    for sweep in chosen:
        if sweep.other_test and sweep.other_test.is_certain:
            problem = f"sweep {sweeps.index(sweep) + 1} is {sweep.other_test}"
            raise InputError(problem, remedy, "fluid.sweep")
    if len({sweep.columns.is_si for sweep in chosen}) > 1:
        raise InputError("only some of its sweeps have units", remedy, "fluid.sweep")
    if choices.sweep is None and not agree(chosen, choices):
        raise InputError(f"its {len(chosen)} sweeps differ", remedy, "fluid.sweep")
    return chosen


def agree(sweeps: Sequence[DataSweep], choices: Choices) -> bool:
    """Return whether they measure one curve, or are the shifted pieces of a master curve."""
    return _agree([sweep.before_fall for sweep in sweeps], may_be_shifted=choices.cox_merz)


def _agree(sweeps: Sequence[DataSweep], *, may_be_shifted: bool = False) -> bool:
    if any(sweep.nose for sweep in sweeps):  # then only the rate is a function of the stress
        curves = [_log_curve(sweep.stresses, sweep.rates) for sweep in sweeps]
    else:
        curves = [_log_curve(sweep.rates, sweep.stresses) for sweep in sweeps]
    many = len(curves) > _MAX_LISTED
    all_rates = np.concatenate([rates for rates, _ in curves])
    for pair in ((curves[0], other) for other in curves) if many else combinations(curves, 2):
        end, start = min(rates[-1] for rates, _ in pair), max(rates[0] for rates, _ in pair)
        if not many and ((all_rates > end + JITTER) & (all_rates < start - JITTER)).any():
            continue  # a sweep between them is a better link than a long extrapolation
        gaps = _log_differences(*sorted(pair, key=lambda curve: len(curve[0])))
        noise = 2 * gaps.std() / np.sqrt(len(gaps))
        scatters = [scatter(*curve) for curve in pair if len(curve[0]) > MIN_ROWS]
        if start > end and abs(gaps.mean()) < _JOINT_NOISE * min(scatters, default=0):
            continue  # they meet in a single point, whose noise does not average out
        moves = pair[0][0][[0, -1]] - pair[1][0][[0, -1]]
        is_shifted = may_be_shifted and (moves.min() > _MIN_SHIFT or moves.max() < -_MIN_SHIFT)
        gaps = gaps / (_SHIFTED_TOLERANCE if is_shifted else 1)
        if abs(gaps.mean()) > max(_MAX_MEAN, noise) or np.sqrt(np.mean(gaps**2)) > _MAX_RMS:
            return False
    return True


def _log_curve(x: Array, y: Array) -> tuple[Array, Array]:
    logs, group = np.unique(np.log(x), return_inverse=True)
    return logs, np.bincount(group, np.log(y)) / np.bincount(group)


def _log_differences(curve: tuple[Array, Array], reference: tuple[Array, Array]) -> Array:
    """Differences in log stress where two curves overlap, or else where they come closest.

    Away from the reference's points, whatever its curvature could explain is taken off.
    """
    (x, y), (known_x, known_y) = curve, reference
    outside = np.maximum(0, np.maximum(known_x[0] - x, x - known_x[-1]))
    x, y = x[outside == outside.min()], y[outside == outside.min()]
    right = np.clip(np.searchsorted(known_x, x), 1, len(known_x) - 1)
    run = np.maximum(known_x[right] - known_x[right - 1], JITTER)
    slope = (known_y[right] - known_y[right - 1]) / run
    gaps = y - known_y[right] - slope * (x - known_x[right])
    distance = np.minimum(np.abs(x - known_x[right]), np.abs(x - known_x[right - 1]))
    return gaps - np.clip(gaps, -_CURVATURE_SLOPE * distance, _CURVATURE_SLOPE * distance)
