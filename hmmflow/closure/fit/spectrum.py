"""A discrete relaxation spectrum, G(t) = Σ (η/λ) exp(−t/λ), from an instrument's G′ and G″ or G(t).

An instrument gives many points, with a relative scatter that is not known beforehand. So as a
source of the fit it has a flat prior, and its deviance is the Bayesian information criterion.
The problem is ill-posed: many spectra give nearly the same moduli. The one that is taken has the
fewest modes that do, since each mode costs a field in a flow.

No measurement is on record for the constants here. They are choices by judgement.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.optimize import nnls

from hmmflow.closure.fit.families import Family
from hmmflow.closure.fit.memory.model import Predictor, Scope, evaluated
from hmmflow.closure.fit.memory.posterior import (
    FitProblem,
    FitSchedule,
    Observed,
    Posterior,
    Shares,
)
from hmmflow.closure.fit.memory.responses import DynamicModuli, MaterialResponse, RelaxationModulus
from hmmflow.closure.fit.memory.selection import choose, with_ever_more_modes
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.records import Array

LEAST_SCATTER = 0.002
"""No mode is added to follow the data more closely than this, relative."""
NOISE_MARGIN = 10.0
"""Negative values show how noisy a signal is. Values under this multiple of them are uncertain."""
_MOST_MODES, _PATIENCE = 12, 2
"""Modes are added up to this number, until this many more have not improved the fit."""
_PHASE_RESOLUTION = 0.01
"""A modulus below this share of |G*| has an absolute error rather than a relative one."""
_DECAY_RESOLUTION, _VISCOSITY_RESOLUTION = 1e-4, 1e-2
"""G(t) has an absolute error where it is below the first share of its largest value, and t G(t) is
also below the second share of its own. A faint tail can still hold most of the viscosity."""
_REACH = 10.0
"""A mode's time may lie outside the data's range of times by this factor."""
_FAINTEST = 1e-12
"""This sets the range of a mode's viscosity, which only has to keep its exponential finite."""


@dataclass(frozen=True, eq=False)
class InstrumentObserved(Observed):
    """An instrument's values, compared as asinh(value/floor).

    That is their logarithm, except below the floor, where they are lost in noise. The instrument's
    noise cannot be told from the model's discrepancy, so one estimated share stands for both.
    """

    floors: Array

    @classmethod
    def of(cls, quantity: str, response: MaterialResponse, values: Array, floors: Array) -> Self:
        return cls(quantity, response, values, 0 * values, np.ones(len(values)), floors)


@dataclass(frozen=True, eq=False)
class InstrumentProblem(FitProblem):
    """An instrument's data. The first part holds the moduli."""

    schedule = FitSchedule(passes=1, tolerance=1e-8, evaluations=100, margin=1e-6)
    first_shares = Shares(1.0, 1.0, 1.0)

    parts: Sequence[InstrumentObserved]

    @cached_property
    def predictor(self) -> Predictor:
        responses = [each.response for each in self.parts]
        matrix = np.vstack([self.scope.remainder_matrix(each) for each in responses])
        return Predictor(self, partial(evaluated, self.family, responses), matrix)

    @cached_property
    def _floors(self) -> Array:
        return self.column("floors")

    def _compared(self, model: Array) -> Array:
        return np.arcsinh(model / self._floors) - np.arcsinh(self.values / self._floors)

    def residuals(self, parameters: Array, offset: Array | float = 0.0) -> tuple[Array, Array]:
        model, slopes = self.predictor(parameters)
        model += offset
        return self._compared(model), slopes / np.hypot(model, self._floors)[:, None]

    def prior(self, parameters: Array) -> tuple[Array, Array]:
        return 0 * parameters, np.zeros((0, len(parameters)))

    def scatters(self, fit: Posterior[Self]) -> Array:
        """For each part, the root mean square of its residuals."""
        squares = np.bincount(self.owners, fit.residuals**2) / np.bincount(self.owners)
        return np.sqrt(squares).clip(LEAST_SCATTER)

    def deviance(self, fit: Posterior[Self]) -> float:
        of_data = 2 * np.log(self.scatters(fit))[self.owners].sum()
        of_prior = np.sum((fit.prior[1] @ (fit.parameters - fit.prior[0])) ** 2)
        return float(of_data + of_prior + len(fit.parameters) * math.log(len(self.values)))

    def starts(self, count: int, fewer: Posterior[Self] | None) -> list[Array]:
        """Evenly spread times, and the last fit's with the best place for one more.

        Each comes without a solvent, and with one if the data can show it.
        """
        shortest, longest = self.scope.time_range * [_REACH, 1 / _REACH]
        known = np.exp(self.split(fewer.parameters)[0][1]) if fewer else []
        solvents = (0, 1) if self.predictor.remainder_matrix.any() else (0,)
        even = np.geomspace(shortest, longest, 2 * count + 1)[1::2]
        trials = (np.append(known, time) for time in np.geomspace(shortest / 2, 2 * longest, 25))
        best = min(trials, key=lambda times: self._start(times, solvents[-1])[1])
        return [self._start(times, each)[0] for times in (even, best) for each in solvents]

    def _start(self, times: Array, solvents: int) -> tuple[Array, float]:
        """The parameters with these times, by non-negative least squares; and their misfit."""
        of_modes = self.parts[0].response.of_modes(self.family, times, 0 * times)
        columns = np.hstack([of_modes.T, self.predictor.remainder_matrix[:, :solvents]])
        scale = np.hypot(self.values, self._floors)
        norms = np.linalg.norm(matrix := columns / scale[:, None], axis=0).clip(1e-300)
        weights = nnls(matrix / norms, self.values / scale, maxiter=1000)[0]
        viscosities = np.maximum(weights, 0.01) / norms  # one at zero could never grow again
        parameters = np.concatenate([viscosities[: len(times)], times, viscosities[len(times) :]])
        return np.log(parameters), float(np.linalg.norm(self._compared(columns @ viscosities)))


@dataclass(frozen=True, eq=False)
class Spectrum:
    viscosities: Array
    times: Array
    solvent: float = 0.0

    def packed(self) -> Array:
        """The parameters of its fit: the logarithms of the viscosities, times and any solvent."""
        return np.log([*self.viscosities, *self.times, *filter(None, [self.solvent])])

    @classmethod
    def unpacked(cls, logs: Array) -> Spectrum:
        count, values = len(logs) // 2, np.exp(logs)
        return cls(values[:count], values[count : 2 * count], float(values[2 * count :].sum()))


@dataclass(frozen=True, eq=False)
class LinearData:
    """An instrument's measurement of the linear response."""

    abscissae: Array
    """Angular frequencies or times, rising."""
    values: Array
    """G′ + i G″ if complex, and otherwise G(t)."""
    early_viscosity: float | None = None
    """The integral of G(t) up to the first time, if the points before that were left out."""

    @property
    def is_dynamic(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    @property
    def time_range(self) -> tuple[float, float]:
        times = 1 / self.abscissae if self.is_dynamic else self.abscissae
        return float(times.min()), float(times.max())

    @cached_property
    def problem(self) -> InstrumentProblem:
        """The fit of Oldroyd-B modes to these data alone."""
        times, largest = np.array(self.time_range), np.abs(self.values).max()
        scope = Scope(largest * times * [_FAINTEST, 1 / _FAINTEST], times * [1 / _REACH, _REACH])
        return InstrumentProblem(Family(OldroydBMode), scope, [self._observed()])

    def _observed(self) -> InstrumentObserved:
        at, values, early = self.abscissae, self.values, self.early_viscosity
        if self.is_dynamic:
            floors = np.tile(_PHASE_RESOLUTION * np.abs(values), 2)
            values = np.append(values.real, values.imag)
            return InstrumentObserved.of("moduli", DynamicModuli(at), values, floors)
        viscosity = (values * at).max()
        floors = (_VISCOSITY_RESOLUTION * viscosity / at).clip(max=_DECAY_RESOLUTION * values.max())
        floors = np.maximum(floors, -NOISE_MARGIN * values.min())
        if early is not None:
            values, floors = np.append(values, early), np.append(floors, viscosity)
        response = RelaxationModulus(at, early is not None)
        return InstrumentObserved.of("moduli", response, values, floors)


def fit_spectrum(data: LinearData, modes: int | None = None) -> Spectrum:
    """Fit that many modes, or the number that the data support."""
    points = data.values.size * (2 if data.is_dynamic else 1)
    most = modes or min(_MOST_MODES, max((points - 2) // 2, 1))
    fits = with_ever_more_modes([data.problem], most, patience=math.inf if modes else _PATIENCE)
    return Spectrum.unpacked((fits[-1] if modes else choose(fits).best).parameters)
