"""A plane slider bearing."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from hmmflow.case.flow.base import BuiltIn
from hmmflow.case.flow.formula import Formula, along
from hmmflow.case.flow.quantity import QuantitySettings
from hmmflow.flow.problem import Opening, Problem, TargetQuantity, Wall
from hmmflow.quantities import Output
from hmmflow.settings import Count, NonNegative, Positive

if TYPE_CHECKING:
    from hmmflow.flow.results.solution import FlowSolution

_LOAD, _FRICTION = TargetQuantity("force", "pad", axis=1), TargetQuantity("force", "runner")


class Slider(BuiltIn):
    """A `runner` at y = 0 that moves along +x, under a fixed `pad` whose gap narrows evenly.

    The `inlet` at x = 0 and the `outlet` at x = `length` are open, at zero pressure.
    """

    default_quantity = QuantitySettings(force="pad", component="y")
    first_cells = (16, 2)

    kind: Literal["slider"]
    """An inclined slider bearing."""
    wall_velocity: Formula = 1.0
    """The runner's velocity: a number, or a formula in t."""
    size: Positive = 1.0
    """The gap at the outlet."""
    ratio: Annotated[Positive, Field(ge=0.01, le=100)] = 2.0
    """The gap at the inlet over that at the outlet."""
    length: Positive | None = None
    """The pad's length. Default: 100 × `size`."""
    slip_length: NonNegative = 0.0
    """Navier's slip length on both walls."""
    cells: tuple[Count, Count] | None = None
    """The numbers of cells along the pad and across the gap. They shrink toward the outlet.
    Default: [16, 2], refined to `mesh_tolerance`."""

    def layout(self) -> Problem:
        from hmmflow.flow.mesh.shapes import box

        even, across = self.even_lines([(0, 1), (0, 1)])
        names = [("inlet", "outlet"), ("runner", "pad")]
        mesh = box([0.3 * even + 0.7 * np.sin(np.pi / 2 * even), across], names)
        x, y = mesh.nodes.T
        gaps = self.size * (self.ratio + (1 - self.ratio) * x)
        nodes = np.column_stack([(self.length or 100 * self.size) * x, gaps * y])
        runner = Wall(along(0, self.wall_velocity, 2, "flow.wall_velocity"), self.slip_length)
        walls = {"runner": runner, "pad": Wall((), self.slip_length)}
        ends = {"inlet": Opening(), "outlet": Opening()}
        return Problem(replace(mesh, nodes=nodes), self.velocity_degree, walls | ends)

    def leading_quantities(self, flow: FlowSolution) -> list[TargetQuantity]:
        """The load and the friction are outputs of their own, which lead already."""
        return [x for x in super().leading_quantities(flow) if x not in (_LOAD, _FRICTION)]

    def outputs(self) -> list[Output]:
        from hmmflow.flow.outputs import bearing

        return [*super().outputs(), *bearing.OUTPUTS]
