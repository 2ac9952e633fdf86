"""The direct solver: a multifrontal LU factorisation in nested-dissection order."""

from __future__ import annotations

import numpy as np

from hmmflow.errors import DivergenceError, TooLargeError
from hmmflow.flow.linear.base import BlockMatrix
from hmmflow.flow.linear.dissection import Dissection, dissect
from hmmflow.flow.linear.multifrontal import EliminationPlan, Factors
from hmmflow.flow.mesh.cells import Indices
from hmmflow.machine import memory_limit
from hmmflow.records import Array

LEAF_UNKNOWNS = 75
"""The size under which a front is not split. It is a choice by judgement: smaller fronts save
arithmetic, but cost more in Python's overhead."""


class DirectSolver:
    """The first matrix of each block size fixes the elimination order for all later ones."""

    is_iterative = False

    def __init__(self) -> None:
        self._plans: dict[int, EliminationPlan] = {}

    def invert(self, matrix: BlockMatrix) -> Factors:
        if (block := matrix.scale.shape[1]) not in self._plans:
            self._plans[block] = _plan_elimination(matrix)
        try:
            return Factors(self._plans[block], matrix.blocks, matrix.scale, matrix.is_rough)
        except np.linalg.LinAlgError:
            remedy = "Check the boundary conditions, or use more cells."
            raise DivergenceError(f"The flow's equations are singular. {remedy}") from None

    def empty_blocks(self, shape: tuple[int, ...], is_rough: bool) -> Array:
        return np.empty(shape)

    def release(self) -> None:
        """This solver keeps no memory between matrices."""


def dissected(neighbours: Indices, centres: Array, block: int) -> Dissection:
    return dissect(neighbours, centres, max(2, LEAF_UNKNOWNS // block))


def _plan_elimination(matrix: BlockMatrix) -> EliminationPlan:
    block = matrix.scale.shape[1]
    dissection = dissected(matrix.neighbours, matrix.centres, block)
    needed, limit = 8 * dissection.factor_size(block), memory_limit()
    if needed > limit.size:
        raise TooLargeError(
            f"Solving for {matrix.scale.size:,} unknowns needs "
            f"{needed / 2**30:.3g} GiB of memory, and {limit.holder} has "
            f"{limit.size / 2**30:.3g}. Use fewer cells or a lower flow.degree, or more memory."
        )
    return EliminationPlan(dissection, matrix.neighbours, block)
