"""An outlet, or an inlet under a given pressure."""

from __future__ import annotations

from hmmflow.case.flow.boundary.base import BoundaryKind
from hmmflow.case.flow.formula import Formula, scalar
from hmmflow.flow.problem import BoundaryCondition, Opening


class OpeningKeys(BoundaryKind):
    outflow: bool = False
    """An outlet at zero pressure, which the fluid crosses at right angles."""
    pressure: Formula | None = None
    """An inlet or an outlet at this pressure, which the fluid crosses at right angles."""

    def condition(self, key: str, dimension: int) -> BoundaryCondition | None:

        if self.pressure is None:
            return Opening()
        return Opening(scalar(self.pressure, dimension, f"{key}.pressure"))
