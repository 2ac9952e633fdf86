"""A wall or an inlet, with or without slip."""

from __future__ import annotations

from hmmflow.case.flow.boundary.base import BoundaryKind
from hmmflow.case.flow.formula import Formula, vector
from hmmflow.flow.problem import BoundaryCondition, Wall
from hmmflow.settings import NonNegative


class WallKeys(BoundaryKind):
    velocity: tuple[Formula, ...] | None = None
    """A wall or an inlet: a number or a formula in x, y, z and t for each axis."""
    slip_length: NonNegative | None = None
    """A wall on which the fluid slips by this length times its shear rate (Navier)."""

    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:

        return Wall(vector(self.velocity, dimension, f"{key}.velocity"), self.slip_length or 0.0)
