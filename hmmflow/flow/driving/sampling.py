"""A formula's values at the quadrature points of some cells or facets, which miss nothing of it.

Where the mesh's own rule integrates the formula well, they are its plain values. Elsewhere they are
those of its L² projection on the element's polynomials, integrated on a `Subdivision`. The rule
then gives the formula's true integral and moments, however narrow a feature is. The projection is
sharper at a higher degree, so the estimate of the mesh's error sees the feature too.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from hmmflow.flow.driving.patches import Patches
from hmmflow.flow.driving.subdivision import Subdivision, subdivided, values_at
from hmmflow.flow.driving.terms import Term, separated
from hmmflow.flow.expression import Expression
from hmmflow.flow.mesh.cells import Indices, Mesh
from hmmflow.records import Array

MISSED_SHARE = 1e-4
"""The mesh's rule is kept if it misses under this share of a formula's variation, in the integrals
and first moments of all elements. By judgement, that is well below the mesh's other errors."""
UNSETTLED_SHARE = 0.02
"""An integral is reported as unsure if the midpoint rule and Gauss's differ on the pieces by this
share of the variation. It is a choice by judgement."""
PROBE_COUNT = 12
"""A formula that does not separate is examined at this many places, and at this many times. It is a
choice by judgement, which trades the time to set up a flow against the risk of a missed feature."""
_CHUNK_POINTS = 100_000
_KEPT_TIMES = 4


@dataclass(frozen=True, eq=False)
class SampledElements:
    """A mesh's cells or some of its facets, with their quadrature rule."""

    mesh: Mesh
    sides: Indices | None
    """None for the cells."""
    points: Array
    """(E, n, d)"""
    weights: Array
    """(E, n)"""
    degree: int
    """The degree of the polynomials whose products the rule integrates."""
    is_revolved: bool

    @cached_property
    def patches(self) -> Patches:
        return Patches.of(self.mesh, self.sides, self.is_revolved)

    def monomials(self, rows: Indices, points: Array) -> Array:
        """(B, points, monomials), by rising degree, at points (B, points, d) in these elements."""
        centres, frames = self._frames
        local = np.moveaxis((points - centres[rows]) @ frames[rows], -1, 0)
        monomials: dict[tuple[int, ...], Array] = {(): np.ones(points.shape[:-1])}
        for degree in range(1, self.degree + 1):
            for axes in itertools.combinations_with_replacement(range(len(local)), degree):
                monomials[axes] = monomials[axes[:-1]] * local[axes[-1]]
        return np.moveaxis(np.array(list(monomials.values())), 0, -1)

    @cached_property
    def _frames(self) -> tuple[Array, Array]:
        """Each element's centre (E, 1, d), and its principal axes (E, d, axes) over its extents."""
        nets, count = self.patches.nets, self.patches.axes
        centres = nets.mean(axis=1, keepdims=True)
        _, spreads, axes = np.linalg.svd(nets - centres, full_matrices=False)
        return centres, axes[:, :count].mT * np.sqrt(nets.shape[1]) / spreads[:, None, :count]


class _Correction(NamedTuple):
    values: Array | None
    """(E, n): what takes the plain values to the projected ones. None if they are good."""
    unsure_near: Array | None


class SampledFormula:
    """A pure function of the time. Whatever it keeps between calls is only a cache."""

    def __init__(
        self, formula: Expression, elements: SampledElements, end_time: float | None
    ) -> None:
        self.formula, self._elements = formula, elements
        self.histories: list[tuple[Expression, Array]] = []
        """Functions of t, each at a point (d,), that show when the formula changes."""
        self.unsure_near: Array | None = None
        """A point (d,) near which the formula could not be integrated."""
        self._corrections: list[tuple[Term, Callable[[float], _Correction]]] = []
        for term in separated(formula):
            self.histories.append((term.of_time, elements.points[0, 0]))
            if term.of_space.variables:
                self._examine(term, end_time)

    def __call__(self, time: float) -> Array:
        """(E, n). Raises `InputError` where the formula is not finite."""
        values = self.formula(self._elements.points, time)
        for (of_time, of_space), correction_at in self._corrections:
            correction = correction_at(time if "t" in of_space.variables else 0.0).values
            if correction is not None:
                values += of_time.values({"t": time}) * correction
        return values

    def _examine(self, term: Term, end_time: float | None) -> None:
        """Keep a correction for this term if the rule misses some of it, at any time."""
        part, times, unsure = term.of_space, [0.0], [self.unsure_near]
        if "t" in part.variables and end_time is not None:
            whole = subdivided(part, self._elements.patches.over_time(end_time))
            probes = whole.probes(PROBE_COUNT)
            self.histories += [(part, each[:-1]) for each in probes]
            times += [*probes[:, -1].tolist(), end_time]
            unsure.append(None if whole.is_complete else whole.least_known[:-1])
        correction_at = lru_cache(_KEPT_TIMES)(partial(_correction, part, self._elements))
        found = [correction_at(time) for time in times]
        unsure += [each.unsure_near for each in found]
        self.unsure_near = next((place for place in unsure if place is not None), None)
        if any(each.values is not None for each in found):
            self._corrections.append((term, correction_at))


def _correction(part: Expression, elements: SampledElements, time: float) -> _Correction:
    found = subdivided(part, elements.patches, time)
    unsure_near = None if found.is_complete else found.least_known
    rows = np.flatnonzero(np.bincount(found.owners) > 1)
    plain = values_at(part, elements.points, elements.patches.coordinates, time)
    if not (len(rows) and np.isfinite(plain).all()):
        return _Correction(None, unsure_near)
    level = float(np.median(plain))  # left out, so that its quadrature error hides nothing
    moments, by_midpoints = _moments(part, elements, found, rows, level, time)
    if abs(moments[:, 0].sum() - by_midpoints) > UNSETTLED_SHARE * found.variation:
        unsure_near = found.least_known
    monomials = elements.monomials(rows, elements.points[rows])
    weighted = monomials.mT * elements.weights[rows, None]
    seen = (weighted @ (plain[rows] - level)[..., None])[..., 0]
    missed = np.abs(moments - seen)[:, : 1 + elements.patches.axes].max(axis=1)
    if missed.sum() <= MISSED_SHARE * found.variation:
        return _Correction(None, unsure_near)
    poor = missed > MISSED_SHARE * found.variation / len(rows)
    coefficients = np.linalg.solve(weighted[poor] @ monomials[poor], moments[poor, :, None])
    projected = level + (monomials[poor] @ coefficients)[..., 0]
    correction = np.zeros(plain.shape)
    correction[rows[poor]] = projected - plain[rows[poor]]
    return _Correction(correction, unsure_near)


def _moments(
    part: Expression,
    elements: SampledElements,
    found: Subdivision,
    rows: Indices,
    level: float,
    time: float,
) -> tuple[Array, float]:
    """Integrate the formula less the `level` over the elements `rows`.

    Return its moments (rows, monomials) by Gauss's rule, and its total by the midpoint rule.
    """
    patches, count = found.pieces, elements.degree // 2 + 2
    pieces = np.flatnonzero(np.isin(found.owners, rows))
    parts, by_midpoints = [], 0.0
    for chunk in np.array_split(pieces, 1 + len(pieces) * count**patches.axes // _CHUNK_POINTS):
        points, weights = patches.with_nets(patches.nets[chunk]).gauss_rule(count)
        values = _finite(values_at(part, points, patches.coordinates, time) - level)
        monomials = elements.monomials(found.owners[chunk], points)
        parts.append(np.einsum("bp,bpm->bm", weights * values, monomials))
        by_midpoints += _finite(found.values[chunk] - level) @ weights.sum(axis=1)
    moments = np.zeros((len(rows), parts[0].shape[1]))
    np.add.at(moments, np.searchsorted(rows, found.owners[pieces]), np.concatenate(parts))
    return moments, float(by_midpoints)


def _finite(values: Array) -> Array:
    """A formula need not be finite on the very edge of its boundary."""
    return np.where(np.isfinite(values), values, 0.0)
