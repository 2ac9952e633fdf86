"""The structure factor S(k) = |Σ exp(i k·r)|² / N in the plane of x and y.

Only the wave vectors of a cell's own reciprocal lattice fit its periodic boundary, and shear moves
those. So S is computed on each frame's lattice, and each value goes to the nearest point of one
fixed grid. In shear that grid is the untilted box's lattice, and each point gets one value a frame.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hmmflow.engine import Frame
from hmmflow.records import Array
from hmmflow.structure.molecules import Indices

_WAVES_TO_A_SPACING = 2.25
"""The grid reaches this many times 2π over the mean spacing, which is past the second peak."""
_MOST_STEPS = 128
"""The most points of the grid on each side of k = 0."""
_PARTICLES_AT_ONCE = 4096


@dataclass(frozen=True)
class WaveGrid:
    steps: Array
    """(d,): the distances between its points. The third is the thickness of the plane."""
    reach: Indices
    """(2,): the points on each side of k = 0."""

    @classmethod
    def of(cls, frame: Frame, is_shear: bool) -> Self:
        size = len(frame.cell)
        edges = np.abs(frame.cell.diagonal())
        if not (is_shear and math.isclose(edges.prod(), frame.volume)):
            edges = np.full(size, frame.volume ** (1 / size))
        reach = np.ceil(_WAVES_TO_A_SPACING * edges[:2] / frame.spacing).astype(np.int64)
        return cls(2 * np.pi / edges, np.minimum(reach, _MOST_STEPS))

    def axis(self, index: int) -> Array:
        return self.steps[index] * np.arange(-self.reach[index], self.reach[index] + 1)

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * int(self.reach[0]) + 1, 2 * int(self.reach[1]) + 1


def structure_factors(frame: Frame, species: Indices, grid: WaveGrid) -> tuple[Array, Array]:
    """Return S of all particles, (kx, ky), and of each species alone, (species, kx, ky).

    It is NaN at k = 0, and where the frame's lattice has no point. Every species has particles.
    """
    orders, places = _lattice(frame.cell, grid)
    counts = np.bincount(species)
    amplitudes = np.array(
        [_amplitudes(frame.fractions[species == each], orders) for each in range(len(counts))]
    )
    hits = np.bincount(places, minlength=math.prod(grid.shape)).astype(float)
    hits[hits == 0] = np.nan

    def on_grid(amplitude: Array, count: int) -> Array:
        sums = np.bincount(places, np.abs(amplitude) ** 2 / count, len(hits))
        return (sums / hits).reshape(grid.shape)

    whole = on_grid(amplitudes.sum(axis=0), len(species))
    return whole, np.array([*map(on_grid, amplitudes, counts)])


def _lattice(cell: Array, grid: WaveGrid) -> tuple[Indices, Indices]:
    """Return the (waves, d) Miller indices that lie on the grid, and each one's point in it."""
    size = len(cell)
    reach = np.array([*grid.reach, 0][:size])
    bounds = (np.abs(cell) @ ((reach + 0.5) * grid.steps) / (2 * np.pi)).astype(np.int64)
    orders = np.indices(2 * bounds + 1).reshape(size, -1).T - bounds
    waves = 2 * np.pi * orders @ np.linalg.inv(cell).T
    # Off the half, since a tilt of just half an edge would put every other wave between two points.
    points = np.floor(waves / grid.steps + (0.5 - 1e-9)).astype(np.int64)
    is_kept = (np.abs(points) <= reach).all(axis=1) & orders.any(axis=1)
    return orders[is_kept], np.ravel_multi_index((points + reach)[is_kept, :2].T, grid.shape)


def _amplitudes(fractions: Array, orders: Indices) -> Array:
    """Return Σ exp(2πi n·f) for each row n, as products of matrices with one factor an axis."""
    if orders.shape[1] == 2:
        fractions, orders = np.pad(fractions, ((0, 0), (0, 1))), np.pad(orders, ((0, 0), (0, 1)))
    axes = np.argsort(-np.ptp(orders, axis=0))  # the last, which is looped over, has the fewest
    fractions, orders = fractions[:, axes], orders[:, axes]
    lowest, found = orders.min(axis=0), np.zeros(len(orders), complex)
    rows, columns, layers = (orders - lowest).T
    for start in range(0, len(fractions), _PARTICLES_AT_ONCE):
        first, second, third = (
            np.exp(2j * np.pi * np.outer(np.arange(low, high + 1), along))
            for low, high, along in zip(
                lowest,
                orders.max(axis=0),
                fractions[start : start + _PARTICLES_AT_ONCE].T,
                strict=True,
            )
        )
        for layer in np.unique(layers):
            is_here = layers == layer
            found[is_here] += (first @ (second * third[layer]).T)[rows[is_here], columns[is_here]]
    return found
