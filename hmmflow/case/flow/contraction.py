"""A plane channel or a round pipe that narrows abruptly."""

from __future__ import annotations

from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from hmmflow.case.flow.base import BuiltIn
from hmmflow.case.flow.formula import Formula, along
from hmmflow.case.flow.quantity import QuantitySettings
from hmmflow.flow.problem import Opening, Problem, Wall
from hmmflow.quantities import Output
from hmmflow.settings import Count, Positive


class Contraction(BuiltIn):
    """A 2D channel or a pipe along x, centred on y = 0, that narrows at x = 0.

    Its boundaries are `inlet`, with a parabolic profile, `outlet` and `walls`.
    """

    default_quantity = QuantitySettings(force="inlet")
    first_cells = (12, 8)

    kind: Literal["contraction"]
    """A channel that narrows abruptly, by 4:1 unless set."""
    mean_velocity: Formula = 0.1
    """The mean velocity in the narrow part. A Newtonian fluid's wall rate there is
    6 × mean_velocity / size, and 8 × in a pipe."""
    size: Positive = 1.0
    """The gap of the narrow part, or its diameter."""
    axisymmetric: bool = False
    """A round contraction, with y ≥ 0 as the radius. Forces and flow rates are the whole body's."""
    ratio: Annotated[Positive, Field(gt=1, le=100)] = 4.0
    """The gap of the wide part over that of the narrow one."""
    lengths: tuple[Positive, Positive] = (8.0, 6.0)
    """The lengths of the wide and the narrow part, in units of `size`."""
    cells: tuple[Count, Count] | None = None
    """The numbers of cells along each of the two parts, and across the narrow one. They shrink
    toward the corners. Default: [12, 8], refined to `mesh_tolerance`. A fluid with memory gets a
    few more where the corner vortex meets the wall."""

    def outputs(self) -> list[Output]:
        from hmmflow.flow.results.vortex import corner_vortex_length

        length = partial(corner_vortex_length, step=self.size * (self.ratio - 1) / 2)
        vortex = Output("vortex_length", "Corner vortex's length", length, "flow_length")
        return [*super().outputs(), vortex]

    def elastic_layout(self) -> Problem:
        return self.layout(for_vortex=True)

    def layout(self, for_vortex: bool = False) -> Problem:
        from hmmflow.flow.mesh.shapes import contraction, contraction_cell_count

        self.check_cells(contraction_cell_count(self.cell_counts) // (1 + self.axisymmetric))
        wide, narrow = (self.size * length for length in self.lengths)
        mesh = contraction(
            self.size, self.ratio, (wide, narrow), self.cell_counts, self.axisymmetric, for_vortex
        )
        half = self.ratio * self.size / 2
        peak = 2 / self.ratio**2 if self.axisymmetric else 1.5 / self.ratio
        parabola = f"({self.mean_velocity}) * {peak!r} * (1 - (y / {half!r})^2)"
        inlet = Wall(along(0, parabola, 2, "flow.mean_velocity"))
        return Problem(
            mesh, self.velocity_degree, {"inlet": inlet, "outlet": Opening(), "walls": Wall()}
        )
