"""The vortex in the corner ahead of a contraction."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.results.solution import FlowSolution

WALL_DISTANCES = np.array([0.01, 0.02, 0.03])
"""Of the step's height. At the wall itself the discrete shear rate is least accurate."""
POINTS = 2000


def corner_vortex_length(flow: FlowSolution, step: float) -> float:
    """How far ahead of x = 0 the stream leaves the upper wall, toward a step of this height.

    The place where the velocity turns back is found on a few lines along the wall, and followed to
    the wall. It is 0 if the velocity does not turn.
    """
    start, top = flow.mesh.nodes[:, 0].min(), flow.mesh.nodes[:, 1].max()
    x = start * np.linspace(1, 0, POINTS, endpoint=False) ** 2
    lengths = []
    for distance in step * WALL_DISTANCES:
        velocity = flow.probe(np.column_stack([x, np.full(POINTS, top - distance)])).velocity[:, 0]
        forward = velocity * np.sign(velocity[0])
        if not (after := int(np.argmax(forward < 0))):
            return 0.0
        lengths.append(-np.interp(0, forward[[after, after - 1]], x[[after, after - 1]]))
    return max(0.0, float(np.polyfit(WALL_DISTANCES, lengths, 1)[1]))
