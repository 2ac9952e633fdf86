"""A law with memory from a rheometer's moduli, flow curve and N₁.

The moduli give the spectrum. Steady shear then gives each mode's non-linear parameter, under a
prior that holds these near each other: a mode that the flow curve never drives out of its linear
range takes the typical value. A last fit frees all parameters, and gives their covariance.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hmmflow.closure.fit.families import FAMILIES, WEAKEST, Family
from hmmflow.closure.fit.spectrum import LEAST_SCATTER, LinearData, Spectrum, fit_spectrum
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.records import Array

_STRENGTH_SPREAD = 1.0
"""The prior standard deviation of a mode's log strength about the mean of all."""
_WIDEST_PRIOR = 2.0
"""That of any parameter's logarithm, which bounds the error of one that the data leave open."""
_FIRST_SCATTER = 0.03
_NORMAL_RESOLUTION = 0.01
"""Of the largest N₁: a normal force is measured to an absolute error, not a relative one."""
_MOST_CORRELATION = 0.9
_AT_LIMIT = 0.98
"""The optimizer stays inside its bounds, so a strength within 2% of its limit is at it."""
_CLEARLY_BETTER = 6.0
"""The fall in −2 log likelihood for which a family is preferred to one that is listed earlier."""


@dataclass(frozen=True, eq=False)
class ShearData:
    rates: Array
    stresses: Array
    normal_rates: Array
    normal_differences: Array
    """N₁; it may be empty."""

    def residuals(self, family: Family, spectrum: Spectrum, strengths: Array) -> list[Array]:
        """Relative ones, of the stress and of N₁ if there is any. `strengths` are logarithms."""
        thinning, _ = family.thinning(np.outer(self.rates, spectrum.times), strengths)
        viscosities = thinning @ spectrum.viscosities + spectrum.solvent
        found = [np.log(viscosities * self.rates / self.stresses)]
        if (measured := self.normal_differences).size:
            _, thinning = family.thinning(np.outer(self.normal_rates, spectrum.times), strengths)
            normal = 2 * self.normal_rates**2 * (thinning @ (spectrum.viscosities * spectrum.times))
            floor = max(_NORMAL_RESOLUTION * measured.max(), -10 * measured.min())
            found.append(np.arcsinh(normal / floor) - np.arcsinh(measured / floor))
        return found


@dataclass(frozen=True)
class MemoryFit:
    law: ViscoelasticLaw
    title: str
    """Of the modes' model."""
    misfits: Mapping[str, float]
    """By quantity, the root mean square of the relative residuals."""
    rivals: tuple[str, ...]
    """The titles of other models that fit about as well."""
    at_limit: int = 0
    """How many modes have the strongest non-linearity that their model allows."""


def fit_memory(
    linear: LinearData, shear: ShearData | None, modes: int | None, model: str | None
) -> MemoryFit:
    """Without steady shear the modes are Oldroyd-B, which holds while N₁ is small."""
    spectrum = fit_spectrum(linear, modes)
    moduli = "G′ and G″" if linear.is_dynamic else "G(t)"
    if shear is None or model == OldroydBMode.model:
        residuals = linear.residuals(spectrum)
        jacobian = linear.jacobian(spectrum) / _error(residuals, len(spectrum.packed()))
        mean_time = np.average(spectrum.times, weights=spectrum.viscosities)
        law = _law(spectrum, None, np.zeros(0), jacobian, 1 / mean_time)
        return MemoryFit(law, "Oldroyd-B", {moduli: _scatter(residuals)}, ())
    families = [FAMILIES[model]] if model else FAMILIES.values()
    trials = [_JointFit(linear, shear, family, spectrum) for family in families]
    deviances = np.array([trial.deviance() for trial in trials])
    best, *rivals = (
        trials[i] for i in np.flatnonzero(deviances < deviances.min() + _CLEARLY_BETTER)
    )
    names = (moduli, "the flow curve", "N₁")
    misfits = dict(zip(names, map(_scatter, best.parts(best.logs)), strict=False))
    titles = tuple(rival.family.title for rival in rivals)
    return MemoryFit(best.law(), best.family.title, misfits, titles, best.count_at_limit())


class _JointFit:
    """Its parameters are `Spectrum.packed`, and then the logarithms of the modes' strengths."""

    def __init__(
        self, linear: LinearData, shear: ShearData, family: Family, spectrum: Spectrum
    ) -> None:
        self._linear, self._shear, self.family = linear, shear, family
        self._count, packed = len(spectrum.times), spectrum.packed()
        limits = np.log([WEAKEST, family.strongest])
        self._bounds = np.hstack(
            [linear.bounds(spectrum), np.repeat(limits[:, None], self._count, 1)]
        )
        starts = (
            np.append(packed, [each] * self._count)
            for each in np.linspace(limits[0], limits[1], 12)
        )
        self._errors = [
            _error(linear.residuals(spectrum), len(packed)),
            _FIRST_SCATTER,
            _FIRST_SCATTER,
        ]
        self.logs = min(starts, key=lambda logs: np.linalg.norm(self._weighted(logs)))
        # Each set of data is weighted by its own misfit, so that none bends the others to it.
        for first_free in (len(packed), len(packed), 0, 0):
            self._jacobian = self._improve(first_free)
            _, *steady = self.parts(self.logs)
            self._errors[1:] = [_error(each, 1) for each in steady]

    def parts(self, logs: Array) -> list[Array]:
        spectrum, strengths = Spectrum.unpacked(logs[: -self._count]), logs[-self._count :]
        steady = self._shear.residuals(self.family, spectrum, strengths)
        return [self._linear.residuals(spectrum), *steady]

    def deviance(self) -> float:
        """−2 log likelihood, with each set's scatter unknown, and the prior of the strengths."""
        data = sum(2 * len(part) * math.log(_scatter(part)) for part in self.parts(self.logs))
        return data + float(np.sum(self._weighted(self.logs)[-self._count :] ** 2))

    def count_at_limit(self) -> int:
        strengths = np.exp(self.logs[-self._count :])
        return int(np.sum(strengths > _AT_LIMIT * self.family.strongest))

    def law(self) -> ViscoelasticLaw:
        spectrum = Spectrum.unpacked(self.logs[: -self._count])
        strengths = np.exp(self.logs[-self._count :])
        return _law(spectrum, self.family, strengths, self._jacobian, self._shear.rates.max())

    def _weighted(self, logs: Array) -> Array:
        strengths = logs[-self._count :]
        scaled = (part / error for part, error in zip(self.parts(logs), self._errors, strict=False))
        return np.concatenate([*scaled, (strengths - strengths.mean()) / _STRENGTH_SPREAD])

    def _improve(self, first_free: int) -> Array:
        fixed, (low, high) = self.logs[:first_free], self._bounds[:, first_free:]
        found = least_squares(
            lambda free: self._weighted(np.append(fixed, free)),
            np.clip(self.logs[first_free:], low + 1e-6, high - 1e-6),
            bounds=(low, high),
            ftol=1e-5,
            max_nfev=30,
        )
        self.logs = np.append(fixed, found.x)
        return found.jac


def _scatter(residuals: Array) -> float:
    return max(float(np.sqrt(np.mean(residuals**2))), LEAST_SCATTER)


def _error(residuals: Array, parameters: int) -> float:
    """Of one point, as if they were independent: a smooth misfit does not average out."""
    freedom = max(len(residuals) - parameters, 1)
    squares = float(residuals @ residuals)
    correlation = float(residuals[1:] @ residuals[:-1]) / max(squares, 1e-300)
    correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
    variance = squares / freedom * (1 + correlation) / (1 - correlation)
    return max(math.sqrt(variance), LEAST_SCATTER)


def _law(
    spectrum: Spectrum, family: Family | None, strengths: Array, jacobian: Array, valid_rate: float
) -> ViscoelasticLaw:
    """`jacobian` is that of residuals of unit variance, by the parameters' logarithms."""
    count, pairs = (
        len(spectrum.times),
        np.transpose([spectrum.viscosities, spectrum.times]).tolist(),
    )
    precisions, directions = np.linalg.eigh(jacobian.T @ jacobian)
    errors = (directions / np.sqrt(precisions.clip(0) + _WIDEST_PRIOR**-2)).T
    modes: list[Mode]
    if family is None:
        modes, of_parameter = (
            [OldroydBMode(*pair) for pair in pairs],
            np.zeros((len(errors), 1, count)),
        )
    else:
        modes = [
            family.mode(eta, time, s)
            for (eta, time), s in zip(pairs, strengths.tolist(), strict=True)
        ]
        of_parameter = errors[:, None, -count:] * np.transpose(
            [family.parameter_slopes(each) for each in strengths]
        )
    perturbations = tuple(
        Perturbation(
            tuple(map(tuple, np.transpose([e[:count], e[count : 2 * count], *parameter]).tolist())),
            float(e[2 * count]) if spectrum.solvent else 0.0,
        )
        for e, parameter in zip(errors, of_parameter, strict=True)
    )
    solvent = NewtonianLaw(spectrum.solvent) if spectrum.solvent else None
    return ViscoelasticLaw(tuple(modes), solvent, perturbations, float(valid_rate))
