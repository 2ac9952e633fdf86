"""The most probable parameters of one family of modes, and their covariance.

This is bounded non-linear least squares under a normal prior. An observation's error has a known
part, its noise, and an unknown share of its model discrepancy. Between the passes of the least
squares, the source of the observations estimates those shares from the residuals. The covariance
is that of Laplace's approximation.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy.optimize import least_squares

from hmmflow.closure.fit.memory.model import Parameterisation, Predictor
from hmmflow.closure.fit.memory.responses import MaterialResponse
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.records import Array


@dataclass(frozen=True, eq=False)
class Observed:
    """The observations of one quantity in one experiment, with independent errors."""

    quantity: str
    """It is "moduli" for any linear response, and "shear" for the flow curve."""
    response: MaterialResponse
    values: Array
    noise: Array
    """The standard errors that are known beforehand."""
    model_discrepancy: Array
    """The scale of the errors that are not. The fit estimates the share of it that is needed."""


class Shares(NamedTuple):
    """The share of the model discrepancy that each kind of observation gets."""

    linear: float
    non_linear: float
    """One share serves all non-linear quantities but the flow curve. With a share of its own, a
    quantity with few data would simply be given up."""
    flow_curve: float = 0.0


class FitSchedule(NamedTuple):
    """How long the least squares work on one start."""

    passes: int
    """The most passes. They end earlier if the shares have settled."""
    tolerance: float
    """A pass ends when the sum of squares falls by less than this share of itself."""
    evaluations: int
    """The most evaluations of the residuals in one pass."""
    margin: float
    """A pass starts at least this far inside the bounds."""
    strength_passes: int = 0
    """This many of the first passes vary only the modes' strengths."""


@dataclass(frozen=True, eq=False)
class FitProblem(Parameterisation, ABC):
    """All observations side by side, for the modes of one family. Each source has a subclass."""

    schedule: ClassVar[FitSchedule]
    first_shares: ClassVar[Shares]

    parts: Sequence[Observed]

    @property
    @abstractmethod
    def predictor(self) -> Predictor:
        """What any parameters give for the observations."""

    @abstractmethod
    def prior(self, parameters: Array) -> tuple[Array, Array]:
        """The mean and a square root of the precision, for a vector of this length."""

    @abstractmethod
    def starts(self, count: int, fewer: Posterior[Self] | None) -> list[Array]:
        """Starting values for `count` modes, given the best fit with one mode less."""

    @abstractmethod
    def deviance(self, fit: Posterior[Self]) -> float:
        """−2 log evidence, up to a constant that all fits of these observations share."""

    def likeliest_shares(self, fit: Posterior[Self]) -> Shares:
        """The shares for the next pass. By default they stay as they are."""
        return fit.shares

    def is_admissible(self, fit: Posterior[Self]) -> bool:
        """Whether a flow can use this fit."""
        return True

    def residuals(self, parameters: Array, offset: Array | float = 0.0) -> tuple[Array, Array]:
        """The model plus `offset` minus the data, and the (observation, parameter) derivatives."""
        model, slopes = self.predictor(parameters)
        return model - (self.values - offset), slopes

    def column(self, name: str) -> Array:
        """One field of all the parts, joined."""
        return np.concatenate([getattr(each, name) for each in self.parts])

    @cached_property
    def values(self) -> Array:
        return self.column("values")

    @cached_property
    def noise(self) -> Array:
        return self.column("noise")

    @cached_property
    def owners(self) -> np.ndarray:
        """The index of each observation's part."""
        return np.repeat(np.arange(len(self.parts)), [len(each.values) for each in self.parts])

    @cached_property
    def quantities(self) -> np.ndarray:
        """The name of each observation's quantity."""
        return np.array([each.quantity for each in self.parts])[self.owners]

    def model_discrepancy(self, shares: Shares) -> Array:
        """The part of each observation's standard error that these shares give."""
        return np.array(shares) @ self._discrepancies

    @cached_property
    def _discrepancies(self) -> Array:
        is_linear, is_shear = self.quantities == "moduli", self.quantities == "shear"
        return self.column("model_discrepancy") * [is_linear, ~(is_linear | is_shear), is_shear]

    def errors(self, shares: Shares) -> Array:
        return np.hypot(self.noise, self.model_discrepancy(shares))

    def solved(
        self,
        start: Array,
        shares: Shares | None = None,
        offset: Array | float = 0.0,
        weights: Array | float = 1.0,
    ) -> Posterior[Self]:
        """Fit from this start. `weights` multiply the residuals, but leave the covariance alone."""
        prior, bounds, schedule = self.prior(start), self.bounds(start), self.schedule
        (mean, root), count = prior, self.split(start)[0].shape[1]
        parameters, shares = start, shares or self.first_shares
        evaluate = lru_cache(1)(lambda key: self.residuals(np.frombuffer(key), offset))

        def improved(free: slice, errors: Array) -> Array:
            trial, (low, high) = parameters.copy(), bounds[:, free]

            def at(values: Array) -> tuple[Array, Array]:
                trial[free] = values
                return evaluate(trial.tobytes())

            trial[free] = least_squares(
                lambda x: np.concatenate([at(x)[0] / errors, root @ (trial - mean)]),
                np.clip(trial[free], low + schedule.margin, high - schedule.margin),
                lambda x: np.concatenate([at(x)[1] / errors[:, None], root])[:, free],
                bounds=(low, high),
                ftol=schedule.tolerance,
                max_nfev=schedule.evaluations,
            ).x
            return trial

        for index in range(schedule.passes):
            is_whole = index >= schedule.strength_passes
            free = slice(None) if is_whole else slice(2 * count, 3 * count)
            parameters = improved(free, self.errors(shares) / weights)
            fit = Posterior(self, parameters, *evaluate(parameters.tobytes()), shares, prior)
            if (shares := self.likeliest_shares(fit)) == fit.shares and is_whole:
                break
        return fit


Source = TypeVar("Source", bound=FitProblem)


@dataclass(frozen=True, eq=False)
class Posterior(Generic[Source]):
    """One fit: the most probable parameters, and the problem linearised about them."""

    problem: Source
    parameters: Array
    residuals: Array
    jacobian: Array
    shares: Shares
    prior: tuple[Array, Array]

    @property
    def count(self) -> int:
        """The number of modes."""
        return self.problem.split(self.parameters)[0].shape[1]

    @cached_property
    def deviance(self) -> float:
        return self.problem.deviance(self)

    def whitened(self, errors: Array) -> tuple[Array, Array]:
        """The residuals over these errors, followed by the prior's; and their derivatives."""
        mean, root = self.prior
        residuals = np.append(self.residuals / errors, root @ (self.parameters - mean))
        return residuals, np.vstack([self.jacobian / errors[:, None], root])

    @cached_property
    def precision(self) -> Array:
        """The inverse of the parameters' covariance."""
        matrix = self.whitened(self.problem.errors(self.shares))[1]
        return matrix.T @ matrix

    def law(
        self, error_modes: Array, valid_rate: float, remainder: StressLaw | None = None
    ) -> ViscoelasticLaw:
        """The law, with its slowest mode first and these (parameter, k) independent errors.

        A remainder with knees is passed as a law of its own, which carries the same k errors.
        """
        problem, is_joint = self.problem, remainder is not None
        (logs, own), (changes, own_changes) = map(problem.split, (self.parameters, error_modes))
        strengths, order = np.exp(logs[2:]).sum(axis=0), np.argsort(-logs[1])
        slopes = np.transpose([problem.family.parameter_slopes(each) for each in strengths])
        changes = np.vstack([changes[:2], changes[2:].sum(axis=0) * slopes[..., None]])
        of_solvent = np.zeros(error_modes.shape[1])
        if own.size and not is_joint:
            remainder, of_solvent = NewtonianLaw(float(np.exp(own[0]))), own_changes[0]
        perturbations = tuple(
            Perturbation(tuple(map(tuple, rows)), change)
            for rows, change in zip(changes[:, order].T.tolist(), of_solvent.tolist(), strict=True)
        )
        modes = tuple(problem.modes(self.parameters)[index] for index in order)
        return ViscoelasticLaw(modes, remainder, perturbations, valid_rate, is_joint)
