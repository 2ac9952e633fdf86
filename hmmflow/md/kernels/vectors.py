"""Triples of numbers or of vectors, and 3 × 3 matrices as triples of rows."""

from __future__ import annotations

from typing import Any

from hmmflow.compiler import inlined
from hmmflow.md.kernels.simd import load


@inlined
def load_triple(array: Any, start: int) -> Any:
    """Load vectors of x, y and z from a (3, n) array, from column `start` on."""
    return load(array, (0, start)), load(array, (1, start)), load(array, (2, start))


@inlined
def dot(a: Any, b: Any) -> Any:
    """Return the scalar product of two triples."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def scaled(a: Any, factor: Any) -> Any:
    """Return a triple times a factor."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def plus(a: Any, b: Any, factor: Any) -> Any:
    """Return a + b × factor."""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inlined
def combined(a: Any, of_a: Any, b: Any, of_b: Any) -> Any:
    """Return a × of_a + b × of_b."""
    return plus(scaled(a, of_a), b, of_b)


@inlined
def applied(matrix: Any, a: Any) -> Any:
    """Return the matrix times a triple."""
    return dot(a, matrix[0]), dot(a, matrix[1]), dot(a, matrix[2])


@inlined
def transposed(m: Any) -> Any:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])
