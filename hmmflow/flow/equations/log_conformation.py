"""The equation of Ψ = log c at a point (Fattal and Kupferman), with its exact derivatives.

With the symmetric and antisymmetric parts D and W of the velocity gradient,

    DΨ/Dt = W Ψ − Ψ W + (1 − ξ) g ∘ D − R(c) c⁻¹/λ.

In the principal axes of Ψ the product g ∘ D is entry by entry, with g = x coth(x/2) at
x = ψ_i − ψ_j. That function is smooth, so nothing is singular where principal values meet, as at
rest. Its derivative by Ψ is made of divided differences of g (the Daleckii-Krein formula).

Tensors are held in Mandel's form, whose scalar product is that of the tensors: the diagonal, and
then √2 times the entries above it. Components come first, and any axes of points follow.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from hmmflow.flow.equations.law import RelaxationMode
from hmmflow.records import Array

CLOSE = 1e-4
"""Principal values closer than this take a derivative for their divided difference. The value
balances that approximation against the cancellation in the difference."""
_COMPLEX_STEP = 1e-40
"""The imaginary step of complex-step differentiation, which has no cancellation."""


@cache
def mandel_basis(components: int) -> Array:
    """Return the basis of plane tensors (3 components), of those with zz (4), or of all (6)."""
    size = 2 if components == 3 else 3
    basis = np.zeros((components, size, size))
    basis[range(size), range(size), range(size)] = 1
    for row, (i, j) in enumerate(_pairs(components), size):
        basis[row, i, j] = basis[row, j, i] = math.sqrt(0.5)
    return basis


def _pairs(components: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(3 if components == 6 else 2), 2))


def apply(matrix: Array, vector: Array) -> Array:
    """The product of (m, n, ...) and (n, ...) at each point."""
    return np.einsum("ab...,b...->a...", matrix, vector)


def _product(first: Array, second: Array) -> Array:
    return np.einsum("ab...,bc...->ac...", first, second)


class LogConformation:
    """One mode's Ψ (components, ...) in its principal axes."""

    def __init__(self, mode: RelaxationMode, logs: Array) -> None:
        self.mode, self.basis, self._pairs = mode, mandel_basis(len(logs)), _pairs(len(logs))
        self.size = self.basis.shape[1]
        self.values, self._axes = principal(logs)
        self._gaps = self.values[:, None] - self.values
        self.strain = np.zeros((3, *logs.shape[1:]))
        """The principal values of c − I."""
        self.strain[: self.size] = np.expm1(self.values)
        columns = [self._dyads(i, i) for i in range(self.size)]
        columns += [math.sqrt(2) * self._dyads(i, j) for i, j in self._pairs]
        self._rotation = np.stack(columns, axis=1)
        """(components, components, ...): from the principal axes to those of the mesh."""

    def _dyads(self, i: int, j: int) -> Array:
        return np.tensordot(self.basis, self._axes[:, None, i] * self._axes[:, j], 2)

    def stress(self) -> Array:
        """Return the stress function s(c), as (components, ...)."""
        return apply(self._rotation[:, : self.size], self.mode.stress(self.strain)[: self.size])

    def stress_derivative(self) -> Array:
        """(components, components, ...): the derivative of s by Ψ."""
        return self._rotated(self._isotropic_derivative(*self._differentiated(self.mode.stress)))

    def source(self, gradient: Array, relaxation_time: Array | float) -> Array:
        """DΨ/Dt under the velocity gradient (size, size, ...)."""
        stretching, spin = self._in_axes(gradient)
        rates = np.tensordot(self.basis, self._weights * stretching - spin * self._gaps, 2)
        relaxation = self.mode.relaxation(self.strain)[: self.size] * np.exp(-self.values)
        rates[: self.size] -= relaxation / relaxation_time
        return apply(self._rotation, rates)

    def source_by_logs(self, gradient: Array, relaxation_time: Array | float) -> Array:
        """(components, components, ...): the derivative of `source` by Ψ.

        A change E of Ψ gives M + Mᵀ, with M_ij = Σ_k E_ik (g[x_ij, x_kj] D_kj − W_kj).
        """
        stretching, spin = self._in_axes(gradient)
        weights, slopes, gaps = self._weights, _weight_slopes(self._gaps), self._gaps[:, :, None]
        divided = _divided(weights[:, None] - weights, gaps, (slopes[:, None] + slopes) / 2)
        table = 2 * np.einsum("aij,bik->abikj", self.basis, self.basis)
        derivative = np.tensordot(table, divided * stretching - spin, 3)
        values, jacobian = self._differentiated(self.mode.relaxation)
        inverse, diagonal = np.exp(-self.values), range(self.size)
        values, jacobian = values * inverse, jacobian * inverse[:, None]
        jacobian[diagonal, diagonal] -= values
        derivative -= self._isotropic_derivative(values, jacobian) / relaxation_time
        return self._rotated(derivative)

    def source_by_gradient(self) -> Array:
        """(components, size, size, ...): `source` is linear in the velocity gradient."""
        axes, size, affine = self._axes, self.size, 1 - self.mode.slip
        rows = [2 * affine * axes[:, None, i] * axes[:, i] for i in range(size)]
        for i, j in self._pairs:
            weight, gap = affine * self._weights[i, j], self._gaps[i, j]
            dyad = math.sqrt(0.5) * axes[:, None, i] * axes[:, j]
            rows.append((weight - gap) * dyad + (weight + gap) * dyad.swapaxes(0, 1))
        return np.einsum("ab...,bij...->aij...", self._rotation, np.array(rows))

    @cached_property
    def _weights(self) -> Array:
        """g at each pair of principal values."""
        weights = np.full(self._gaps.shape, 2.0)
        for i, j in itertools.combinations(range(self.size), 2):
            gap = np.maximum(np.abs(self._gaps[i, j]), 1e-30)
            weights[i, j] = weights[j, i] = gap / np.tanh(gap / 2)
        return weights

    def _in_axes(self, gradient: Array) -> tuple[Array, Array]:
        """Return (1 − ξ) D and W in the principal axes."""
        turned = _product(self._axes.swapaxes(0, 1), _product(gradient, self._axes)) / 2
        transposed = turned.swapaxes(0, 1)
        return (1 - self.mode.slip) * (turned + transposed), turned - transposed

    def _differentiated(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """A function's principal values, and their derivatives by those of Ψ."""
        size = self.size
        probes = np.repeat(self.strain[:, None], size, axis=1).astype(complex)
        probes.imag[range(size), range(size)] = _COMPLEX_STEP * np.exp(self.values)
        found = function(probes)[:size]
        return found.real[:, 0], found.imag / _COMPLEX_STEP

    def _isotropic_derivative(self, values: Array, jacobian: Array) -> Array:
        """Differentiate the tensor with these principal values by Ψ, in the principal axes."""
        size = self.size
        derivative = np.zeros(self._rotation.shape)
        derivative[:size, :size] = jacobian
        for row, (i, j) in enumerate(self._pairs, size):
            limit = (jacobian[i, i] - jacobian[i, j] + jacobian[j, j] - jacobian[j, i]) / 2
            derivative[row, row] = _divided(values[i] - values[j], self._gaps[i, j], limit)
        return derivative

    def _rotated(self, matrix: Array) -> Array:
        return _product(_product(self._rotation, matrix), self._rotation.swapaxes(0, 1))


def principal(logs: Array) -> tuple[Array, Array]:
    """The principal values (size, ...), and the axes as columns (size, size, ...)."""
    if len(logs) == 6:
        tensors = np.tensordot(np.nan_to_num(logs), mandel_basis(6), (0, 0))
        values, axes = np.linalg.eigh(tensors)
        values = np.moveaxis(values, -1, 0) + 0 * logs[0]  # NaN stays NaN
        return values, np.ascontiguousarray(np.moveaxis(axes, (-2, -1), (0, 1)))
    mean, half, shear = (logs[0] + logs[1]) / 2, (logs[0] - logs[1]) / 2, logs[-1] / math.sqrt(2)
    radius, angle = np.sqrt(half**2 + shear**2), np.arctan2(shear, half) / 2
    values = np.array([mean + radius, mean - radius, *logs[2:-1]])
    axes = np.zeros((len(values), *values.shape))
    axes[0, 0] = axes[1, 1] = np.cos(angle)
    axes[1, 0] = np.sin(angle)
    axes[0, 1] = -axes[1, 0]
    axes[2:, 2:] = 1
    return values, axes


def largest_stress(mode: RelaxationMode, logs: Array) -> Array:
    """Return the largest principal value (cells, P) of |s|, from Ψ (cells, components, P)."""
    values = principal(logs.swapaxes(0, 1))[0]
    strain = np.zeros((3, *values.shape[1:]))
    strain[: len(values)] = np.expm1(values)
    return np.abs(mode.stress(strain)).max(axis=0)


def _divided(difference: Array, gap: Array, limit: Array) -> Array:
    return np.divide(difference, gap, out=limit, where=np.abs(gap) > CLOSE)


def _weight_slopes(gaps: Array) -> Array:
    """dg/dx, by its series where the formula would cancel."""
    slopes = np.zeros(gaps.shape)
    for i, j in itertools.combinations(range(len(gaps)), 2):
        gap = gaps[i, j]
        is_small = np.abs(gap) < 0.01
        cotangent = 1 / np.tanh(np.where(is_small, 1.0, gap) / 2)
        exact = cotangent - gap / 2 * (cotangent**2 - 1)
        slopes[i, j] = np.where(is_small, gap * (1 / 3 - gap**2 / 90), exact)
        slopes[j, i] = -slopes[i, j]
    return slopes
