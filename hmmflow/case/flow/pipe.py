"""A round pipe that a body force drives."""

from __future__ import annotations

from typing import ClassVar, Literal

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
    axisymmetric: ClassVar[bool] = True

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

    def layout(self) -> Problem:
        from hmmflow.flow.mesh.shapes import box

        lines = [self.size * line for line in self.even_lines([(-1, 1), (0, 0.5)])]
        ends = ("inlet", "outlet")
        mesh = box(lines, [ends, (None, "wall")])
        force = along(0, self.body_force, 2, "flow.body_force")
        walls = {"wall": Wall((), self.slip_length)}
        return Problem(mesh, self.velocity_degree, walls, [ends], body_force=force)
