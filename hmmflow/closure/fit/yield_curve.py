"""A flow curve that may have a yield stress: Bayesian model averaging about Herschel-Bulkley laws.

With x the rate over the lowest sampled one, each member of the ensemble is

    τ = A [φ + (1 − φ) xⁿ (1 + g(log x))],

where φ is the yield stress's share of the stress at x = 1, and g is a smooth Gaussian process. A
real fluid need not follow the formula, and g carries that doubt into the extrapolation to rest.
Given φ, n and the size of g, a member is a linear regression with a closed-form evidence. The
members with φ = 0 have no yield stress, so the evidence also says how probable one is.

The priors are choices by judgement. The tests check the kind that they find and the coverage of the
band, on fluids that follow the formula and on fluids that do not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from hmmflow.closure.laws.fitted import Points
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.records import Array

_LOGIT_STEP = 0.35
_LOGITS = np.arange(-2.8, 8.0, _LOGIT_STEP)
"""The values of log φ/(1 − φ). A yield stress under 5% of the lowest stress counts as none."""
_LOG_INDEX_STEP = 0.14
_LOG_INDICES = np.arange(math.log(0.04), math.log(1.6), _LOG_INDEX_STEP)
_USUAL_INDEX, _INDEX_SPREAD = 0.5, 0.45
"""With a yield stress, log n is normal about the first with the second for its deviation. Glasses,
foams and pastes have n from 0.3 to 0.6, and Bingham's fluid has 1. Without one, it is uniform."""
_DEPARTURES = {0.03: 0.45, 0.1: 0.4, 0.4: 0.15}
"""The standard deviations of g, with their prior probabilities."""
_BUMP_WIDTH, _UNSEEN_BUMPS = 2.0, 3
"""g is a sum of Gaussian bumps of this width and spacing in log x. So many lie below the data."""
_AMPLITUDE_PRIOR = 0.5
"""The relative standard deviation of A about its least-squares value, which leaves it free."""
_MOST_MEMBERS = 500
"""So many of the most probable members enter the average."""
_LEAST_ERROR = 3e-4
"""No stress counts as more precise than this, relative, since the members are linearised."""
_INDEPENDENT_STRAIN, _POOLED_FREEDOM = 0.5, 10.0
"""A sample's own error has one degree of freedom for each such strain. The noise that all rates
have in common counts as the second number of them."""


class _Members(NamedTuple):
    """Each field has one entry for each member."""

    share: Array
    """φ"""
    exponent: Array
    """n"""
    departure: Array
    """The standard deviation of g."""

    def basis(self, logs: Array, centres: Array) -> tuple[Array, Array]:
        """(member, rate) and (member, rate, p): the curve for A = 1, and its independent changes.

        `logs` are the values of log x. The changes of φ and n let a member slide to its neighbours.
        """
        share, index = self.share[:, None], self.exponent[:, None]
        power = np.exp(index * logs)
        excess = (1 - share) * power
        shape = share + excess
        slides = (
            _AMPLITUDE_PRIOR * shape,
            share * (1 - share) * (1 - power) * _LOGIT_STEP / 2,
            excess * logs * index * _LOG_INDEX_STEP / 2,
        )
        bumps = np.exp(-(((logs[:, None] - centres) / _BUMP_WIDTH) ** 2) / 2) / math.pi**0.25
        departures = (self.departure[:, None] * excess)[..., None] * bumps
        return shape, np.concatenate([np.stack(slides, axis=-1), departures], axis=-1)


def _ensemble() -> tuple[_Members, Array]:
    """All members, and the logarithms of their priors. Half of the prior has no yield stress."""
    shares = expit(_LOGITS)
    by_share = shares * (1 - shares)  # uniform in φ
    by_index = np.exp(-(((_LOG_INDICES - math.log(_USUAL_INDEX)) / _INDEX_SPREAD) ** 2) / 2)
    yielding = np.outer(by_share / by_share.sum(), by_index / by_index.sum())
    prior = np.vstack([np.full(len(by_index), 1 / len(by_index)), yielding]) / 2
    prior = prior[..., None] * list(_DEPARTURES.values())
    axes = np.meshgrid([0.0, *shares], np.exp(_LOG_INDICES), list(_DEPARTURES), indexing="ij")
    is_kept = prior > 1e-8
    return _Members(*(each[is_kept] for each in axes)), np.log(prior[is_kept])


_MEMBERS, _LOG_PRIOR = _ensemble()


@dataclass(frozen=True, eq=False)
class YieldPosterior:
    """The fits of all members to some stresses."""

    stresses: Points
    centres: Array
    log_weights: Array
    amplitudes: Array
    """(member,): A."""
    means: Array
    """(member, p): the coefficients of the basis."""
    precisions: Array
    """(member, p, p): their inverse covariance."""

    @classmethod
    def of(cls, stresses: Points) -> YieldPosterior:
        logs = np.log(stresses.rates / stresses.rates[0])
        centres = _BUMP_WIDTH * np.arange(-_UNSEEN_BUMPS, logs[-1] / _BUMP_WIDTH + 2)
        size = np.abs(stresses.values)
        errors = np.maximum(stresses.errors, _LEAST_ERROR * np.maximum(size, 1e-6 * size.max()))
        shape, basis = _MEMBERS.basis(logs, centres)
        shape, values = shape / errors, stresses.values / errors
        amplitudes = np.abs(shape @ values) / np.sum(shape**2, axis=1)
        rows = amplitudes[:, None, None] * basis / errors[:, None]
        misfits = values - amplitudes[:, None] * shape
        precisions = rows.mT @ rows + np.eye(rows.shape[-1])
        means = np.linalg.solve(precisions, rows.mT @ misfits[..., None])
        left = misfits - (rows @ means)[..., 0]
        squares = np.sum(left**2, axis=1) + np.sum(means**2, axis=(1, 2))
        log_weights = _LOG_PRIOR - (squares + np.linalg.slogdet(precisions).logabsdet) / 2
        log_weights -= logsumexp(log_weights)
        return cls(stresses, centres, log_weights, amplitudes, means[..., 0], precisions)

    @property
    def probability(self) -> float:
        """The posterior probability that there is a yield stress."""
        return float(np.exp(self.log_weights[_MEMBERS.share > 0]).sum())

    @property
    def share(self) -> float:
        """The posterior mean of φ."""
        return float(np.exp(self.log_weights) @ _MEMBERS.share)

    def stress(self, rates: Array) -> tuple[Array, Array]:
        """The mean and the covariance of the stress at these rates, if there is a yield stress."""
        log_weights = np.where(_MEMBERS.share > 0, self.log_weights, -np.inf)
        kept = np.argsort(log_weights, kind="stable")[-_MOST_MEMBERS:]
        weights = np.exp(log_weights[kept] - logsumexp(log_weights[kept]))
        logs = np.log(np.maximum(rates / self.stresses.rates[0], 1e-300))
        shape, basis = _Members(*(each[kept] for each in _MEMBERS)).basis(logs, self.centres)
        amplitudes = self.amplitudes[kept, None]
        curves = amplitudes * (shape + (basis @ self.means[kept, :, None])[..., 0])
        roots = np.linalg.inv(np.linalg.cholesky(self.precisions[kept])).mT
        modes = basis @ (roots * (amplitudes * np.sqrt(weights)[:, None])[..., None])
        mean = weights @ curves
        between = (curves - mean).T * weights @ (curves - mean)
        return mean, np.tensordot(modes, modes, axes=([0, 2], [0, 2])) + between


def strained_stresses(samples: Sequence[Measurement]) -> Points:
    """The shear stresses of an arrested fluid, with errors that are counted in strain.

    A slow sample holds few plastic events, so its own error is uncertain. The variance times the
    strain changes slowly with the rate, and each sample's is drawn towards a power law through all.
    Its exponent lies between 0, for plastic events, and 1, for thermal noise.
    """
    rates, times = np.array([(each.rate, each.time) for each in samples]).T
    values, errors = np.array([(m.shear_stress.value, m.shear_stress.error) for m in samples]).T
    strains = rates * times
    if len(samples) < 3 or not errors.all():
        return Points(rates, values, errors)
    noise, freedom = errors**2 * strains, strains / _INDEPENDENT_STRAIN
    weights = freedom / (freedom + _POOLED_FREEDOM)
    exponent = np.polyfit(np.log(rates), np.log(noise), 1, w=np.sqrt(weights))[0]
    trend = (rates / rates[0]) ** np.clip(exponent, 0, 1)
    pooled = trend * np.average(noise / trend, weights=weights)
    return Points(rates, values, np.sqrt((weights * noise + (1 - weights) * pooled) / strains))
