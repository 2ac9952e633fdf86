"""The periodic channel of Couette and Poiseuille flow."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hmmflow.case.flow.base import Cells, Flow
from hmmflow.settings import NonNegative, Positive

if TYPE_CHECKING:
    from hmmflow.flow.problem import Problem, VectorField


class Channel(Flow):
    """[−1, 1] × [0, 1] with the stream along x, or [0, 1] × [−1, 1]² with the stream along z.

    The walls are `bottom` and `top`; `inlet` and `outlet` are periodic, as are `front` and `back`.
    """

    cells: Cells = (3, 3)
    """Along each axis. Two numbers make the flow 2D, with walls across y; three make it 3D, with
    walls across x."""
    size: Positive = 1.0
    """The gap between the walls. The other lengths scale with it."""
    slip_length: NonNegative = 0.0
    """Navier's slip length on both walls."""

    @property
    def dimension(self) -> int:
        return len(self.cells)

    @property
    def stream_axis(self) -> int:
        return 0 if self.dimension == 2 else 2

    def channel(self, top_velocity: VectorField = (), body_force: VectorField = ()) -> Problem:
        import numpy as np

        from hmmflow.flow.mesh.shapes import box
        from hmmflow.flow.problem import Problem, Wall

        self.check_cells(math.prod(self.cells))
        walls, ends = ("bottom", "top"), ("inlet", "outlet")
        names = [ends, walls] if self.dimension == 2 else [walls, ("front", "back"), ends]
        lines = [
            self.size * np.linspace(0 if pair == walls else -1, 1, count + 1)
            for pair, count in zip(names, self.cells, strict=True)
        ]
        return Problem(
            box(lines, names),
            self.velocity_degree,
            {"bottom": Wall((), self.slip_length), "top": Wall(top_velocity, self.slip_length)},
            periodic=[pair for pair in names if pair != walls],
            body_force=body_force,
        )
