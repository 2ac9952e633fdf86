"""MD as a source of the fit: its prior, its starting values and its model discrepancy.

The noise of MD is known and its data are sparse. So the parameters get a proper prior, and the
shares of the discrepancy and the choice between fits both follow from the Bayesian evidence.

No measurement is on record for these constants. They were chosen by judgement, and adjusted in the
commits up to the one that added the melt benchmark, `benchmarks/melt_flows.py`. Its flows are
therefore in-sample, and no independent test of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from hmmflow.closure.fit.memory.model import Predictor, interpolated
from hmmflow.closure.fit.memory.observations import QUANTITIES, SampleObserved
from hmmflow.closure.fit.memory.posterior import FitProblem, FitSchedule, Posterior, Shares
from hmmflow.closure.fit.memory.responses import MaterialResponse, Steady, TimeGrid
from hmmflow.records import Array

_VISCOSITY_SPREAD, _TIME_SPREAD = 1.5, 2.0
"""The prior standard deviations of a mode's log η and log λ."""
_STRENGTH_SPREAD, _TYPICAL_STRENGTH, _MEAN_STRENGTH_SPREAD = 1.2, 0.1, 3.0
"""The modes' log strengths are held near each other, and their mean loosely near a typical one."""
_SLOPE_STEPS = {1.0: 0.1, 16.0: 0.3}
"""By Weissenberg number, the prior standard deviation of the remainder's change of slope from knee
to knee. It is small where the modes can account for the thinning."""
_SHARES = np.append(0.0, np.geomspace(1e-3, 1, 25))
"""The shares of the discrepancy that are tried for the non-linear quantities."""
_LINEAR_SHARES = (0.0, 0.005, 0.02)
"""Enough modes follow any spectrum, so its share stays small and other data cannot bend it."""
_DISCREPANCY_PENALTY = 4.0
"""The cost of a share above 0, in −2 log likelihood: it must be needed by two standard errors."""
_AT_BOUND = 0.01
"""A parameter this near to its bound cannot take up any more of the misfit."""
_FLOW_CURVE_WEIGHTS = (1.0, 2.0, 4.0, 8.0)
"""The final fit weights the flow curve by the first of these at which it follows that curve. They
were set in the very commit that added the benchmark."""

SampleFit: TypeAlias = "Posterior[SampleProblem]"


@dataclass(frozen=True, eq=False)
class SampleProblem(FitProblem):
    """The observations of all samples. The modes' responses to them are tabulated on `grid`."""

    schedule = FitSchedule(passes=4, tolerance=1e-4, evaluations=40, margin=1e-3)
    first_shares = Shares(linear=0.02, non_linear=0.05)

    parts: Sequence[SampleObserved]
    grid: TimeGrid
    viscosity: float
    """A rough viscosity at rest."""

    @cached_property
    def predictor(self) -> Predictor:
        tables = [p.mixed(p.response.table(self.family, self.grid)) for p in self.parts]
        matrices = [p.mixed(self.scope.remainder_matrix(p.response).T) for p in self.parts]
        return self._predictor(tables, np.hstack(matrices).T)

    def predictor_of(self, responses: Sequence[MaterialResponse]) -> Predictor:
        """A predictor of other responses than the observed ones."""
        tables = [each.table(self.family, self.grid) for each in responses]
        return self._predictor(tables, np.vstack(list(map(self.scope.remainder_matrix, responses))))

    def _predictor(self, tables: list[Array], remainder_matrix: Array) -> Predictor:
        of_modes = partial(interpolated, self.family, self.grid, np.concatenate(tables, axis=-1))
        return Predictor(self, of_modes, remainder_matrix)

    def prior(self, parameters: Array) -> tuple[Array, Array]:
        count, knees = self.split(parameters)[0].shape[1], self.scope.knees
        share = math.log(self.viscosity / (count + 1))
        means = [share, np.log(self.grid.nodes).mean(), math.log(_TYPICAL_STRENGTH)]
        strengths = _STRENGTH_SPREAD**2 * np.eye(count) + _MEAN_STRENGTH_SPREAD**2
        weissenberg = knees * self.scope.mean_time
        steps = np.interp(np.log(weissenberg), np.log([*_SLOPE_STEPS]), [*_SLOPE_STEPS.values()])
        root = block_diag(
            np.eye(count) / _VISCOSITY_SPREAD,
            np.eye(count) / _TIME_SPREAD,
            np.linalg.inv(np.linalg.cholesky(strengths)),
            1 / (2 * _VISCOSITY_SPREAD),
            (np.eye(len(knees)) - np.eye(len(knees), k=-1)) / steps[:, None],
        )
        return np.concatenate([np.repeat(means, count), [share], np.zeros(len(knees))]), root

    def starts(self, count: int, fewer: SampleFit | None) -> list[Array]:
        """Evenly spread modes, and the last fit with one more mode in either of two places.

        One place is the widest gap between the times. The other is beside the slowest mode, with
        e^−2.5 of its viscosity and of its strength: such a mode hardens in extension.
        """
        if fewer is None:
            return [self._even_start(count)]
        logs, remainder = self.split(fewer.parameters)
        times = np.sort(np.append(logs[1], np.log(self.scope.time_range)))
        gap = int(np.diff(times).argmax())
        between = [logs[0].min() - 1, times[gap : gap + 2].mean(), logs[2].mean()]
        beside = logs[:, logs[1].argmax()] - [2.5, 0, 2.5]
        added = (np.append(np.column_stack([logs, each]), remainder) for each in (between, beside))
        return [self._even_start(count), *added]

    def _even_start(self, count: int) -> Array:
        """Times a factor of 4 apart, with the best viscosities at the best common strength."""
        scope, (shortest, longest) = self.scope, self.scope.time_range
        slowest = min(scope.mean_time * (2 if count > 1 else 1), longest)
        times = np.geomspace(slowest, max(slowest / 4 ** (count - 1), shortest), count)
        errors = np.hypot(self.noise, self.column("model_discrepancy") / 10)
        errors, trials = np.hypot(errors, self.values / 30), []
        for strength in self.family.strengths[1::2]:
            logs = np.log([np.ones(count), times, np.full(count, strength)]).ravel()
            parameters = np.append(logs, np.zeros(len(scope.knees) + 1))
            linear = [*range(count), 3 * count]
            columns = self.predictor(parameters)[1][:, linear] / errors[:, None]
            viscosities, misfit = nnls(columns, self.values / errors, maxiter=1000)
            parameters[linear] = np.log(np.maximum(viscosities, self.viscosity / 30))
            trials.append((misfit, parameters))
        return min(trials, key=lambda trial: trial[0])[1]

    def deviance(self, fit: SampleFit) -> float:
        return self._deviance(fit, fit.shares, np.zeros(len(fit.parameters), bool))

    def _deviance(self, fit: SampleFit, shares: Shares, is_free: np.ndarray) -> float:
        """Laplace's −2 log evidence at these shares, after a Gauss-Newton step of the free ones."""
        residuals, matrix = fit.whitened(errors := self.errors(shares))
        precision, gradient = matrix.T @ matrix, (residuals @ matrix)[is_free]
        gain = gradient @ np.linalg.solve(precision[np.ix_(is_free, is_free)], gradient)
        deviance = residuals @ residuals - gain + 2 * np.log(errors).sum()
        deviance += np.linalg.slogdet(precision)[1] - 2 * np.linalg.slogdet(fit.prior[1])[1]
        return float(deviance + _DISCREPANCY_PENALTY * np.count_nonzero(shares))

    def likeliest_shares(self, fit: SampleFit) -> Shares:
        is_free = np.abs(self.bounds(fit.parameters) - fit.parameters).min(axis=0) > _AT_BOUND

        def best(trials: Iterable[Shares]) -> Shares:
            return min(trials, key=lambda each: self._deviance(fit, each, is_free))

        shares = best(fit.shares._replace(non_linear=each) for each in _SHARES.tolist())
        return best(shares._replace(linear=each) for each in _LINEAR_SHARES)

    def is_admissible(self, fit: SampleFit) -> bool:
        """The whole fluid's shear stress must rise. That of a mode with slip has a maximum."""
        stress, _ = self.predictor_of([Steady("shear", self.scope.rates[1::2])])(fit.parameters)
        return bool(np.all(np.diff(stress) > 0))

    def corrected(self, fit: SampleFit) -> SampleFit:
        """Fit again without the tables' error, and with more weight on the flow curve if needed.

        Many replays that the model cannot follow would otherwise outweigh its few points.
        """
        modes, is_shear = self.modes(fit.parameters), self.quantities == "shear"
        tabulated, offset = fit.jacobian[:, : fit.count].sum(axis=1), np.zeros(len(self.values))
        for index, part in enumerate(self.parts):
            if (exact := part.response.exact(modes)) is not None and np.isfinite(exact).all():
                offset[self.owners == index] = part.mixed(exact) - tabulated[self.owners == index]
        for weight in _FLOW_CURVE_WEIGHTS:
            fit = self.solved(fit.parameters, fit.shares, offset, np.where(is_shear, weight, 1.0))
            squares = np.sum((fit.residuals / self.noise)[is_shear] ** 2)
            if not fit.shares.non_linear or squares <= is_shear.sum():
                break
        return fit

    def misfits(self, fit: SampleFit) -> dict[str, float]:
        """By quantity, the share of its model discrepancy that it would need by itself."""
        variances = self.noise**2 + np.outer(_SHARES, self.column("model_discrepancy")) ** 2
        terms = fit.residuals**2 / variances + np.log(variances)
        penalty = _DISCREPANCY_PENALTY * (_SHARES > 0)
        return {
            name: float(_SHARES[np.argmin(terms[:, own].sum(axis=1) + penalty)])
            for name in QUANTITIES
            if (own := self.quantities == name).any() and name != "shear"
        }

    def gaps(self, fit: SampleFit) -> dict[str, list[list[float]]]:
        """The value of `LearnedLaw.gaps`. It is empty for a model that follows the data."""
        rows: dict[str, list[tuple[float, float]]] = {}
        for index, part in enumerate(self.parts if fit.shares.non_linear else ()):
            if isinstance(response := part.response, Steady) and response.quantity != "shear":
                excess = fit.residuals[self.owners == index][0] ** 2 - part.noise[0] ** 2
                row = part.condition.rate, math.sqrt(max(excess, 0))
                rows.setdefault(response.quantity, []).append(row)
        return {name: np.transpose(sorted(each)).tolist() for name, each in rows.items()}
