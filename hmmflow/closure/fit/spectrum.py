"""A discrete relaxation spectrum, G(t) = Σ (η/λ) exp(−t/λ), from G′ and G″ or from G(t).

Both the weights and the times are fitted, by non-linear least squares, and modes are added for as
long as the Bayesian information criterion falls. The problem is ill-posed: many spectra give nearly
the same moduli. This one has the fewest modes that do, since each mode costs a field in a flow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares, nnls

from hmmflow.records import Array

MOST_MODES = 12
LEAST_SCATTER = 0.002
"""No mode is added to follow the data more closely than this, relative."""

_PHASE_RESOLUTION = 0.01
"""A modulus below this share of |G*| has an absolute error rather than a relative one."""
_DECAY_RESOLUTION = 1e-4
"""The same for G(t), as a share of its largest value."""
_VISCOSITY_RESOLUTION = 1e-2
"""But a G(t) is never negligible where t G(t) is over this share of its largest value."""
_REACH = 10.0
"""How far outside the data's range of times a mode may lie."""
_FAINTEST = 1e-12
_PATIENCE = 2


@dataclass(frozen=True, eq=False)
class Spectrum:
    viscosities: Array
    times: Array
    solvent: float = 0.0

    def packed(self) -> Array:
        """The logarithms of the viscosities, of the times, and of the solvent's if it has one."""
        return np.log([*self.viscosities, *self.times, *filter(None, [self.solvent])])

    @classmethod
    def unpacked(cls, logs: Array) -> Spectrum:
        count, values = len(logs) // 2, np.exp(logs)
        return cls(values[:count], values[count : 2 * count], float(values[2 * count :].sum()))


@dataclass(frozen=True, eq=False)
class LinearData:
    abscissae: Array
    """Angular frequencies or times, rising."""
    values: Array
    """G′ + i G″ if complex, and otherwise G(t)."""
    early_viscosity: float | None = None
    """The integral of G(t) up to the first time, if the points before that were left out."""

    @property
    def allows_solvent(self) -> bool:
        return self.is_dynamic or self.early_viscosity is not None

    @property
    def is_dynamic(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    @property
    def time_range(self) -> tuple[float, float]:
        times = 1 / self.abscissae if self.is_dynamic else self.abscissae
        return float(times.min()), float(times.max())

    def residuals(self, spectrum: Spectrum) -> Array:
        """Differences of asinh(G/floor): of logarithms, but for values that are lost in noise."""
        return np.arcsinh(self._model(spectrum) / self._floors) - self._targets

    def jacobian(self, spectrum: Spectrum) -> Array:
        """Of the residuals, by `spectrum.packed()`."""
        response, by_time = self._responses(spectrum.times)
        parts = [response * spectrum.viscosities, by_time * spectrum.viscosities]
        parts += [spectrum.solvent * self._viscous] if spectrum.solvent else []
        return np.hstack(parts) / np.hypot(self._model(spectrum), self._floors)[:, None]

    def weighted(self, times: Array, has_solvent: bool) -> Spectrum:
        """The best spectrum with these times, by non-negative least squares."""
        scale = np.hypot(self._measured, self._floors)
        matrix = np.hstack([self._responses(times)[0], *[self._viscous] * has_solvent])
        matrix = matrix / scale[:, None]
        norms = np.linalg.norm(matrix, axis=0).clip(1e-300)
        weights = nnls(matrix / norms, self._measured / scale, maxiter=1000)[0]
        viscosities = np.maximum(weights, 0.01) / norms  # one at zero could never grow again
        return Spectrum(viscosities[: len(times)], times, float(viscosities[len(times) :].sum()))

    def bounds(self, spectrum: Spectrum) -> tuple[Array, Array]:
        """Of `spectrum.packed()`."""
        (shortest, longest), largest = self.time_range, np.abs(self.values).max()
        low, high = np.log(
            [
                [_FAINTEST * largest * shortest, shortest / _REACH],
                [largest * longest / _FAINTEST, longest * _REACH],
            ]
        )
        kinds = np.repeat([0, 1, 0], [len(spectrum.times)] * 2 + [bool(spectrum.solvent)])
        return low[kinds], high[kinds]

    def _flat(self, values: np.ndarray) -> Array:
        return np.concatenate([values.real, values.imag]) if self.is_dynamic else values

    @cached_property
    def _measured(self) -> Array:
        """One value for each residual. The last is the early viscosity, if there is one."""
        early = [] if self.early_viscosity is None else [self.early_viscosity]
        return np.append(self._flat(self.values), early)

    @cached_property
    def _floors(self) -> Array:
        if self.is_dynamic:
            return np.tile(_PHASE_RESOLUTION * np.abs(self.values), 2)
        # A tail that changes its sign shows how noisy it is. Ten times that is still uncertain.
        noise = 10 * max(-self.values.min(), 0.0)
        viscosity = (self.values * self.abscissae).max()
        negligible = _VISCOSITY_RESOLUTION * viscosity / self.abscissae
        floors = np.maximum(noise, negligible.clip(max=_DECAY_RESOLUTION * self.values.max()))
        return np.append(floors, [] if self.early_viscosity is None else [viscosity])

    @cached_property
    def _targets(self) -> Array:
        return np.arcsinh(self._measured / self._floors)

    @cached_property
    def _viscous(self) -> Array:
        if self.is_dynamic:
            return self._flat(1j * self.abscissae)[:, None]
        return (np.arange(len(self._measured)) >= len(self.values)).astype(np.float64)[:, None]

    def _model(self, spectrum: Spectrum) -> Array:
        of_modes = self._responses(spectrum.times)[0] @ spectrum.viscosities
        return of_modes + spectrum.solvent * self._viscous[:, 0]

    def _responses(self, times: Array) -> tuple[Array, Array]:
        """(point, mode): the modulus of a mode of unit viscosity, and its derivative by log λ."""
        if not self.is_dynamic:
            ratio = self.abscissae[:, None] / times
            response = np.exp(-ratio) / times
            if self.early_viscosity is None:
                return response, response * (ratio - 1)
            early, by_time = -np.expm1(-ratio[0]), -ratio[0] * np.exp(-ratio[0])
            return np.vstack([response, early]), np.vstack([response * (ratio - 1), by_time])
        turn = 1j * self.abscissae[:, None]
        response = turn / (1 + turn * times)
        return self._flat(response), self._flat(-(response**2) * times)


def fit_spectrum(data: LinearData, modes: int | None = None) -> Spectrum:
    """With that many modes, or with the number that the data support. Slowest mode first."""
    best: list[tuple[float, Spectrum]] = []
    points = data.values.size * (1 + data.is_dynamic)
    for count in range(1, (modes or min(MOST_MODES, max((points - 2) // 2, 1))) + 1):
        starts = _starting_times(data, count, best[-1][1].times if best else np.zeros(0))
        solvents = (False, True) if data.allows_solvent else (False,)
        fits = (_polished(data, data.weighted(t, s)) for t in starts for s in solvents)
        best.append(min(((_criterion(data, each), each) for each in fits), key=lambda f: f[0]))
        if not modes and np.argmin([score for score, _ in best]) < count - _PATIENCE:
            break
    spectrum = best[-1][1] if modes else min(best, key=lambda fit: fit[0])[1]
    order = np.argsort(-spectrum.times)
    return Spectrum(spectrum.viscosities[order], spectrum.times[order], spectrum.solvent)


def _starting_times(data: LinearData, count: int, fewer: Array) -> list[Array]:
    """Evenly spread; and those of the fit with one mode less, with the best place for another."""
    shortest, longest = data.time_range
    even = np.geomspace(shortest, longest, 2 * count + 1)[1::2]
    trials = [np.append(fewer, time) for time in np.geomspace(shortest / 2, 2 * longest, 25)]

    def misfit(times: Array) -> float:
        return float(np.linalg.norm(data.residuals(data.weighted(times, data.allows_solvent))))

    return [even, min(trials, key=misfit)]


def _polished(data: LinearData, start: Spectrum) -> Spectrum:
    low, high = data.bounds(start)
    found = least_squares(
        lambda logs: data.residuals(Spectrum.unpacked(logs)),
        np.clip(start.packed(), low + 1e-6, high - 1e-6),
        lambda logs: data.jacobian(Spectrum.unpacked(logs)),
        bounds=(low, high),
        max_nfev=100,
    )
    return Spectrum.unpacked(found.x)


def _criterion(data: LinearData, spectrum: Spectrum) -> float:
    residuals = data.residuals(spectrum)
    variance = max(float(np.mean(residuals**2)), LEAST_SCATTER**2)
    return len(residuals) * math.log(variance) + len(spectrum.packed()) * math.log(len(residuals))
