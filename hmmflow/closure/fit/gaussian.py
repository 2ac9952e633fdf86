"""Linear regression with Gaussian priors, averaged over several priors by their evidence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hmmflow.records import Array


class Gaussian(NamedTuple):
    mean: Array
    modes: Array
    """(parameters, k): the covariance is their product with their transpose."""


def regress(design: Array, values: Array, errors: Array, priors: Sequence[Array]) -> Gaussian:
    """Fit `design` (point, parameter) to `values` with these standard errors.

    Each prior gives the parameters' standard deviations about zero, and a deviation of zero fixes a
    parameter. The spread between the priors' results is part of the covariance.
    """
    members, log_evidence = [], []
    for prior in priors:
        rows = np.vstack([design * prior / errors[:, None], np.eye(len(prior))])
        sides = np.append(values / errors, np.zeros(len(prior)))
        orthogonal, triangle = np.linalg.qr(rows)
        whitened = solve_triangular(triangle, orthogonal.T @ sides)
        modes = prior[:, None] * solve_triangular(triangle, np.eye(len(prior)))
        members.append(Gaussian(prior * whitened, modes))
        misfit = np.sum((rows @ whitened - sides) ** 2)
        log_evidence.append(-misfit / 2 - np.log(np.abs(triangle.diagonal())).sum())
    weights = np.exp(np.subtract(log_evidence, max(log_evidence)))
    weights /= weights.sum()
    mean = weights @ [each.mean for each in members]
    parts = [
        np.sqrt(weight) * np.column_stack([each.modes, each.mean - mean])
        for weight, each in zip(weights, members, strict=True)
    ]
    free = np.any(priors, axis=0)
    modes = np.zeros((len(mean), free.sum()))
    modes[free] = np.linalg.qr(np.hstack(parts)[free].T)[1].T
    return Gaussian(mean, modes)
