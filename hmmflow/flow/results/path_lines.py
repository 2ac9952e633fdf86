"""The path lines that tell most about a flow's fluid, with the velocity gradient along them.

Candidates start from points that are drawn in proportion to the dissipation. Of those, some are
taken at fixed ranks of their mean rate, and some for the stretch that they build up. An unsteady
flow gives half from its start, and half from the later span that dissipates most.

The constants are choices by judgement, between the cost of tracing and replaying the paths and how
well they stand for the flow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hmmflow.conditions import PathLine, shear_rate
from hmmflow.flow.elements.polynomials import CellFrames
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.mesh.cells import Indices
from hmmflow.flow.mesh.locator import Locator
from hmmflow.records import Array

_CANDIDATES = 32
"""The number of paths that are traced, to choose from."""
_PATHS = 4
"""The most that are chosen."""
_LEAD_SHARE = 1 / 3
"""The first part of a path, in which the fluid forgets that it began at rest. It is not judged."""
_SEED_SHARE = 0.6
"""A candidate passes through its drawn point at this share of its length."""
_RANKS = ((0.75, 0.35), (0.85, 0.5), (0.65, 0.25))
"""The quantiles of the mean rate at which paths are chosen, for each audit in turn."""
_MOST_STEPS = 6
"""The most integration steps in one interval."""
_STRETCHING = 0.1
"""The Hencky strain under which a path counts as one of shear."""


class VelocityFrame(NamedTuple):
    """The velocity and the dissipation at one time."""

    time: float
    velocity: np.ndarray
    """(C, d, n): coefficients of the cells' monomials."""
    dissipation: Array
    """(C,): the dissipation in each cell."""


class VelocityHistory(NamedTuple):
    """A flow's frames, which are read as they are needed. A steady flow has one."""

    times: Array
    dissipations: Array
    """The dissipation of the whole domain, in each frame."""
    frame: Callable[[int], VelocityFrame]

    @classmethod
    def steady(cls, frame: VelocityFrame) -> VelocityHistory:
        return cls(np.zeros(1), np.ones(1), lambda _: frame)


def select_path_lines(
    domain: Domain,
    frames: CellFrames,
    velocities: VelocityHistory,
    interval: float,
    count: int,
    turn: int,
) -> list[PathLine]:
    """Choose up to four path lines of `count` intervals, or as long as the flow if that is shorter.

    `turn` is the number of earlier audits. Each takes other paths.
    """
    tracer, ranks = _Tracer(domain, frames, velocities), _RANKS[turn % len(_RANKS)]
    spans = [(0.0, _LEAD_SHARE)]
    if len(velocities.times) > 1:
        count = min(count, max(int(velocities.times[-1] / interval + 1e-9), 1))
        spans = [(0.0, 0.0), *_busiest_span(velocities, count * interval)]
    paths = []
    for start, lead in spans:
        gradients = tracer.candidates(start, interval, count)
        judged = gradients[:, int(lead * count) :]
        for index in _chosen(judged * interval, ranks, _PATHS // len(spans), turn):
            paths.append(PathLine(_aligned(gradients[index]), interval, lead * count * interval))
    return paths


def _busiest_span(velocities: VelocityHistory, duration: float) -> list[tuple[float, float]]:
    """The start and the lead of the span that dissipates most. Empty if the flow is too short."""
    first, last = duration * (1 - _LEAD_SHARE), velocities.times[-1] - duration
    if last < duration * _LEAD_SHARE:
        return []
    work = np.append(0, np.cumsum(np.diff(velocities.times) * velocities.dissipations[1:]))
    starts = np.linspace(min(first, last), last, 50)
    ends, begins = (
        np.interp(starts + share * duration, velocities.times, work) for share in (1, _LEAD_SHARE)
    )
    done = ends - begins
    return [(float(starts[np.argmax(done >= 0.99 * done.max())]), _LEAD_SHARE)]


def _chosen(strains: Array, ranks: Sequence[float], count: int, turn: int) -> list[int]:
    """Choose among paths by their strains (path, interval, 3, 3), up to half for stretch."""
    rates = np.square(shear_rate(strains)).sum(axis=1)
    stretches = np.linalg.eigvals(strains).real.max(axis=-1).sum(axis=1)
    if not (moving := int(np.sum(rates > 1e-12 * rates.max()))):
        return []
    by_rate = np.argsort(_rounded(rates), kind="stable")[-moving:]
    by_stretch = np.argsort(-_rounded(stretches), kind="stable")[turn::4][: count // 2]
    stretched = [each for each in by_stretch.tolist() if stretches[each] > _STRETCHING]
    ranked = [int(by_rate[int(rank * moving)]) for rank in ranks[: count - len(stretched)]]
    return list(dict.fromkeys([*ranked, *stretched]))


def _rounded(values: Array) -> Array:
    """Round the values, so that round-off does not choose among paths that symmetry makes equal."""
    return np.asarray(np.round(values / (values.max() or 1.0), 4), float)


def _aligned(gradients: Array) -> Array:
    """Rotate a path so that its mean stream is along x and its gradient along y, as in MD."""
    size = 3 if gradients[:, 2, :2].any() or gradients[:, :2, 2].any() else 2
    whole = gradients[:, :size, :size]
    stream = np.linalg.eigh(np.sum(whole @ whole.mT, axis=0))[1][:, ::-1]
    pulls = np.einsum("i,nij,jk->nk", stream[:, 0], whole, stream[:, 1:])
    across = stream[:, 1:] @ np.linalg.eigh(pulls.T @ pulls)[1][:, ::-1]
    turn = np.eye(3)
    turn[:size, :size] = np.column_stack([stream[:, 0], across])
    turned = turn.T @ gradients @ turn
    signs = np.array([1, math.copysign(1, turned[np.abs(turned[:, 0, 1]).argmax(), 0, 1]), 1])
    return turned * np.outer(signs, signs)


class _Crossing(NamedTuple):
    """The rigid motion from one periodic boundary to its partner, by their centres."""

    start: Array
    end: Array
    turn: Array

    def __call__(self, points: Array) -> Array:
        return points @ self.turn.T + (self.end - self.turn @ self.start)


class _Tracer:
    def __init__(self, domain: Domain, frames: CellFrames, velocities: VelocityHistory) -> None:
        self._domain, self._frames, self._times = domain, frames, velocities.times
        self._frame = lru_cache(maxsize=4)(velocities.frame)
        self._locator = Locator(domain.problem.mesh)
        rule, topology = domain.quadrature, domain.topology
        self._periods: list[Array] = []
        self._crossings: list[_Crossing] = []
        identity = np.eye(domain.problem.dimension)
        turns = {int(side): matrix for sides, matrix in topology.rotations for side in sides}
        for pair in domain.problem.periodic:
            first, second = (
                rule.facet_points[domain.points_on[name] & rule.is_real].mean(axis=0)
                for name in pair
            )
            turn = turns.get(topology.boundaries[pair[1]][0], identity)
            self._crossings += [_Crossing(first, second, turn), _Crossing(second, first, turn.T)]
            if turn is identity:
                self._periods.append(second - first)

    def candidates(self, start: float, interval: float, count: int) -> Array:
        """(path, interval, 3, 3): the mean gradients, through points drawn by their dissipation."""
        before = int(_SEED_SHARE * count)
        times = start + interval * np.linspace(_LEAD_SHARE * count, count, 8)
        weights = sum(self._frame(self._after(time)).dissipation for time in times)
        shares = np.cumsum(weights) / (np.sum(weights) or 1.0)
        cells = np.searchsorted(shares, (np.arange(_CANDIDATES) + 0.382) / _CANDIDATES).clip(
            max=len(shares) - 1
        )
        rule = self._domain.quadrature.points
        points = rule[cells, np.arange(_CANDIDATES) * 7 % rule.shape[1]]
        time = start + before * interval
        past = self._followed(points, cells, time, -interval, before)
        future = self._followed(points, cells, time, interval, count - before)
        return np.stack([*past[::-1], *future], axis=1)

    def _followed(
        self, points: Array, cells: Indices, time: float, interval: float, count: int
    ) -> list[Array]:
        """Follow fluid elements by the midpoint rule, and return each interval's mean gradients.

        An element that would leave the domain stays where it is, so an inlet looks endless. Its
        gradients are in the axes that it began in, whatever rotated boundaries it has crossed.
        """
        means, is_out = [], np.zeros(len(points), bool)
        turned = np.tile(np.eye(3), (len(points), 1, 1))
        for _ in range(count):
            velocity = self._motion(points, cells, time)[0]
            crossed = np.abs(self._frames.axes[cells] @ velocity[..., None])[~is_out].max(initial=0)
            steps = min(math.ceil(abs(interval) * crossed / 2 + 1e-9), _MOST_STEPS)
            step, mean = interval / steps, np.zeros((len(points), 3, 3))
            for _ in range(steps):
                middle = points + step / 2 * self._motion(points, cells, time)[0]
                middle, halfway, _, turn = self._placed(middle, points, cells, is_out)
                velocity, gradient = self._motion(middle, halfway, time + step / 2)
                velocity = (velocity[:, None] @ turn[:, : len(points.T), : len(points.T)])[:, 0]
                gradient = (turn @ turned).mT @ gradient @ (turn @ turned)
                points, cells, is_out, turn = self._placed(
                    points + step * velocity, points, cells, is_out
                )
                time, mean, turned = time + step, mean + gradient / steps, turn @ turned
            means.append(mean)
        return means

    def _placed(
        self, wanted: Array, points: Array, cells: Indices, was_out: np.ndarray
    ) -> tuple[Array, Indices, np.ndarray, Array]:
        """Move points to the wanted places, through periodic boundaries where needed.

        Returns the points, their cells, which of them could not move, and the rotation (3, 3) that
        each took. In a steady flow, a point that could not move is not tried again.
        """
        wanted, found = wanted.copy(), np.full(len(points), -1)
        is_tried = ~was_out if len(self._times) == 1 else np.ones(len(points), bool)
        for period in self._periods:  # to the image that is nearest to the domain's middle
            along = (wanted - self._frames.centres.mean(axis=0)) @ period / (period @ period)
            wanted -= np.outer(np.rint(along), period)
        turns, size = np.tile(np.eye(3), (len(points), 1, 1)), points.shape[1]
        for crossing in (_Crossing(np.zeros(size), np.zeros(size), np.eye(size)), *self._crossings):
            if len(lost := np.flatnonzero(is_tried & (found < 0))):
                found[lost] = self._locator.nearby(crossing(wanted[lost]))
                moved = lost[found[lost] >= 0]
                wanted[moved], turns[moved, :size, :size] = crossing(wanted[moved]), crossing.turn
        is_out = found < 0
        points, cells = np.where(is_out[:, None], points, wanted), np.where(is_out, cells, found)
        return points, cells, is_out, turns

    def _after(self, time: float) -> int:
        return min(int(np.searchsorted(self._times, time)), len(self._times) - 1)

    def _motion(self, points: Array, cells: Indices, time: float) -> tuple[Array, Array]:
        """The velocity, and its (point, 3, 3) gradient without a trace."""
        after = self._after(time)
        velocity = self._frame(after).velocity[cells].astype(float)
        if after:
            early = (self._times[after] - time) / (self._times[after] - self._times[after - 1])
            velocity += max(early, 0) * (self._frame(after - 1).velocity[cells] - velocity)
        own = CellFrames(self._frames.degree, self._frames.centres[cells], self._frames.axes[cells])
        monomials, size = own.monomials(points[:, None])[..., 0], points.shape[1]
        gradient = np.zeros((len(points), 3, 3))
        gradient[:, :size, :size] = np.einsum("pijn,pn->pij", own.gradient(velocity), monomials)
        trace = np.trace(gradient, axis1=1, axis2=2)
        if self._domain.problem.axisymmetric:
            gradient[:, 2, 2] = -trace
        else:
            gradient[:, range(size), range(size)] -= trace[:, None] / size
        return np.einsum("pin,pn->pi", velocity, monomials), gradient
