"""Modes of one family and a remainder, as a function of one vector of parameters.

The remainder is a viscosity without memory. Its logarithm is

    log η_s = c + Σ_j (n_j − n_{j−1}) ½ log(1 + γ̇²/r_j²),

with knees r_j an octave apart. Its slope against log γ̇ is a weighted mean of 0 and the n_j, so its
stress rises wherever all n_j are above −1. Without knees it is a Newtonian solvent.

The parameters are the logarithms of the modes' viscosities, of their times and of their strengths,
then c, and then the n_j. Oldroyd-B modes have no strengths, and a law without a solvent has no c.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmflow.closure.fit.families import Family
from hmmflow.closure.fit.memory.responses import TIME_RATIO, MaterialResponse, TimeGrid
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.records import Array

_SLOPE_RANGE = (-0.9, 0.9)
"""The limits of each n_j. The lower one keeps the remainder's stress clearly rising."""
_MOST_OCTAVES = 12
"""The knees span at most this many octaves, which bounds the number of parameters."""
_RATE_NODES = 120
"""The remainder is evaluated at this many rates, and interpolated. It is a choice by judgement."""
_STEP = 1e-6
"""The step of central differences in a logarithm. Their error is then mostly round-off, 10⁻¹⁰."""
_STEPS = _STEP * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
"""The changes of log λ and of the log strength in five variants of a mode."""
_DIFFERENCES = np.vstack([[1, 0, 0, 0, 0], _STEPS / (2 * _STEP**2)])
"""The weights of those variants in the value and in its two derivatives."""
_LAGRANGE = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


@dataclass(frozen=True, eq=False)
class Scope:
    """The ranges of a fit, which all its families share."""

    viscosity_range: Array
    """The least and the greatest viscosity of a mode or of the remainder."""
    time_range: Array
    """The shortest and the longest relaxation time."""
    mean_time: float = 0.0
    """A rough relaxation time of the whole fluid. The knees begin near its inverse."""
    top_rate: float = 0.0
    """The last knee. If it is 0 there are none, and the remainder is Newtonian."""

    @cached_property
    def knees(self) -> Array:
        if not self.top_rate:
            return np.zeros(0)
        octaves = min(max(math.ceil(math.log2(self.top_rate * self.mean_time)), 1), _MOST_OCTAVES)
        return self.top_rate * 2.0 ** -np.arange(octaves, -1, -1)

    @cached_property
    def rates(self) -> Array:
        """The rates at which the remainder is evaluated, evenly spaced in log(1 + γ̇/scale)."""
        if not self.top_rate:
            return np.zeros(1)
        scale = self.knees[0] / 4
        return scale * np.expm1(np.linspace(0, math.log1p(self.top_rate / scale), _RATE_NODES))

    def remainder_basis(self, rates: Array) -> Array:
        """(rate, 1 + knee): log η_s is this times (c, n)."""
        ramps = np.log1p(np.square(rates[:, None] / self.knees)) / 2
        return np.column_stack([np.ones(len(rates)), -np.diff(ramps, append=0.0, axis=1)])

    def remainder_matrix(self, response: MaterialResponse) -> Array:
        """(observation, rate): the response's factors on the remainder's viscosity at `rates`."""
        (rates, factors), nodes = response.of_remainder(), np.arange(len(self.rates))
        return factors @ (1 - np.abs(np.interp(rates, self.rates, nodes)[:, None] - nodes)).clip(0)


@dataclass(frozen=True, eq=False)
class Parameterisation:
    """The meaning of a vector of parameters, for any number of modes."""

    family: Family
    scope: Scope

    def split(self, parameters: Array) -> tuple[Array, Array]:
        """The modes' logarithms (2 or 3, mode, ...), and the remainder's parameters."""
        rows = 3 if self.family.model.strongest else 2
        end = (len(parameters) - len(self.scope.knees)) // rows * rows
        return parameters[:end].reshape(rows, -1, *parameters.shape[1:]), parameters[end:]

    def modes(self, parameters: Array) -> tuple[Mode, ...]:
        rows = np.exp(self.split(parameters)[0]).T.tolist()
        return tuple(self.family.mode(*each) for each in rows)

    def bounds(self, parameters: Array) -> Array:
        """(2, parameter): the lower and the upper limits of a vector of this length."""
        (logs, remainder), scope = self.split(parameters), self.scope
        ranges = [np.log(scope.viscosity_range), np.log(scope.time_range)]
        if self.family.model.strongest:
            ranges.append(np.log(self.family.strengths[[0, -1]]))
        of_remainder = [ranges[0], *[np.array(_SLOPE_RANGE)] * len(scope.knees)][: len(remainder)]
        return np.vstack([np.repeat(ranges, logs.shape[1], axis=0), *of_remainder]).T


@dataclass(frozen=True, eq=False)
class Predictor:
    """What any modes of a family, with any remainder, give for some observations."""

    model: Parameterisation
    of_modes: Callable[[Array], Array]
    """From the modes' logarithms (row, mode), the derivatives (row, mode, observation) by each.
    The first row, by log η, is also each mode's part of the observations."""
    remainder_matrix: Array

    @cached_property
    def _basis(self) -> Array:
        return self.model.scope.remainder_basis(self.model.scope.rates)

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """The observations, and their (observation, parameter) derivatives."""
        logs, remainder = self.model.split(parameters)
        slopes = self.of_modes(logs)
        values, by_modes = slopes[0].sum(axis=0), slopes.reshape(logs.size, -1).T
        if not remainder.size:
            return values, by_modes
        viscosities = np.exp(self._basis @ remainder)
        by_remainder = self.remainder_matrix @ (viscosities[:, None] * self._basis)
        return values + by_remainder[:, 0], np.concatenate([by_modes, by_remainder], axis=1)


def evaluated(family: Family, responses: Sequence[MaterialResponse], logs: Array) -> Array:
    """`Predictor.of_modes` by direct evaluation and central differences.

    The modes do not interact, so all take each step at once. Precise data need this: a table
    misses G′ and G″ of one mode by up to 1.1%, and its G(t) by 2.7% within five relaxation times.
    """
    rows, variants = len(logs), 2 * len(logs) - 1
    times = np.exp(logs[1] + _STEPS[0, :variants, None]).ravel()
    strengths = 0 * times
    if family.model.strongest:  # no step may leave the range of strengths
        low, high = np.log(family.strengths[[0, -1]])
        strengths = np.exp(logs[2].clip(low + _STEP, high - _STEP) + _STEPS[1, :, None]).ravel()
    values = np.concatenate([each.of_modes(family, times, strengths) for each in responses], axis=1)
    slopes = _DIFFERENCES[:rows, :variants] @ values.reshape(variants, -1)
    return slopes.reshape(*logs.shape, -1) * np.exp(logs[0])[:, None]


def interpolated(family: Family, grid: TimeGrid, table: Array, logs: Array) -> Array:
    """`Predictor.of_modes` by bicubic interpolation in a (time, strength, observation) table.

    A table is worth its making where each evaluation would integrate a history.
    """
    strengths = np.log(family.strengths)
    steps = math.log(TIME_RATIO), strengths[1] - strengths[0]
    slopes = np.empty((*logs.shape, table.shape[-1]))
    for mode, (viscosity, time, strength) in enumerate(logs.T):
        rows, by_time = _cubic_weights(time / steps[0] - grid.first, len(table))
        columns, by_strength = _cubic_weights((strength - strengths[0]) / steps[1], len(strengths))
        local = by_strength @ np.tensordot(by_time, table[rows, columns], 1)
        parts = local[0, 0], local[1, 0] / steps[0], local[0, 1] / steps[1]
        slopes[:, mode] = math.exp(viscosity) * np.array(parts)
    return slopes


def _cubic_weights(place: float, count: int) -> tuple[slice, Array]:
    """Lagrange's four nodes about a place among `count`, and (2, 4) weights of value and slope.

    Unlike a spline's, these weights keep a wild entry of a table from spoiling the rest.
    """
    first = min(max(math.floor(place) - 1, 0), count - 4)
    x = place - first
    powers = np.array([[1, x, x * x, x**3], [0, 1, 2 * x, 3 * x * x]])
    return slice(first, first + 4), powers @ _LAGRANGE
