"""The most probable parameters of one model, their covariance, and the model's evidence.

This is non-linear least squares under a normal prior. Between its passes, the share of each
quantity's slack is set by maximum likelihood. The covariance and the evidence are those of
Laplace's approximation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from hmmflow.closure.fit.families import Family
from hmmflow.closure.fit.memory.model import Predictor, Scope, bounds, modes_of, prior, split
from hmmflow.closure.fit.memory.observations import QUANTITIES, Observed
from hmmflow.records import Array

_SHARES = np.append(0.0, np.geomspace(1e-3, 2, 40))
_FIRST_SHARE = 0.05
_SLACK_PENALTY = 4.0
"""In −2 log likelihood: a slack must be needed by two standard errors."""
_PASSES = 3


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
    def predictor(self) -> Predictor:
        family, scope, parts = self.family, self.scope, self.parts
        table = np.concatenate([p.mixed(p.response.table(family, scope.times)) for p in parts], -1)
        viscous = np.hstack([p.mixed(scope.viscous_matrix(p.response).T) for p in parts]).T
        return Predictor(family, scope, table, viscous)

    def solved(
        self, start: Array, shares: Array | None = None, offset: Array | float = 0.0
    ) -> Posterior:
        """`offset` corrects the tables. `shares` are the first of the slack, by quantity."""
        values, noise, slack = (self.column(name) for name in ("values", "noise", "slack"))
        count = split(start, self.scope)[0].shape[1]
        (mean, root), (low, high) = prior(count, self.scope), bounds(count, self.family, self.scope)
        shares = np.full(len(QUANTITIES), _FIRST_SHARE) if shares is None else shares
        parameters, last = start, {}

        def predicted(at: Array) -> tuple[Array, Array]:
            if (key := at.tobytes()) not in last:
                last.clear()
                last[key] = self.predictor(at)
            return last[key]

        for _ in range(_PASSES):
            errors = np.hypot(noise, shares[self.quantities] * slack)
            parameters = least_squares(
                lambda x, e=errors: np.append(
                    (predicted(x)[0] + offset - values) / e, root @ (x - mean)
                ),
                np.clip(parameters, low + 1e-3, high - 1e-3),
                lambda x, e=errors: np.vstack([predicted(x)[1] / e[:, None], root]),
                bounds=(low, high),
                ftol=1e-4,
                max_nfev=40,
            ).x
            model, jacobian = predicted(parameters)
            weighted = jacobian / errors[:, None]
            covariance = np.linalg.inv(weighted.T @ weighted + root.T @ root)
            # The fit has absorbed this much of each residual's variance.
            absorbed = np.sum(jacobian @ covariance * jacobian, axis=1)
            earlier, shares = shares, self._shares((model + offset - values) ** 2 + absorbed)
            if np.array_equal(earlier, shares):
                break
        errors = np.hypot(noise, shares[self.quantities] * slack)
        weighted = jacobian / errors[:, None]
        precision = weighted.T @ weighted + root.T @ root
        deviance = np.sum(((model + offset - values) / errors) ** 2 + 2 * np.log(errors))
        deviance += np.sum((root @ (parameters - mean)) ** 2) + _SLACK_PENALTY * np.sum(shares > 0)
        deviance += np.linalg.slogdet(precision)[1] - 2 * np.linalg.slogdet(root)[1]
        return Posterior(self, parameters, shares, errors, jacobian, precision, float(deviance))

    def _shares(self, squares: Array) -> Array:
        variances = self.column("noise") ** 2 + np.outer(_SHARES, self.column("slack")) ** 2
        terms = squares / variances + np.log(variances)
        deviances = terms @ np.equal.outer(self.quantities, np.arange(len(QUANTITIES)))
        return _SHARES[np.argmin(deviances + _SLACK_PENALTY * (_SHARES > 0)[:, None], axis=0)]


@dataclass(frozen=True, eq=False)
class Posterior:
    problem: Problem
    parameters: Array
    shares: Array
    """Of the slack, by quantity."""
    errors: Array
    """Of each observation, with its slack."""
    jacobian: Array
    precision: Array
    deviance: float
    """−2 log evidence, up to a constant."""

    @property
    def count(self) -> int:
        return split(self.parameters, self.problem.scope)[0].shape[1]

    def corrected(self) -> Posterior:
        """Fitted again, with the tables' error at these parameters taken out."""
        problem = self.problem
        modes = modes_of(self.parameters, problem.family, problem.scope)
        tabulated = self.jacobian[:, : self.count].sum(axis=1)
        offset = np.zeros(len(tabulated))
        for index, part in enumerate(problem.parts):
            if (exact := part.response.exact(modes)) is not None and np.isfinite(exact).all():
                offset[problem.owners == index] = exact - tabulated[problem.owners == index]
        if (np.abs(offset) < self.errors / 10).all():
            return self
        return replace(problem.solved(self.parameters, self.shares, offset), deviance=self.deviance)
