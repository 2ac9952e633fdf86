"""The lid-driven cavity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from hmmflow.case.flow.base import BuiltIn, Cells
from hmmflow.case.flow.formula import Formula, along
from hmmflow.flow.problem import Problem, TargetQuantity, Wall
from hmmflow.settings import Positive

if TYPE_CHECKING:
    from hmmflow.flow.results.solution import FlowSolution


class Cavity(BuiltIn):
    """The unit square or cube. Its `lid`, y = 1, moves along +x; the other `walls` are at rest."""

    first_cells = (16, 16)

    kind: Literal["cavity"]
    """A box with a moving lid."""
    wall_velocity: Formula = 1.0
    """The lid's velocity: a number, or a formula such as "16*x^2*(1-x)^2"."""
    cells: Cells | None = None
    """The number of cells along each axis. They shrink toward the walls. Three numbers make a cube.
    Default: [16, 16], refined to `mesh_tolerance`."""
    size: Positive = 1.0
    """The length of a side."""

    def leading_quantities(self, flow: FlowSolution) -> list[TargetQuantity]:
        """The velocity at the centre leads, since the force on the lid has no finite limit."""
        centre = TargetQuantity("velocity", point=(self.size / 2,) * flow.dimension)
        return super().leading_quantities(flow) or [centre]

    def layout(self) -> Problem:
        from hmmflow.flow.mesh.shapes import box

        even = self.even_lines([(0, 1)] * self.dimension)
        lines = [self.size * (each - 0.1 * np.sin(2 * np.pi * each)) for each in even]
        names = [("walls", "lid" if axis == 1 else "walls") for axis in range(self.dimension)]
        lid = Wall(along(0, self.wall_velocity, self.dimension, "flow.wall_velocity"))
        return Problem(box(lines, names), self.velocity_degree, {"walls": Wall(), "lid": lid})
