"""A mirror plane."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hmmflow.case.flow.boundary.base import BoundaryKind

if TYPE_CHECKING:
    from hmmflow.flow.problem import BoundaryCondition


class SymmetryKeys(BoundaryKind):
    symmetry: bool = False
    """A mirror plane, or a wall with no friction."""

    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:
        from hmmflow.flow.problem import Wall

        return Wall(slip_length=math.inf)
