"""Krylov iterations, preconditioned by an earlier matrix's inverse or by a multigrid cycle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from hmmflow.flow.cores import chunks, in_parallel
from hmmflow.flow.linear.base import Inverse
from hmmflow.records import Array

TOLERANCE = 1e-3
"""Of the preconditioned residual, relative to the solution."""
RESTART, STAGNATION = 100, 0.7

_WATCHER: ContextVar[Callable[[int, float], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(watcher: Callable[[int, float], None]) -> Iterator[None]:
    """Tell it of each step of `minimal_residuals`: its number, and the residual's share left."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def conjugate_residuals(
    product: Callable[[Array], Array], earlier: Inverse, right_side: Array, part: slice, limit: int
) -> tuple[Array, int] | None:
    """The solution (C, block) and the iterations it took, or None if `limit` are too few.

    This is the generalised conjugate residual method (GCR) with left preconditioning, in the norm
    of this `part` of each block. Rows that the two matrices share, such as those of continuity,
    hold as exactly as after a direct solve.
    """

    def norm(vector: Array) -> float:
        return float(np.linalg.norm(vector[:, part]))

    solution = earlier.solve(right_side)
    error = earlier.solve(right_side - product(solution))
    searched: list[tuple[Array, Array]] = []
    while norm(error) > TOLERANCE * norm(solution):
        if len(searched) == limit:
            return None
        direction, image = error, earlier.solve(product(error))
        for old_direction, old_image in searched:
            overlap = np.sum(image[:, part] * old_image[:, part])
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        if not (length := norm(image)) > 0:
            return None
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


def minimal_residuals(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right_side: Array,
    scale: Array,
    reduction: float,
    limit: int,
    loosened: tuple[int, float] = (0, 0.0),
) -> Iterated:
    """An x (C, block) whose residual is this share of the right side, if `limit` steps suffice.

    This is restarted flexible GMRES, which suits a rough preconditioner that need not be linear: it
    minimises the true residual, times `scale`. It gives up if a whole round gains next to nothing.
    `loosened` is a number of steps, and a larger share that will do after them.
    """
    solution, residual = np.zeros(right_side.shape), right_side * scale
    whole, iterations = float(np.linalg.norm(residual)), 0
    left = 1.0 if whole else 0.0
    while left > reduction and iterations < limit:
        steps, before = min(RESTART, limit - iterations), left
        basis, directions = np.empty((steps + 1, scale.size)), np.empty((steps, scale.size))
        hessenberg, target = np.zeros((steps + 1, steps)), np.eye(steps + 1)[0]
        size = np.linalg.norm(residual)
        basis[0] = residual.ravel() / size
        for count in range(1, steps + 1):
            direction = precondition(basis[count - 1].reshape(scale.shape) / scale)
            directions[count - 1] = direction.ravel()
            np.multiply(product(direction), scale, out=basis[count].reshape(scale.shape))
            hessenberg[: count + 1, count - 1] = _orthonormalise(basis[: count + 1])
            reduced, iterations = hessenberg[: count + 1, :count], iterations + 1
            if not np.isfinite(reduced[:, -1]).all():
                return Iterated(solution, iterations, math.nan)
            weights = np.linalg.lstsq(reduced, target[: count + 1])[0]
            left = float(size / whole * np.linalg.norm(reduced @ weights - target[: count + 1]))
            if watcher := _WATCHER.get():
                watcher(iterations, left)
            if iterations == loosened[0]:
                reduction = loosened[1]
            if left <= reduction:
                break
        solution += (size * weights @ directions[:count]).reshape(scale.shape)
        if left > STAGNATION * before:
            break
        if left > reduction:
            residual = (right_side - product(solution)) * scale
    return Iterated(solution, iterations, left)


def _orthonormalise(basis: Array) -> Array:
    """Its last row against the others, by Gram-Schmidt. Returns the overlaps, then the length."""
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
        if (length := np.linalg.norm(last)) > 0.01 * np.linalg.norm(found):
            break  # too little has cancelled to need a second pass
    last /= length or 1.0
    return np.append(overlaps, length)


def gmres(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right_side: Array,
    scale: Array,
    tolerance: float,
    limit: int,
) -> tuple[Array, int]:
    """The best x (C, block) within `limit` iterations, and their number; more if they fell short.

    This is GMRES with left preconditioning, from the preconditioner's own solution. It ends when
    the preconditioned residual is `tolerance` of that solution, both over `scale`.
    """
    start = precondition(right_side)
    error = (precondition(right_side - product(start)) / scale).ravel()
    wanted, size = tolerance * np.linalg.norm(start / scale), np.linalg.norm(error)
    if not size > wanted:
        return start + error.reshape(scale.shape) * scale, 0
    basis, hessenberg = np.empty((limit + 1, error.size)), np.zeros((limit + 1, limit))
    basis[0], target = error / size, size * np.eye(limit + 1)[0]
    for count in range(1, limit + 1):
        image = precondition(product(basis[count - 1].reshape(scale.shape) * scale))
        image = (image / scale).ravel()
        for _ in range(2):  # Gram-Schmidt twice keeps the basis orthogonal
            overlaps = basis[:count] @ image
            image -= overlaps @ basis[:count]
            hessenberg[:count, count - 1] += overlaps
        length = hessenberg[count, count - 1] = np.linalg.norm(image)
        if not np.isfinite(length):
            return start * np.nan, limit + 1
        basis[count] = image / (length or 1.0)
        reduced = hessenberg[: count + 1, :count]
        weights = np.linalg.lstsq(reduced, target[: count + 1])[0]
        if is_solved := np.linalg.norm(reduced @ weights - target[: count + 1]) <= wanted:
            break
    return start + (weights @ basis[:count]).reshape(scale.shape) * scale, count + (not is_solved)
