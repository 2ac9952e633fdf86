"""All that the samples say about a fluid's memory, as observations with independent errors.

Each has two: the MD's `noise`, and a `slack` for what the model cannot follow. The slack is
multiplied by a share that the fit estimates, and that vanishes for a model that
is right. It grows with the Weissenberg number, so that the rates far beyond the fluid's own do not
bend the law where flows use it. The shear stress has none: the remainder follows it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.optimize import nnls

from hmmflow.closure.fit.memory.responses import Driven, Fluctuations, Response, Steady, Times
from hmmflow.closure.measure.fluctuations import Periodogram
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.closure.measure.transient import Transient, decay_covariance
from hmmflow.conditions import Condition
from hmmflow.records import Array

QUANTITIES = {
    "moduli": "G″ at rest",
    "shear": "the flow curve",
    "first": "N₁",
    "second": "N₂",
    "extension": "the extensional stress",
    "start_up": "start-up",
    "replays": "the replayed path lines",
}
_STRONG_FLOW, _SLACK_POWER = 5.0, 1.5
"""The Weissenberg number from which the slack grows, and the power with which it does."""
_REPLAY_SLACK = 0.7
"""The path lines of the flow are what the law is for, so they get less than the others."""
TABLE_ERROR = 1e-3
"""Relative. No observation counts as more precise than the tables that it is compared with."""
_SLACK_PIECES = 3
"""A model's misfit to a start-up is correlated over about this part of it."""


@dataclass(frozen=True, eq=False)
class Observed:
    """Of one quantity in one sample."""

    condition: Condition
    quantity: str
    response: Response
    values: Array
    noise: Array
    slack: Array
    mixing: Array | None = None
    """The combinations of the response's own observations that these are."""

    def mixed(self, values: Array) -> Array:
        """(..., observation) from the response's own."""
        return values if self.mixing is None else values @ self.mixing


def slack_growth(condition: Condition, mean_time: float) -> float:
    return float(math.hypot(1, condition.shear_rate * mean_time / _STRONG_FLOW) ** _SLACK_POWER)


def observed_in(sample: Measurement, times: Times, mean_time: float) -> list[Observed]:
    """`mean_time` is a rough relaxation time."""
    condition, found = sample.condition, []
    if sample.fluctuations:
        found.append(_at_rest(condition, sample.fluctuations, times))
    growth = slack_growth(condition, mean_time)
    if sample.transient:
        found.append(_driven(condition, sample.transient, growth))
    if not condition.rate or condition.history:
        return found
    tension, estimates = sample.first_normal_difference, {}
    size = math.hypot(2 * sample.shear_stress.value, tension.value)  # as a normal difference
    if condition.is_shear:
        estimates = {"shear": sample.shear_stress, "second": sample.second_normal_difference}
    for name, estimate in {**estimates, "first" if estimates else "extension": tension}.items():
        if estimate is not None:
            kind = condition.deformation if name == "extension" else name
            row = (
                [estimate.value],
                [math.hypot(estimate.error, TABLE_ERROR * max(abs(estimate.value), size / 10))],
                [growth * size * (name != "shear")],
            )
            response = Steady(kind, np.array([condition.rate]))
            found.append(Observed(condition, name, response, *map(np.array, row)))
    return found


def _at_rest(condition: Condition, whole: Periodogram, times: Times) -> Observed:
    """The noise is in proportion to the true spectrum, for which a free fit stands in."""
    kept = slice(max(int(np.sum(whole.frequencies * times.nodes[1] <= 1)), 1))
    bands = replace(
        whole, harmonics=whole.harmonics[kept], values=whole.values[kept], counts=whole.counts[kept]
    )
    shapes = np.vstack([bands.expected(times.nodes), np.ones(len(bands.values))]).T
    smooth = bands.values
    for _ in range(4):
        weights = np.sqrt(bands.counts) / smooth
        smooth = shapes @ nnls(shapes * weights[:, None], bands.values * weights, maxiter=1000)[0]
    noise = smooth / np.sqrt(bands.counts)
    return Observed(condition, "moduli", Fluctuations(bands), bands.values, noise, smooth)


def _driven(condition: Condition, measured: Transient, growth: float) -> Observed:
    """The noise is correlated in time. Its generalised eigenvectors with the slack part the two.

    A model misses a start-up smoothly, so that slack is correlated too. Along a path line it is
    not, so that the fit lowers the very root mean square that the audit judges.
    """
    edges, count = np.append(0, np.cumsum(measured.widths)), len(measured.stress)
    square = np.average(np.square(measured.stress).sum(axis=0), weights=measured.widths) / count
    white, quantity = square * np.eye(len(edges) - 1), "replays"
    slack = _REPLAY_SLACK**2 * white
    if condition.is_start_up:
        slack = growth**2 * square * decay_covariance(edges, edges[-1] / _SLACK_PIECES)
        quantity = "start_up"
    solved = [eigh(slack, each + TABLE_ERROR**2 * white) for each in measured.covariance]
    mixing = block_diag(*(vectors for _, vectors in solved))
    slacks = np.sqrt(np.concatenate([variances for variances, _ in solved]).clip(0))
    values, response = measured.stress.ravel() @ mixing, Driven.of(measured)
    return Observed(condition, quantity, response, values, np.ones(len(values)), slacks, mixing)
