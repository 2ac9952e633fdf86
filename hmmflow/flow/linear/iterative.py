"""The iterative solver: flexible GMRES on the assembled matrix, with a multigrid cycle."""

from __future__ import annotations

import logging
from functools import cached_property, partial

import numpy as np

from hmmflow.errors import DivergenceError, TooLargeError
from hmmflow.flow.linear.base import BlockMatrix, Inverse
from hmmflow.flow.linear.buffers import Buffer
from hmmflow.flow.linear.direct import DirectSolver
from hmmflow.flow.linear.hierarchy import Hierarchy
from hmmflow.flow.linear.krylov import flexible_gmres
from hmmflow.flow.linear.multigrid import Cycle
from hmmflow.records import Array

logger = logging.getLogger(__name__)

TOLERANCE, ROUGH_TOLERANCE = 1e-6, 1e-3
"""The share of the scaled residual that is left by `solve`, and by `approximate`. They are
choices by judgement: the first serves results, and Newton's method corrects the second."""
LOOSEN_AFTER, LOOSE_TOLERANCE = 12, 0.1
"""After this many iterations, which cost as much as a new Newton step, `approximate` accepts this
share. Such a step was found to gain nothing from more than a tenfold reduction."""
MAX_ITERATIONS = 400
"""A cycle that needs more has failed. It is a choice by judgement."""
PRESSURE_FACTORS = (1.0, 5.0)
"""The factors on the pressure's stabilisation in the cycles that are tried in turn, chosen by
judgement. The last resort is the direct solver."""


class IterativeSolver:
    is_iterative = True

    def __init__(self) -> None:
        self._hierarchy: Hierarchy | None = None
        self._blocks, self._factors = Buffer(), Buffer()

    def invert(self, matrix: BlockMatrix) -> Iteration:
        if self._hierarchy is None:
            self._hierarchy = Hierarchy(matrix.neighbours, matrix.centres, matrix.mesh())
        return Iteration(self._hierarchy, matrix, self._factors)

    def empty_blocks(self, shape: tuple[int, ...], is_rough: bool) -> Array:
        return self._blocks.empty(shape, np.float32 if is_rough else float)

    def release(self) -> None:
        self._blocks.release()
        self._factors.release()


class Iteration(Inverse):
    """Each solve starts with the least stabilised cycle, so that none depends on earlier ones."""

    def __init__(self, hierarchy: Hierarchy, matrix: BlockMatrix, buffer: Buffer) -> None:
        self._hierarchy, self._matrix, self.scale = hierarchy, matrix, matrix.scale
        self._cycle = Cycle(hierarchy, matrix, buffer=buffer)

    def precondition(self, right_side: Array) -> Array:
        return self._cycle(right_side)

    def approximate(self, right_side: Array) -> Array:
        return self._iterate(right_side, False, ROUGH_TOLERANCE)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        return self._iterate(right_side, transposed, TOLERANCE)

    def _iterate(self, right_side: Array, transposed: bool, tolerance: float) -> Array:
        if not np.isfinite(right_side).all():
            return right_side * np.nan
        loosened = (LOOSEN_AFTER, LOOSE_TOLERANCE if tolerance == ROUGH_TOLERANCE else tolerance)
        for factor in PRESSURE_FACTORS:
            cycle = self._cycle if factor == 1 else Cycle(self._hierarchy, self._matrix, factor)
            product, inverse = (partial(f, transposed=transposed) for f in (cycle.product, cycle))
            found = flexible_gmres(
                product, inverse, right_side, self.scale, tolerance, MAX_ITERATIONS, loosened
            )
            logger.debug("%d iterations leave %.1e of the residual", found.iterations, found.left)
            if found.left <= loosened[1]:
                return found.solution
        return self._factors.solve(right_side, transposed)

    @cached_property
    def _factors(self) -> Inverse:
        logger.info("The iteration does not converge, so the direct solver takes over")
        copy = self._matrix._replace(blocks=self._matrix.blocks.astype(float), is_rough=False)
        try:
            return DirectSolver().invert(copy)
        except (DivergenceError, TooLargeError) as error:
            fault = "The iterative solver does not converge, and the direct one fails."
            raise DivergenceError(f"{fault} {error}") from None
