"""Solve with a matrix by iteration, preconditioned with the inverse of an earlier one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hmmflow.flow.linear.base import Inverse
from hmmflow.records import Array

TOLERANCE = 1e-3
"""Of the preconditioned residual, relative to the solution."""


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


def minimal_residuals(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right_side: Array,
    scale: Array,
    reduction: float,
    limit: int,
) -> Array | None:
    """An x (C, block) whose residual is this share of the right side, or None after `limit` steps.

    This is GCR with right preconditioning, which suits a rough preconditioner: it minimises the
    true residual, times `scale`.
    """
    solution, residual = np.zeros(right_side.shape), right_side * scale
    wanted = reduction * np.linalg.norm(residual)
    searched: list[tuple[Array, Array]] = []
    while not np.linalg.norm(residual) <= wanted:
        if len(searched) == limit:
            return None
        direction = precondition(residual / scale)
        image = product(direction) * scale
        for old_direction, old_image in searched:
            overlap = np.vdot(image, old_image) / np.vdot(old_image, old_image)
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        searched.append((direction, image))
        step = np.vdot(residual, image) / np.vdot(image, image)
        solution, residual = solution + step * direction, residual - step * image
    return solution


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
