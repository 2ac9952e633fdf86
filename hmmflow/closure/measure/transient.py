"""The stress over time, from rest: the start-up of a steady sample, or a replayed history.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.closure.measure.green_kubo import shear_components
from hmmflow.conditions import Condition
from hmmflow.engine import Plan
from hmmflow.records import Array

REPLAY_BINS = 48
"""A replay is averaged over this many equal bins of time."""
_START_UP_STRAIN, _START_UP_BINS = 15.0, 8
"""A start-up is followed up to this strain, past its overshoot, in this many growing bins."""
_WHITE_SHARES = (0.03, 0.1, 0.3, 0.6, 1.0)
"""The candidates for the share of the noise that is white."""
_NOISE_TIMES = 6
"""The number of candidates for the correlation time of the other noise."""
_LEAST_NOISE = 1e-5
"""The least relative noise, which keeps the fit well posed for an engine without any."""


@dataclass(frozen=True, eq=False)
class Transient:
    """Means over the replicas and over bins of time. A bin is one or more pieces of the history."""

    gradients: Array
    """(piece, 3, 3): the velocity gradients."""
    durations: Array
    bins: np.ndarray
    """(piece,): the bin of each, rising."""
    components: tuple[int, ...]
    """The components of the stress that are kept, from `acting_components`."""
    stress: Array
    """(component, bin)"""
    covariance: Array
    """(component, bin, bin)"""

    @property
    def widths(self) -> Array:
        return np.bincount(self.bins, self.durations).astype(float)

    @property
    def times(self) -> Array:
        """The middle of each bin."""
        return np.cumsum(self.widths) - self.widths / 2

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


def transient(condition: Condition, plan: Plan, stress: Array) -> Transient | None:
    """Bin (replica, block, d, d) stresses. None if they are too few to show their own noise."""
    first, count = plan.relax_blocks, stress.shape[1] - plan.relax_blocks
    edges = np.linspace(0, count, REPLAY_BINS + 1)
    if not condition.history:
        strained = _START_UP_STRAIN / (condition.shear_rate * plan.block_time)
        first, count = 0, int(min(plan.relax_blocks, stress.shape[1], strained))
        edges = np.append(0, np.geomspace(1, max(count, 1), _START_UP_BINS))
    if count < 3 or len(stress) < 2:
        return None
    edges = np.unique(np.rint(edges).astype(int))
    gradients = np.array([condition.gradient(first + n, plan.block_time) for n in range(count)])
    changes = np.flatnonzero(np.diff(gradients, axis=0).any(axis=(1, 2))) + 1
    starts = np.union1d(changes, edges[:-1])
    components, size = acting_components(gradients), stress.shape[-1]
    whole = np.pad(stress[:, first : first + count], ((0, 0), (0, 0), (0, 3 - size), (0, 3 - size)))
    parts = shear_components(whole)[list(components)]
    means = np.add.reduceat(parts, edges[:-1], axis=-1) / np.diff(edges)
    return Transient(
        gradients=gradients[starts],
        durations=np.diff(starts, append=count) * plan.block_time,
        bins=np.searchsorted(edges, starts, side="right") - 1,
        components=components,
        stress=means.mean(axis=1),
        covariance=_covariance_of_mean(means, edges.astype(float)),
    )


def acting_components(gradients: Array) -> tuple[int, ...]:
    """The indices of the 3D `shear_components` that do work in this flow, or rotate into such."""
    if gradients[:, 2, :2].any() or gradients[:, :2, 2].any():
        return (0, 1, 2, 3, 4)
    turns = gradients[:, 0, 1].any() or gradients[:, 1, 0].any()
    acts = {0: turns, 3: True, 4: gradients[:, 2, 2].any()}
    return tuple(index for index in acts if acts[index])


def decay_covariance(edges: Array, time: float) -> Array:
    """The covariance of the means over these bins, for the correlation exp(−|t|/time)."""
    ratios = np.diff(edges) / time
    shares = -np.expm1(-ratios) / ratios
    gaps = np.maximum(edges[:-1, None] - edges[1:], edges[:-1] - edges[1:, None]).clip(0)
    covariance = np.outer(shares, shares) * np.exp(-gaps / time)
    np.fill_diagonal(covariance, 2 * (1 - shares) / ratios)
    return covariance


def _covariance_of_mean(means: Array, edges: Array) -> Array:
    """(component, bin, bin): the covariance of the replicas' mean, from their own binned means.

    A few replicas cannot give a whole covariance matrix. The noise is taken as white plus one
    exponential correlation, and such shapes are averaged by their marginal likelihood.
    """
    _, replicas, bins = means.shape
    deviations, freedom = means - means.mean(axis=1, keepdims=True), (replicas - 1) * bins
    white = np.diag(edges[-1] / bins / np.diff(edges))
    slow = [decay_covariance(edges, t) for t in np.geomspace(1, edges[-1] / 2, _NOISE_TIMES)]
    shapes = np.array([w * white + (1 - w) * s / s[-1, -1] for w in _WHITE_SHARES for s in slow])
    squares = np.einsum("cri,sij,crj->sc", deviations, np.linalg.inv(shapes), deviations)
    squares += freedom * (_LEAST_NOISE * np.abs(means).max()) ** 2 + 1e-300
    determinants = (replicas - 1) * np.linalg.slogdet(shapes)[1]
    deviances = (freedom * np.log(squares) + determinants[:, None]).sum(axis=1)
    weights = np.exp((deviances.min() - deviances) / 2)
    scales = weights[:, None] * squares / (weights.sum() * max(freedom - 2, 1) * replicas)
    return np.einsum("sc,sij->cij", scales, shapes)
