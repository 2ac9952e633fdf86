"""Periodic lattices that a flow can deform without crushing them. Edges are columns.

A box that is stretched along its edges collapses. But let M be a symmetric integer matrix of
determinant 1 with positive eigenvalues. A square or cubic lattice, turned so that M's eigenvectors
lie along the axes, maps onto itself when it is stretched by M's eigenvalues. That is Kraynik and
Reinelt's lattice for planar extension. In 3D two commuting matrices give such stretches in two
independent directions, so that any extension stays within a bounded distance of one of their
products (Dobson; Hunt). Lattice reduction then finds short edges for the same lattice.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from hmmflow.conditions import Condition, History
from hmmflow.engine import Plan
from hmmflow.records import Array

_AUTOMORPHISMS = {
    2: np.array([[[2, -1], [-1, 1]]]),
    3: np.array([[[1, 1, 1], [1, 2, 2], [1, 2, 3]], [[2, -2, 1], [-2, 3, -1], [1, -1, 1]]]),
}
"""The matrices M, by dimension. The plane one turns the square by 31.7°, and restores it after each
strain of 0.9624. Images stay at least 0.9 of the first edge apart."""
_STRETCHED_AXES = {"planar": 2, "uniaxial": 3}
_THINNEST_SHARE = 0.5
"""A replay ends before its cell is thinner than this share of the box's shortest edge."""
_TURNS = 48
"""The orientations of the box that are tried for a replay."""
_STRAIN_BETWEEN_LOOKS = 0.3
"""The strain between two checks of a replay's cell. These three are choices by judgement."""


@dataclass(frozen=True)
class MovingCell:
    """The periodic cell of a sample in extension, or along a history."""

    condition: Condition
    given_box: tuple[float, ...]
    thinnest: float = 0.0
    """The least width that the forces allow."""

    @property
    def box(self) -> tuple[float, ...]:
        """The box before it is turned. Extension needs a square or a cube, of the given volume."""
        box, size = self.given_box, _STRETCHED_AXES.get(self.condition.deformation, 1)
        return (math.prod(box[:size]) ** (1 / size),) * size + box[size:]

    def first_edges(self) -> Array:
        return self._for_replay()[0] if self.condition.history else self._extended(0.0)

    def corrected(self, edges: Array, time: float) -> Array:
        """Remove the edges' round-off, which would lead an extension off its periodic orbit."""
        if self.condition.history:
            return edges
        exact = self._extended(time)
        return exact @ np.rint(np.linalg.solve(exact, edges))

    def planned(self, in_shear: Plan) -> Plan:
        """Return the condition's plan, from the plan of shear at the same rate."""
        if (history := self.condition.history) is None:
            return in_shear
        at_rest, driven = history.blocks(in_shear.block_time)
        lasting = int(self._for_replay()[1] * history.interval / in_shear.block_time + 1e-6)
        if len(self.box) == 2 and (
            history.gradients[:, 2].any() or history.gradients[..., 2].any()
        ):
            lasting = 0  # a plane cannot follow it
        return replace(in_shear, relax_blocks=at_rest, sample_blocks=min(driven, lasting))

    def _extended(self, time: float) -> Array:
        """Return the lattice after this time of extension, at Hencky strains of any size."""
        size = _STRETCHED_AXES[self.condition.deformation]
        strains = time * np.diag(self.condition.gradient(0, 0.0))[:size]
        axes, periods = _axes_and_periods(size)
        left = strains - periods @ np.rint(np.linalg.solve(periods[:-1], strains[:-1]))
        edges = np.diag(self.box)
        edges[:size, :size] = self.box[0] * np.exp(left)[:, None] * axes
        return edges

    def _for_replay(self) -> tuple[Array, int]:
        thinnest = max(self.thinnest, _THINNEST_SHARE * min(self.box))
        return _best_for(self.condition.history, self.box, thinnest)


@lru_cache
def _axes_and_periods(size: int) -> tuple[Array, Array]:
    """Return the turned unit lattice, and as columns the Hencky strains that restore it."""
    matrices = _AUTOMORPHISMS[size]
    axes = np.linalg.eigh(matrices[0])[1].T[::-1]
    return axes, np.log([np.diag(axes @ each @ axes.T) for each in matrices]).T


@lru_cache
def _combinations(size: int) -> Array:
    """(edge, size, combination): that edge, plus or minus any of the others. Itself first."""
    steps = np.array(list(itertools.product((0, 1, -1), repeat=size - 1)), float)
    return np.array([np.insert(steps, edge, 1, axis=1).T for edge in range(size)])


def reduced(edges: Array) -> Array:
    """Return the shortest (..., d, d) edges of the same lattices (Minkowski's), shortest first."""
    size = edges.shape[-1]
    while True:
        trials = edges[..., None, :, :] @ _combinations(size)
        lengths = np.square(trials).sum(axis=-2)
        gains = 1 - lengths / lengths[..., :1]
        if gains.max() < 1e-9:
            order = np.argsort(np.round(np.log(lengths[..., 0]), 9), axis=-1, kind="stable")
            return np.take_along_axis(edges, order[..., None, :], axis=-1)
        # One edge at a time, or two could be replaced by the same sum.
        edge, best = np.divmod(
            gains.reshape(*gains.shape[:-2], -1).argmax(axis=-1), gains.shape[-1]
        )
        shortest = edges @ _combinations(size)[edge, :, best][..., None]
        edges = np.where(np.arange(size) == np.asarray(edge)[..., None, None], shortest, edges)


def brick(edges: Array) -> Array:
    """Return the (..., d) lengths of the edges' Gram-Schmidt vectors."""
    return np.abs(np.diagonal(np.linalg.qr(edges, mode="r"), axis1=-2, axis2=-1))


@lru_cache(maxsize=64)
def _best_for(history: History, box: tuple[float, ...], thinnest: float) -> tuple[Array, int]:
    """The turned box that lasts longest and stays widest, and the intervals for which it lasts.

    A general flow has no lattice that lasts for ever. This one ends before its brick has an edge
    under `thinnest`. Among equals it is the box as given, whose long edge is meant for the stream.
    """
    size = len(box)
    gradients = history.gradients[:, :size, :size]
    turns = Rotation.from_rotvec(np.outer(np.arange(_TURNS) * np.pi / _TURNS, [0, 0, 1]))
    if gradients[:, 2:, :2].any() or gradients[:, :2, 2:].any() or gradients[:, 2:, 2:].any():
        turns = Rotation.concatenate([turns, Rotation.random(2 * _TURNS, 0)])
    first = edges = turns.as_matrix()[:, :size, :size] * box
    least, lasted = np.full(len(first), math.inf), np.zeros(len(first), int)
    alive = np.arange(len(first))
    for gradient in gradients * history.interval:
        looks = math.ceil(np.linalg.norm(gradient + gradient.T) / _STRAIN_BETWEEN_LOOKS) or 1
        stretch, widths = expm(gradient / looks), least[alive]
        for _ in range(looks):
            edges = reduced(stretch @ edges)
            widths = np.minimum(widths, brick(edges).min(axis=-1))
        if not (is_wide := widths >= thinnest).any():
            break
        alive, edges = alive[is_wide], edges[is_wide]
        least[alive] = widths[is_wide]
        lasted[alive] += 1
    best = alive[np.argmax(np.round(least[alive], 6))]
    return first[best], int(lasted[best])
