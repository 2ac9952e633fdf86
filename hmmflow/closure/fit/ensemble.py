"""Bayesian model averaging over regularised Chebyshev fits.

Each member is a linear regression with a Gaussian prior, so its posterior mean μᵢ, covariance Σᵢ
and evidence (marginal likelihood) have closed forms. With weights wᵢ ∝ prior × evidence, the
average has the mean μ = Σ wᵢ μᵢ and, by the law of total covariance,

    Σ = Σ wᵢ Σᵢ + Σ wᵢ (μᵢ − μ)(μᵢ − μ)ᵀ.

The second term is the spread between plausible maps, degrees and penalties. One chosen fit would
leave it out, and understate its error.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from hmmflow.closure.fit.chebyshev import RateMap, Solutions, solve_tikhonov, tikhonov_penalty
from hmmflow.closure.laws.fitted import Hyperparameters, Points
from hmmflow.records import Array

_MOST_MEMBERS = 400
"""At most this many fits, the most probable, enter the average. More would only cost time."""
_LEAST_WEIGHT = 1e-6
"""A fit that is less probable than this share of the best is left out of the average."""
_KNEE_RATIO, _MOST_KNEES = 1.7, 30
"""Knees are this factor apart, or further if there would be more than this many."""
_LEAST_SPREAD = 0.15
"""The priors scale with the spread of the values. For a flat curve it is taken as this."""
_UNINFORMATIVE_ERROR = 0.5
"""A point with a larger error, in a logarithm or in values of order one, is only noise."""
_SLOPE_PENALTIES = (12.0, 4.0, 1.3, 0.4)
"""The values of α₂ times the spread. None is so large that its member could only be a straight
line, and would then claim to be the fluid's exact formula."""
_DEGREE_PRIOR_EXPONENT = 1.0
"""A member's prior falls as this power of its degree."""
_KNEE_PRIOR_EXPONENT = 2.0
"""Below `Ensemble.unlikely_below`, a member's prior falls as this power of its knee. Data that show
thinning outweigh that."""


@dataclass(frozen=True)
class FitOptions:
    """What the user has fixed. The data choose the rest."""

    form: Literal["auto", "split", "joint"] = "auto"
    degree: int | None = None
    size_penalty: float | None = None
    """Default: small for the spread of the values, so that it only keeps the fit well posed."""
    slope_penalty: float | None = None
    """Default: several, from nearly straight to wavy for the spread of the values."""


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """The fits that are averaged. There is one for every combination of form and these values."""

    options: FitOptions
    """Only the fits that agree with these are members."""
    knees: tuple[float, ...]
    """Two or more values of `RateMap.knee`, ascending. The last two set the spacing."""
    unlikely_below: float = 0.0
    """Knees below this are less likely beforehand."""
    least_top: float = 0.0
    """The series span at least the rates up to this, even where the points end below it."""
    degrees: tuple[int, ...] = (3, 5, 8, 12)
    scatters: tuple[float, ...] = (0.0,)
    """The candidates for an unknown scatter, which is added to every point's error."""
    cusp: bool = False
    """Whether each fit also has a term c √(γ̇/top), with c of about the spread of the values. The
    long-time tail of the stress thins a fluid in this way, far below its knee."""


@dataclass(frozen=True, eq=False)
class AveragedCurve:
    """A fitted curve at some rates."""

    mean: Array
    covariance: Array
    best: Hyperparameters
    """The most probable fit."""


def knees_between(lowest: float, highest: float) -> tuple[float, ...]:
    """The knees of an ensemble, in a geometric series between these rates."""
    count = math.ceil(math.log(highest / lowest, _KNEE_RATIO)) + 1
    return tuple(np.geomspace(lowest, highest, min(count, _MOST_KNEES)).tolist())


def average_fits(points: Points, ensemble: Ensemble, rates: Array) -> AveragedCurve:
    """Fit the points with every member of the ensemble, and average the curves at `rates`."""
    top = max(points.rates[-1], ensemble.least_top)
    options = ensemble.options
    joints = (False, True) if options.form == "auto" else (options.form == "joint",)
    degrees = (options.degree,) if options.degree else ensemble.degrees
    maps = [RateMap(j, knee, top) for j in joints for knee in ensemble.knees]
    spread = max(_spread(points), _LEAST_SPREAD)
    centre = float(np.median(points.values))
    size_penalty = options.size_penalty or 0.5 / spread
    fixed = options.slope_penalty
    slope_penalties = np.array(_SLOPE_PENALTIES) / spread if fixed is None else np.array([fixed])
    everywhere = np.concatenate([points.rates, rates])
    both = _bases(maps, ensemble.knees, max(degrees), everywhere, min(spread * size_penalty, 1.0))
    if ensemble.cusp and options.form == "auto":
        cusp = np.clip(_spread(points) * size_penalty, 0, 1) * np.sqrt(everywhere / top)
        both = np.insert(both, 0, cusp, axis=-1)
    others = both.shape[-1] - max(degrees) - 1
    basis, outputs = np.split(both, [len(points.rates)], axis=1)
    errors = np.hypot(points.errors, np.array(ensemble.scatters)[:, None])
    fits = []
    for degree in degrees:
        penalty = tikhonov_penalty(others, degree, size_penalty, slope_penalties)
        columns = basis[..., : penalty.shape[-1]]
        fits.append(solve_tikhonov(columns, points.values - centre, errors, penalty))
    knees = np.array([mapped.knee for mapped in maps])
    log_prior = (
        _KNEE_PRIOR_EXPONENT * np.log(knees / knees.clip(ensemble.unlikely_below))[:, None, None]
    )
    log_prior = log_prior - _DEGREE_PRIOR_EXPONENT * np.log(degrees)[:, None, None, None]
    weights = _weights(np.stack([fit.log_evidence for fit in fits]) + log_prior)
    mean, covariance = _mixture(fits, weights, outputs)

    order, mapped, scatter, slope = np.unravel_index(weights.argmax(), weights.shape)
    best = Hyperparameters(
        joint=maps[mapped].joint,
        knee=float(knees[mapped]),
        degree=degrees[order],
        size_penalty=size_penalty,
        slope_penalty=float(slope_penalties[slope]),
        scatter=float(ensemble.scatters[scatter]),
    )
    return AveragedCurve(centre + mean, covariance, best)


def _spread(points: Points) -> float:
    """The range of the values, less two standard errors at either end."""
    margin = np.where(points.errors < _UNINFORMATIVE_ERROR, 2 * points.errors, np.inf)
    return float(np.max(points.values - margin) - np.min(points.values + margin))


def _bases(
    maps: list[RateMap], knees: tuple[float, ...], degree: int, rates: Array, rise: float
) -> Array:
    """(map, rate, p): shifts of the knee, then the Chebyshev polynomials.

    The shifts let a curve that changes by `rise` coefficient sizes slide between two of the
    ensemble's knees. Without them, precise data on a power law would seem to fix the plateau too.
    """
    halfway = math.sqrt(knees[-1] / knees[-2])
    shifts = np.stack([mapped.knee_shifts(rates, halfway) for mapped in maps]) * rise / 2
    polynomials = chebvander(np.stack([mapped(rates) for mapped in maps]), degree)
    return np.concatenate([shifts, polynomials], axis=-1)


def _mixture(fits: list[Solutions], weights: Array, outputs: Array) -> tuple[Array, Array]:
    """μ and Σ of the weighted fits, at the rates where their (map, rate, p) bases are `outputs`."""
    curves, covariance = [], np.zeros(2 * outputs.shape[1:2])
    for fit, weight in zip(fits, weights, strict=True):
        kept = np.nonzero(weight)
        modes = outputs[kept[0], :, : fit.triangle.shape[-1]] @ np.linalg.inv(fit.triangle[kept])
        curves.append(np.einsum("mrp,mp->mr", modes, fit.projection[kept]))
        modes *= np.sqrt(weight[kept])[:, None, None]
        covariance += np.tensordot(modes, modes, axes=([0, 2], [0, 2]))
    shares, members = weights[weights > 0], np.concatenate(curves)
    mean = shares @ members
    return mean, covariance + (members - mean).T * shares @ (members - mean)


def _weights(log_evidence: Array) -> Array:
    """The posterior probabilities, zero for the fits that do not matter."""
    weights = np.exp(log_evidence - log_evidence.max())
    weights[weights < max(_LEAST_WEIGHT, np.sort(weights, axis=None)[-_MOST_MEMBERS:][0])] = 0
    return weights / weights.sum()


def thinned(points: Points, most: int) -> Points:
    """At most about `most` points: close neighbours are merged into their weighted mean."""
    if len(points.rates) <= most:
        return points
    positive = points.rates[points.rates > 0]
    group = np.searchsorted(np.geomspace(positive[0], positive[-1], most), points.rates, "right")
    group[-1] = most + 1  # the last point marks the end of the range
    _, group = np.unique(group, return_inverse=True)
    weights = points.errors**-2.0
    total = np.bincount(group, weights).astype(float)
    rates = np.bincount(group, weights * points.rates) / total
    rates[-1] = points.rates[-1]
    return Points(rates, np.bincount(group, weights * points.values) / total, total**-0.5)
