"""Modes of one family and a remainder, as a function of one vector of parameters.

The remainder is a viscosity without memory. Its logarithm is

    log η_s = c + Σ_j (n_j − n_{j−1}) ½ log(1 + γ̇²/r_j²),

with knees r_j an octave apart. Its slope against log γ̇ is a weighted mean of 0 and the n_j, so its
stress rises wherever all n_j are above −1. The parameters are the logarithms of the modes'
viscosities, times and strengths, then c, and then the n_j.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hmmflow.closure.fit.families import Family
from hmmflow.closure.fit.memory.responses import TIME_RATIO, Response, Times, cubic_weights
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.records import Array

_SLOPES = (-0.9, 0.9)
_VISCOSITY_SPREAD, _TIME_SPREAD = 1.5, 2.0
_STRENGTH_SPREAD, _TYPICAL_STRENGTH, _MEAN_STRENGTH_SPREAD = 1.2, 0.1, 3.0
"""The modes' strengths are held near each other, and their mean only loosely near a typical one."""
_SLOPE_STEPS = (0.1, 0.3)
"""Of n from knee to knee: where the modes can account for the thinning, and above that."""
_FAINTEST = 1e-5
_RATE_NODES = 120


@dataclass(frozen=True)
class Scope:
    """The ranges of a fit, which all its models share."""

    times: Times
    viscosity: float
    """Roughly, at rest."""
    mean_time: float
    top_rate: float

    @cached_property
    def knees(self) -> Array:
        octaves = min(max(math.ceil(math.log2(self.top_rate * self.mean_time)), 1), 12)
        return self.top_rate * 2.0 ** -np.arange(octaves, -1, -1)

    @cached_property
    def rates(self) -> Array:
        """Where the remainder is evaluated: evenly in log(1 + γ̇/scale)."""
        scale = self.knees[0] / 4
        return scale * np.expm1(np.linspace(0, math.log1p(self.top_rate / scale), _RATE_NODES))

    def remainder_basis(self, rates: Array) -> Array:
        """(rate, 1 + knee): log η_s is this times (c, n)."""
        ramps = np.log1p(np.square(rates[:, None] / self.knees)) / 2
        return np.column_stack([np.ones(len(rates)), -np.diff(ramps, append=0.0, axis=1)])

    def viscous_matrix(self, response: Response) -> Array:
        """(observation, rate): the response's factors on the remainder at `rates`."""
        rates, factors = response.viscous()
        places = np.interp(rates, self.rates, np.arange(_RATE_NODES))
        return factors @ (1 - np.abs(places[:, None] - np.arange(_RATE_NODES))).clip(0)


@dataclass(frozen=True, eq=False)
class Predictor:
    """What any modes of a family, and any remainder, give for some observations."""

    family: Family
    scope: Scope
    table: Array
    """(time, strength, observation)"""
    viscous: Array

    @classmethod
    def of(cls, family: Family, scope: Scope, responses: Sequence[Response]) -> Predictor:
        table = np.concatenate([each.table(family, scope.times) for each in responses], axis=-1)
        return cls(family, scope, table, np.vstack([scope.viscous_matrix(r) for r in responses]))

    @cached_property
    def _basis(self) -> Array:
        return self.scope.remainder_basis(self.scope.rates)

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """The observations, and their (observation, parameter) derivatives."""
        logs, of_remainder = split(parameters, self.scope)
        remainder, strengths = np.exp(self._basis @ of_remainder), np.log(self.family.strengths)
        steps = math.log(TIME_RATIO), strengths[1] - strengths[0]
        slopes = np.empty((3, logs.shape[1], len(self.viscous)))
        for mode, (viscosity, time, strength) in enumerate(logs.T):
            rows, by_time = cubic_weights(time / steps[0] - self.scope.times.first, len(self.table))
            columns, by_strength = cubic_weights(
                (strength - strengths[0]) / steps[1], len(strengths)
            )
            local = by_strength @ np.tensordot(by_time, self.table[rows, columns], 1)
            parts = local[0, 0], local[1, 0] / steps[0], local[0, 1] / steps[1]
            slopes[:, mode] = math.exp(viscosity) * np.array(parts)
        by_remainder = self.viscous @ (remainder[:, None] * self._basis)
        values = slopes[0].sum(axis=0) + by_remainder[:, 0]
        return values, np.hstack([slopes.reshape(-1, len(values)).T, by_remainder])


def split(parameters: Array, scope: Scope) -> tuple[Array, Array]:
    """(3, mode, ...) logarithms, and the remainder's parameters."""
    end = len(parameters) - len(scope.knees) - 1
    return parameters[:end].reshape(3, -1, *parameters.shape[1:]), parameters[end:]


def modes_of(parameters: Array, family: Family, scope: Scope) -> tuple[Mode, ...]:
    return tuple(family.mode(*each) for each in np.exp(split(parameters, scope)[0]).T.tolist())


def bounds(count: int, family: Family, scope: Scope) -> tuple[Array, Array]:
    """Of the parameters of so many modes."""
    viscosities = np.log(scope.viscosity * np.array([_FAINTEST, 30]))
    of_modes = [viscosities, np.log(scope.times.nodes[[0, -1]]), np.log(family.strengths[[0, -1]])]
    rows = np.vstack(
        [np.repeat(of_modes, count, axis=0), viscosities, [_SLOPES] * len(scope.knees)]
    )
    return rows[:, 0], rows[:, 1]


def prior(count: int, scope: Scope) -> tuple[Array, Array]:
    """The mean, and a square root of the precision, of a normal prior on the parameters."""
    share, times, knees = scope.viscosity / (count + 1), np.log(scope.times.nodes), scope.knees
    means = [math.log(share), times.mean(), math.log(_TYPICAL_STRENGTH)]
    mean = np.concatenate([np.repeat(means, count), [math.log(share)], np.zeros(len(knees))])
    strengths = _STRENGTH_SPREAD**2 * np.eye(count) + _MEAN_STRENGTH_SPREAD**2
    steps = np.interp(np.log(knees * scope.mean_time), np.log([1, 16]), _SLOPE_STEPS)
    root = block_diag(
        np.eye(count) / _VISCOSITY_SPREAD,
        np.eye(count) / _TIME_SPREAD,
        np.linalg.inv(np.linalg.cholesky(strengths)),
        1 / (2 * _VISCOSITY_SPREAD),
        (np.eye(len(knees)) - np.eye(len(knees), k=-1)) / steps[:, None],
    )
    return mean, root
