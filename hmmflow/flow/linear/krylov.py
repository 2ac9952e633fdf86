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
