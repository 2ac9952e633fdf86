"""Proper orthogonal decomposition: what all replicas share, apart from their noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmflow.closure.fit.principal import to_principal
from hmmflow.closure.measure.measurement import Measurement
from hmmflow.records import Array


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The singular value decomposition of a matrix with one column per replica."""

    singular_values: Array
    first_mode: Array
    """The matrix's rank-1 approximation."""

    @property
    def projection_error(self) -> float:
        """The relative error of the rank-1 approximation, in the Frobenius norm."""
        energy = self.singular_values**2
        return float(np.sqrt(energy[1:].sum() / energy.sum())) if energy.any() else 0.0


def decompose(matrix: Array, row_errors: Array | None = None) -> Decomposition:
    """Decompose (row, replica) values. With errors, noisy rows count for less."""
    weights = np.ones(len(matrix)) if row_errors is None else row_errors.min() / row_errors
    left, values, right = np.linalg.svd(weights[:, None] * matrix, full_matrices=False)
    return Decomposition(values, values[0] * np.outer(left[:, 0] / weights, right[0]))


def principal_matrix(samples: Sequence[Measurement], rest_stress: float) -> Array:
    """(2 × rate, replica): f(−γ̇/2) at each rate and then f(+γ̇/2), less the stress at rest.

    With that constant left in, the first mode would be nothing else. Where a rate has more
    replicas than others, a column is the mean of several.
    """
    columns = math.gcd(*(sample.replicas for sample in samples))
    grouped = [
        each.replica_stress.reshape(-1, columns, *each.replica_stress.shape[1:]) for each in samples
    ]
    principal = to_principal(np.stack([each.mean(axis=0) for each in grouped]))
    return np.concatenate([principal[..., 0, 0], principal[..., 1, 1]]) - rest_stress
