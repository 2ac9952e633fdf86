"""`[flow.boundary.NAME]`: the condition on one named boundary of a mesh."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hmmflow.case.flow.formula import Formula, scalar, vector
from hmmflow.case.section import NonNegative, Section
from hmmflow.errors import InputError

if TYPE_CHECKING:
    from hmmflow.flow.problem import Condition


class Boundary(Section):
    """One condition. Only `velocity` and `slip_length` go together."""

    velocity: tuple[Formula, ...] | None = None
    """A wall or an inlet: a number or a formula in x, y, z and t for each axis."""
    slip_length: NonNegative | None = None
    """A wall on which the fluid slips by this length times its shear rate (Navier)."""
    outflow: bool = False
    """An outlet at zero pressure, which the fluid crosses at right angles."""
    pressure: Formula | None = None
    """An inlet or an outlet at this pressure, which the fluid crosses at right angles."""
    symmetry: bool = False
    """A mirror plane, or a wall with no friction."""
    periodic: str | None = None
    """The name of the boundary that is this one shifted. It needs no table of its own."""

    def condition(self, name: str, dimension: int) -> Condition | None:
        """None for a periodic boundary. Raises `InputError` unless there is just one."""
        from hmmflow.flow.problem import Opening, Wall

        key = f"flow.boundary.{name}"
        given = {
            "velocity" if self.velocity is not None else "slip_length": (
                self.velocity is not None or self.slip_length is not None
            ),
            "outflow": self.outflow and self.pressure is None,
            "pressure": self.pressure is not None,
            "symmetry": self.symmetry,
            "periodic": self.periodic is not None,
        }
        chosen = [each for each, is_given in given.items() if is_given]
        if len(chosen) != 1:
            raise InputError(
                f"{' and '.join(chosen)} exclude each other" if chosen else "it has no condition",
                "Give one of velocity, slip_length, outflow, pressure, symmetry and periodic",
                key,
            )
        if self.periodic is not None:
            return None
        if self.pressure is not None:
            return Opening(scalar(self.pressure, dimension, f"{key}.pressure"))
        if self.outflow:
            return Opening()
        if self.symmetry:
            return Wall(slip_length=math.inf)
        return Wall(vector(self.velocity, dimension, f"{key}.velocity"), self.slip_length or 0.0)
