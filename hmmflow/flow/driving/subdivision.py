"""Halve patches until a formula is nearly linear on each, as its interval bounds show.

A piece's *uncertainty* is its measure times the bound on the formula's nonlinearity there. It
bounds the integral of whatever a quadrature rule on that piece may miss.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.flow.driving.patches import Patches
from hmmflow.flow.expression import Expression
from hmmflow.flow.intervals import Interval
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array

TOLERANCES = {1: 1e-4, 2: 1e-2, 3: 0.1, 4: 0.3}
"""By the number of axes: the sum of the uncertainties, over the formula's variation. Gauss's rule
on the pieces is far better than this bound. It gave the measure of a strip, a disc and a ball to
under a hundredth of it."""
MAX_NEW_POINTS = 500_000
"""The most control points to add, which limits the work on one formula to a few seconds."""
MAX_HALVINGS = 42
"""The most halvings along one axis. A piece is then as narrow as rounding allows."""
WORST_SHARE = 0.1
"""A round halves the pieces whose uncertainty is at least this share of the largest. It is a
choice by judgement, which trades the number of rounds against needless halvings."""
CLEAR_GAIN = 0.8
"""A piece is halved along its longest axis, unless another leaves under this share as much
uncertainty. It is a choice by judgement."""
ROUND_OFF = 1e-6
"""A formula's variation counts as at least this share of its size."""


@dataclass(frozen=True)
class Subdivision:
    pieces: Patches
    owners: Indices
    """(B,): the patch that each piece is a part of."""
    centres: Array
    """(B, coordinates)"""
    measures: Array
    values: Array
    """(B,): at the centres."""
    uncertainties: Array

    @property
    def variation(self) -> float:
        return _variation(self.values, self.measures)

    @property
    def is_complete(self) -> bool:
        """Whether what may still be hidden is less than what has been found."""
        return bool(self.uncertainties.sum() <= self.variation)

    @property
    def least_known(self) -> Array:
        """The centre of the most uncertain piece."""
        return self.centres[self.uncertainties.argmax()]

    def probes(self, count: int) -> Array:
        """(count or fewer, coordinates): centres that stand for equal shares of the variation."""
        order = np.argsort(self.centres[:, -1], kind="stable")
        held = _departures(self.values, self.measures)[order].cumsum()
        shares = (np.arange(count) + 0.5) / count
        return self.centres[order[np.unique(np.searchsorted(held, shares * held[-1]))]]


def _departures(values: Array, measures: Array) -> Array:
    """(B,): each piece's part of ∫ |f − median of f|. A value that is not finite has none."""
    order = np.argsort(values, kind="stable")
    held = (measures * np.isfinite(values))[order].cumsum()
    median = values[order[np.searchsorted(held, held[-1] / 2)]]
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs(values - median), posinf=0.0) * measures


def _variation(values: Array, measures: Array) -> float:
    """∫ |f − median of f|. Unlike ∫ |f|, it lets no ambient level hide a feature."""
    size = np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0)) @ measures
    return float(max(_departures(values, measures).sum(), ROUND_OFF * size))


def values_at(formula: Expression, points: Array, coordinates: str, time: float) -> Array:
    """Evaluate at points (..., coordinates). `time` is used only if t is not a coordinate."""
    inputs = {"t": time} | dict(zip(coordinates, np.moveaxis(points, -1, 0), strict=True))
    return np.array(np.broadcast_to(formula.values(inputs), points.shape[:-1]))


def _nonlinearity(formula: Expression, nets: Array, coordinates: str, time: float) -> Array:
    """Bound the nonlinearity (...) over nets (..., control points, coordinates)."""
    points = np.ascontiguousarray(nets.reshape(-1, *nets.shape[-2:]).T)
    boxes = {"t": Interval(*np.full((2, points.shape[-1]), time))}
    for name, values in zip(coordinates, points, strict=True):
        boxes[name] = Interval(values.min(axis=0), values.max(axis=0))
    return formula.bounds(boxes).nonlinearity().reshape(nets.shape[:-2])


def subdivided(formula: Expression, patches: Patches, time: float = 0.0) -> Subdivision:
    """Halve the patches until the tolerance is met, or the work reaches its limit."""
    names, count = patches.coordinates, len(patches.nets)
    room = count + MAX_NEW_POINTS // patches.nets.shape[1]
    nets, centres = np.empty((room, *patches.nets.shape[1:])), np.empty((room, len(names)))
    measures, values, uncertainties = np.empty((3, room))
    owners, halvings = np.arange(room), np.zeros((room, patches.axes), dtype=np.int8)
    extents = np.ptp(patches.nets, axis=(0, 1))
    weights = np.isin(list(names), list(formula.variables)) / np.where(extents > 0, extents, 1.0)

    def keep(rows: Indices, new: Array, bounds: Array) -> None:
        points, sizes = patches.with_nets(new).gauss_rule(1)
        nets[rows], centres[rows], measures[rows] = new, points[:, 0], sizes[:, 0]
        values[rows] = values_at(formula, points[:, 0], names, time)
        uncertainties[rows] = np.where(sizes[:, 0] > 0, bounds, 0.0) * sizes[:, 0]

    keep(np.arange(count), patches.nets, _nonlinearity(formula, patches.nets, names, time))
    while True:
        allowed = TOLERANCES[patches.axes] * _variation(values[:count], measures[:count]) / count
        is_finest = halvings[:count].max(axis=1) >= MAX_HALVINGS
        urgency = np.where(is_finest, 0.0, uncertainties[:count])
        worst = urgency.max(where=np.isfinite(urgency), initial=0.0)
        rows = np.flatnonzero(urgency > max(allowed, WORST_SHARE * worst))[: room - count]
        if not len(rows):
            break
        axes, halves, bounds = _best_halves(formula, patches.with_nets(nets[rows]), weights, time)
        added = np.arange(count, count := count + len(rows))
        halvings[rows, axes] += 1
        owners[added], halvings[added] = owners[rows], halvings[rows]
        keep(np.concatenate([rows, added]), np.concatenate(halves), bounds.ravel())
    # A pole, such as that of log(x) at the edge x = 0, stays unbounded however narrow its piece is.
    uncertainties[:count][is_finest & np.isinf(uncertainties[:count])] = 0
    tables = (each[:count] for each in (owners, centres, measures, values, uncertainties))
    return Subdivision(patches.with_nets(nets[:count]), *tables)


def _best_halves(
    formula: Expression, pieces: Patches, weights: Array, time: float
) -> tuple[Indices, Array, Array]:
    """Return the axis (B,) to halve each piece along, the halves' nets (2, B, ...) and bounds.

    `weights` scales the coordinates, and is zero for those that the formula does not use.
    """
    halves, rows = pieces.halves(), np.arange(len(pieces.nets))
    bounds = _nonlinearity(formula, halves, pieces.coordinates, time)
    left = bounds.sum(axis=1)
    longest = np.linalg.norm(pieces.edges() * weights, axis=-1).argmax(axis=0)
    is_better = left.min(axis=0) < CLEAR_GAIN * left[longest, rows]
    axes = np.where(is_better, left.argmin(axis=0), longest)
    return axes, halves[axes, :, rows].swapaxes(0, 1), bounds[axes, :, rows].T
