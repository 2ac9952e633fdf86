"""Cubic splines over the shear rate: the form in which a fitted law is kept and evaluated.

Whatever the degree and the number of the series behind it, a spline costs one logarithm and one
cubic per rate, and its slope can be bounded through its coefficients.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from hmmflow.records import Array

_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""A cell's four B-spline coefficients -> the coefficients of 1, t, t² and t³."""


@dataclass(frozen=True)
class Grid:
    """Equal cells in u = log(1 + γ̇/scale), from rest to `top`."""

    scale: float
    top: float
    cells: int

    @classmethod
    def covering(cls, scale: float, top: float) -> Grid:
        """A grid that resolves every feature above the rate `scale`."""
        return cls(scale, top, min(max(math.ceil(12 * math.log1p(top / scale)), 32), 256))

    @property
    def width(self) -> float:
        """A cell's width in u."""
        return math.log1p(self.top / self.scale) / self.cells

    @property
    def nodes(self) -> Array:
        """The rates at which values define a spline: the knots, and the middle of each end cell."""
        places = np.sort(np.append(np.arange(self.cells + 1), [0.5, self.cells - 0.5]))
        return np.minimum(self.scale * np.expm1(places * self.width), self.top)

    def locate(self, rate: ArrayLike) -> tuple[NDArray[np.intp], Array]:
        """The cell of each |rate|, and the place in it from 0 to 1. Higher rates count as `top`."""
        place = np.log1p(np.fmin(np.abs(rate), self.top) / self.scale) / self.width
        cell = np.minimum(place.astype(np.intp), self.cells - 1)
        return cell, place - cell

    def spline(self, values: Array) -> Spline:
        """The spline that interpolates these (node, ...) values."""
        cell, place = self.locate(self.nodes)
        matrix = np.zeros((len(cell), len(cell)))
        weights = np.vander(place, 4, increasing=True) @ _POWERS
        np.put_along_axis(matrix, cell[:, None] + np.arange(4), weights, axis=1)
        return Spline(self, np.asarray(np.linalg.solve(matrix, values), dtype=float))


class Spline:
    """A function of |γ̇| with (cells + 3, ...) B-spline coefficients, constant above the grid."""

    def __init__(self, grid: Grid, coefficients: Array) -> None:
        self.grid, self.coefficients = grid, coefficients
        windows = sliding_window_view(coefficients, 4, axis=0)
        self._powers = np.ascontiguousarray(np.moveaxis(windows @ _POWERS.T, -1, 0))

    def __call__(self, rate: ArrayLike) -> Array:
        cell, place = self.grid.locate(rate)
        if self.coefficients.ndim > 1:
            place = place[..., None]
        value = self._powers[3].take(cell, axis=0)
        for power in self._powers[2::-1]:
            value *= place
            value += power.take(cell, axis=0)
        return value

    def log_slope(self, rate: ArrayLike) -> Array:
        """The derivative of a scalar spline with respect to log γ̇."""
        size = np.abs(rate)
        cell, place = self.grid.locate(size)
        linear, square, cube = (power.take(cell) for power in self._powers[1:])
        slope = (linear + place * (2 * square + 3 * place * cube)) / self.grid.width
        inside = np.where(size <= self.grid.top, size, 0.0)
        return slope * inside / (inside + self.grid.scale)
