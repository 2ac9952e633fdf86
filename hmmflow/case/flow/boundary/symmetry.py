"""A mirror plane."""

from __future__ import annotations

import math

from hmmflow.case.flow.boundary.base import BoundaryKind
from hmmflow.flow.problem import BoundaryCondition, Wall


class SymmetryKeys(BoundaryKind):
    symmetry: bool = False
    """A mirror plane, or a wall with no friction."""

    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:

        return Wall(slip_length=math.inf)
