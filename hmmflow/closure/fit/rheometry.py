"""A law with memory from a rheometer's moduli, flow curve and N₁.

The moduli give the spectrum. Steady shear then gives each mode's strength of non-linearity, under a
prior that holds the strengths near each other: a mode that the flow curve never drives out of its
linear range takes the typical value. The last passes free all parameters. Each set of data is
weighted by its own misfit, so that none bends the others to it.

No measurement is on record for the constants here. They are choices by judgement.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hmmflow.closure.fit.families import FAMILIES, WEAKEST
from hmmflow.closure.fit.memory.posterior import FitSchedule, Posterior, Shares
from hmmflow.closure.fit.memory.responses import Steady
from hmmflow.closure.fit.memory.selection import choose
from hmmflow.closure.fit.spectrum import (
    LEAST_SCATTER,
    NOISE_MARGIN,
    InstrumentObserved,
    InstrumentProblem,
    LinearData,
    fit_spectrum,
)
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.records import Array

_STRENGTH_SPREAD = 1.0
"""The prior standard deviation of a mode's log strength about the mean of all."""
_WIDEST_ERROR = 2.0
"""The standard error of a parameter's logarithm where the data leave that parameter open."""
_FIRST_SCATTER = 0.03
"""The relative scatter of the flow curve and of N₁, until their residuals show it."""
_STRESS_RESOLUTION, _NORMAL_RESOLUTION = 1e-6, 0.01
"""A shear stress has a relative error however small it is, so its floor is a tiny share of itself.
A normal force has an absolute error, so the floor of N₁ is a share of its largest value."""
_MOST_CORRELATION = 0.9
"""The correlation of neighbouring residuals is capped here, where it widens errors 4.4-fold."""
_AT_LIMIT = 0.98
"""The optimiser stays inside its bounds, so a strength within 2% of its limit is at it."""
_CLEARLY_BETTER = 6.0
"""The fall in −2 log likelihood for which a family is preferred to one that is listed earlier."""


@dataclass(frozen=True, eq=False)
class ShearData:
    """An instrument's measurements in steady shear."""

    rates: Array
    stresses: Array
    normal_rates: Array
    normal_differences: Array
    """N₁; it may be empty."""

    def observed(self) -> list[InstrumentObserved]:
        stress, normal = self.stresses, self.normal_differences
        rows = [("shear", self.rates, stress, _STRESS_RESOLUTION * stress)]
        if normal.size:
            floor = max(_NORMAL_RESOLUTION * normal.max(), -NOISE_MARGIN * normal.min())
            rows.append(("first", self.normal_rates, normal, np.full(len(normal), floor)))
        return [InstrumentObserved.of(name, Steady(name, at), *own) for name, at, *own in rows]


@dataclass(frozen=True)
class RheometryFit:
    law: ViscoelasticLaw
    title: str
    """The name of the modes' model."""
    misfits: Mapping[str, float]
    """By quantity, the root mean square of the relative residuals."""
    rivals: tuple[str, ...]
    """The titles of other models that fit about as well."""
    at_limit: int
    """How many modes have the strongest non-linearity that their model allows."""


class _NonLinearProblem(InstrumentProblem):
    """The moduli together with steady shear."""

    schedule = FitSchedule(passes=4, tolerance=1e-5, evaluations=30, margin=1e-6, strength_passes=2)

    def prior(self, parameters: Array) -> tuple[Array, Array]:
        strengths = self.split(np.eye(len(parameters)))[0][2]
        return 0 * parameters, (strengths - strengths.mean(axis=0)) / _STRENGTH_SPREAD

    def likeliest_shares(self, fit: Posterior[Self]) -> Shares:
        stress, normal = (fit.residuals[self.quantities == name] for name in ("shear", "first"))
        return fit.shares._replace(flow_curve=_error(stress, 1), non_linear=_error(normal, 1))

    def solved_from(self, linear: Posterior[InstrumentProblem]) -> Posterior[Self]:
        """Fit from the spectrum, with the best of twelve common strengths."""
        starts = (
            np.insert(linear.parameters, 2 * linear.count, [each] * linear.count)
            for each in np.linspace(math.log(WEAKEST), math.log(self.family.model.strongest), 12)
        )
        errors = self.errors(linear.shares)
        start = min(starts, key=lambda each: np.linalg.norm(self.residuals(each)[0] / errors))
        return self.solved(start, linear.shares)


def fit_memory(
    linear: LinearData, shear: ShearData | None, modes: int | None, model: str | None
) -> RheometryFit:
    """Fit a rheometer's data. The number of `modes` and their `model` are chosen unless given.

    Without steady shear the modes are Oldroyd-B, which holds while N₁ is small.
    """
    spectrum, problem = fit_spectrum(linear, modes), linear.problem
    residuals, jacobian = problem.residuals(logs := spectrum.packed())
    shares = Shares(_error(residuals, len(logs)), _FIRST_SCATTER, _FIRST_SCATTER)
    fits: list[Posterior[Any]] = [
        Posterior(problem, logs, residuals, jacobian, shares, problem.prior(logs))
    ]
    valid_rate = 1 / np.average(spectrum.times, weights=spectrum.viscosities)
    if shear is not None and model != OldroydBMode.model:
        parts, valid_rate = [*problem.parts, *shear.observed()], shear.rates.max()
        families = [FAMILIES[model]] if model else FAMILIES.values()
        fits = [_NonLinearProblem(f, problem.scope, parts).solved_from(fits[0]) for f in families]
    best, rivals, _ = choose(fits, indifference=_CLEARLY_BETTER)
    precisions, directions = np.linalg.eigh(best.precision)
    errors = directions / np.sqrt(precisions.clip(0) + _WIDEST_ERROR**-2)
    names = ("G′ and G″" if linear.is_dynamic else "G(t)", "the flow curve", "N₁")
    family, strengths = best.problem.family, np.exp(best.problem.split(best.parameters)[0][2:])
    return RheometryFit(
        best.law(errors, float(valid_rate)),
        family.title,
        dict(zip(names, best.problem.scatters(best).tolist(), strict=False)),
        tuple(rival.problem.family.title for rival, _ in rivals),
        int(np.sum(strengths > _AT_LIMIT * family.model.strongest)),
    )


def _error(residuals: Array, parameters: int) -> float:
    """The standard error that each point would have if all were independent.

    A smooth misfit does not average out, so the variance is inflated as for an AR(1) series.
    """
    squares = float(residuals @ residuals)
    correlation = float(residuals[1:] @ residuals[:-1]) / max(squares, 1e-300)
    correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
    variance = squares / max(len(residuals) - parameters, 1) * (1 + correlation) / (1 - correlation)
    return max(math.sqrt(variance), LEAST_SCATTER)
