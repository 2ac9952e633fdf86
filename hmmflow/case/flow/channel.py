"""The periodic channel of Couette and Poiseuille flow."""

from __future__ import annotations

from hmmflow.case.flow.base import BuiltIn, Cells
from hmmflow.flow.problem import Problem, VectorField, Wall
from hmmflow.settings import NonNegative, Positive


class Channel(BuiltIn):
    """[−1, 1] × [0, 1] with the stream along x, or [0, 1] × [−1, 1]² with the stream along z.

    The walls are `bottom` and `top`; `inlet` and `outlet` are periodic, as are `front` and `back`.
    """

    first_cells = (3, 3)
    is_parallel = True

    cells: Cells | None = None
    """The number of cells along each axis. Two numbers make the flow 2D, with walls across y; three
    make it 3D, with walls across x. Default: [3, 3], refined to `mesh_tolerance`."""
    size: Positive = 1.0
    """The gap between the walls. The other lengths scale with it."""
    slip_length: NonNegative = 0.0
    """Navier's slip length on both walls."""

    @property
    def stream_axis(self) -> int:
        return 0 if self.dimension == 2 else 2

    def channel(self, top_velocity: VectorField = (), body_force: VectorField = ()) -> Problem:
        from hmmflow.flow.mesh.shapes import box

        walls, ends = ("bottom", "top"), ("inlet", "outlet")
        names = [ends, walls] if self.dimension == 2 else [walls, ("front", "back"), ends]
        ranges = [(0, 1) if pair == walls else (-1, 1) for pair in names]
        lines = [self.size * line for line in self.even_lines(ranges)]
        held = {"bottom": Wall((), self.slip_length), "top": Wall(top_velocity, self.slip_length)}
        mesh, periodic = box(lines, names), [pair for pair in names if pair != walls]
        return Problem(mesh, self.velocity_degree, held, periodic, body_force=body_force)
