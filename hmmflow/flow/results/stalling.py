"""Which totals refinement fails to improve, judged by their errors on the earlier levels.

Where the stress grows as the inverse of the distance to a point, each halving of the cells there
adds the same amount to a force. Its estimated error then stays the same from level to level. The
error at a re-entrant corner falls with the cells' size, and that in a wall layer which is not yet
resolved rises or falls as fast. A heat flow behaves in the same way.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hmmflow.flow.results.mesh_error import MeshError, Stalled
from hmmflow.records import Array

LEADING_SHARE = 0.25
"""A total guides a refinement if its excess over the tolerance is this share of the worst one. It
is a choice by judgement."""
STALLED_RATIO = 2.0
"""The most that a stalled error varies over `stalled_levels`. That of a re-entrant corner falls at
least fourfold over them, since they halve the cells twice or more."""


def stalled_levels(dimension: int) -> int:
    """Five levels in 2D and seven in 3D: bisection halves a simplex in `dimension` refinements."""
    return 2 * dimension + 1


def leading_errors(error: MeshError, excess: Array, tolerance: float) -> Array:
    """(boundaries, 2): the errors of the forces and the heat flows that guide this refinement.

    The others are zero. `excess` (boundaries, d + 1) is each total's error over what is allowed.
    """
    least = max(1.0, LEADING_SHARE * max(excess.max(), error.thermal / tolerance))
    errors = np.zeros((len(excess), 2))
    errors[:, 0] = np.linalg.norm(error.discretisation[:, :-1], axis=1)
    errors[:, 0] *= excess[:, :-1].max(axis=1) > least
    if error.heat_flows and error.relative_heat is not None:
        errors[:, 1] = list(error.heat_flows.values()) * (error.relative_heat > least * tolerance)
    return errors


def stalled_totals(history: Sequence[Array], boundaries: Sequence[str], dimension: int) -> Stalled:
    """Find the stalled totals from each earlier level's `leading_errors`. They stay stalled."""
    count = stalled_levels(dimension)

    def has_stalled(row: int, column: int) -> bool:
        errors = [level[row, column] for level in history if level[row, column]]
        if len(errors) < count:
            return False
        windows = sliding_window_view(errors, count)
        return bool(np.any(windows.max(axis=1) < STALLED_RATIO * windows.min(axis=1)))

    return Stalled._make(
        tuple(name for row, name in enumerate(boundaries) if has_stalled(row, column))
        for column in range(2)
    )
