"""Krylov iterations, preconditioned by an earlier matrix's inverse or by a multigrid cycle.

`gmres` and `flexible_gmres` share one Arnoldi process, and differ in what they minimise. With
factors as its preconditioner, the first minimises an estimate of the error, which is what Newton's
method needs. The second minimises the true residual, because a multigrid cycle is too rough to
estimate the error.

`conjugate_residuals` minimises the error of the velocity alone. That is only a seminorm, which
GMRES cannot express by scaling its vectors. It also ends with a plain preconditioned step, which
restores the continuity equations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

import numpy as np

from hmmflow.flow.cores import chunks, in_parallel
from hmmflow.records import Array

Operator: TypeAlias = Callable[[Array], Array]

RESTART, STAGNATION = 100, 0.7
"""Flexible GMRES restarts after this many steps, which limits its memory. It gives up if such a
round leaves more than this share of the residual. Both are choices by judgement."""
CANCELLATION = 0.01
"""Flexible GMRES repeats Gram-Schmidt if one pass leaves under this share of a vector. By judgement
that is enough for its loose tolerances, and it spares most second passes."""

_WATCHER: ContextVar[Callable[[int, float], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(watcher: Callable[[int, float], None]) -> Iterator[None]:
    """Call `watcher` at each step of `flexible_gmres`, with its number and the residual left."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def conjugate_residuals(
    product: Operator, solve: Operator, right_side: Array, part: slice, tolerance: float, limit: int
) -> tuple[Array, int]:
    """Return the solution (C, block) and its iterations, which exceed `limit` if it failed.

    This is the generalised conjugate residual method (GCR) with left preconditioning, in the norm
    of this `part` of each block. `solve` inverts an earlier matrix. Rows that the two matrices
    share, such as those of continuity, hold as exactly as after a direct solve.
    """

    def norm(vector: Array) -> float:
        return float(np.linalg.norm(vector[:, part]))

    solution = solve(right_side)
    error = solve(right_side - product(solution))
    searched: list[tuple[Array, Array]] = []
    while norm(error) > tolerance * norm(solution):
        if len(searched) == limit:
            return solution, limit + 1
        direction, image = error, solve(product(error))
        for old_direction, old_image in searched:
            overlap = np.sum(image[:, part] * old_image[:, part])
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        if not (length := norm(image)) > 0:
            return solution, limit + 1
        direction, image = direction / length, image / length
        searched.append((direction, image))
        step = np.sum(error[:, part] * image[:, part])
        solution, error = solution + step * direction, error - step * image
    return solution + error, len(searched)


class Iterated(NamedTuple):
    solution: Array
    iterations: int
    left: float
    """The residual, as a share of the right side. NaN if the iteration broke down."""


def flexible_gmres(
    product: Operator,
    precondition: Operator,
    right_side: Array,
    scale: Array,
    reduction: float,
    limit: int,
    loosened: tuple[int, float] = (0, 0.0),
) -> Iterated:
    """Find x (C, block) whose residual is this share of the right side, if `limit` steps do.

    This is restarted flexible GMRES, which suits a rough preconditioner that need not be linear: it
    minimises the true residual, times `scale`. It gives up if a whole round gains next to nothing.
    `loosened` is a number of steps, and a larger share that will do after them.
    """
    solution, residual = np.zeros(right_side.shape), right_side * scale
    whole, iterations = float(np.linalg.norm(residual)), 0
    left = 1.0 if whole else 0.0

    def extend(basis: Array, count: int) -> None:
        direction = precondition(basis[count - 1].reshape(scale.shape) / scale)
        directions[count - 1] = direction.ravel()
        np.multiply(product(direction), scale, out=basis[count].reshape(scale.shape))

    while left > reduction and iterations < limit:
        steps, before, size = min(RESTART, limit - iterations), left, np.linalg.norm(residual)
        basis, directions = np.empty((steps + 1, scale.size)), np.empty((steps, scale.size))
        basis[0] = residual.ravel() / size
        for weights, misfit in _arnoldi(extend, basis, 1.0, CANCELLATION):  # noqa: B007
            iterations, left = iterations + 1, float(size / whole * misfit)
            if math.isnan(left):
                return Iterated(solution, iterations, left)
            if watcher := _WATCHER.get():
                watcher(iterations, left)
            if iterations == loosened[0]:
                reduction = loosened[1]
            if left <= reduction:
                break
        solution += (size * weights @ directions[: len(weights)]).reshape(scale.shape)
        if left > STAGNATION * before:
            break
        if left > reduction:
            residual = (right_side - product(solution)) * scale
    return Iterated(solution, iterations, left)


def _arnoldi(
    extend: Callable[[Array, int], None], basis: Array, size: float, cancellation: float
) -> Iterator[tuple[Array, float]]:
    """Fill the rows of a Krylov `basis`, whose first is the initial residual over its `size`.

    `extend(basis, k)` writes the image of row k − 1 into row k. Each step yields the weights of the
    rows that minimise the residual, and the norm of that residual. The norm is NaN on a breakdown.
    """
    hessenberg, target = np.zeros((len(basis), len(basis) - 1)), size * np.eye(len(basis))[0]
    for count in range(1, len(basis)):
        extend(basis, count)
        reduced, wanted = hessenberg[: count + 1, :count], target[: count + 1]
        reduced[:, -1] = _orthonormalise(basis[: count + 1], cancellation)
        if not np.isfinite(reduced[:, -1]).all():
            yield np.full(count, math.nan), math.nan
            return
        weights = np.linalg.lstsq(reduced, wanted)[0]
        yield weights, float(np.linalg.norm(reduced @ weights - wanted))


def _orthonormalise(basis: Array, cancellation: float) -> Array:
    """Orthonormalise the last row against the others. Return the overlaps, and then its length."""
    earlier, last, pieces = basis[:-1], basis[-1], chunks(basis.shape[1], 4)
    sums, overlaps = np.zeros((len(pieces), len(earlier))), np.zeros(len(earlier))

    def overlap(piece: int) -> None:
        sums[piece] = earlier[:, pieces[piece]] @ last[pieces[piece]]

    def subtract(part: slice) -> None:
        last[part] -= found @ earlier[:, part]

    for _ in range(2):
        in_parallel(overlap, range(len(pieces)))
        overlaps += (found := sums.sum(axis=0))
        in_parallel(subtract, pieces)
        if (length := np.linalg.norm(last)) > cancellation * float(np.linalg.norm(found)):
            break  # too little has cancelled to need a second pass
    last /= length or 1.0
    return np.append(overlaps, length)


def gmres(
    product: Operator,
    precondition: Operator,
    right_side: Array,
    scale: Array,
    tolerance: float,
    limit: int,
) -> tuple[Array, int]:
    """Return the best x (C, block) and its iterations, which exceed `limit` if it fell short.

    This is GMRES with left preconditioning, from the preconditioner's own solution. It ends when
    the preconditioned residual is `tolerance` of that solution, both over `scale`.
    """
    start = precondition(right_side)
    error = (precondition(right_side - product(start)) / scale).ravel()
    wanted, size = tolerance * np.linalg.norm(start / scale), np.linalg.norm(error)
    if not size > wanted:
        return start + error.reshape(scale.shape) * scale, 0

    def extend(basis: Array, count: int) -> None:
        image = precondition(product(basis[count - 1].reshape(scale.shape) * scale))
        basis[count] = (image / scale).ravel()

    basis = np.empty((limit + 1, error.size))
    basis[0] = error / size
    for weights, left in _arnoldi(extend, basis, float(size), math.inf):  # always two passes
        count = len(weights) if left <= wanted else limit + 1
        if count <= limit:
            break
    return start + (weights @ basis[: len(weights)]).reshape(scale.shape) * scale, count
