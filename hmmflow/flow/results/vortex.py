"""The vortex in the corner ahead of a contraction."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.results.solution import FlowSolution

WALL_DISTANCE = 1e-3
"""The wall's shear rate is taken over this share of the step's height."""
POINTS = 2000
"""The number of points along the wall. Both constants are choices by judgement."""


def corner_vortex_length(flow: FlowSolution, step: float) -> float:
    """How far ahead of x = 0 the stream leaves the upper wall, toward a step of this height.

    That is where the wall's shear rate changes its sign; 0 if it does not. The velocity's own sign
    tells less, as it meets the wall's only to the mesh's accuracy.
    """
    start, top = flow.mesh.nodes[:, 0].min(), flow.mesh.nodes[:, 1].max()
    x = start * np.linspace(0.95, 0, POINTS, endpoint=False) ** 2
    at_wall, inside = (
        flow.probe(np.column_stack([x, np.full(POINTS, top - depth)])).velocity[:, 0]
        for depth in (0.0, WALL_DISTANCE * step)
    )
    forward = (inside - at_wall) * np.sign(inside[0] - at_wall[0])
    if not (after := int(np.argmax(forward < 0))):
        return 0.0
    return -float(np.interp(0, forward[[after, after - 1]], x[[after, after - 1]]))
