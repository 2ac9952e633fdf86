"""The most probable parameters of one model, their covariance, and the model's evidence.

This is non-linear least squares under a normal prior. Between its passes, the shares of the
slack are set by the evidence. The covariance and the evidence are those of
Laplace's approximation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hmmflow.closure.fit.families import Family
from hmmflow.closure.fit.memory.model import Predictor, Scope, bounds, modes_of, prior, split
from hmmflow.closure.fit.memory.observations import QUANTITIES, Observed
from hmmflow.closure.fit.memory.responses import Steady
from hmmflow.records import Array

_SHARES = np.append(0.0, np.geomspace(1e-3, 1, 25))
_LINEAR_SHARES = (0.0, 0.005, 0.02)
"""Enough modes follow any spectrum, so the other data may not bend it."""
_SLACK_PENALTY = 4.0
"""In −2 log likelihood: a slack must be needed by two standard errors."""
_PASSES = 4
_AT_BOUND = 0.01
_EMPHASES = (1.0, 2.0, 4.0, 8.0)


class Shares(NamedTuple):
    """Of the slack."""

    linear: float = 0.02
    non_linear: float = 0.05
    """One for all such quantities. Otherwise one with few data would simply be given up."""


_FIRST_SHARES = Shares()


@dataclass(frozen=True, eq=False)
class Problem:
    """All observations, side by side, for the models of one family."""

    parts: Sequence[Observed]
    family: Family
    scope: Scope

    def column(self, name: str) -> Array:
        return np.concatenate([getattr(each, name) for each in self.parts])

    @cached_property
    def owners(self) -> np.ndarray:
        """The index of each observation's part."""
        return np.repeat(np.arange(len(self.parts)), [len(each.values) for each in self.parts])

    @cached_property
    def quantities(self) -> np.ndarray:
        names = list(QUANTITIES)
        return np.array([names.index(each.quantity) for each in self.parts])[self.owners]

    @cached_property
    def noise(self) -> Array:
        return self.column("noise")

    @cached_property
    def is_shear(self) -> np.ndarray:
        return self.quantities == list(QUANTITIES).index("shear")

    def slack(self, shares: Shares) -> Array:
        return np.array(shares) @ self._slacks

    @cached_property
    def _slacks(self) -> Array:
        is_linear = self.quantities == list(QUANTITIES).index("moduli")
        return self.column("slack") * np.array([is_linear, ~is_linear])

    @cached_property
    def predictor(self) -> Predictor:
        family, scope, parts = self.family, self.scope, self.parts
        table = np.concatenate([p.mixed(p.response.table(family, scope.times)) for p in parts], -1)
        viscous = np.hstack([p.mixed(scope.viscous_matrix(p.response).T) for p in parts]).T
        return Predictor(family, scope, table, viscous)

    def solved(
        self,
        start: Array,
        shares: Shares = _FIRST_SHARES,
        offset: Array | float = 0.0,
        emphasis: float = 1.0,
    ) -> Posterior:
        """`offset` corrects the tables. The shear stresses get `emphasis` times their weight."""
        count = split(start, self.scope)[0].shape[1]
        (mean, root), (low, high) = prior(count, self.scope), bounds(count, self.family, self.scope)
        values, parameters = self.column("values") - offset, start
        last: dict[bytes, tuple[Array, Array]] = {}

        def predicted(at: Array) -> tuple[Array, Array]:
            if (key := at.tobytes()) not in last:
                last.clear()
                last[key] = self.predictor(at)
            return last[key]

        for _ in range(_PASSES):
            errors, used = np.hypot(self.noise, self.slack(shares)), shares
            errors[self.is_shear] /= emphasis
            parameters = least_squares(
                lambda x, e=errors: np.append((predicted(x)[0] - values) / e, root @ (x - mean)),
                np.clip(parameters, low + 1e-3, high - 1e-3),
                lambda x, e=errors: np.vstack([predicted(x)[1] / e[:, None], root]),
                bounds=(low, high),
                ftol=1e-4,
                max_nfev=40,
            ).x
            model, jacobian = predicted(parameters)
            # A parameter at its bound cannot take up any more of the misfit.
            is_free = np.minimum(parameters - low, high - parameters) > _AT_BOUND
            linear = _Linearised(self, model - values, jacobian, root, root @ (parameters - mean))
            if (shares := linear.likeliest(shares, is_free)) == used:
                break
        deviance, precision = linear.evidence(used, np.zeros(len(parameters), bool))
        return Posterior(self, parameters, linear.residuals, used, jacobian, precision, deviance)


@dataclass(frozen=True, eq=False)
class _Linearised:
    problem: Problem
    residuals: Array
    jacobian: Array
    root: Array
    """Of the prior's precision."""
    prior_residuals: Array

    def evidence(self, shares: Shares, is_free: np.ndarray) -> tuple[float, Array]:
        """−2 log evidence, once the free parameters have moved; and the posterior's precision."""
        errors = np.hypot(self.problem.noise, self.problem.slack(shares))
        matrix = np.vstack([self.jacobian / errors[:, None], self.root])
        residuals = np.append(self.residuals / errors, self.prior_residuals)
        precision, gradient = matrix.T @ matrix, (residuals @ matrix)[is_free]
        gain = gradient @ np.linalg.solve(precision[np.ix_(is_free, is_free)], gradient)
        deviance = residuals @ residuals - gain + 2 * np.log(errors).sum()
        deviance += np.linalg.slogdet(precision)[1] - 2 * np.linalg.slogdet(self.root)[1]
        return float(deviance + _SLACK_PENALTY * np.count_nonzero(shares)), precision

    def likeliest(self, shares: Shares, is_free: np.ndarray) -> Shares:
        def best(trials: Iterable[Shares]) -> Shares:
            return min(trials, key=lambda each: self.evidence(each, is_free)[0])

        shares = best(shares._replace(non_linear=each) for each in _SHARES.tolist())
        return best(shares._replace(linear=each) for each in _LINEAR_SHARES)


@dataclass(frozen=True, eq=False)
class Posterior:
    problem: Problem
    parameters: Array
    residuals: Array
    shares: Shares
    jacobian: Array
    precision: Array
    deviance: float
    """−2 log evidence, up to a constant."""

    @property
    def count(self) -> int:
        return split(self.parameters, self.problem.scope)[0].shape[1]

    def misfits(self) -> dict[str, float]:
        """By quantity, the share of its slack that it would need by itself."""
        problem = self.problem
        variances = problem.noise**2 + np.outer(_SHARES, problem.column("slack")) ** 2
        terms, penalty = (
            self.residuals**2 / variances + np.log(variances),
            _SLACK_PENALTY * (_SHARES > 0),
        )
        return {
            name: float(_SHARES[np.argmin(terms[:, own].sum(axis=1) + penalty)])
            for index, name in enumerate(QUANTITIES)
            if (own := problem.quantities == index).any() and name != "shear"
        }

    def gaps(self) -> dict[str, list[list[float]]]:
        """As in `LearnedLaw`. A model that follows the data has none."""
        rows: dict[str, list[tuple[float, float]]] = {}
        for index, part in enumerate(self.problem.parts if self.shares.non_linear else ()):
            if isinstance(response := part.response, Steady) and response.quantity != "shear":
                excess = self.residuals[self.problem.owners == index][0] ** 2 - part.noise[0] ** 2
                row = part.condition.rate, math.sqrt(max(excess, 0))
                rows.setdefault(response.quantity, []).append(row)
        return {name: np.transpose(sorted(each)).tolist() for name, each in rows.items()}

    def corrected(self) -> Posterior:
        """Fitted again without the tables' error, and held to the flow curve.

        Many replays that the model cannot follow would otherwise outvote its few points.
        """
        problem = self.problem
        modes = modes_of(self.parameters, problem.family, problem.scope)
        tabulated = self.jacobian[:, : self.count].sum(axis=1)
        offset = np.zeros(len(tabulated))
        for index, part in enumerate(problem.parts):
            if (exact := part.response.exact(modes)) is not None and np.isfinite(exact).all():
                offset[problem.owners == index] = (
                    part.mixed(exact) - tabulated[problem.owners == index]
                )
        fit, count = self, int(problem.is_shear.sum())
        for emphasis in _EMPHASES:
            fit = problem.solved(fit.parameters, fit.shares, offset, emphasis)
            squares = np.sum((fit.residuals / problem.noise)[problem.is_shear] ** 2)
            if not fit.shares.non_linear or squares <= count:
                break
        return replace(fit, deviance=self.deviance)
