"""The arrays that continue a trajectory, and their meaning as plain coordinates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hmmflow.engine import Frame, State
from hmmflow.md.kernels.data import TICKS, Integers
from hmmflow.records import Array


class Snapshot(NamedTuple):
    """A state of the built-in engine. The beads of a chain are consecutive."""

    position: Integers
    """(N, d): fixed-point fractions of the cell's edges, as in `kernels.sheared`."""
    momentum: Array
    """(N, d): the peculiar momenta, divided by √mass."""
    offset: Array
    """(1,): the displacement of the image above, as a fraction of the flow edge."""
    thermostat: Array
    """The mobility that the thermostat last asked for, followed by its variables."""


def fixed_point(coordinates: Array, box: tuple[float, ...]) -> Integers:
    """Convert coordinates to integer positions in an upright box, wrapped into it."""
    return np.rint(coordinates / box * TICKS).astype(np.int64).astype(np.int32)


def cartesian(position: Integers, offset: float, box: tuple[float, ...]) -> Array:
    """Return (..., d) coordinates from −L/2 to L/2. A difference gives the nearest image."""
    fractions = position / TICKS
    along = fractions[..., 0] + offset * fractions[..., 1]
    fractions[..., 0] = along - np.rint(along)
    return fractions * box


def frame_of(state: State, box: tuple[float, ...]) -> Frame:
    """Return the frame of a state in this sheared box, or in the `edges` that the state has."""
    if "edges" in state:
        cell = state["edges"].T
    else:
        cell = np.diag(np.array(box, float))
        cell[1, 0] = state["offset"][0] * box[0]
    return Frame(cell, state["position"] / TICKS + 0.5)
