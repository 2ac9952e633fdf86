"""All that the samples of MD say about a fluid's memory, as observations with independent errors.

Each has the noise of the MD, and a model discrepancy for what no model of the modes can follow.
The fit estimates the share of the discrepancy that is needed, which is 0 for a model that is right.
The discrepancy grows with the Weissenberg number, so that rates far beyond the fluid's own do not
bend the law where flows use it. The shear stress has none, since the remainder can follow it.

The constants that are marked "in-sample" were tuned in the commit that added the melt benchmark,
`benchmarks/melt_flows.py`. Its flows are therefore no independent test of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.optimize import nnls

from hmmflow.closure.fit.memory.posterior import Observed
from hmmflow.closure.fit.memory.responses import Driven, Fluctuations, Steady, TimeGrid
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
_STRONG_FLOW, _GROWTH_POWER = 5.0, 1.5
"""From this Weissenberg number on (in-sample), the discrepancy grows with this power of it."""
_REPLAY_DISCREPANCY = 0.7
"""Replays get this share of the usual discrepancy, since the flow's path lines are what the law is
for (in-sample)."""
_START_UP_PIECES = 3
"""A model's misfit to a start-up is correlated over its duration divided by this (in-sample)."""
_TABLE_ERROR = 1e-3
"""No observation counts as more precise, relative, than the tables that it is compared with."""


@dataclass(frozen=True, eq=False)
class SampleObserved(Observed):
    """The observations of one quantity in one sample."""

    condition: Condition
    mixing: Array | None = None
    """The observations are these combinations of the response's own, whose noise is correlated."""

    def mixed(self, values: Array) -> Array:
        """Turn the response's own values (..., observation) into those combinations."""
        return values if self.mixing is None else values @ self.mixing


def discrepancy_growth(condition: Condition, mean_time: float) -> float:
    """The factor on the model discrepancy at this condition. It is 1 in a slow flow."""
    return float(math.hypot(1, condition.shear_rate * mean_time / _STRONG_FLOW) ** _GROWTH_POWER)


def observed_in(sample: Measurement, grid: TimeGrid, mean_time: float) -> list[SampleObserved]:
    """The observations of one sample. `mean_time` is a rough relaxation time."""
    condition, found = sample.condition, []
    if sample.fluctuations:
        found.append(_at_rest(condition, sample.fluctuations, grid))
    growth = discrepancy_growth(condition, mean_time)
    if sample.transient:
        found.append(_driven(condition, sample.transient, growth))
    if not condition.rate or condition.history:
        return found
    stress, tension = sample.shear_stress, sample.first_normal_difference
    size = math.hypot(2 * stress.value, tension.value)  # the difference of the principal stresses
    in_shear = {"shear": stress, "second": sample.second_normal_difference, "first": tension}
    for name, estimate in (in_shear if condition.is_shear else {"extension": tension}).items():
        if estimate is not None:
            kind = condition.deformation if name == "extension" else name
            noise = math.hypot(estimate.error, _TABLE_ERROR * max(abs(estimate.value), size / 10))
            row = np.array([[estimate.value], [noise], [0.0 if name == "shear" else growth * size]])
            response = Steady(kind, np.array([condition.rate]))
            found.append(SampleObserved(name, response, row[0], row[1], row[2], condition))
    return found


def _at_rest(condition: Condition, whole: Periodogram, grid: TimeGrid) -> SampleObserved:
    """A periodogram's noise is proportional to the true spectrum, for which a free fit stands in.

    That fit is non-negative least squares over all tabulated times, reweighted four times.
    """
    kept = slice(max(int(np.sum(whole.frequencies * grid.nodes[1] <= 1)), 1))
    bands = replace(
        whole, harmonics=whole.harmonics[kept], values=whole.values[kept], counts=whole.counts[kept]
    )
    shapes = np.vstack([bands.expected(grid.nodes), np.ones(len(bands.values))]).T
    smooth = bands.values
    for _ in range(4):
        weights = np.sqrt(bands.counts) / smooth
        smooth = shapes @ nnls(shapes * weights[:, None], bands.values * weights, maxiter=1000)[0]
    noise = smooth / np.sqrt(bands.counts)
    return SampleObserved("moduli", Fluctuations(bands), bands.values, noise, smooth, condition)


def _driven(condition: Condition, measured: Transient, growth: float) -> SampleObserved:
    """A transient's noise is correlated in time, and its discrepancy may be too.

    The generalised eigenvectors of the two covariances make both diagonal. A model misses a
    start-up smoothly, so its discrepancy is correlated. Along a path line it is taken as white, so
    that the fit lowers the very root mean square that the audit judges.
    """
    edges, count = np.append(0, np.cumsum(measured.widths)), len(measured.stress)
    square = np.average(np.square(measured.stress).sum(axis=0), weights=measured.widths) / count
    white, quantity = square * np.eye(len(edges) - 1), "replays"
    discrepancy = _REPLAY_DISCREPANCY**2 * white
    if condition.is_start_up:
        discrepancy = growth**2 * square * decay_covariance(edges, edges[-1] / _START_UP_PIECES)
        quantity = "start_up"
    solved = [eigh(discrepancy, each + _TABLE_ERROR**2 * white) for each in measured.covariance]
    mixing = block_diag(*(vectors for _, vectors in solved))
    sizes = np.sqrt(np.concatenate([variances for variances, _ in solved]).clip(0))
    values, noise = measured.stress.ravel() @ mixing, np.ones(len(sizes))
    return SampleObserved(quantity, Driven.of(measured), values, noise, sizes, condition, mixing)
