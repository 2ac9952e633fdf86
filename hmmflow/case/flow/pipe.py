"""A round pipe that a body force drives."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from hmmflow.case.flow.base import BuiltIn
from hmmflow.case.flow.formula import Formula, along
from hmmflow.case.flow.quantity import QuantitySettings
from hmmflow.flow.problem import Problem, Wall
from hmmflow.settings import Count, NonNegative, Positive


class Pipe(BuiltIn):
    """An axisymmetric pipe along x, with y as the radius. `inlet` and `outlet` are periodic.

    Its `wall` is at y = size/2, and it reaches from x = −size to size.
    """

    default_quantity = QuantitySettings(flow_rate="outlet")
    first_cells = (3, 3)
    is_parallel = True

    kind: Literal["pipe"]
    """A round pipe with a body force."""
    body_force: Formula
    """The force per volume along x, or minus the pressure gradient: a number or a formula."""
    size: Positive = 1.0
    """The diameter."""
    slip_length: NonNegative = 0.0
    """Navier's slip length on the wall."""
    cells: tuple[Count, Count] | None = None
    """The numbers of cells along the pipe and along its radius. Default: [3, 3], refined to
    `mesh_tolerance`."""

    @property
    def is_axisymmetric(self) -> bool:
        return True

    def layout(self) -> Problem:
        from hmmflow.flow.mesh.shapes import box

        self.check_cells(math.prod(self.cell_counts))
        along_x, across = self.cell_counts
        lines = [
            self.size * np.linspace(-1, 1, along_x + 1),
            self.size * np.linspace(0, 0.5, across + 1),
        ]
        ends = ("inlet", "outlet")
        mesh = box(lines, [ends, (None, "wall")])
        force = along(0, self.body_force, 2, "flow.body_force")
        walls = {"wall": Wall((), self.slip_length)}
        return Problem(mesh, self.velocity_degree, walls, [ends], body_force=force)
