"""Solve with a Jacobian: by its own factors, or iteratively with those of an earlier one."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import psutil

from hmmflow.errors import DivergenceError, HmmflowError
from hmmflow.flow.equations.jacobian import Jacobian
from hmmflow.flow.equations.momentum import Equations
from hmmflow.flow.linear.dissection import dissect
from hmmflow.flow.linear.multifrontal import EliminationPlan, Factors
from hmmflow.records import Array

LEAF_UNKNOWNS = 120
"""Smaller fronts save arithmetic, but cost more in Python's overhead."""


class Factoriser:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations

    @cached_property
    def plan(self) -> EliminationPlan:
        space, neighbours = self.equations.space, self.equations.domain.topology.neighbours
        leaf_size = max(2, LEAF_UNKNOWNS // space.block)
        dissection = dissect(neighbours, space.frames.centres, leaf_size)
        needed, present = 8 * dissection.factor_size(space.block), psutil.virtual_memory().total
        if needed > present:
            raise HmmflowError(
                f"Solving for {space.cell_count * space.block:,} unknowns needs "
                f"{needed / 2**30:.0f} GiB of memory, and this machine has {present / 2**30:.0f}. "
                "Use fewer cells or a lower flow.degree."
            )
        return EliminationPlan(dissection, neighbours, space.block)

    def factorise(self, jacobian: Jacobian) -> Factors:
        space, plan = self.equations.space, self.plan
        size = space.velocity_size
        blocks = jacobian.blocks()
        # Equilibrate, so that pivots depend neither on units nor on a viscosity that spans decades.
        stiffness = np.abs(blocks[:, 0, :size, :size]).max(axis=2)
        slopes = 0.2 / self.equations.rule.depths.min(
            axis=1
        )  # the size of the divergence's entries
        compliance = (slopes**2 / stiffness.max(axis=1))[:, None]
        diagonal = np.hstack([stiffness, np.repeat(compliance, space.pressure_size, axis=1)])
        if self.equations.domain.is_closed:  # fixes the pressure's free constant
            blocks[0, 0, size, size] -= diagonal[0, size]
        try:
            return Factors(plan, blocks, diagonal**-0.5)
        except np.linalg.LinAlgError:
            raise DivergenceError(
                "The flow's equations are singular. Check the boundary conditions, or use more "
                "cells."
            ) from None


def iterate(
    jacobian: Jacobian, factors: Factors, right_side: Array, tolerance: float, limit: int
) -> tuple[Array, int] | None:
    """The solution and the iterations it took, or None if `limit` are too few.

    Conjugate residuals on the preconditioned system, in the velocity's norm. All Jacobians share
    their continuity rows, so the result is as free of divergence as a direct solve's.
    """
    space = jacobian.equations.space

    def inner(first: Array, second: Array) -> float:
        return float(np.sum(space.velocity(first) * space.velocity(second)))

    solution = factors.solve(right_side)
    error = factors.solve(right_side - jacobian(solution))
    searched: list[tuple[Array, Array]] = []
    while space.norm(error) > tolerance * space.norm(solution):
        if len(searched) == limit:
            return None
        direction, image = error, factors.solve(jacobian(error))
        for old_direction, old_image in searched:
            overlap = inner(image, old_image)
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        if not (length := space.norm(image)) > 0:
            return None
        direction, image = direction / length, image / length
        searched.append((direction, image))
        step = inner(error, image)
        solution, error = solution + step * direction, error - step * image
    return solution + error, len(searched)
